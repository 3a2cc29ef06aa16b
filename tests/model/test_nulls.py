from collections import Counter
from itertools import combinations, permutations, product

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import chisquare

from kernrisk.model.nulls import reassignment

LOG_ODDS = np.array([1.5, -1.0, 0.3, -2.0, 0.8, -0.4, 2.2, 0.0])
OUTCOME = np.array([1, 0, 0, 1, 0, 0, 1, 0.0])
DRAWS = 12_000


def drawn_sets(null, outcome=OUTCOME, strata=None, draws=DRAWS):
    draw, generator = reassignment(null, outcome, LOG_ODDS, strata), np.random.default_rng(0)
    return Counter(frozenset(np.flatnonzero(draw(generator))) for _ in range(draws))


def fit_to(counts, weights):
    """The chi-square p-value of the draws against enumerated sets, and the worst inclusion gap."""
    assert set(counts) <= set(weights)
    expected = np.array(list(weights.values())) / sum(weights.values()) * DRAWS
    observed = np.array([counts[cases] for cases in weights])
    member = np.array([[record in cases for record in range(8)] for cases in weights])
    return chisquare(observed, expected).pvalue, np.abs(
        (observed - expected) @ member
    ).max() / DRAWS


def by_odds(sets):
    return {frozenset(cases): np.exp(LOG_ODDS[list(cases)].sum()) for cases in sets}


def test_the_papers_null_draws_one_by_one_with_weights_p():
    chance, weights = expit(LOG_ODDS), Counter()
    for order in permutations(range(8), 3):
        taken = chance[list(order)]
        weights[frozenset(order)] += np.prod(taken / (chance.sum() - np.cumsum(taken) + taken))
    counts = drawn_sets("paper")
    p, gap = fit_to(counts, weights)
    assert p > 0.001
    assert gap < 0.015
    assert fit_to(counts, by_odds(combinations(range(8), 3)))[1] > 0.1


def test_the_exact_null_matches_enumeration():
    p, gap = fit_to(drawn_sets("exact"), by_odds(combinations(range(8), 3)))
    assert p > 0.001
    assert gap < 0.015


def test_the_exact_null_keeps_each_stratums_cases():
    strata = np.array([2021, 2020, 2021, 2020, 2020, 2021, 2021, 2020])
    sets = product(combinations([0, 2, 5, 6], 2), combinations([1, 3, 4, 7], 1))
    p, gap = fit_to(drawn_sets("exact", strata=strata), by_odds(a + b for a, b in sets))
    assert p > 0.001
    assert gap < 0.015


def test_strata_of_all_cases_or_all_controls_stay_as_they_are():
    strata = np.array(
        ["cases", "controls", "controls", "cases", "mixed", "mixed", "mixed", "mixed"]
    )
    expected = {frozenset({0, 3, other}) for other in (4, 5, 6, 7)}
    assert set(drawn_sets("exact", strata=strata, draws=300)) == expected
    assert set(drawn_sets("exact", strata=OUTCOME, draws=3)) == {frozenset({0, 3, 6})}


def test_an_unknown_null_is_refused():
    with pytest.raises(ValueError, match="'paper' or 'exact'"):
        reassignment("permute", OUTCOME, LOG_ODDS, None)
