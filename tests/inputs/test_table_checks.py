"""Tables that parse, but whose counts or covariates are something else. All are synthetic."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kernrisk.inputs.checks.missing_codes import code_cautions
from kernrisk.inputs.checks.table import check_table
from kernrisk.inputs.frames import load_frame
from kernrisk.inputs.options import Reading


def checked(table, outcome="cases", time=None):
    """The rows that are kept, and all that is said of them."""
    said = []
    frame, _ = load_frame(table, [], Reading(population="population"), said, [outcome])
    times = time and frame[time]
    said += check_table(
        frame, frame[outcome], frame["population"], frame.filter(["svi"]), frame[["x", "y"]], times
    )
    return frame, " ".join(said)


@pytest.fixture
def counts(known):
    return lambda name: known(f"counts/{name}")


@pytest.mark.parametrize("label", ["Total", "All ages", "ALL", "T", "0-120", "999", None])
def test_totals_are_left_out_whatever_they_are_called(counts, label):
    frame, said = checked(counts("subtotal_rows").replace({"Total": label}))
    assert frame["cases"].tolist() == counts("subtotal_truth")["cases"].tolist()
    assert frame["cases"].sum() == 802
    assert "400 row(s) of totals" in said


def test_totals_go_although_small_counts_are_hidden(counts):
    table = counts("subtotal_rows")
    frame, _ = checked(table.assign(cases=table["cases"].mask(table["cases"].between(1, 2))))
    assert len(frame) == 320


@pytest.mark.parametrize("mark", ["name", "tier", "code", "word", "nation"])
def test_states_among_their_counties_are_left_out(counts, mark):
    counties = counts("rate_outcome").assign(state=lambda t: "S" + (t.index % 5).astype(str))
    adding = {"cases": "sum", "population": "sum", "x": "mean", "y": "mean"}
    states = counties.groupby("state", as_index=False).agg(adding)
    states["area"] = states["state"]
    if mark == "tier":
        counties["tier"], states["tier"] = "county", "state"
    elif mark == "code":
        counties["area"], states["area"] = 1001 + counties.index, 1000 * (1 + states.index)
    elif mark == "word":
        states["area"] += " total"
    elif mark == "nation":
        states = states.agg(adding).to_frame().T.assign(area="Ruritania")
    table = pd.concat([states, counties])
    frame, _ = checked(table if mark == "name" else table.drop(columns="state"))
    assert frame["cases"].tolist() == counties["cases"].tolist()


@pytest.mark.parametrize("layout", ["first", "last", "before each", "after each", "shuffled"])
@pytest.mark.parametrize("with_nation", [False, True])
def test_regions_among_their_districts_are_found_by_their_sums_alone(counts, layout, with_nation):
    districts = counts("rate_outcome").drop(columns="rate_per_100k")
    adding = {"cases": "sum", "population": "sum", "x": "mean", "y": "mean"}
    regions = districts.groupby(districts.index // 30).agg(adding).assign(area=[*"VWXYZ"])
    nation = regions.agg(adding).to_frame().T.assign(area="Ruritania")[: int(with_nation)]
    place = {"first": -1, "before each": 30 * regions.index - 0.5}
    place |= {"after each": 30 * regions.index + 29.5}
    regions.index = place.get(layout, 999) + np.zeros(5)
    table = pd.concat([nation, pd.concat([regions, districts]).sort_index()])
    frame, _ = checked(table.sample(frac=1, random_state=0) if layout == "shuffled" else table)
    assert sorted(frame["area"]) == districts["area"].tolist()


def test_a_country_with_cases_of_no_known_district_is_named(counts):
    table = counts("rate_outcome")
    nation = {"area": "Ruritania", "cases": 1340, "population": table["population"].sum()}
    assert "'Ruritania' in column 'area'" in checked(pd.concat([table, pd.DataFrame([nation])]))[1]


def test_all_years_together_go_although_their_population_is_a_mean(counts):
    table = counts("panel_full")
    whole = table.groupby(["area", "x", "y"]).agg({"cases": "sum", "population": "mean"})
    frame, _ = checked(pd.concat([table, whole.reset_index().assign(year="2015-2022")]))
    assert frame["cases"].sum() == 1724


def test_totals_go_beside_an_offset(counts, load):
    table = counts("subtotal_rows").replace({"Total": "Z"})
    records = load(table, "cases ~ offset(log(population))", crs=None)
    assert records.sample.outcome.sum() == 802


@pytest.mark.parametrize(
    ("bands", "overlap"),
    [
        (["0-64", "65+", "75+"], True),
        (["Under 18", "18 to 64 years", "18 and over"], True),
        (["2015-2017", "2016-2018", "2017-2019"], True),
        (["<5", "5-10", "10+"], False),
        (["2015-2016", "2016-2017", "2017-2018"], False),
    ],
)
def test_bands_that_overlap_are_named(counts, bands, overlap):
    table = counts("panel_full").query("year < 2018")
    said = checked(table.assign(band=np.take(bands, table.pop("year") - 2015)))[1]
    assert ("bands that overlap" in said, bool(said)) == (overlap, overlap)


def test_a_total_that_does_not_add_up_is_kept_and_named(counts):
    table = counts("rate_outcome").replace({"A003": "Total", "A004": "All Saints"})
    frame, said = checked(table)
    assert len(frame) == len(table)
    assert "'Total' in column 'area' (row 4)" in said
    assert "Saints" not in said


def test_a_leukaemia_called_all_is_no_total(counts):
    table = counts("rate_outcome")
    kinds = [table.assign(kind=k, cases=table["cases"] * n) for k, n in [("ALL", 3), ("AML", 1)]]
    assert len(checked(pd.concat([*kinds, table.assign(kind="CML")]))[0]) == 3 * len(table)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(
    ("faulty", "clean", "time", "words"),
    [
        ("cumulative", "weekly_new", "date", "running totals"),
        ("panel_no_zero_rows", "panel_full", "year", "270 of the 888 places and times have no row"),
    ],
)
def test_a_faulty_panel_is_told_from_its_clean_twin(counts, faulty, clean, time, words, named):
    assert words in checked(counts(faulty), time=time if named else None)[1]
    assert not checked(counts(clean), time=time if named else None)[1]


def panel(seed, rate, growth=1.0, places=60, steps=10):
    generator = np.random.default_rng(seed)
    areas = pd.DataFrame(generator.uniform(0, 100, (places, 2)), columns=["x", "y"])
    areas["population"] = generator.lognormal(9, 0.8, places).round()
    risk = rate * generator.lognormal(0, 0.3, places)
    table = areas.merge(pd.DataFrame({"week": range(steps)}), how="cross")
    mean = table["population"] * np.repeat(risk, steps) * growth ** table["week"]
    return table.assign(cases=generator.poisson(mean).astype(float))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(-5.5, -2.5), st.floats(0.7, 2), st.integers(2, 8))
def test_honest_counts_draw_no_warning(seed, log_rate, growth, steps):
    table = panel(seed, 10**log_rate, growth, steps=steps)
    frame, said = checked(table, time="week")
    assert (len(frame), said) == (len(table), "")


@pytest.mark.parametrize("rate", [3e-5, 1e-3, 5e-3])
def test_running_totals_are_found_with_revisions_and_restarts(rate):
    table = panel(1, rate, steps=24)
    table["cases"] = table.groupby(["x", table["week"] // 12])["cases"].cumsum()
    table.loc[::97, "cases"] *= 0.5
    assert "running totals" in checked(table.sample(frac=1, random_state=0), time="week")[1]


@pytest.mark.parametrize("how", ["sum", "mean"])
def test_moving_sums_and_averages_are_no_new_cases(counts, how):
    table = counts("weekly_new").rename(columns={"date": "ReportDate"})
    table["cases"] = table.groupby("area")["cases"].rolling(4, 1).agg(how).droplevel(0)
    assert "Moving sums" in checked(table)[1]


def test_one_row_of_zero_for_each_empty_place_does_not_hide_the_lost_ones(counts):
    table = counts("panel_full")
    empty = table.groupby("area")["cases"].transform("sum") == 0
    joined = table[(table["cases"] > 0) | (empty & (table["year"] == 2015))]
    assert "is seldom 0" in checked(joined, time="year")[1]


def test_nines_among_the_counts_are_named(counts):
    table = counts("rate_outcome")
    table.loc[[3, 50], "cases"] = 999
    assert "'cases' is 999 in rows 4, 51" in checked(table)[1]


def test_rows_lost_with_their_small_counts_or_without_times_are_noticed():
    assert "never 0" in checked(panel(2, 1e-3).query("cases >= 5"), time="week")[1]
    assert "never 0" in checked(panel(2, 1e-4, places=200, steps=1).query("cases > 0"))[1]
    assert not checked(panel(2, 1e-2).sample(frac=0.8, random_state=0), time="week")[1]


def test_a_rate_is_known_by_its_name_its_source_or_its_digits(counts):
    table = counts("rate_outcome")
    assert not checked(table)[1]
    assert "Use 'cases' as the outcome" in checked(table, "rate_per_100k")[1]
    table = table.rename(columns={"rate_per_100k": "value"})
    assert "Use 'cases'" in checked(table, "value")[1]
    assert "like a rate" in checked(table.drop(columns="cases").round(0), "value")[1]
    assert "like a rate" in checked(table.rename(columns={"cases": "SMR"}), "SMR")[1]
    adjusted = (table["value"] * np.resize([0.9, 1, 1.1], len(table))).round()
    assert "like a rate" in checked(table.assign(cases=adjusted).drop(columns="value"))[1]
    shared_out = table.assign(cases_per_week=table["cases"] * 1.037)
    assert not checked(shared_out, "cases_per_week")[1]


def test_three_codes_among_an_index_are_named(counts):
    table = counts("sentinel_svi")
    assert "'svi' is -999 in rows" in checked(table)[1]
    assert not checked(table.query("svi >= 0"))[1]


AGES, SHARES = [*range(18, 91)], [*np.linspace(0, 1, 40)]


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (AGES, [999]),
        (AGES, [-9, 998, 999]),
        ([*range(18)], [99]),
        ([0, 1] * 9, [9] * 5),
        (SHARES, [-1]),
        (SHARES, [9]),
        (SHARES, [255]),
        ([*range(9000, 90000, 700)], [-666666666]),
        ([*range(-20, 30)], [float(np.float32(-999.9))]),
        ([*AGES, 99, 99], []),
        ([*range(-9, 30)], []),
        ([-1, 0, 1], []),
        ([-1, 1], []),
        ([0, 0, 0, 1, 1, 2, 3, 9], []),
        ([*range(0, 2000, 37), 999], []),
        ([*SHARES, 4321], []),
    ],
)
def test_only_a_code_that_stands_apart_is_a_code(values, codes):
    said = code_cautions(pd.DataFrame({"v": [*values, *codes]}))
    spelt = ", ".join(f"{code:.10g}" for code in sorted(set(codes)))
    assert [f" is {spelt} in row" in one for one in said] == [True] * bool(codes)


def test_unlabelled_national_totals_go_although_some_years_lack_theirs():
    table = panel(3, 1e-3)
    nation = table.groupby("week", as_index=False)[["cases", "population"]].sum()
    frame, _ = checked(pd.concat([nation[3:], table]), time="week")
    assert frame["cases"].tolist() == table["cases"].tolist()
