"""A table of counts is its people, one row each, at the cost of its own size."""

from dataclasses import replace

import numpy as np
import plain_model as plain
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from kernrisk import model


def counts(axes=2, people=6, level=0.0):
    """Some rows have nobody in them."""
    sample, generator = plain.synthetic_sample(axes, n=300), np.random.default_rng(1)
    bump = np.exp(-((sample.points[:, :2] - [0.3, 0.7]) ** 2).sum(axis=1) / (2 * 0.15**2))
    trials = generator.integers(0, 6, len(sample)) * (people // 6)
    trials[np.r_[sample.points.argmin(axis=0), sample.points.argmax(axis=0)]] = people
    cases = generator.binomial(trials, expit(level + sample.design @ [-1.6, 0.7, -0.5] + bump))
    return replace(sample, outcome=cases, trials=trials)


def expanded(table):
    row = np.repeat(np.arange(len(table)), table.trials.astype(int))
    is_case = np.arange(len(row)) - np.searchsorted(row, row) < table.outcome[row]
    return model.Sample(is_case, table.design[row], table.points[row]), row


@pytest.mark.parametrize(
    ("axes", "method", "exact"),
    [(2, "orthogonal", False), (3, "orthogonal", True), (2, "unrestricted", False)],
)
def test_counts_give_the_fit_and_map_of_their_people(axes, method, exact):
    table = counts(axes)
    people, row = expanded(table)
    short, long = (
        model.analyse(
            sample, plain.BANDWIDTHS[axes], plain.lattice_for(axes),
            replicates=0, method=method, exact=exact,
        )
        for sample in (table, people)
    )  # fmt: skip
    close = 1e-7 if exact else 2e-4
    assert short.fit.converged
    assert np.isfinite(short.fit.smooth).all()
    assert_allclose(short.fit.coefficients, long.fit.coefficients, atol=close)
    assert_allclose(short.fit.covariance, long.fit.covariance, atol=close / 100)
    assert_allclose(short.fit.smooth[row], long.fit.smooth, atol=close)
    assert_allclose(short.log_odds, long.log_odds, atol=close)
    assert_allclose(short.support, long.support, rtol=close)
    assert_allclose(short.expected, np.bincount(row, long.expected, len(table)), atol=1e-8)
    assert short.outcome.sum() == long.outcome.sum()


def test_counts_give_the_local_score_and_density_ratio_of_their_people():
    table, bandwidth, beta = counts(), plain.BANDWIDTHS[2], np.array([-1.5, 0.6, -0.4])
    people, row = expanded(table)
    for solved in (
        lambda sample: model.solve_local_score(sample, beta, bandwidth),
        lambda sample: model.log_density_ratio(sample, bandwidth),
    ):
        assert_allclose(solved(table)[row], solved(people), atol=1e-9)


def test_the_search_leaves_out_a_row_as_it_would_its_peoples_location():
    table = counts()
    short = model.select_bandwidth(table)
    long = model.select_bandwidth(expanded(table)[0], leave_out="location")
    assert_allclose(short.space, long.space, rtol=0.01)
    assert short.bandwidth.space == pytest.approx(long.bandwidth.space, rel=0.01)
    short, long = (
        model.select_bandwidth(sample, space=(0.08, 0.5), leave_out=leave_out)
        for sample, leave_out in ((table, "record"), (expanded(table)[0], "location"))
    )
    assert_allclose(short.log_likelihood, long.log_likelihood, atol=1e-6)


@pytest.mark.parametrize("null", ["paper", "exact"])
def test_very_rare_fractional_cases_in_person_years_find_the_hot_spot(null):
    table = counts(people=6_000_000, level=-12.2)
    table = replace(table, outcome=table.outcome * 0.93, trials=table.trials * 1.01)
    assert table.outcome.sum() / table.trials.sum() < 2e-6
    bandwidth, lattice = model.select_bandwidth(table).bandwidth, plain.lattice_for(2)
    found = model.analyse(table, bandwidth, lattice, replicates=19, null=null, whole_map=False)
    exact = model.fit_kernel(table, bandwidth, exact=True)
    assert_allclose(found.fit.coefficients, exact.coefficients, atol=1e-3)
    assert_allclose(exact.fitted @ table.trials, table.outcome.sum())
    assert found.below[lattice.pixel_of(np.array([[0.3, 0.7]]))] == found.replicates == 19
    assert 0.1 < np.mean(found.below > 9) < 0.9


@pytest.mark.parametrize("distance", [3, 5000])
def test_an_empty_row_far_from_everyone_changes_nothing(distance):
    table = counts()
    empty = np.flatnonzero(table.trials == 0)[0]
    table.points[empty] += distance
    fit, without = (
        model.fit_kernel(sample, plain.BANDWIDTHS[2])
        for sample in (table, table.take(table.trials > 0))
    )
    assert fit.converged
    assert np.isfinite(fit.residual_log_odds).all()
    assert_allclose(fit.coefficients, without.coefficients, atol=1e-3)
