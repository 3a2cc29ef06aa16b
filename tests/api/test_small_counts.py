import numpy as np
import pytest
from scipy.optimize import linprog

from kernrisk.results.small_counts import any_follows, pooled_runs, withheld_counts


def possible_values(counts, withheld, totals, at):
    """The least and the most that one count could be, given the totals and the counts shown."""
    known = totals[:, withheld].astype(float)
    target = (np.flatnonzero(withheld) == at).astype(float)
    ends = (linprog(s * target, A_eq=known, b_eq=known @ counts[withheld]) for s in (1, -1))
    return [round(abs(end.fun), 6) for end in ends]


@pytest.mark.parametrize("seed", range(40))
def test_no_small_count_is_fixed_by_the_totals(seed):
    generator = np.random.default_rng(seed)
    size = generator.integers(4, 25)
    counts = generator.poisson(generator.choice([3, 8, 15]), size)
    regions = generator.random((generator.integers(0, 4), size)) < 0.4
    totals = np.array([np.ones(size, bool), *(r for r in regions if counts[r].sum() >= 5)])
    withheld = withheld_counts(counts, generator.random(size), totals, 5)
    assert withheld[counts < 5].all()
    if not any_follows(counts, withheld, totals, 5):
        for at in np.flatnonzero(counts < 5)[:4]:
            low, high = possible_values(counts, withheld, totals, at)
            assert high - low >= 1


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([9, 8, 7, 6], [0, 0, 0, 0]),
        ([9, 8, 7, 2], [1, 0, 0, 1]),
        ([9, 8, 1, 2], [1, 0, 1, 1]),
        ([9, 8, 3, 2], [0, 0, 1, 1]),
        ([9, 8, 4, 4], [1, 0, 1, 1]),
        ([9, 8, 7, np.nan], [1, 0, 0, 1]),
    ],
)
def test_one_more_count_is_withheld_only_where_the_total_would_tell(counts, expected):
    withheld = withheld_counts(np.array(counts), np.arange(4), np.ones((1, 4), bool), 5)
    assert withheld.tolist() == expected


def test_a_count_that_is_the_difference_of_two_totals_is_noticed():
    counts, totals = np.array([9, 8, 2]), np.array([[1, 1, 1], [1, 1, 0]], bool)
    assert any_follows(counts, np.ones(3, bool), totals, 5)
    assert not any_follows(counts, np.ones(3, bool), totals[:1], 5)


def test_a_short_last_run_joins_the_one_before():
    assert pooled_runs(np.array([2, 3, 7, 0, 4, 1, 2]), 5).tolist() == [0, 0, 1, 2, 2, 2, 2]
    assert pooled_runs(np.array([1, 1]), 5).tolist() == [0, 0]
