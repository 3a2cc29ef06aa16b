"""The prose says what the results show, and changes when they do."""

import pytest

from kernrisk.report import additions, narrative, phrases, tables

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
    assert "slope" not in narrative.against_paper(results)
    assert len(tables.coefficients(results, {})) == 1


def test_agreement_with_the_paper_is_counted(results):
    text = narrative.against_paper(results)
    assert "Of the 3 slopes" in text
    assert "the sign agrees for 2, and our 95% interval holds the paper's estimate for 2" in text
    assert "300 km, lies above" in text


def test_pattern_names_the_strongest_region_or_says_there_is_none(results):
    assert "from 1.00 to 3.00" in narrative.pattern(results, "spatial")
    assert "in Kentucky and Tennessee. It holds 40 cases" in narrative.pattern(results, "spatial")
    assert "It lies in Ohio, from 2004 to 2005" in narrative.pattern(results, "spacetime")
    results.regions = results.regions.iloc[:0]
    assert narrative.pattern(results, "spatial").endswith("Nowhere does the exceedance reach 0.95.")
    assert "No region passes" in additions.verdict(results, "spatial")
    assert tables.regions(results, "spacetime").empty


def test_only_regions_that_pass_are_said_to_survive(results):
    text = additions.headline(results)
    assert "(global *p* = 0.020) in one region, in Kentucky and Tennessee" in text
    assert "In space and time, no region survived" in text
    assert "Oregon" not in text
    assert "Ohio" not in text
    assert "the spatial global test no longer rejects (*p* = 0.200)" in text
    assert "test rejects" in additions.verdict(results, "spatial")
    assert "test does not reject" in additions.verdict(results, "spacetime")


def test_peak_and_mass_are_told_apart(results):
    results.regions["familywise_p"] = 0.06
    assert "In space, no peak survived" in additions.headline(results)
    text = additions.verdict(results, "spatial")
    assert "peak singles out no region" in text
    assert "mass singles out one region, in Kentucky" in text


@pytest.mark.parametrize(
    ("bags", "replicates", "can_reject"), [(2, 19, False), (1, 19, True), (2, 39, True)]
)
def test_a_run_too_small_to_reject_says_so(results, bags, replicates, can_reject):
    results.summary |= {"bags": bags, "replicates": replicates}
    assert ("too small" not in additions.resolution(results)) == can_reject
    assert ("too few" not in additions.headline(results)) == can_reject
    assert ("too few" not in additions.verdict(results, "spatial")) == can_reject


def test_failures_and_search_limits_are_reported(results):
    assert narrative.convergence(results).startswith("All 20 observed fits and all 3,980")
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
    assert "the longest one searched" in text
    assert "no slope moves by more than 0.45" in additions.one_per_school(results)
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
    assert list(first[["States", "Area (km²)", "Peak p", "Mass p"]]) == [
        *("KY, TN", 123500, "0.030", "0.020")
    ]


def test_small_shares_do_not_round_to_nothing():
    assert [phrases.percent(s) for s in (0, 0.001, 0.5, 0.999)] == [
        *("0%", "under 1%", "50%", "over 99%")
    ]
