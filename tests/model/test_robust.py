from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

from kernrisk.model import Sample, fit_logistic
from kernrisk.model.robust import (
    cluster_mean,
    cluster_robust,
    cluster_robust_matched,
    jackknife,
    pool_robust,
)

SIZES = [1, 2, 2, 3, 9, 9, 30, 90]
CLUSTERS = np.random.default_rng(0).permutation(np.repeat(list("abcdefgh"), SIZES))


def records(*extra):
    rng = np.random.default_rng(1)
    design = np.column_stack([np.ones(len(CLUSTERS)), rng.normal(size=(len(CLUSTERS), 2)), *extra])
    outcome = rng.random(len(design)) < expit(design[:, 1])
    return Sample(outcome, design, design[:, 1:3], offset=rng.normal(size=len(design)) / 4)


def test_covariance_and_freedom_match_their_definitions():
    sample = records()
    fit = fit_logistic(sample)
    root = np.sqrt(fit.fitted * (1 - fit.fitted))
    x, residuals = sample.design * root[:, None], (sample.outcome - fit.fitted) / root
    maker = np.eye(len(x)) - x @ fit.covariance @ x.T
    moves, forms = [], []
    for label in set(CLUSTERS):
        rows = label == CLUSTERS
        moves.append(np.linalg.lstsq(x[~rows], residuals[~rows])[0])
        adjusted = np.linalg.solve(maker[np.ix_(rows, rows)], x[rows] @ fit.covariance)
        forms.append(maker[:, rows] @ adjusted)
    spectra = np.linalg.svd(np.transpose(forms, (2, 0, 1)), compute_uv=False) ** 2

    robust = cluster_robust(sample, fit, CLUSTERS)
    np.testing.assert_allclose(robust.covariance, np.transpose(moves) @ moves, rtol=1e-6)
    freedom = spectra.sum(axis=1) ** 2 / (spectra**2).sum(axis=1)
    np.testing.assert_allclose(robust.degrees_of_freedom, freedom, rtol=1e-6)


def test_counts_give_what_their_people_give():
    people = records()
    fit = fit_logistic(people)
    counts = Sample(
        3 * people.outcome, people.design, people.points, people.offset, None, [3] * 146
    )
    rows = np.tile(np.arange(146), 3)
    tripled = SimpleNamespace(coefficients=fit.coefficients, log_odds=fit.log_odds[rows])
    np.testing.assert_allclose(
        cluster_robust(counts, fit, CLUSTERS).interval,
        cluster_robust(people.take(rows), tripled, CLUSTERS[rows]).interval,
    )


def test_a_term_of_one_cluster_has_no_error_and_spoils_no_other():
    sample = records(CLUSTERS == "g")
    robust = cluster_robust(sample, fit_logistic(sample), CLUSTERS)
    assert np.isnan(robust.p).tolist() == [False, False, False, True]


def test_a_smooth_counts_as_residual():
    sample = records()
    fit = fit_logistic(sample)
    smooth = np.where(CLUSTERS == "h", 0.5, -0.5)
    smoothed = SimpleNamespace(coefficients=fit.coefficients, log_odds=fit.log_odds + smooth)
    weights = expit(smoothed.log_odds) * expit(-smoothed.log_odds)
    working = smooth + (sample.outcome - expit(smoothed.log_odds)) / weights
    expected = jackknife(fit.coefficients, sample.design, weights, weights * working, CLUSTERS)
    np.testing.assert_allclose(cluster_robust(sample, smoothed, CLUSTERS).se, expected.se)


def test_matched_pairs_give_what_their_differences_give():
    rng = np.random.default_rng(2)
    first, second = rng.normal(size=(2, 60, 2))
    won, towns = rng.random(60) < expit((first - second)[:, 0]), rng.integers(9, size=60)
    differences = Sample(won, first - second, first)
    plain = fit_logistic(differences)
    both = np.vstack([first, second])
    design = np.column_stack([np.ones(120), both])
    pairs = Sample(np.append(won, ~won), design, both, strata=np.tile(np.arange(60), 2))
    chances = logit(np.append(plain.fitted, 1 - plain.fitted))
    fit = SimpleNamespace(**vars(plain) | {"log_odds": chances})
    np.testing.assert_allclose(
        cluster_robust_matched(pairs, fit, np.tile(towns, 2)).interval,
        cluster_robust(differences, plain, towns).interval,
        rtol=1e-6,
    )
    with pytest.raises(ValueError, match="within one cluster"):
        cluster_robust_matched(pairs, fit, np.arange(120) % 7)


def test_a_mean_of_equal_clusters_is_students_but_for_the_jackknifes_factor():
    values = np.random.default_rng(3).normal(size=(8, 5))
    mean = cluster_mean(values.ravel(), np.repeat(np.arange(8), 5))
    assert mean.degrees_of_freedom == pytest.approx(7)
    assert mean.se == pytest.approx(stats.sem(values.mean(axis=1)) * np.sqrt(8 / 7))
    with pytest.raises(ValueError, match="at least two"):
        cluster_mean(values.ravel(), np.zeros(40))


def test_pooling_adds_the_variance_between_bags():
    bags = [cluster_mean(np.arange(6.0) + shift, np.arange(6)) for shift in (0, 2)]
    pooled = pool_robust(bags)
    assert pooled.covariance == pytest.approx(bags[0].covariance + 1.5 * 2)
    assert pooled.degrees_of_freedom == pytest.approx(5)
