"""The risk map's posterior, against dense algebra and numerical integration."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import brentq
from scipy.special import expit, logsumexp, ndtr, softmax
from scipy.stats import norm

from kernrisk.model import Sample
from kernrisk.model.baseline import Baseline
from kernrisk.model.risk import estimate
from kernrisk.model.risk.laplace import Laplace
from kernrisk.model.risk.solution import Solution, summarise
from kernrisk.model.risk.spots import DRAWS, weigh
from kernrisk.model.risk.variances import (
    NOISE_SPREAD,
    USUAL_NOISE,
    log_prior_of_scales,
    next_variances,
)


def areas_by_year(years, height=0.0, people=4000):
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 100, (80, 2))
    year, area = np.divmod(np.arange(80 * years), 80)
    risk = 0.006 * places[:, 0] + rng.normal(0, 0.15, 80)
    risk += height * (np.hypot(*(places - 50).T) < 12)
    trials = np.rint(people * rng.lognormal(0, 0.7, 80))[area].astype(int)
    cases = rng.binomial(trials, expit(-5 + risk[area] + rng.normal(0, 0.1, len(area))))
    points = np.column_stack([places[area], year])[:, : 2 + (years > 1)]
    return Baseline.of(Sample(cases, np.ones((len(area), 1)), points, trials=trials))


class Dense:
    """Every effect as a column of one matrix: the splines, the areas and the cells."""

    def __init__(self, laplace):
        cells, lasting = laplace.cells, laplace.model.lasting.toarray().T
        parts = [laplace.smooth.basis.toarray()[cells.site], lasting, np.eye(len(cells))]
        count = len(laplace.variances)
        self.variance_of = np.append(
            laplace.smooth.scale, np.repeat([count - 1, count], [lasting.shape[1], len(cells)])
        )
        self.columns, self.weight = np.hstack(parts), laplace.weight
        self.prior = np.append(1, laplace.variances + 1e-300)[self.variance_of]
        self.information = self.columns.T * self.weight @ self.columns
        self.covariance = np.linalg.inv(self.information + np.diag(1 / self.prior))
        self.of_cells = self.columns @ self.covariance @ self.columns.T
        # The covariance of the working observations.
        self.marginal = self.columns * self.prior @ self.columns.T + np.diag(1 / self.weight)


@pytest.fixture(scope="module", params=[1, 4], ids=["space", "space-time"])
def solution(request):
    return estimate.fit_posterior(areas_by_year(request.param)).solution


def without_spots(laplace, working):
    effects = laplace.solve(working)
    return Solution(laplace, effects, [], effects.total, working)


def test_the_effects_and_their_freedom_are_those_of_one_dense_solve(solution):
    laplace, dense = solution.laplace, Dense(solution.laplace)
    mean = dense.covariance @ dense.columns.T @ solution.working
    effects = laplace.solve(solution.working)
    assert_allclose(effects.coefficients, mean[: len(effects.coefficients)], atol=1e-8)
    assert_allclose(effects.total, dense.columns @ mean, atol=1e-8)
    freedom = np.diag(dense.covariance @ dense.information)
    assert_allclose(laplace.freedom(), np.bincount(dense.variance_of, freedom)[1:], atol=1e-7)
    assert_allclose(laplace.squares(effects), np.bincount(dense.variance_of, mean**2)[1:])


def test_the_interval_of_any_average_is_the_dense_posteriors(solution):
    plain, dense = without_spots(solution.laplace, solution.working), Dense(solution.laplace)
    cells = len(plain.log_risk)
    shares = np.vstack([np.eye(cells), np.random.default_rng(0).dirichlet(np.ones(cells), 5)])
    summary = plain.averages(sparse.csr_array(shares))
    error = np.sqrt(np.diag(shares @ dense.of_cells @ shares.T))
    assert_allclose([summary.below, summary.above], [norm.ppf(0.975) * error] * 2, rtol=1e-5)
    assert_allclose(summary.raised, ndtr(shares @ plain.log_risk / error), atol=1e-6)


def test_a_shapes_information_and_the_evidence_are_the_dense_marginals(solution):
    laplace, dense = solution.laplace, Dense(solution.laplace)
    shapes = sparse.random_array((6, len(laplace.cells.points)), density=0.2, rng=0).tocsr()
    heights = shapes.toarray()[:, laplace.cells.site]
    written_out = np.diag(heights @ np.linalg.solve(dense.marginal, heights.T))
    assert_allclose(laplace.information(shapes), written_out, rtol=1e-6)

    plain, observed = without_spots(laplace, solution.working), solution.working / laplace.weight
    marginal = observed @ np.linalg.solve(dense.marginal, observed)
    marginal += np.linalg.slogdet(dense.marginal * laplace.weight)[1]
    at_mode = laplace.weight @ (observed - plain.log_risk) ** 2
    assert laplace.log_evidence(plain.effects, plain.score) == pytest.approx(
        (at_mode - marginal) / 2
    )


def test_the_variances_step_to_the_mode_of_their_dense_posterior(solution):
    laplace, observed = solution.laplace, solution.working / solution.laplace.weight
    for _ in range(40):
        variances = next_variances(without_spots(laplace, solution.working))[0]
        laplace = Laplace(laplace.model, laplace.weight, variances)

    def log_posterior(step):
        moved = Laplace(laplace.model, laplace.weight, variances * np.exp(step))
        marginal = Dense(moved).marginal
        misfit = observed @ np.linalg.solve(marginal, observed) + np.linalg.slogdet(marginal)[1]
        noise = norm.logpdf(np.log(moved.variances[-2:] / USUAL_NOISE + 1e-300), 0, NOISE_SPREAD)
        return log_prior_of_scales(moved) + noise @ laplace.model.noisy - misfit / 2

    for step in 0.01 * np.eye(len(variances))[[0, 2, -2, -1]]:
        assert abs(log_posterior(step) - log_posterior(-step)) / 0.02 < 0.01


def test_the_fit_stops_within_its_tolerance_of_the_mode(monkeypatch):
    baseline = areas_by_year(1, height=0.8)
    usual, tolerance = estimate.fit_posterior(baseline).solution, estimate.TOLERANCE
    monkeypatch.setattr(estimate, "TOLERANCE", 1e-6)
    tight = estimate.fit_posterior(baseline).solution
    cells = tight.laplace.cells
    residuals = cells.cases - cells.people * expit(cells.log_odds + tight.log_risk)
    slope = cells.by_site(residuals) @ tight.laplace.smooth.basis
    assert_allclose(slope, tight.effects.coefficients / tight.laplace.prior, atol=1e-4)
    assert 0 < np.abs(usual.log_risk - tight.log_risk).max() < tolerance


def test_a_spots_chances_and_heights_are_those_of_quadrature():
    """With the other effects held at nothing, each shape's evidence is an integral over a line."""
    solution = estimate.fit_posterior(areas_by_year(1, height=1.0, people=1000)).solution
    cells, candidates = solution.laplace.cells, solution.spots[0].candidates
    known = Laplace(solution.laplace.model, cells.information, solution.laplace.variances * 1e-8)
    known.covariance *= 1e-6
    spot = weigh(candidates, known, 0 * cells.cases, 0 * cells.cases)

    heights = np.linspace(-4, 4, 1601)
    log_odds = cells.log_odds + np.multiply.outer(heights, candidates.at_sites.toarray())
    change = np.logaddexp(0, log_odds) - np.logaddexp(0, cells.log_odds)
    joint = (log_odds - cells.log_odds) @ cells.cases - change @ cells.people
    joint += norm.logpdf(heights[:, None], 0, np.sqrt(candidates.variance)) + np.log(0.005)
    chances = softmax(np.append(logsumexp(joint, axis=0) + candidates.table["log_prior"], 0))
    assert_allclose(spot.chance, chances[:-1], atol=0.01)
    likely = chances[:-1] > 0.01
    assert_allclose(spot.mean[likely], (heights @ softmax(joint, axis=0))[likely], atol=0.03)


def test_doubt_about_a_spot_gives_the_limits_of_the_mixture():
    draws = 2.0 * (np.arange(DRAWS) < DRAWS // 4)[None] - 0.5
    summary = summarise(np.array([0.5]), np.array([0.09]), draws)

    def below(value):
        return 0.75 * ndtr(value / 0.3) + 0.25 * ndtr((value - 2) / 0.3)

    limits = [brentq(lambda value, p=p: below(value) - p, -5, 5) for p in (0.025, 0.975)]
    assert_allclose([0.5 - summary.below[0], 0.5 + summary.above[0]], limits, atol=0.02)
    assert summary.raised[0] == pytest.approx(1 - below(0), abs=0.005)


@pytest.mark.parametrize("years", [1, 4])
def test_the_stored_field_has_the_posteriors_mean_and_nearly_its_limits(years):
    baseline = areas_by_year(years, height=1.2)
    posterior = estimate.fit_posterior(baseline)
    assert posterior.solution.spots
    points = np.random.default_rng(1).uniform(0, [100, 100, 3], (500, 3))[:, : 2 + (years > 1)]
    exact, stored = posterior.solution.at(points), replace(posterior.field, areas=None).sums(points)
    assert_allclose(stored[:, 0], exact.mean, atol=1e-5)
    misses = np.abs(stored[:, 1:] - np.log([exact.below, exact.above]).T)
    assert misses.mean() < 0.05
