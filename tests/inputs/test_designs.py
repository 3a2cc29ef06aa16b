"""Counts, matched sets, undated controls and lopsided tables reach the model as they are meant."""

import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kernrisk
from kernrisk import InputError
from kernrisk.inputs.checks import diagnosis
from kernrisk.inputs.formula import estimable
from kernrisk.model import fit_logistic
from kernrisk.model.matched import fit_conditional

MEMBERS = ("outcome", "design", "points", "trials", "strata", "units")


def assert_same(one, other):
    for member in MEMBERS:
        np.testing.assert_array_equal(getattr(one.sample, member), getattr(other.sample, member))


@pytest.fixture
def counts(table):
    generator = np.random.default_rng(1)
    people = generator.integers(1, 60, len(table)) * (table.index != 4)
    cases = generator.binomial(people, 0.1)
    return table.drop(columns="case").assign(cases=cases, people=people, well=people - cases)


@pytest.mark.parametrize(
    "outcome",
    ["cbind(cases, well)", "cbind(cases, people - cases)", "cbind(a = `cases`, b = people-cases)"],
)
def test_two_counts_are_a_population(outcome, counts, load, cautions):
    records = load(counts, "cases ~ age + level", population="people")
    np.testing.assert_array_equal(records.sample.trials, counts["people"][records.positions])
    assert len(records.sample) == len(counts)
    assert_same(load(counts.astype(str), f"{outcome} ~ age + level"), records)
    assert not cautions


@pytest.mark.parametrize("role", [{"population": "people"}, {"controls": "well"}])
def test_a_file_may_name_its_own_population(role, counts, load):
    expected = load(counts, "cases ~ 1", population="people")
    counts.attrs = role
    assert_same(load(counts, "cases ~ 1"), expected)


def test_counts_give_the_slopes_of_their_people(counts, load):
    people = counts.loc[counts.index.repeat(counts["people"])]
    people["case"] = people.groupby(level=0).cumcount() < people["cases"]
    samples = load(counts, "cbind(cases, well) ~ age"), load(people, "case ~ age")
    np.testing.assert_allclose(*(fit_logistic(r.sample).coefficients for r in samples))


def test_fractions_and_person_years_are_kept(counts, load):
    counts = counts.assign(cases=counts["cases"] * 0.7, people=counts["people"] * 4.31)
    sample = load(counts, "cases ~ age", population="people").sample
    assert sample.outcome.sum() == pytest.approx(counts["cases"].sum())
    assert sample.trials.sum() == pytest.approx(counts["people"].sum())
    assert not diagnosis.repeat_caution(sample.points, sample.outcome, sample.trials)
    assert not diagnosis.tie_caution(sample.points, sample.trials)


POPULATION = {"population": "people"}


@pytest.mark.parametrize(
    ("cells", "formula", "reading", "message"),
    [
        ({"cases": 99}, "cases ~ 1", POPULATION, "above its population 'people' in row 3"),
        ({"cases": 99}, "cbind(cases, people - cases) ~ 1", {}, "negative in row 3"),
        ({"cases": -1}, "cases ~ 1", POPULATION, "'cases' is negative in row 3"),
        ({"people": -9}, "cases ~ 1", POPULATION, "'people' is negative in row 3"),
        ({"well": None}, "cbind(cases, well) ~ 1", {}, "'well' is missing in row 3"),
        ({"cases": 0, "level": "Z"}, "cases ~ level", POPULATION, "'Z'.*row 3.*only controls"),
        ({"cases": 3, "people": 3, "level": "Z"}, "cases ~ level", POPULATION, "only cases"),
        ({"cases": 0, "people": 0, "level": "Z"}, "cases ~ level", POPULATION, "of zero"),
        ({}, "cases ~ 1", {}, "neither 0 nor 1.*--population people"),
        ({}, "cases / people ~ 1", {}, "--population"),
        ({}, "cases ~ offset(log(people))", POPULATION, "not both"),
        ({}, "cbind(cases, well) ~ 1", POPULATION, "not both"),
        ({}, "people ~ 1", POPULATION, "Cases alone"),
    ],
)
def test_bad_counts_are_refused(cells, formula, reading, message, counts, load):
    counts.loc[2, list(cells)] = list(cells.values())
    with pytest.raises(InputError, match=message):
        load(counts, formula, **reading)


@pytest.mark.parametrize("outcome", ["cases", "ill"])
@pytest.mark.parametrize(
    "name", ["population", "Pop2011", "TotPop", "person_years", "postcode_pop", "n", "controls"]
)
def test_counts_taken_for_people_are_questioned(name, outcome, known, load, cautions):
    table = known("postcode_counts").rename(columns={"population": name, "cases": outcome})
    load(table, f"{outcome} ~ 1", crs=None)
    (caution,) = cautions
    assert f"Column {name!r} looks like" in caution
    advice = (f"--population {name}", f"--expected {name}", f"cbind({outcome}, {name})")
    assert any(fix in caution for fix in advice)


def test_a_table_of_people_raises_no_such_doubt(known, load, cautions):
    table = known("base").sort_values("case")
    sizes = np.random.default_rng(0).integers(1, 900, len(table))
    others = ["town_population", "pop_density", "household_size", "total", "weight", "control_id"]
    table = table.assign(control=1 - table["case"], n=np.arange(len(table)), population="urban")
    load(table.assign(**dict.fromkeys(others, sizes)), "case ~ age", crs=None)
    assert not cautions


def test_pairs_give_the_conditional_odds_ratio(known, load, cautions):
    records = load(known("pairs"), "case ~ exposed + strata(pair)", crs=None)
    fitted = fit_conditional(records.sample)
    # From R's survival::clogit.
    assert fitted.coefficients == pytest.approx([0.6400], abs=1e-4)
    assert np.sqrt(fitted.covariance[0, 0]) == pytest.approx(0.2295, abs=1e-4)
    assert (records.matched, records.terms, cautions) == (True, ["Intercept", "exposed"], [])


@pytest.mark.parametrize(
    "terms", ["strata(a, `b (no.)`)", "strata(a) + strata(`b (no.)`)", "strata(factor(pair))"]
)
def test_sets_may_be_named_by_several_columns_and_stand_alone(terms, known, load):
    pairs = known("pairs")
    pairs["a"], pairs["b (no.)"] = divmod(pairs["pair"], 7)
    expected = load(pairs, "case ~ strata(pair)", crs=None)
    assert_same(load(pairs[::-1], f"case ~ {terms}", crs=None), expected)
    assert set(np.bincount(expected.sample.strata)) == {2}


def test_sets_matched_on_place_are_said_to_map_nothing(known, load, cautions):
    pairs = known("pairs")
    pairs[["x", "y"]] = pairs.groupby("pair")[["x", "y"]].transform("first")
    load(pairs, "case ~ exposed + strata(pair)", crs=None)
    assert "100% of the matched sets all members share a location" in cautions[0]


def test_a_set_without_a_case_is_reported_and_kept(known, load, cautions):
    pairs = known("pairs").drop(index=1)
    assert len(load(pairs, "case ~ exposed + strata(pair)", crs=None).sample) == len(pairs)
    assert "1 of the 200 sets of strata(pair) lack a case or a control" in cautions[0]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("exposed + sex + strata(pair)", "'sex' is constant within every matched set"),
        ("older + strata(pair)", "separated from controls within the matched sets by 'older'"),
        ("exposed * strata(pair)", "a term of their own"),
        ("exposed + strata(case)", "No set of strata.case. has both"),
        ("exposed + sex + C(pair)", r"write strata\(pair\).*cannot be fitted"),
        ("exposed * C(pair) + older:C(pair)", r"write strata\(pair\).*limit of 500"),
    ],
)
def test_bad_matched_models_are_refused(terms, message, known, load):
    pairs = known("pairs").assign(
        sex=lambda t: t["pair"] % 2, older=lambda t: t["pair"] + t["case"]
    )
    with pytest.raises(InputError, match=message):
        load(pairs, f"case ~ {terms}", crs=None)


@pytest.mark.parametrize("terms", ["exposed + C(pair)", "exposed"])
def test_pairs_in_another_guise_are_pointed_to_strata(terms, known, load, cautions):
    load(known("pairs"), f"case ~ {terms}", crs=None, strata="pair")
    (caution,) = cautions
    assert "strata(pair)" in caution


def test_units_and_clusters_follow_their_rows(table, load):
    table["school"] = np.resize(list("abcdefg"), len(table))
    records = load(table, unit="school", cluster="level", strata="smoker")
    rows = table.iloc[records.positions]
    for codes, column in ((records.sample.units, "school"), (records.clusters, "level")):
        np.testing.assert_array_equal(codes, pd.factorize(rows[column], sort=True)[0])
    assert records.stratum_names == {0: "0", 1: "1"}


def test_repeated_cases_are_pointed_to_units(known):
    table = known("base")
    table = pd.concat([table, table[table["case"] == 1]])
    points, outcome = table[["x", "y"]].to_numpy(), table["case"].to_numpy()
    assert "`unit`" in diagnosis.repeat_caution(points, outcome)[0]
    assert not diagnosis.repeat_caution(points, outcome, units=table.index.to_numpy())


@pytest.fixture
def outbreak(known):
    """Cases that peak early, and controls without days."""
    table = known("base")
    days = np.random.default_rng(0).beta(2, 6, len(table)) * 200 // 1
    return table.assign(day=np.where(table["case"], days, np.nan))


@pytest.mark.parametrize(("trend", "other"), [("mapped", "removed"), ("removed", "mapped")])
def test_undated_controls_are_spread_in_every_neighbourhood(trend, other, outbreak, load, cautions):
    reading = {"crs": None, "time": "day", "time_trend": trend, "missing": "drop"}
    records = load(outbreak, "case ~ age", **reading)
    (caution,) = cautions
    assert f"is {trend}" in caution
    assert f"--time-trend {other}" in caution
    days, (x, y, t) = outbreak["day"].dropna(), records.sample.points.T
    np.testing.assert_array_equal(t[records.shown][days.index], days)
    middle = days.median() if trend == "removed" else (days.min() + days.max()) / 2
    early = pd.Series(t <= middle)[records.sample.outcome == 0]
    by_square = early.groupby((x // 25 * 4 + y // 25)[early.index]).mean()
    # Independent draws would scatter these shares by 0.056.
    assert by_square.std() < 0.035
    assert by_square.mean() == pytest.approx(0.5, abs=0.02)
    assert_same(load(outbreak.sample(frac=1, random_state=0), "case ~ age", **reading), records)
    assert (load(outbreak, "case ~ age", seed=1, **reading).sample.points[:, 2] != t).any()


def test_undated_people_of_a_count_are_at_risk_throughout(outbreak, load):
    table = outbreak[:200].assign(people=500)
    records = load(table, "case ~ 1", crs=None, time="day", population="people")
    sample, span = records.sample, np.ptp(table["day"].dropna())
    np.testing.assert_array_equal(np.bincount(records.positions, sample.trials), table["people"])
    np.testing.assert_array_equal(sample.outcome[records.shown], table["case"])
    by_row = pd.Series(sample.points[:, 2]).groupby(records.positions)
    assert (by_row.max() - by_row.min() > 0.9 * span).all()


def test_a_population_given_with_each_of_its_cases_is_questioned(outbreak, load, cautions):
    table = pd.concat([outbreak[:200], outbreak[:200].dropna()[:3]]).assign(people=500)
    load(table, "case ~ 1", crs=None, time="day", population="people")
    assert "3 dated row(s) repeat" in cautions[1]


def test_a_placeholder_for_the_controls_dates_is_questioned(outbreak, load, cautions):
    load(outbreak.fillna(0), "case ~ 1", crs=None, time="day")
    assert "Every control has the same time" in cautions[0]


def test_a_matched_control_takes_its_cases_date(known, load):
    pairs = known("pairs").assign(day=lambda t: (t["pair"] * 37 % 101).where(t["case"] == 1))
    sample = load(pairs, "case ~ strata(pair)", crs=None, time="day", time_trend="removed").sample
    assert (pd.Series(sample.points[:, 2]).groupby(sample.strata).nunique() == 1).all()


@pytest.mark.parametrize(("case", "day"), [(0, 5.0), (1, np.nan)])
def test_other_gaps_in_the_dates_are_still_missing(case, day, outbreak, load):
    outbreak.loc[0, ["case", "day"]] = case, day
    with pytest.raises(InputError, match="'day' is missing in " + ("row 1\\." if case else "rows")):
        load(outbreak, "case ~ 1", crs=None, time="day")


@pytest.mark.parametrize(
    ("columns", "formula", "reading", "words"),
    [
        ({"case": 1}, "case ~ 1", {}, "Cases alone"),
        ({"case": "cholera"}, "case ~ 1", {}, "Cases alone"),
        ({}, "~ 1", {}, "Cases alone"),
        ({}, "disease ~ 1", {}, "Cases alone"),
        ({}, "Surv(age, case) ~ smoker", {}, "Survival times"),
        ({"time_to_event": np.arange(90) / 7}, "time_to_event ~ age", {}, "Survival times"),
        ({}, "case | weights(income) ~ age", {}, "Survey weights"),
        ({"survey_weight": 2.5}, "case ~ age", {"population": "survey_weight"}, "Survey weights"),
        ({}, "case ~ age + (1 | level)", {}, "Random effects"),
        ({}, "case ~ age + s(x, y)", {}, r"Drop s\(x, y\).*built in"),
        ({}, "case ~ te(x, y, k=9)", {}, "Drop te.*built in"),
    ],
)
def test_what_is_not_offered_is_named(columns, formula, reading, words, table, load):
    with pytest.raises(InputError, match=words):
        load(table.assign(**columns), formula, **reading)


@pytest.mark.parametrize(
    "labels", [("No asthma", "Asthma"), ("Control", "Leukaemia"), ("0. Well", "1. Ill")]
)
def test_labelled_outcomes_and_ordered_levels(labels, table, load):
    labelled = table.assign(
        case=pd.Categorical.from_codes(table["case"], labels, ordered=True),
        level=pd.Categorical(table["level"], ["Unused", "Primary", "Middle school", "Lycée"], True),
    )
    records = load(labelled)
    np.testing.assert_array_equal(records.sample.outcome[records.shown], table["case"])
    assert records.term_labels["C(level)[T.Lycée]"] == "level: Lycée against Primary"


def lopsided(rural, spread):
    generator = np.random.default_rng(2)
    city = generator.normal((60, 200), spread, (3000, 2))
    x, y = np.vstack([city, generator.uniform(0, 300, (rural, 2))]).T
    return pd.DataFrame({"case": np.arange(len(x)) % 2, "x": x, "y": y})


def test_the_countryside_is_no_slip(known, load, cautions):
    two_towns = lopsided(0, 1).assign(x=lambda t: t["x"] + 70 * (t.index < 100))
    for table in (known("city"), lopsided(30, 2), lopsided(8, 0.2), two_towns):
        assert len(load(table, "case ~ 1", crs="planar").sample) == len(table)
    farm = lopsided(0, 0.005).assign(y=lambda t: t["y"] - 150 + 0.4 * (t.index == 0))
    load(farm, "case ~ 1")
    assert not cautions


@pytest.mark.parametrize(
    ("rural", "rows", "spoil"),
    [
        (200, 1, lambda x, y: (x + 5000, y)),
        (200, 1, lambda x, y: (x * 1000, y * 1000)),
        (0, 20, lambda x, y: (y, x)),
        (0, 20, lambda x, y: (-x, y)),
        (0, 20, lambda x, y: (x, 0 * y)),
    ],
)
def test_a_slip_is_still_caught(rural, rows, spoil, load):
    table = lopsided(rural, 2)
    table.iloc[:rows, 1:] = np.column_stack(spoil(table["x"][:rows], table["y"][:rows]))
    with pytest.raises(InputError, match=r"very far .* (row 1\.|rows 1, .* and 15 more)"):
        load(table, "case ~ 1", crs=None)


def test_a_large_table_is_judged_whole_where_a_part_fails(known, load, monkeypatch):
    monkeypatch.setattr(estimable, "_ENOUGH_ROWS", 20)
    table = known("base")
    rare = table.groupby("case").nth(1).index
    table["rare"] = table.index.isin(rare)
    assert load(table, "case ~ rare", crs=None).terms == ["Intercept", "rare"]
    with pytest.raises(InputError, match="only controls"):
        load(table.drop(index=rare[table["case"][rare] == 1]), "case ~ rare", crs=None)


def test_a_hot_spot_is_found_in_a_city_and_none_in_large_postcodes(known):
    quick = {"bandwidth": 20, "replicates": 39, "pixels": 48}
    region = kernrisk.fit(known("city"), "case ~ 1", **quick).regions.iloc[0]
    assert region["cluster_p"] <= 0.05
    assert (region["centre_x"], region["centre_y"]) == pytest.approx((152, 151), abs=1)
    postcodes = kernrisk.fit(
        known("postcode_counts"), "cases ~ 1", population="population", **quick
    )
    assert postcodes.global_p > 0.1


def test_the_manual_lists_every_option():
    manual = (Path(__file__).parents[2] / "docs" / "own-data.md").read_text()
    rows = [line.split("|") for line in manual.partition("## Options")[2].splitlines()]
    keywords = "".join(row[2] for row in rows if len(row) == 6)
    options = set(inspect.signature(kernrisk.fit).parameters) - {"data", "weights"}
    assert not [name for name in options if f"`{name}`" not in keywords]


def test_bad_input_is_refused_before_the_model_is_imported():
    script = (
        "import sys, kernrisk\n"
        "table = kernrisk.example_data().assign(copy=lambda t: t.case)\n"
        "try: kernrisk.fit(table, 'case ~ age + copy')\n"
        "except kernrisk.InputError: print('kernrisk.model.fitting' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "False", done.stderr
