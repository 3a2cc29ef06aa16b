"""Each fault in a table gets a right result, or a message with the column, rows and fix."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from kernrisk import InputError
from kernrisk.inputs import options

WINDOW = shapely.box(-88.1, 36.6, -84.9, 37.8)


def with_cells(table, row, **cells):
    table = table.astype(dict.fromkeys(cells, object))
    table.loc[row - 1, list(cells)] = list(cells.values())
    return table.infer_objects()


def swap(table):
    return table.assign(x=table["y"], y=table["x"])


def in_metres(table):
    points = gpd.points_from_xy(table["x"], table["y"], crs=4326).to_crs(5070)
    return table.assign(x=points.x, y=points.y)


FAULTS = {
    "degrees as planar": (
        lambda t: t.rename(columns={"x": "lon", "y": "lat"}),
        {"crs": None},
        r"'lon' and 'lat' look like longitude.*--crs EPSG:4326",
    ),
    "swapped": (swap, {}, r"'x' and 'y' seem to be swapped.*--x y"),
    "swapped in the west": (lambda t: swap(t.assign(x=t["x"] - 20)), {}, "seem to be swapped"),
    "swapped against a window": (
        lambda t: swap(t.assign(x=t["x"] + 90)),
        {"window": shapely.box(1, 36, 6, 38)},
        "seem to be swapped",
    ),
    "one row swapped": (lambda t: with_cells(t, 7, x=37, y=-86), {}, "very far.*row 7"),
    "lost minus sign": (lambda t: with_cells(t, 7, x=86), {}, "very far.*row 7.*--outside"),
    "metres as degrees": (in_metres, {}, "not a longitude and a latitude.*--crs"),
    "degrees as metres": (lambda t: t, {"crs": 5070}, "look like degrees.*EPSG:4326"),
    "unknown crs": (lambda t: t, {"crs": "EPSG:99"}, "not a known map coordinate system"),
    "origin": (lambda t: with_cells(t, 3, x=0, y=0), {}, r"\(0, 0\).*row 3.*--missing drop"),
    "planar origin": (
        lambda t: with_cells(in_metres(t), 3, x=0, y=0),
        {"crs": None},
        r"\(0, 0\).*row 3",
    ),
    "outside": (
        lambda t: with_cells(t, 5, x=-84),
        {"window": WINDOW},
        "outside the window in row 5.*--outside drop",
    ),
    "one place": (lambda t: t.assign(x=-86, y=37), {}, "fewer than three distinct locations"),
    "missing": (lambda t: with_cells(t, 2, age=None), {}, "'age' is missing in row 2.*--missing"),
    "missing mark": (lambda t: with_cells(t, 2, level="N/A"), {}, "'level' is missing in row 2"),
    "missing outcome": (lambda t: with_cells(t, 9, case=None), {}, "'case' is missing in row 9"),
    "infinite": (lambda t: with_cells(t, 2, income=np.inf), {}, "'income' is infinite in row 2"),
    "word among numbers": (lambda t: with_cells(t, 4, age="old"), {}, "'age'.*row 4: 'old'"),
    "no cases": (lambda t: t.assign(case=0), {}, "'case' has no cases"),
    "no controls": (lambda t: t.assign(case=1), {}, "'case' has no controls"),
    "coded 1 and 2": (lambda t: t.assign(case=t["case"] + 1), {}, "'case'.*'2'.*--case-label"),
    "collinear": (
        lambda t: t.assign(income=3 * t["age"] + 1),
        {},
        "'income' is collinear with 'age'.*Remove",
    ),
    "constant": (lambda t: t.assign(age=40), {}, "'age' is the same in every row"),
    "rare level": (
        lambda t: with_cells(t, 6, level="Other", case=0),
        {},
        r"'Other' of column 'level' \(row 6\) has only controls.*Merge",
    ),
    "separating number": (
        lambda t: t.assign(income=t["case"] + t["income"] / 1e5),
        {},
        "separated from controls by 'income'",
    ),
    "misspelt column": (lambda t: t.rename(columns={"age": "ages"}), {}, "Did you mean 'ages'"),
    "no rows": (lambda t: t[:0], {}, "no records"),
    "one time": (lambda t: t.assign(date=2020), {"time": "date"}, "'date' holds one time"),
    "impossible date": (
        lambda t: with_cells(t.astype({"date": str}), 8, date="2019-02-30"),
        {"time": "date"},
        "'date' is not a date in row 8",
    ),
    "mistyped year": (
        lambda t: with_cells(t.astype({"date": str}), 8, date="0219-02-03"),
        {"time": "date"},
        "'date' is not a date from 1678 to 2261 in row 8",
    ),
    "pure strata": (lambda t: t, {"strata": "case"}, "No stratum of column 'case'"),
    "values for a name": (lambda t: t, {"time": np.arange(90)}, "--time must be the name"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_fault_is_refused_briefly(fault, table, load):
    spoil, reading, message = FAULTS[fault]
    with pytest.raises(InputError, match=message) as refusal:
        load(spoil(table), **reading)
    assert len(str(refusal.value)) < 320


DOUBTS = {
    "degrees under plain names": (lambda t: t, {"crs": None}, "--crs EPSG:4326"),
    "km for metres": (
        lambda t: t.assign(x=t["x"] + 500, y=t["y"] + 500),
        {"crs": 27700},
        "If they are in km",
    ),
    "window in another unit": (
        lambda t: t,
        {"crs": "planar", "window": shapely.box(-9e4, 0, 0, 4e4)},
        "speck of the window",
    ),
    "swapped into the Arctic": (lambda t: swap(t.assign(x=t["x"] + 165)), {}, "swapped"),
    "placeholder date": (
        lambda t: with_cells(t, 3, date=pd.Timestamp("1900-01-01")),
        {"time": "date"},
        "very far from all the other times in row 3",
    ),
    "respelt level": (lambda t: with_cells(t, 1, level="PRIMARY"), {}, "'PRIMARY' as 'Primary'"),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_doubt_is_voiced_and_every_record_kept(doubt, table, load, cautions):
    spoil, reading, message = DOUBTS[doubt]
    assert len(load(spoil(table), **reading).sample) == len(table)
    assert len(cautions) == 1
    assert message in cautions[0]


@pytest.mark.parametrize(
    ("cells", "reading"),
    [
        ({"age": None}, {"missing": "drop"}),
        ({"x": 0, "y": 0}, {"missing": "drop"}),
        ({"x": 86}, {"outside": "drop"}),
        ({"x": -84}, {"outside": "drop", "window": WINDOW}),
    ],
)
def test_a_dropped_row_is_named_and_leaves_no_trace(cells, reading, table, load, cautions):
    dropped = load(with_cells(table, 5, **cells), **reading)
    assert "row 5" in cautions[0]
    assert sorted(dropped.positions) == [row for row in range(len(table)) if row != 4]
    without = load(table.drop(index=4), **reading)
    np.testing.assert_array_equal(dropped.sample.points, without.sample.points)
    np.testing.assert_array_equal(dropped.sample.design, without.sample.design)


def test_a_record_outside_the_window_can_be_kept(table, load):
    records = load(with_cells(table, 5, x=-84), window=WINDOW, outside="keep")
    assert list(records.positions[~records.in_window]) == [4]


def test_a_plane_round_its_origin_may_hold_the_origin(table, load, cautions):
    centred = with_cells(table.assign(x=table["x"] + 86.5, y=table["y"] - 37.2), 1, x=0, y=0)
    assert len(load(centred, crs=None).sample) == len(table)
    assert not cautions


def test_case_label_picks_the_cases(table, load):
    records = load(table.assign(case=2 - table["case"]), case_label=1)
    np.testing.assert_array_equal(records.sample.outcome, table["case"][records.positions])


def test_strata_that_lost_a_leading_zero_stay_together(table, load):
    table["area"] = np.resize(["01", "1", "02", "2"], len(table))
    assert len(set(load(table, strata="area").sample.strata)) == 2


def test_too_many_records_are_refused_before_they_are_converted(table, load, monkeypatch):
    monkeypatch.setattr(options, "MAX_RECORDS", 50)
    with pytest.raises(InputError, match="90 records, over the limit of 50"):
        load(table.assign(case="unreadable"))
