"""Counts cost their rows, however many people they stand for, and the draws stay exact."""

from collections import Counter
from itertools import permutations

import numpy as np
import plain_model as plain
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from scipy.stats import chisquare, kstest, nchypergeom_fisher

from kernrisk import model
from kernrisk.bags.sampling import Matching
from kernrisk.model.conditional import ConditionalNull
from kernrisk.model.nulls import first_arrivals, reassignment


def table_of(null, rows, draws):
    cases = null.draw(draws, np.random.default_rng(0))
    flat = np.bincount(cases.draw * rows + cases.row, cases.number, draws * rows)
    return flat.reshape(draws, rows)


def test_first_arrivals_are_people_drawn_one_by_one():
    rate, trials = np.array([0.9, 0.05, 0.3]), np.array([2, 3, 1.5])
    row, weight = np.array([0, 0, 1, 1, 1, 2, 2]), np.array([0.9, 0.9, 0.05, 0.05, 0.05, 0.3, 0.15])
    chances = Counter()
    for order in map(list, permutations(range(7), 4)):
        taken = weight[order]
        chance = np.prod(taken / (weight.sum() - np.cumsum(taken) + taken))
        chances[tuple(np.bincount(row[order], minlength=3))] += chance
    draw, generator = first_arrivals(4, rate, trials), np.random.default_rng(0)
    seen = Counter(tuple(draw(generator)) for _ in range(3000))
    assert set(seen) <= set(chances)
    assert chisquare([seen[k] for k in chances], [3000 * p for p in chances.values()]).pvalue > 1e-3


@pytest.mark.parametrize("sizes", [(90_000, 60_000), (200_000, 40)])
def test_many_cases_in_two_rows_follow_fishers_distribution(sizes):
    sizes, log_odds = np.array(sizes, float), np.array([-1.0, -0.4])
    outcome = np.rint(sizes * expit(log_odds))
    second = table_of(ConditionalNull(outcome, log_odds, sizes, np.zeros(2, int)), 2, 20_000)[:, 1]
    counts = np.arange(second.min() - 1, second.max() + 1)
    exact = nchypergeom_fisher(sizes.sum(), sizes[1], outcome.sum(), np.exp(0.6)).pmf(counts)
    jitter = np.random.default_rng(1).random(len(second))
    ranks = np.interp(second - jitter, counts, np.cumsum(exact))
    assert kstest(ranks, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("cases", "chance", "strata"),
    [(1e8, 0.3, 1), (1e8, 1e-6, 1), (1e7, 0.01, 10), (600, 1e-12, 1)],
    ids=["100 million", "the same as Poisson counts", "unequal strata", "huge trials"],
)
def test_very_unequal_rows_keep_their_totals_means_and_variances(cases, chance, strata):
    mean = np.geomspace(1, cases / 30, 50)
    mean *= cases / mean.sum()
    stratum = np.arange(50) * strata // 50
    totals = np.bincount(stratum, mean).round()
    mean *= (totals / np.bincount(stratum, mean))[stratum]
    null = ConditionalNull(mean, np.full(50, logit(chance)), mean / chance, stratum)
    table = table_of(null, 50, 1000)
    assert (table @ (stratum[:, None] == np.arange(strata)) == totals).all()
    variance = mean * (1 - chance) * (1 - mean / totals[stratum])
    assert np.abs((table.mean(axis=0) - mean) / np.sqrt(variance / 1000)).max() < 4.5
    assert np.mean(table.var(axis=0) / variance) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("null", ["paper", "exact"])
def test_a_hundred_million_cases_are_reassigned_and_sampled_by_row(null):
    trials, cases = np.full(50, 2e7), np.full(50, 2e6)
    drawn = reassignment(null, cases, np.full(50, -2.2), None, trials)(np.random.default_rng(0))
    assert drawn.sum() == 1e8
    assert np.std(drawn) == pytest.approx(np.sqrt(2e6 * 0.9), rel=0.3)
    people = model.Sample(cases, np.ones((50, 1)), np.zeros((50, 2)), trials=trials)
    assert Matching(people, 3).draw(0, 0)[1].controls.sum() == 3e8


def test_a_region_of_counts_expects_what_its_people_would():
    people = plain.synthetic_sample(hot_spot=2.5)
    counts = model.Sample(
        np.maximum(1, 3 * people.outcome), people.design, people.points, trials=np.full(900, 10)
    )
    lattice = plain.lattice_for(2)
    analysis = model.analyse(counts, plain.BANDWIDTHS[2], lattice, replicates=19, whole_map=False)
    clusters = model.find_clusters(model.summarise(analysis), [analysis])
    inside = clusters.labels[lattice.pixel_of(counts.points)] == 1
    odds = np.exp(model.fit_logistic(counts).log_odds)
    assert 0 < clusters.expected[0] < clusters.observed[0]
    assert_allclose(clusters.expected[0], (counts.controls * odds)[inside].sum())
