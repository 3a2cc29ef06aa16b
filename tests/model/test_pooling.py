from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kernrisk.model import Estimates, find_clusters, pool, summarise
from kernrisk.model.familywise import monte_carlo_p


def bag(estimate, variance, log_odds, below, peaks, nonconverged=0):
    """An analysis of one coefficient and one row of pixels."""
    log_odds, below = np.array([log_odds]), np.array([below])
    return SimpleNamespace(
        fit=SimpleNamespace(coefficients=np.array([estimate]), covariance=np.array([[variance]])),
        log_odds=log_odds,
        support=np.ones_like(log_odds),
        studentised=2 * log_odds,
        below=below,
        above=len(peaks) - below,
        null_peaks=np.array(peaks),
        replicates=len(peaks),
        nonconverged=nonconverged,
    )


BAGS = [
    bag(1.0, 0.1, [3.0, -1.0, np.nan], [4, 1, 0], [1, 2, 3, 4]),
    bag(2.0, 0.2, [2.0, 0.0, 1.0], [4, 2, 3], [1, 2, 3, 5]),
    bag(6.0, 0.6, [4.0, -2.0, 1.0], [3, 0, 3], [1, 2, 3], nonconverged=1),
]


def test_coefficients_pool_by_rubins_rule():
    pooled = pool(iter(BAGS)).coefficients
    assert_allclose(pooled.estimate, 3)
    assert_allclose(pooled.se**2, 0.3 + (1 + 1 / 3) * 7)
    assert_allclose(pool(BAGS[:1]).coefficients.se ** 2, 0.1)


def test_wald_intervals_and_p_values():
    estimates = Estimates(np.array([1.959964, -1.0]), np.array([[1.0, 0.5], [0.5, 4.0]]))
    assert_allclose(estimates.interval, [[0, -4.919928], [3.919928, 2.919928]], atol=1e-6)
    assert_allclose(estimates.p, [0.05, 0.617075], atol=1e-6)
    difference = estimates.combine(np.array([[1.0, -1.0]]))
    assert_allclose([difference.estimate, difference.se], [[2.959964], [2]])


def test_maps_pool_by_their_mean_and_counts_by_the_plus_one_rule():
    pooled = pool(BAGS)
    assert (pooled.bags, pooled.replicates, pooled.nonconverged) == (3, 11, 1)
    assert_allclose(pooled.log_odds, [[3, -1, np.nan]])
    assert_allclose(pooled.exceedance, [[12 / 12, 4 / 12, np.nan]])
    assert_allclose(pooled.exceedance_lower, [[1 / 12, 9 / 12, np.nan]])


def test_one_sample_has_the_plain_proportion_and_its_own_p_value():
    alone = summarise(BAGS[1])
    assert_allclose(alone.exceedance, [[1, 0.5, 0.75]])
    assert_allclose(alone.familywise_p, [[2 / 5, 1, 4 / 5]])
    assert alone.global_p == 2 / 5


def test_pooled_bags_keep_the_first_bags_test():
    pooled = pool(BAGS)
    assert pooled.global_p == 1 / 5
    assert_allclose(pooled.familywise_p, [[1 / 5, 1, np.nan]])


def test_a_tie_counts_against_the_observed_value():
    assert_allclose(monte_carlo_p(np.array([0, 2, 9]), np.array([3, 2, 1])), [1, 3 / 4, 1 / 4])


def test_regions_are_connected_and_numbered_strongest_first():
    analysis = bag(0, 1, [1.0, 0, 2.0, 1.5, 0], [19, 9, 19, 19, 18], [3.5] * 19)
    vars(analysis).update(
        trials=None,
        pixel=np.array([0, 1, 2, 3, 3]),
        outcome=np.array([1, 1, 1, 1, 0]),
        expected=np.array([0.1, 0.2, 0.3, 0.4, 0.5]),
    )
    clusters = find_clusters(summarise(analysis), [analysis])
    assert_array_equal(clusters.labels, [[2, 0, 1, 1, 0]])
    assert_allclose([clusters.observed, clusters.expected], [[2, 1], [1, 0]])
    assert_allclose(clusters.familywise_p, [1 / 20, 1])


def test_pooling_nothing_is_refused():
    with pytest.raises(ValueError, match="no bags"):
        pool([])
