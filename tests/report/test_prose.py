"""The prose says what the results show, and changes when they do."""

import pytest

from kernrisk.report import additions, narrative, phrases, tables
from kernrisk.study import load_study

LABELS = {"male": "Proportion male"}


def test_odds_ratios_are_reported_whichever_way_they_point(results):
    text = narrative.associations(results, LABELS)
    assert "2.00 (95% interval 1.64 to 2.43) for each standard deviation of log enrolment" in text
    assert "0.25 (0.21 to 0.30) for high against primary" in text
    assert "middle" not in text
    assert "includes an odds ratio of 1 for “Proportion male”." in text


def test_a_formula_without_predictors_gets_no_odds_ratios(results):
    results.coefficients = results.coefficients.query("term == 'Intercept'")
    assert narrative.leading_odds_ratios(results) == ""
    assert "no predictors" in narrative.associations(results, {})
    assert "slope" not in narrative.against_paper(results, {})
    assert len(tables.coefficients(results, {})) == 1


def test_agreement_with_the_paper_is_counted(results):
    text = narrative.against_paper(results, {})
    assert "Of the 3 slopes" in text
    assert "the sign agrees for 2, and our 95% interval holds the paper's estimate for 2" in text
    assert "It does not for “level\\_high” (−1.39 against 2.04)." in text
    assert "300 km, lies above" in text
    assert "synthetic" not in text
    results.summary["synthetic"] = True
    assert narrative.against_paper(results, {}).startswith("These data are synthetic")


def test_pattern_reports_the_papers_map_at_the_levels_that_can_be_resolved(results):
    text = narrative.pattern(results, "spatial")
    assert "from 1.00 to 3.00" in text
    assert "reaches 0.995 over" in text
    results.summary |= {"bags": 2, "replicates": 19}
    text = narrative.pattern(results, "spatial")
    assert "reaches 0.95 over" in text
    assert text.endswith("too few replicates for 0.995, which is not drawn.")
    results.spatial["exceedance"] *= 0.5
    assert narrative.pattern(results, "spatial").endswith("Nowhere does the exceedance reach 0.95.")


def test_only_regions_that_pass_are_counted(results):
    text = additions.headline(results)
    assert "more than the predictors explain (global *p* = 0.020" in text
    assert "One region of raised risk passes the test. It lies in Kentucky and Tennessee" in text
    assert "40 cases against 20.0 expected, a relative risk of 2.00 (*p* = 0.020" in text
    assert "Oregon" not in text + additions.verdict(results, "spatial")
    assert additions.verdict(results, "spacetime").startswith("In space and time, there is no")
    assert additions.timing(results).endswith("no region of raised risk passes.")
    results.regions["cluster_p"] = 0.05
    assert "Two regions of raised risk pass" in additions.headline(results)
    assert additions.timing(results).endswith("risk passes, in Ohio, from 2004 to 2005.")


def test_lowered_risk_has_a_verdict_of_its_own(results):
    assert "No region has significantly low risk" in additions.verdict(results, "spatial")
    assert "lowered" not in additions.headline(results)
    results.summary["global_p_low"] = 0.01
    results.low_regions = results.regions[:2].assign(relative_risk=0.5, states="TX")
    assert "lowered risk passes the test. It lies in Texas" in additions.verdict(results, "spatial")
    assert additions.headline(results).endswith("Risk is lowered in 1 region.")
    table = tables.regions(results, "spatial")
    assert list(table["Region"]) == ["1", "2", "L1", "L2"]
    assert list(table["Passes"]) == ["yes", "no", "yes", "no"]


def test_both_tests_are_reported_without_repeats(results):
    text = additions.without_repeats(results)
    assert "global test no longer rejects (*p* = 0.200), and a region passes (*p* = 0.040)" in text


def test_a_wide_region_counts_its_states_without_dc(results):
    results.regions["states"] = "KY TN VA DC MD OH IN"
    text = additions.headline(results)
    assert "in 6 states and DC, including Kentucky, Tennessee, Virginia and Maryland" in text


@pytest.mark.parametrize(("replicates", "can_reject"), [(18, False), (19, True)])
def test_a_run_too_small_to_reject_says_so(results, replicates, can_reject):
    results.summary["replicates"] = replicates
    assert ("too small" not in additions.resolution(results)) == can_reject
    assert ("too small" not in additions.survivors_caption(results, "spatial")) == can_reject
    assert ("too few" not in additions.headline(results)) == can_reject
    assert ("too few" not in additions.verdict(results, "spatial")) == can_reject


def test_only_the_demo_has_planted_values():
    demo = load_study("demo")
    own = load_study("open").model_copy(update={"synthetic": True})
    assert tables.planted(demo)["level_high"] == 1.5
    assert "planted" in narrative.sources(demo)
    assert tables.planted(own) is None
    assert "planted" not in narrative.sources(own)


def test_failures_and_search_limits_are_reported(results):
    assert narrative.convergence(results).startswith("Every fit converged: 20 to")
    results.summary |= {"nonconverged": 3, "nonconverged_fits": 1, "bandwidth_at_limit": 2}
    assert "19 converged, and of 3,980 Monte Carlo refits, 3,977" in narrative.convergence(results)
    assert "In 2 bags the choice lay at a limit" in narrative.bandwidth(results)
    assert "did not converge" in additions.unrestricted(results, {})
    assert not additions.is_fitted(results, "unrestricted", "spatial")
    assert list(tables.sensitivity(results)["Failed fits"]) == [0, 10]


def test_one_bag_has_no_spread(results):
    results.summary |= {"bags": 1, "bandwidth_sd": None}
    assert narrative.bandwidth(results).endswith("bandwidth of 300 km.")
    assert tables.design_beside_paper(results).loc["Mean ± 2 SD over bags", "Here"] == "–"


def test_supplementary_prose(results):
    text = additions.joint_choice(results)
    assert "*h* = 115 km and *q* = 1,096 days" in text
    assert "falls 7.5 short" in text
    assert "2.0 times the one used" in text
    assert "largest shift in any slope is 0.44" in additions.one_per_school(results)
    assert "`make full`" in additions.whole_pool(results)
    results.summary["parameters"]["spacetime_bandwidth_km"] = 460.0
    assert list(additions.joint_pairs(results)) == ["Best", "The paper's", "Used here"]
    assert "falls 11.0 short" in additions.joint_choice(results)


def test_preface_warns_of_synthetic_data_and_keeps_a_title_as_text(results):
    assert "Synthetic" not in narrative.preface(results.summary)
    text = narrative.preface(results.summary | {"synthetic": True, "title": "<b>@x $y$"})
    assert "Synthetic data" in text
    assert r"\<b\>\@x \$y\$" in text


def test_tables_hold_the_estimates(results):
    table = tables.coefficients(results, LABELS)["Spatial"]
    assert list(table.loc["log_enrolment"]) == ["0.693 (0.100)", "2.00 (1.64 to 2.43)", "<0.001"]
    assert table["Odds ratio (95%)"].isna().tolist() == [True, False, False, False]
    beside = tables.beside_paper(results, LABELS)["Space-time"]
    assert list(beside.loc["level_high"]) == ["−1.386 (0.100)", "2.024 (0.110)"]
    first = tables.regions(results, "spatial").iloc[0]
    assert list(first[["States", "Relative risk", "p"]]) == ["KY, TN", "2.00", "0.020"]


def test_small_shares_do_not_round_to_nothing():
    assert [phrases.percent(s) for s in (0, 0.001, 0.5, 0.999)] == [
        *("0%", "under 1%", "50%", "over 99%")
    ]
