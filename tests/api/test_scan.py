"""`scan` as a user calls it: beside `fit`, on cases alone, for what is recent and near a source."""

import numpy as np
import pandas as pd
import pytest
import shapely
from pandas.testing import assert_frame_equal

import kernrisk
from kernrisk import InputError, KernriskWarning

LAST = pd.Timestamp("2024-03-31")
SHARED_COLUMNS = ["observed", "expected", "relative_risk_low", "cluster_p"]


@pytest.fixture(scope="module")
def line_list():
    """Synthetic cases at 64 places over six weeks. In the last three days, 14 more at (20, 50)."""
    rng = np.random.default_rng(0)
    x, y = 10 * rng.integers(0, 8, (2, 400))
    back = rng.integers(0, 42, 400)
    table = pd.DataFrame({"x": x, "y": y, "back": back})
    extra = pd.DataFrame({"x": 20, "y": 50, "back": np.resize([0, 1, 2], 14)})
    table = pd.concat([table, extra], ignore_index=True)
    return table.assign(date=LAST - pd.to_timedelta(table.pop("back"), unit="D"))


def recent(table, **options):
    return kernrisk.scan(table, time="date", **{"recent": 7, "replicates": 199} | options)


@pytest.mark.filterwarnings("ignore::kernrisk.KernriskWarning")
@pytest.mark.parametrize("design", ["records", "dates", "units", "areas"])
def test_it_gives_the_p_values_and_regions_of_fit(records, design):
    table, formula, options = records, "case ~ age + smoker", {"replicates": 19, "seed": 3}
    smooth = {"bandwidth": 10, "pixels": 32}
    if design == "dates":
        options["time"] = "date"
        smooth |= {"time_bandwidth": 600, "time_slices": 4}
    elif design == "units":
        table, options["unit"] = records.assign(house=np.arange(len(records)) // 2), "house"
        table[["x", "y"]] = table.groupby("house")[["x", "y"]].transform("first")
    elif design == "areas":
        cell = (records[["x", "y"]] // 15 * 15).assign(case=records["case"], people=30)
        table, formula = cell.groupby(["x", "y"], as_index=False).sum(), "case ~ 1"
        table["name"] = [f"area {number}" for number in range(len(table))]
        options |= {"population": "people", "area": "name"}
    scanned = kernrisk.scan(table, formula, **options)
    fitted = kernrisk.fit(table, formula, **options, **smooth)
    assert scanned.global_p == fitted.global_p
    assert scanned.summary["peak"] == fitted.summary["peak"]
    assert len(scanned.regions)
    assert_frame_equal(scanned.regions[SHARED_COLUMNS], fitted.regions[SHARED_COLUMNS])
    assert scanned.records["region"].equals(fitted.records["region"])


def test_an_outbreak_that_is_going_on_signals_with_its_place_and_days(line_list):
    result = recent(line_list)
    (region,) = result.regions.query("cluster_p <= 0.05").itertuples()
    assert result.signal and region.recurrence_days == 1 / region.cluster_p > 1000
    assert region.geometry.contains(shapely.Point(20, 50)) and region.area < 200
    assert (region.start, region.end) == (LAST - pd.Timedelta(days=2), LAST)
    assert (result.records["region"] == 1).sum() == region.observed
    here = (line_list["x"] == 20) & (line_list["y"] == 50)
    assert region.expected == pytest.approx(here.sum() * (line_list["date"] >= region.start).mean())
    during = result.series.query("direction == 'high' and region == 1 and during")
    assert during["observed"].sum() == region.observed


def test_an_outbreak_that_is_over_or_yet_to_come_does_not_signal(line_list):
    with pytest.warns(KernriskWarning, match="later than"):
        before = recent(line_list, end="2024-03-25")
    assert not before.signal and before.summary["end"].startswith("2024-03-25")
    backwards = line_list.assign(date=line_list["date"].min() + (LAST - line_list["date"]))
    assert not recent(backwards).signal
    assert kernrisk.scan(backwards, time="date", replicates=99).global_p == 0.01


def test_days_without_a_case_are_data_and_late_reports_are_noticed(line_list):
    with pytest.warns(KernriskWarning, match="look incomplete"):
        result = recent(line_list, end="2024-04-02")
    assert result.regions["end"].iloc[0] == pd.Timestamp("2024-04-02")


def test_a_quiet_weekend_is_not_taken_for_late_reports():
    day = np.repeat(np.arange(42), np.resize([60, 60, 60, 60, 60, 20, 20], 42))
    table = pd.DataFrame({"x": np.arange(len(day)) % 5, "y": np.arange(len(day)) % 4, "date": day})
    assert not any("incomplete" in text for text in recent(table).summary["warnings"])


def test_counted_cases_are_the_same_as_listed_ones(line_list):
    counted = line_list.value_counts().rename("cases").reset_index()
    one, other = recent(line_list), recent(counted, formula="cases")
    assert other.summary["peak"] == pytest.approx(one.summary["peak"], abs=1e-4)
    assert_frame_equal(other.regions[SHARED_COLUMNS[:3]][:1], one.regions[SHARED_COLUMNS[:3]][:1])


def test_strata_explain_a_clinic_that_opens_on_sundays(line_list):
    sundays = pd.DataFrame({"x": 70, "y": 0, "date": pd.date_range(end=LAST, periods=6, freq="7D")})
    table = pd.concat([line_list[:400], *[sundays] * 15], ignore_index=True)
    table["weekday"] = table["date"].dt.day_name()
    assert recent(table).signal and not recent(table, strata="weekday").signal


def test_each_source_has_its_own_p_value():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.uniform(0, 100, (2000, 2)), columns=["x", "y"])
    close = np.hypot(table["x"] - 30, table["y"] - 30) < 6
    table["case"] = rng.random(2000) < np.where(close, 0.6, 0.1)
    plants = pd.DataFrame({"name": ["north", "south"], "x": [70, 30], "y": [80, 30]})
    result = kernrisk.scan(table, "case ~ 1", near=plants, within=15, replicates=199)
    north, south = result.sources.itertuples()
    assert result.global_p == south.p == south.familywise_p == 0.005
    assert north.familywise_p >= north.p > 0.05 and south.reach <= 15
    bands = result.by_distance.query("source == 'south'")
    assert bands["observed"].sum() == south.observed
    assert bands["relative_risk"].iloc[0] > 3 > bands["relative_risk"].iloc[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Name their dates"),
        ({"time": "date", "recent": 60}, "no earlier time"),
        ({"time": "date", "recent": 0.1}, "shorter than one step"),
        ({"time": "date", "recent": 7, "end": "soon"}, "must be a date"),
        ({"time": "date", "recent": 7, "max_duration": 3}, "Leave out"),
        ({"time": "date", "shape": "ellipses"}, "are circles"),
        ({"time": "date", "recurrence": 365}, "Leave out"),
        ({"time": "date", "near": (5, 5), "within": 0.1}, "No window fits"),
        ({"time": "date", "population": "x"}, "needs a formula"),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(line_list, options, message):
    with pytest.raises(InputError, match=message):
        kernrisk.scan(line_list, replicates=19, **options)


def parameter_file(folder, table, **changed):
    place = table["x"] * 100 + table["y"]
    cases = pd.DataFrame({"place": place, "n": 1, "date": table["date"].dt.strftime("%Y/%m/%d")})
    places = table[["x", "y"]].set_index(place).drop_duplicates()
    cases.to_csv(folder / "study.cas", sep=" ", header=False, index=False)
    places.to_csv(folder / "study.geo", sep=" ", header=False)
    settings = {
        "CaseFile": "study.cas", "CoordinatesFile": "study.geo", "CoordinatesType": 0,
        "PrecisionCaseTimes": 3, "StartDate": "2024/2/19", "EndDate": "2024/3/31",
        "AnalysisType": 4, "ModelType": 2, "ScanAreas": 1, "TimeAggregationUnits": 3,
        "TimeAggregationLength": 1, "MaxTemporalSizeInterpretation": 1, "MaxTemporalSize": 7,
        "MonteCarloReps": 199,
    } | changed  # fmt: skip
    (folder / "study.prm").write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
    return folder / "study.prm"


def test_a_parameter_file_asks_what_the_options_do(line_list, tmp_path):
    result = kernrisk.scan(parameter_file(tmp_path, line_list))
    assert result.summary["peak"] == pytest.approx(recent(line_list).summary["peak"], abs=1e-4)
    brief = kernrisk.scan(parameter_file(tmp_path, line_list, MaxTemporalSize=2))
    assert brief.regions["start"].iloc[0] == LAST - pd.Timedelta(days=1)
    assert not kernrisk.scan(parameter_file(tmp_path, line_list, ScanAreas=2)).signal


def test_a_setting_that_is_not_applied_is_named(line_list, tmp_path):
    with pytest.warns(KernriskWarning, match="IterativeScan"):
        kernrisk.scan(parameter_file(tmp_path, line_list, IterativeScan="y"))
    with pytest.raises(InputError, match="AnalysisType=7"):
        kernrisk.scan(parameter_file(tmp_path, line_list, AnalysisType=7))
