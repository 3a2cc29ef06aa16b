from dataclasses import replace
from functools import cache

import numpy as np
import plain_model as plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from kernrisk.model import analyse, fit_kernel, summarise
from kernrisk.model.fitting import Problem
from kernrisk.model.montecarlo import replicate_labels
from kernrisk.model.nulls import weighted_reassignment

both_models = pytest.mark.parametrize("axes", [2, 3], ids=["space", "spacetime"])


def run(axes=2, sample=None, **options):
    sample, options = sample or plain.synthetic_sample(axes), {"whole_map": False} | options
    return analyse(sample, plain.BANDWIDTHS[axes], plain.lattice_for(axes), **options)


def null_labels(sample, seed, count):
    draw = weighted_reassignment(sample.outcome, sample.design @ plain.logistic(sample))
    return [replicate_labels(draw, seed, index) for index in range(count)]


@cache
def one_at_a_time(axes):
    """The observed fit, then five refits, in plain code."""
    sample = plain.synthetic_sample(axes)
    outcomes = [sample.outcome, *null_labels(sample, 4, 5)]
    return [plain.fit(replace(sample, outcome=y), plain.BANDWIDTHS[axes]) for y in outcomes]


@both_models
@pytest.mark.parametrize(("exact", "tolerance"), [(True, 1e-6), (False, 2e-2)])
def test_batched_counts_are_those_of_plain_refits(axes, exact, tolerance):
    sample, lattice = plain.synthetic_sample(axes), plain.lattice_for(axes)
    pixels = plain.pixel_points(lattice)
    analysis = run(axes, replicates=5, seed=4, exact=exact)
    assert (analysis.replicates, analysis.nonconverged) == (5, 0)
    for at, below in ((pixels, analysis.below.ravel()), (sample.points, analysis.records_below)):
        observed, *nulls = (fit.surface(at) for fit in one_at_a_time(axes))
        clear = (np.abs(nulls - observed) > tolerance).all(axis=0)
        assert clear.mean() > 0.7
        assert_array_equal(below[clear], (nulls < observed).sum(axis=0)[clear])
    assert_array_equal(analysis.above, 5 - analysis.below)

    chance = expit(sample.design @ plain.logistic(sample))
    near = plain.kernel(pixels, sample.points, plain.BANDWIDTHS[axes])
    assert_allclose(analysis.support.ravel(), near @ chance, rtol=tolerance)


@both_models
def test_each_column_of_a_block_is_a_full_fit_of_its_own(axes):
    sample, bandwidth = plain.synthetic_sample(axes), plain.BANDWIDTHS[axes]
    labels = null_labels(sample, 1, 8)
    problem = Problem(sample, bandwidth, "orthogonal", exact=False)
    block = problem.fit_block(np.transpose(labels), refit=True)
    for column, outcome in enumerate(labels):
        alone = fit_kernel(replace(sample, outcome=outcome), bandwidth)
        batched = problem.in_sample_order(block.solution.state.log_odds[:, column])
        assert_allclose(batched, alone.log_odds, atol=5e-4)


def test_blocks_and_threads_change_nothing():
    narrow = run(replicates=19, seed=2, block=8, threads=2)
    wide = run(replicates=19, seed=2, block=24, threads=1)
    assert np.mean(narrow.below != wide.below) < 0.005
    assert np.mean(run(replicates=19, seed=3, block=8).below != wide.below) > 0.5


def test_a_planted_hot_spot_exceeds_every_replicate_and_survives_the_whole_map_test():
    sample = plain.synthetic_sample(hot_spot=2.5)
    summary = summarise(run(sample=sample, replicates=39, block=8, whole_map=True))
    centre = plain.lattice_for(2).pixel_of(np.array([[0.3, 0.7]]))
    assert (summary.exceedance[centre], summary.exceedance_lower[centre]) == (1, 0)
    assert summary.global_p == summary.familywise_p[centre] == 1 / 40
    assert summary.familywise_p[0, -1] > 0.5


def test_the_exact_null_uses_the_samples_strata():
    sample = plain.synthetic_sample(hot_spot=2.5)
    # These strata forbid any case to move, so replicates differ only by rounding, which can
    # still split them where they tie with the observed surface.
    frozen = run(sample=replace(sample, strata=sample.outcome), replicates=8, null="exact")
    assert np.isin(frozen.below, (0, 8)).mean() > 0.95
    assert np.isin(run(sample=sample, replicates=8, null="exact").below, (0, 8)).mean() < 0.7


def test_a_caller_can_refuse_the_fit_before_any_refit_and_follow_the_refits():
    def refuse(fit):
        raise RuntimeError(fit.converged)

    finished = []
    with pytest.raises(RuntimeError, match="True"):
        run(replicates=19, block=8, on_fit=refuse, advance=finished.append)
    assert not finished
    run(replicates=19, block=8, advance=finished.append)
    assert finished == [8, 8, 3]


@both_models
def test_refits_at_a_tiny_bandwidth_rank_as_exact_ones_do(axes):
    sample = plain.synthetic_sample(axes)
    sample.points[::2, :2] += 5000
    assert Problem(sample, plain.BANDWIDTHS[axes], "orthogonal", False).smoother.nodes == 0
    quick, exact = (run(axes, sample, replicates=8, exact=exact) for exact in (False, True))
    assert quick.replicates == exact.replicates == 8
    assert_allclose(quick.log_odds, exact.log_odds, atol=1e-6)
    assert np.mean(quick.below != exact.below) < 0.005


def test_null_draws_follow_the_samples_own_log_odds_if_it_has_them():
    sample = plain.synthetic_sample(hot_spot=0)
    northward = run(sample=replace(sample, draw_log_odds=6 * sample.points[:, 1] - 8), replicates=8)
    assert min(northward.below[0].mean(), northward.above[-1].mean()) > 6
