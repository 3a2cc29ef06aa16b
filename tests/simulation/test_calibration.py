import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

from kernrisk.model import fit_logistic
from kernrisk.simulation import calibration, matched
from kernrisk.simulation.calibration import BAGS, LEVEL, Arm, score_study, summarise_decisions
from kernrisk.simulation.design import SLOPES

POPULATION = calibration.Tested("spatial", "paper", BAGS)


@pytest.fixture(autouse=True)
def few_replicates(monkeypatch):
    monkeypatch.setattr(calibration, "TEST_REPLICATES", 49)


def decisions(truth, arm, studies):
    return pd.DataFrame(row for index in range(studies) for row in score_study(truth, index, [arm]))


@pytest.mark.parametrize(
    ("truth", "arm"),
    [
        ("no_effect", calibration.Tested("one_to_one", "paper", 1)),
        ("no_effect", calibration.Tested("matched_sets", "paper", 1)),
        ("no_effect", calibration.Tested("counts", "paper", 1)),
    ],
)
def test_p_values_are_uniform_where_there_is_nothing_to_find(truth, arm):
    found = decisions(truth, arm, 30)
    assert found["global"].sum() <= binom.ppf(0.99, 30, LEVEL)
    assert found["global_p"].mean() == pytest.approx(0.5, abs=0.14)


@pytest.mark.parametrize(
    ("truth", "arm"),
    [
        ("no_effect", POPULATION),
        ("repeats", calibration.ByUnit(*POPULATION)),
        ("no_effect", calibration.Tested("spacetime", "paper", 1)),
    ],
    ids=["a whole population", "a whole population with repeats, by unit", "space-time"],
)
def test_the_studys_tests_give_no_more_false_alarms_than_stated(truth, arm, monkeypatch):
    monkeypatch.setattr(calibration, "TEST_REPLICATES", 19)
    # Fewer sites are quicker. A bag needs them all, or its controls would share sites.
    if arm.bags > 1:
        monkeypatch.setattr(matched, "SITES", 3000)
    found = decisions(truth, arm, 40)
    for side in ("global", "lowered"):
        assert found[side].sum() <= binom.ppf(0.99, 40, LEVEL)
    # A test that never rejects would pass that, but its p-values would not be uniform.
    assert found["global_p"].mean() == pytest.approx(0.525, abs=0.12)


def test_repeated_cases_raise_false_alarms_unless_their_unit_is_named():
    plain, by_unit = (
        decisions("many_repeats", kind("spatial", "paper", 1), 20)
        for kind in (calibration.Tested, calibration.ByUnit)
    )
    # On one bag the test by unit is cautious, not uniform: see docs/calibration.md.
    assert by_unit["global"].sum() <= binom.ppf(0.99, 20, LEVEL)
    assert plain["global_p"].mean() + 0.1 < by_unit["global_p"].mean() < 0.8


def test_the_pointwise_contours_flag_something_on_most_null_maps():
    found = decisions("no_effect", Arm("spatial_fixed", "paper", 1), 5)
    assert found["anywhere_95"].mean() > 0.7
    assert found["pointwise"].mean() == pytest.approx(0.05, abs=0.04)


@pytest.mark.parametrize("arm", [POPULATION, calibration.Tested("spacetime", "exact", 1)])
def test_a_strong_hot_spot_is_found_where_it_was_planted(arm):
    found = decisions("emerging", arm, 3)
    assert found["global"].all() and found["located"].all()


def test_bags_share_their_cases_and_match_fresh_controls_by_year():
    study = matched.simulate_study("no_effect", 0)
    first, second = study.bag(0), study.bag(1)
    cases = first.outcome == 1
    np.testing.assert_array_equal(first.points[cases], second.points[cases])
    assert (first.points[~cases] != second.points[~cases]).mean() > 0.99
    assert np.bincount(first.strata[cases]).tolist() == list(matched.CASES_BY_YEAR)
    assert (np.bincount(first.strata[~cases]) == 10 * np.bincount(first.strata[cases])).all()
    sites = [set(map(tuple, first.design[rows])) for rows in (cases, ~cases)]
    assert sites[0].isdisjoint(sites[1])


def test_null_studies_follow_the_logistic_model_with_patterned_predictors():
    bags = [matched.simulate_study("no_effect", index).bag(0) for index in range(20)]
    slopes = np.mean([fit_logistic(bag).coefficients[1:] for bag in bags], axis=0)
    np.testing.assert_allclose(slopes, SLOPES, atol=0.08)
    assert np.corrcoef(bags[0].design[:, 1], bags[0].points[:, 0])[0, 1] > 0.5


@pytest.mark.parametrize(
    ("truth", "repeats"), [("no_effect", 0), ("repeats", 5), ("many_repeats", 15)]
)
def test_cases_repeat_as_often_as_the_truth_says(truth, repeats):
    sites = matched.simulate_study(truth, 0).case_sites
    # Sites are drawn afresh each year, so a tie or two may come by chance.
    assert repeats <= len(sites) - len(set(sites)) <= repeats + 2


def test_rates_have_exact_intervals_and_skip_a_level_that_was_not_resolved():
    rejected = np.arange(20) < 2
    studies = pd.DataFrame(
        {"truth": "no_effect", "model": "spatial", "null": "paper", "bags": 1}
        | {"pointwise": 0.5 * rejected, "anywhere_95": True, "anywhere_995": None}
        | {"global": rejected, "cluster": False, "located": False}
    )
    rates = summarise_decisions(studies).set_index("test")
    assert "anywhere_995" not in rates.index
    assert rates.loc["pointwise", "rate"] == pytest.approx(0.05)
    assert rates.loc["global", "rate"] == pytest.approx(0.1)
    assert binom.cdf(2, 20, rates.loc["global", "ci_high"]) == pytest.approx(0.025)
    assert rates.loc["cluster", "ci_high"] == pytest.approx(1 - 0.025 ** (1 / 20))
