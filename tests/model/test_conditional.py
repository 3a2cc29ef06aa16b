from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import comb, expit, logsumexp
from scipy.stats import chisquare

from kernrisk.model import Sample, fit_logistic
from kernrisk.model.conditional import ConditionalNull
from kernrisk.model.matched import fit_conditional
from kernrisk.model.nulls import reassignment


def drawn(outcome, log_odds, sizes, stratum, draws):
    cases = ConditionalNull(outcome, log_odds, sizes, stratum).draw(draws, np.random.default_rng(0))
    table = np.zeros((draws, len(outcome)), int)
    np.add.at(table, (cases.draw, cases.row), cases.number)
    return table


@pytest.mark.parametrize("sizes", [[1, 1, 1, 1, 1], [3, 1, 0, 2, 4]])
def test_draws_have_the_chances_that_enumeration_gives(sizes):
    sizes, log_odds = np.array(sizes, float), np.array([-1.0, 0.5, 0, 1, -0.5])
    table = drawn(np.array([1.0, 1, 0, 0, 1]), log_odds, sizes, np.zeros(5, int), 20_000)
    ways = np.array([k for k in product(*(range(int(n) + 1) for n in sizes)) if sum(k) == 3])
    chances = comb(sizes, ways).prod(axis=1) * np.exp(ways @ log_odds)
    seen = (table[:, None] == ways).all(axis=2).sum(axis=0)
    assert chisquare(seen, len(table) * chances / chances.sum()).pvalue > 0.001


def test_large_uneven_counts_keep_their_strata_means_and_variances():
    rng = np.random.default_rng(1)
    sizes = np.append(rng.integers(1, 300, 299), 2e5) + 0.25
    stratum, log_odds = np.arange(300) % 3, rng.normal(-3, 0.5, 300)
    mean = sizes * expit(log_odds)
    table = drawn(mean, log_odds, sizes, stratum, 400)
    for level in range(3):
        assert (
            table[:, stratum == level].sum(axis=1) == mean[stratum == level].sum().round()
        ).all()
    variance = mean * expit(-log_odds)
    variance *= 1 - variance / np.bincount(stratum, variance)[stratum]
    assert np.abs((table.mean(axis=0) - mean) / np.sqrt(variance / 400)).max() < 4.5
    assert np.mean(table.var(axis=0) / variance) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("null", ["paper", "exact"])
def test_counts_are_reassigned_as_their_people_would_be(null):
    trials, cases, log_odds = np.array([5.0, 2, 9]), np.array([2.0, 2, 3]), np.array([-2.0, 1, 0])
    person = np.repeat(np.arange(3), trials.astype(int))
    by_count = reassignment(null, cases, log_odds, None, trials)
    by_person = reassignment(null, np.arange(16) < 7, log_odds[person], None)
    rng = np.random.default_rng(2)
    assert_allclose(
        np.mean([by_count(rng) for _ in range(2000)], axis=0),
        np.mean([np.bincount(person, by_person(rng)) for _ in range(2000)], axis=0),
        atol=0.08,
    )


def matched_sets(sizes):
    rng = np.random.default_rng(3)
    strata = np.repeat(np.arange(len(sizes)), sizes)
    design = np.column_stack([np.ones(len(strata)), rng.normal(size=(len(strata), 2))])
    log_odds = design @ [-0.5, 0.8, -0.4] + rng.normal(size=len(sizes))[strata]
    outcome = rng.random(len(strata)) < expit(log_odds)
    return Sample(outcome, design, rng.random((len(strata), 2)), strata=strata)


def test_the_fit_solves_the_conditional_likelihood_written_out():
    sample = matched_sets([2, 3, 5, 7, 1] * 12)
    fit = fit_conditional(sample)
    score, information = np.zeros(2), np.zeros((2, 2))
    for rows in (np.flatnonzero(sample.strata == level) for level in range(60)):
        design, outcome = sample.design[rows, 1:], sample.outcome[rows]
        ways = combinations(range(len(rows)), int(outcome.sum()))
        ways = np.array([np.isin(np.arange(len(rows)), way) for way in ways])
        sums = ways @ design
        chances = np.exp(sums @ fit.coefficients - logsumexp(sums @ fit.coefficients))
        score += outcome @ design - chances @ sums
        information += np.cov(sums.T, aweights=chances, bias=True)
        assert_allclose(fit.fitted[rows], chances @ ways, atol=1e-9)
    assert fit.converged
    assert_allclose(score, 0, atol=1e-7)
    assert_allclose(fit.covariance, np.linalg.inv(information), rtol=1e-6)


def test_large_sets_get_a_level_each():
    sample = matched_sets([2500, 3000])
    levels = Sample(sample.outcome, np.column_stack([sample.design, sample.strata]), sample.points)
    fit, plain = fit_conditional(sample), fit_logistic(levels)
    assert_allclose(fit.coefficients, plain.coefficients[1:3], atol=1e-7)
    assert_allclose(fit.covariance, plain.covariance[1:3, 1:3], rtol=1e-5)


def test_a_slope_that_the_sets_absorb_or_that_separates_does_not_converge():
    sample = matched_sets([4] * 30)
    for column in (sample.strata, sample.outcome):
        design = np.column_stack([sample.design, column])
        fit = fit_conditional(Sample(sample.outcome, design, sample.points, strata=sample.strata))
        assert not fit.converged
        assert np.isfinite(fit.log_odds).all()
