from dataclasses import replace
from functools import cache

import numpy as np
import plain_model as plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.special import expit, logit, rel_entr

from kernrisk.model import analyse, find_clusters, fit_kernel, summarise
from kernrisk.model.fitting import Problem
from kernrisk.model.montecarlo import replicate_labels
from kernrisk.model.nulls import weighted_reassignment

both_models = pytest.mark.parametrize("axes", [2, 3], ids=["space", "spacetime"])


def run(axes=2, sample=None, **options):
    sample = sample or plain.synthetic_sample(axes)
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
def test_batched_counts_and_maxima_are_those_of_plain_refits(axes, exact, tolerance):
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
    near, variance = plain.kernel(pixels, sample.points, plain.BANDWIDTHS[axes]), chance - chance**2
    local = near @ chance**2 / (near @ chance)
    trials = (near @ variance) ** 2 / (near**2 @ variance) / (local * (1 - local))
    trials *= near @ chance / (1 + near @ chance)

    def signed_root(shift):
        shifted = expit(logit(local) + shift)
        deviance = 2 * trials * (rel_entr(shifted, local) + rel_entr(1 - shifted, 1 - local))
        return np.sign(shift) * np.sqrt(deviance)

    observed, *nulls = (signed_root(fit.surface(pixels)) for fit in one_at_a_time(axes))
    assert_allclose(analysis.support.ravel(), near @ chance, rtol=tolerance)
    assert_allclose(analysis.studentised.ravel(), observed, atol=tolerance * 3)
    assert_allclose(analysis.null_peaks, np.max(nulls, axis=1), atol=tolerance * 3)

    assert (analysis.cluster_strides == 1).all()
    for null, recorded in zip(nulls, analysis.null_clusters, strict=True):
        excess = null.reshape(lattice.shape) - 1.645
        labels, count = ndimage.label(excess > 0)
        masses = [excess[labels == label].sum() for label in range(1, count + 1)]
        assert recorded == pytest.approx(max(masses, default=0), abs=tolerance * 10)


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
    assert_allclose(narrow.null_peaks, wide.null_peaks, atol=1e-4)
    assert_allclose(run(replicates=8, seed=2).null_peaks, wide.null_peaks[:8], atol=1e-4)
    assert not np.allclose(run(replicates=8, seed=3).null_peaks, wide.null_peaks[:8], atol=0.1)


def test_a_planted_hot_spot_survives_the_whole_map_test():
    sample, lattice = plain.synthetic_sample(hot_spot=2.5), plain.lattice_for(2)
    analysis = run(sample=sample, replicates=99, block=8)
    summary = summarise(analysis)
    clusters = find_clusters(summary, [analysis])
    centre = lattice.pixel_of(np.array([[0.3, 0.7]]))
    assert summary.global_p == 0.01
    assert (summary.exceedance[centre], summary.exceedance_lower[centre]) == (1, 0)
    assert (clusters.labels[centre], clusters.cluster_p[0], clusters.familywise_p[0]) == (
        1,
        0.01,
        0.01,
    )
    inside = clusters.labels[lattice.pixel_of(sample.points)] == 1
    assert clusters.observed[0] == sample.outcome[inside].sum()
    chance = expit(sample.design @ plain.logistic(sample))
    assert clusters.expected[0] == pytest.approx(chance[inside].sum())


def test_the_exact_null_uses_the_samples_strata():
    sample = plain.synthetic_sample()
    frozen = run(sample=replace(sample, strata=sample.outcome), replicates=8, null="exact")
    assert_allclose(frozen.null_peaks, frozen.studentised.max(), atol=1e-3)


def test_a_lone_case_cannot_dominate_the_whole_map_test():
    sample = plain.synthetic_sample(hot_spot=0)
    sample.points[0], sample.outcome[0] = [3, 0.5], 1
    lattice = replace(plain.lattice_for(2), x=np.linspace(0, 3, 17))
    analysis = analyse(sample, plain.BANDWIDTHS[2], lattice, replicates=0)
    assert analysis.log_odds[6, -1] > 8
    chance = analysis.expected[0]
    lone_record = np.sqrt(-2 * np.log(chance) * chance / (1 + chance))
    assert analysis.studentised[6, -1] == pytest.approx(lone_record, abs=0.02)
