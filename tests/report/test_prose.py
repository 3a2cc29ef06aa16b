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


def test_pattern_names_the_strongest_region_or_says_there_is_none(results):
    assert "too few" not in narrative.pattern(results, "spatial")
    assert "from 1.00 to 3.00" in narrative.pattern(results, "spatial")
    assert "in Kentucky and Tennessee. It holds 40 cases" in narrative.pattern(results, "spatial")
    assert "The region lies in Ohio, from 2004 to 2005" in narrative.pattern(results, "spacetime")
    results.regions = results.regions.iloc[:0]
    assert narrative.pattern(results, "spatial").endswith("Nowhere does the exceedance reach 0.95.")
    assert "No region passes the cluster test" in additions.verdict(results, "spatial")
    assert tables.regions(results, "spacetime").empty


def test_only_regions_that_pass_are_said_to_survive(results):
    text = additions.headline(results)
    assert "one region of raised odds survived" in text
    assert "in Kentucky and Tennessee, and holds 40 cases where" in text
    assert "together (*p* = 0.020), and by its peak alone (*p* = 0.030)" in text
    assert text.endswith("the global test gave *p* = 0.020.")
    assert "Oregon" not in text + additions.verdict(results, "spatial")
    assert "finds a peak" in additions.verdict(results, "spatial")
    assert "finds no peak" in additions.verdict(results, "spacetime")
    assert "no region survived" in additions.headline(results, "spacetime")
    assert additions.timing(results).endswith("no region survived.")
    assert "Violet" not in additions.survivors_caption(results, "spacetime")
    results.regions["cluster_p"] = 0.05
    assert "2 regions survived" in additions.headline(results)
    assert additions.timing(results).endswith("survived, in Ohio, from 2004 to 2005.")
    assert "dashed" not in additions.survivors_caption(results, "spatial")


def test_peak_and_cluster_tests_are_told_apart(results):
    results.regions["familywise_p"] = 0.06
    assert "but not by its peak alone (*p* = 0.060)" in additions.headline(results)
    text = additions.verdict(results, "spatial")
    assert "No one place passes the peak test" in text
    assert "cluster test singles out one region, in Kentucky" in text
    results.regions["cluster_p"] = 0.06
    assert "although the map as a whole departed" in additions.headline(results)


def test_both_tests_are_reported_without_repeats(results):
    text = additions.without_repeats(results)
    assert "global test no longer rejects (*p* = 0.200)" in text
    assert "cluster test still rejects (*p* = 0.040)" in text


def test_a_wide_region_counts_its_states_without_dc(results):
    results.regions["states"] = "KY TN VA DC MD OH IN"
    text = narrative.pattern(results, "spatial")
    assert "across 6 states, including Kentucky, Tennessee, Virginia and Maryland" in text


@pytest.mark.parametrize(
    ("bags", "replicates", "can_reject"), [(2, 19, False), (1, 19, True), (2, 39, True)]
)
def test_a_run_too_small_to_reject_says_so(results, bags, replicates, can_reject):
    results.summary |= {"bags": bags, "replicates": replicates}
    assert ("too small" not in additions.resolution(results)) == can_reject
    assert ("too small" not in additions.survivors_caption(results, "spatial")) == can_reject
    assert "too few replicates for 0.995" in narrative.pattern(results, "spatial")
    assert ("too few" not in additions.headline(results)) == can_reject
    assert ("too few" not in additions.verdict(results, "spatial")) == can_reject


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
    assert list(first[["States", "Area (km²)", "Peak p", "Cluster p"]]) == [
        *("KY, TN", 123500, "0.030", "0.020")
    ]


def test_small_shares_do_not_round_to_nothing():
    assert [phrases.percent(s) for s in (0, 0.001, 0.5, 0.999)] == [
        *("0%", "under 1%", "50%", "over 99%")
    ]
