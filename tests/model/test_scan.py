"""The scan, against its definition written out plainly, and against planted truths."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, xlogy
from scipy.stats import binomtest, hypergeom

from kernrisk.model import Sample, fit_logistic
from kernrisk.model.baseline import Baseline
from kernrisk.model.scan import effects, statistic
from kernrisk.model.scan.nearest import nearest_points
from kernrisk.model.scan.p_values import SMALLEST_P, draw_until_clear, tail_p
from kernrisk.model.scan.question import Question
from kernrisk.model.scan.regions import find_patches
from kernrisk.model.scan.statistic import RAISED, SIDES, Scan
from kernrisk.model.scan.units import UnitNull

SEEDS = st.integers(0, 10_000)
quickly = settings(max_examples=5, deadline=None, derandomize=True)


def town_and_country(records, seed=0, spots=(), timed=False):
    """Each of the `spots` is a centre, a radius and a log odds ratio."""
    rng = np.random.default_rng(seed)
    town = rng.random((records, 1)) < 0.6
    points = np.where(
        town, rng.normal((30, 60), 5, (records, 2)), rng.uniform(0, 100, (records, 2))
    )
    design = np.column_stack([np.ones(records), rng.normal(points[:, 0] / 50)])
    log_odds = design @ (-2, 0.6)
    for centre, radius, effect in spots:
        log_odds += effect * (np.linalg.norm(points - centre, axis=1) < radius)
    if timed:
        points = np.column_stack([points, rng.integers(0, 6, records)])
    return Sample(rng.random(records) < expit(log_odds), design, points)


def line_list(rng, cases=150, days=20, places=30):
    points = rng.uniform(0, 100, (places, 2))[rng.integers(places, size=cases)]
    rising = np.arange(days) + 5.0
    points = np.column_stack([points, rng.choice(days, cases, p=rising / rising.sum())])
    ones = np.ones(cases)
    return Sample(ones, ones[:, None], points, trials=2 * ones)


def scan_of(sample, replicates=0, seed=0, area_noise=False, **question):
    question = Question(**question)
    return Scan(Baseline.of(sample), replicates, seed, question=question, area_noise=area_noise)


def p_values(scan):
    return [scan.p_value(scan.observed[side], side) for side in SIDES]


def held_by(scan, tested):
    """(windows × periods) × records, as a dense matrix."""
    search, windows = scan.search, tested.windows
    cell = search.sites.cells[windows.depth][search.sites.of_record]
    during = tested.periods.matrix(len(search.calendar))[search.calendar.of_record].T
    return (windows.members.toarray()[:, None, cell] * during).reshape(-1, len(cell))


@pytest.mark.parametrize("timed", [False, True], ids=["space", "space-time"])
def test_the_statistic_is_the_mean_likelihood_ratio_written_out(timed):
    sample = town_and_country(150, 3, [((30, 60), 4, 2)], timed)
    sample = replace(sample, design=sample.design[:, :1])
    scan, chance, totals = scan_of(sample), sample.outcome.mean(), np.zeros(2)
    floor = statistic._FLOOR if scan.window_count > statistic._MANY_WINDOWS else 0
    for tested in scan.tested:
        held = held_by(scan, tested)
        people, cases = held.sum(axis=1) + 1e-12, held @ sample.outcome
        deviance = xlogy(cases, cases / people / chance)
        deviance += xlogy(people - cases, (1 - cases / people) / (1 - chance))
        # The total is fixed, which leaves a window less than its binomial variance.
        left = (len(sample) - people * (not tested._rare)) / (len(sample) - 1)
        over = np.maximum(0, np.exp(deviance / left) - np.exp(floor))
        prior = np.repeat(np.exp(tested.log_prior), len(tested.periods.first))
        raised = (cases > chance * people) & (cases >= 2)
        totals += (
            prior * over @ np.array([raised, (cases < chance * people) * (not tested._rare)]).T
        )
    assert sum(np.exp(t.log_prior).sum() * len(t.periods.first) for t in scan.tested) == (
        pytest.approx(1)
    )
    assert totals[0] > 5
    assert_allclose(scan.observed, np.log1p(totals), atol=0.02)


def test_a_window_holds_the_places_inside_its_outline_and_at_most_half_of_the_cases():
    scan = scan_of(town_and_country(200))
    expected = scan.baseline.expected
    assert {one.windows.is_round for one in scan.tested} == {True, False}
    for tested in scan.tested:
        held = held_by(scan, tested)
        inside = tested.windows.ellipses.reach(scan.search.points) <= 1
        # A wide window takes whole cells, so its edge is a little ragged.
        assert (held == inside).mean() > 0.95
        assert (held @ expected).max() <= 0.5001 * expected.sum()


def test_a_draw_is_judged_against_its_own_refit():
    sample = town_and_country(1500)
    scan = scan_of(sample)
    cases = scan.model._sampler.draw(10, np.random.default_rng(0))
    widest = min(scan.tested, key=lambda one: -one.windows.share)
    held, fitted = held_by(scan, widest), scan.baseline.expected
    drawn = [np.bincount(cases.row[cases.draw == b], minlength=1500) for b in range(10)]
    exact = (
        held
        @ (np.array([fit_logistic(replace(sample, outcome=y)).fitted for y in drawn]) - fitted).T
    )
    one_step = widest._by_refit @ scan.model._placed(cases, 10).refit
    assert np.abs(one_step - exact).max() < 0.15 * np.abs(exact).max()


@quickly
@given(SEEDS, st.floats(0, 2 * np.pi), st.floats(-1e4, 1e4), st.floats(0.01, 100))
def test_turning_sliding_and_scaling_change_nothing(seed, angle, shift, scale):
    sample = town_and_country(200, seed)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    moved = replace(sample, points=scale * sample.points @ turn + shift)
    one, other = scan_of(sample, 19), scan_of(moved, 19)
    assert_allclose(other.observed, one.observed, atol=1e-3)
    assert_allclose(other.null, one.null, atol=1e-3)


@quickly
@given(SEEDS)
def test_no_region_has_more_evidence_than_the_whole_map(seed):
    scan = scan_of(town_and_country(400, seed, [((30, 60), 3, 1.5)]), 19)
    findings = [(one, side) for side in SIDES for one in find_patches(scan, side)]
    assert findings
    assert all(
        one.own <= one.statistic + 1e-6 <= scan.observed[side] + 2e-6 for one, side in findings
    )


def test_two_clusters_are_two_regions_and_the_weak_one_has_its_own_p_value():
    strong, weak = ((30, 60), 3, 2.2), ((75, 25), 12, 0.9)
    scan = scan_of(town_and_country(2000, 1, [strong, weak]), 99)
    first, *others = sorted(find_patches(scan, RAISED), key=lambda one: -one.own)
    assert list(first.patch.contains(np.array([strong[0], weak[0]]))) == [True, False]
    assert scan.p_value(first.statistic, RAISED) == 0.01
    assert all(one.own < first.own / 3 for one in others)


def test_a_draw_depends_on_the_seed_and_its_number_alone():
    sample = town_and_country(300)
    few, many = scan_of(sample, 19), scan_of(sample, 150)
    few.draw_up_to(150)
    assert_array_equal(few.null, many.null)
    assert not np.allclose(scan_of(sample, 150, seed=1).null, many.null)


@pytest.mark.parametrize(("p", "draws_more"), [(0.05, True), (0.5, False), (0.0, False)])
def test_more_is_drawn_only_while_the_verdict_is_in_doubt(p, draws_more):
    scan = scan_of(town_and_country(100), 199)
    watched = np.quantile(scan.null[RAISED], 1 - p) + (p == 0)
    draw_until_clear(scan, [(watched, RAISED)], [])
    assert (scan.replicates >= 999) == draws_more


def test_shuffled_dates_have_the_hypergeometric_moments():
    sample = line_list(np.random.default_rng(0))
    scan = scan_of(sample, cases_alone=True, recent=4)
    tested, recent = scan.tested[-1], sample.points[:, 2] >= 16
    in_space = tested.windows.ellipses.take([0]).reach(sample.points)[0] <= 1
    exact = hypergeom(len(sample), recent.sum(), in_space.sum())
    cases, controls, scale = tested.binomials.take(0)
    assert cases == pytest.approx(exact.mean(), rel=1e-4)
    assert cases / (1 + cases / controls) / scale == pytest.approx(exact.var(), rel=0.01)


def test_dates_are_shuffled_within_strata_only():
    sample = line_list(np.random.default_rng(0))
    stratum = sample.points[:, 2].astype(int) % 2
    scan = scan_of(replace(sample, strata=stratum), cases_alone=True)
    days = scan.search.calendar.starts
    dealt = days[scan.model.draw(5, np.random.default_rng(0)).cases.bin].reshape(5, -1)
    observed = sample.points[:, 2]
    assert (dealt != observed).mean() > 0.7 and (dealt % 2 == observed % 2).all()
    assert (np.sort(dealt) == np.sort(observed)).all()


def noisy_areas(rng):
    expected = rng.lognormal(2.5, 1.3, 40)
    cases = rng.poisson(expected * rng.lognormal(0, 0.3, 40))
    return Sample(cases, np.ones((40, 1)), rng.random((40, 2)), trials=np.ceil(1e5 * expected))


SOURCES = np.array([(30.0, 60.0), (70.0, 30.0)])
NULL_TABLES = {
    "cases alone": lambda rng: scan_of(line_list(rng, 80, 8), 19, cases_alone=True),
    "recent": lambda rng: scan_of(line_list(rng), 19, cases_alone=True, recent=4),
    "near": lambda rng: scan_of(town_and_country(600, rng), 19, sources=SOURCES, max_share=0.1),
    "area noise": lambda rng: scan_of(noisy_areas(rng), 19, area_noise=True),
}


@pytest.mark.parametrize("name", NULL_TABLES)
def test_false_alarms_are_as_rare_as_stated(name):
    found = np.array([p_values(NULL_TABLES[name](np.random.default_rng(s)))[0] for s in range(60)])
    for level in (0.05, 0.25):
        assert binomtest(int((found <= level).sum()), len(found), level).pvalue > 0.01


def test_area_noise_alone_fools_the_test_that_ignores_it():
    found = [p_values(scan_of(noisy_areas(np.random.default_rng(s)), 19))[0] for s in range(12)]
    assert np.mean(np.array(found) <= 0.05) > 0.5


def test_the_tail_follows_a_ratio_whose_law_is_known():
    # This ratio exceeds x with a chance of 1 / x.
    null = np.log1p(1000 / np.arange(1, 1000))
    for p in (0.2, 5e-4, 1e-4, 2e-5):
        assert tail_p(np.log1p(1 / p), null) == pytest.approx(p, rel=0.2)
    assert tail_p(50, null) == SMALLEST_P
    assert tail_p(50, null[:99]) == 0.01


def test_a_regions_interval_is_the_exact_one():
    effect = effects.ratio_of_risks(12, 4000, 5.0)
    exact = binomtest(12, 4000).proportion_ci()
    assert effect.relative_risk == 2.4
    assert_allclose(effect[3:], np.multiply(exact, 4000 / 5))


def test_a_units_cases_move_together_and_land_as_the_covariates_predict():
    rng = np.random.default_rng(0)
    unit, year = np.divmod(np.arange(4000), 4)
    design = np.column_stack([np.ones(4000), rng.normal(size=1000)[unit], year])
    outcome = rng.random(4000) < expit(design @ [-4, 0.8, 0.3] + rng.normal(0, 1.5, 1000)[unit])
    baseline = Baseline.of(Sample(outcome, design, rng.random((1000, 2))[unit], units=unit))
    cases = UnitNull(baseline).draw(200, rng)
    assert baseline.dispersion > 1.2
    for draw in range(3):
        drawn = np.bincount(unit[cases.row[cases.draw == draw]], minlength=1000)
        assert sorted(drawn) == sorted(np.bincount(unit, outcome))
    assert_allclose(cases.number @ design[cases.row] / 200, outcome @ design, rtol=0.03)


@quickly
@given(SEEDS, st.integers(1, 300), st.integers(1, 300))
def test_the_nearest_points_are_those_of_a_full_sort(seed, count, wanted):
    rng = np.random.default_rng(seed)
    centres, points = rng.normal(size=(300, 2)), rng.normal(size=(count, 2))
    apart = np.linalg.norm(centres[:, None] - points, axis=2)
    for few in {1, min(wanted, count), count}:
        distance, nearest = nearest_points(centres, points, few)
        assert_array_equal(nearest, apart.argsort()[:, :few])
        assert_allclose(distance, np.sort(apart)[:, :few], rtol=1e-11)
