"""Bags of a synthetic register, whose strata differ in both their covariates and their rates."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from kernrisk import model
from kernrisk.bags import BagSet, check_sampling, population, run_bags
from kernrisk.bags.levels import given_levels, stratum_levels
from kernrisk.base.errors import InputError

PLANTED = [0.8, 0.5]
LATTICE = model.Lattice(*[np.linspace(0, 1, 8)] * 2)
OPTIONS = {"controls_per_case": 3, "space": 0.3, "replicates": 0}


@pytest.fixture(scope="module")
def register():
    random = np.random.default_rng(0)
    stratum = random.integers(4, size=60_000)
    exposure, sex = random.normal(stratum), stratum % 2
    design = np.column_stack([np.ones(len(sex)), exposure, sex])
    level = np.array([0.6, 0.6, -0.6, -0.6])[stratum]
    outcome = random.random(len(sex)) < expit(design @ [-6, *PLANTED] + level)
    return model.Sample(outcome, design, random.random((len(sex), 2)), strata=stratum)


@pytest.fixture(scope="module")
def with_own_levels(register):
    pair = register.strata[:, None] == [2, 3]
    return model.fit_logistic(replace(register, design=np.column_stack([register.design, pair])))


def test_a_bag_has_every_case_and_its_matched_controls(register):
    matching = check_sampling(register, 3, 1)
    rows, bag = matching.draw(seed=1, index=0)
    assert len(set(rows)) == len(rows) == 4 * register.outcome.sum()
    assert_array_equal(bag.design, register.design[rows])
    assert_array_equal(
        np.bincount(bag.strata, bag.controls), 3 * np.bincount(bag.strata, bag.outcome)
    )
    assert_array_equal(matching.draw(1, 0)[0], rows)
    assert set(matching.draw(1, 1)[0]) != set(rows) != set(matching.draw(2, 0)[0])


def counts(cases, people, **more):
    rows = len(cases)
    return model.Sample(cases, np.ones((rows, 1)), np.zeros((rows, 2)), trials=people, **more)


def test_people_are_drawn_from_counts_without_replacement():
    bag = check_sampling(counts([2, 0, 1], [4, 3, 2]), 2, 1).draw(0, 0)[1]
    assert sorted(bag.trials) == [2, 3, 4]


def test_fractions_of_people_are_drawn_in_proportion():
    matching = check_sampling(counts([1.5, 0, 0], [2, 0.3, 9.9]), 2, 1)
    drawn = np.zeros(3)
    for index in range(1000):
        rows, bag = matching.draw(0, index)
        drawn[rows] += bag.controls / 1000
    assert_allclose(drawn, np.array([0.5, 0.3, 9.9]) * 3 / 10.7, atol=0.03)


@pytest.mark.parametrize(
    ("strata", "message"),
    [
        (None, "a bag needs 30, and there are 27. Set controls_per_case=9"),
        (np.array([0, 1]), r"1 of the 2 strata \(north needs 20 and has 7\).*controls_per_case=3"),
    ],
)
def test_too_few_controls_are_refused(strata, message):
    with pytest.raises(InputError, match=message):
        check_sampling(counts([2, 1], [9, 21], strata=strata), 10, 1, None, {0: "north"})


def test_levels_and_errors_are_those_of_a_term_for_each_stratum(register, with_own_levels):
    levels = stratum_levels(register, register.strata)
    assert_allclose(levels[2:] - levels[:2], with_own_levels.coefficients[3:], atol=1e-6)
    levelled = replace(register, offset=levels[register.strata])
    fit = given_levels(levelled, model.fit_logistic(levelled))[1]
    assert_allclose(fit.log_odds, with_own_levels.log_odds, atol=1e-5)
    assert fit.covariance[1, 1] == pytest.approx(with_own_levels.covariance[1, 1], rel=0.01)


def test_pooled_slopes_are_the_registers_and_bags_are_reused(register, with_own_levels, tmp_path):
    def written():
        return {path.name: path.stat().st_mtime_ns for path in tmp_path.glob("bags/*")}

    run_bags(register, LATTICE, bags=2, folder=tmp_path, **OPTIONS)
    before, told = written(), []
    pooled = run_bags(register, LATTICE, bags=5, folder=tmp_path, advance=told.append, **OPTIONS)
    assert before.items() < written().items()
    assert told == [2, 1, 1, 1]
    assert list(pooled.table["bag"]) == list(range(5))
    estimates = pooled.summary.coefficients
    assert (np.abs(estimates.estimate[1:] - PLANTED) < 2.5 * estimates.se[1:]).all()
    assert estimates.estimate[1] == pytest.approx(with_own_levels.coefficients[1], abs=0.04)
    # What the offsets prevent.
    assert model.fit_logistic(check_sampling(register, 3, 1).draw(0, 0)[1]).coefficients[1] < 0.55

    before = written()
    moved = replace(register, points=register.points[::-1])
    run_bags(moved, LATTICE, bags=1, folder=tmp_path, **OPTIONS)
    assert written()["bag-000.npz"] != before["bag-000.npz"]


def test_processes_start_only_when_they_repay_it(register, monkeypatch):
    asked = []
    make = BagSet.make
    monkeypatch.setattr(BagSet, "make", lambda s, i, jobs, **_: asked.append(jobs) or make(s, i))
    run_bags(register, LATTICE, bags=2, jobs=2, **OPTIONS)
    monkeypatch.setattr(population, "_SECONDS_WORTH_A_PROCESS", 1e-9)
    run_bags(register, LATTICE, bags=2, jobs=8, **OPTIONS)
    assert asked == [1, 2]


def test_counts_give_the_registers_slopes(register, with_own_levels):
    exposure = (register.design[:, 1] * 10).round()
    _, first, cell = np.unique(exposure * 4 + register.strata, True, True)
    table = register.take(first)
    table.design[:, 1] = exposure[first] / 10
    table = replace(table, outcome=np.bincount(cell, register.outcome), trials=np.bincount(cell))
    estimates = run_bags(table, LATTICE, bags=5, **OPTIONS).summary.coefficients
    assert_allclose(estimates.estimate[1:], with_own_levels.coefficients[1:3], atol=0.06)


def test_each_bag_chooses_its_bandwidth(register):
    options = OPTIONS | {"space": (0.2, 0.5), "clusters": np.arange(len(register)) % 40}
    pooled = run_bags(register, LATTICE, bags=2, **options)
    assert pooled.bandwidth.space == pytest.approx(pooled.table["bandwidth"].mean())
    assert_allclose(pooled.criterion["bandwidth"].iloc[[0, -1]], [0.2, 0.5])
    assert "at a search limit" in pooled.cautions[0], "no residual risk was planted"
    assert_allclose(pooled.robust.se, pooled.summary.coefficients.se, rtol=0.4)
