"""Identifiers, places and dates in forms that could be misread. All the files are synthetic."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Transformer

from kernrisk import InputError
from kernrisk.inputs.options import Reading
from kernrisk.inputs.readers.tables import read_table
from kernrisk.inputs.space.coordinates import read_coordinates
from kernrisk.inputs.variables import read_as_fitted, read_strata, read_times

TABLES = Path(__file__).with_name("faults") / "tables"


def test_decimal_identifiers_name_two_hundred_sets(load):
    records = load(TABLES / "pair_ids_decimal.csv", "case ~ exposed + strata(pair)", crs=None)
    sample = records.sample
    assert len(set(sample.strata)) == 200
    exposure = np.bincount(sample.strata, sample.design[:, 1] * (2 * sample.outcome - 1))
    assert np.log((exposure > 0).sum() / (exposure < 0).sum()) == pytest.approx(0.6712, abs=1e-4)


@pytest.mark.parametrize(
    ("ids", "groups", "words"),
    [
        (["1.1", "1.10", "1.1"], 2, ""),
        (["1,1", "1,10", "1,100"], 3, ""),
        (["12E3", "12000", "120e2"], 3, ""),
        (["9007199254740992", "9007199254740993"], 2, ""),
        ([2**53, 2**53 + 1], 2, ""),
        (["2019", "2019.0", "2020"], 2, "taken as one"),
        (["007", "7", "8"], 2, "taken as one"),
        (["ab", "AB", "c"], 2, "taken as one"),
        (["01", "01", "1", "1", "2", "2"], 3, "kept apart"),
        (["01", "1", "2", "2", "3", "3"], 3, "taken as one"),
        ([1.1, 1.9, 1.1, 1.11], 3, "1.10 have become 1.1"),
        (["1.23457E+15", "1.23457E+15", "1.23458E+15"], 2, "lost their last digits"),
    ],
)
def test_identifiers_are_text(ids, groups, words, cautions):
    assert read_strata(pd.Series(ids), None, cautions).nunique() == groups
    assert [words in caution for caution in cautions] == [True] * bool(words)


def test_declared_categories_are_text_too(load, table):
    table["ward"] = ["1.1", "1.10", "2"] * 30
    assert len(load(table, "case ~ C(ward)").terms) == 3


def in_degrees(table, **options):
    found = read_coordinates(table, Reading(**options))
    to_degrees = Transformer.from_crs(found.crs, 4326, always_xy=True)
    return np.column_stack(to_degrees.transform(*found.values.to_numpy().T))


def test_two_zones_and_geopoints_give_the_same_places():
    geopoints = read_table(TABLES / "odk_geopoint.csv")
    places = in_degrees(geopoints, x="gps")
    assert places[0].tolist() == [35.7616, 1.3253]
    np.testing.assert_array_equal(in_degrees(geopoints), places)
    zoned = read_table(TABLES / "utm_two_zones.csv")
    np.testing.assert_allclose(in_degrees(zoned, crs=32636), places, atol=1e-4)
    with pytest.raises(InputError, match=r"several UTM zones.*EPSG:3263"):
        read_coordinates(zoned, Reading())


@pytest.mark.parametrize(
    ("name", "zones", "latitudes", "crs"),
    [
        ("UTM Zone", ["36N", "37S"], [0.5, -0.5], 32636),
        ("zone", ["36M", "37N"], [-0.5, 0.5], 32737),
        ("zone", [36, 37], [-9, -9], 32736),
        ("Huso", ["36 S", "37 S"], [-9, -9], 32736),
        ("utm_zone", ["36S", "37S"], [36, 36], 32636),
        ("epsg", [32736, 32637], [-1, 1], 32637),
        ("utm_zone", [37, 37], [1, 1], 32636),
        ("z", ["36N", "37N"], [1, 1], 32636),
    ],
)
def test_zones_however_they_are_written(name, zones, latitudes, crs):
    numbers = [37 if "37" in str(zone) else 36 for zone in zones]
    places = np.column_stack([np.add(numbers, -0.5), latitudes])
    codes = [32600 + 100 * (lat < 0) + n for n, lat in zip(numbers, latitudes, strict=True)]
    metres = [
        Transformer.from_crs(4326, code, always_xy=True).transform(*place)
        for code, place in zip(codes, places, strict=True)
    ]
    table = pd.DataFrame(metres, columns=["x", "y"]).assign(**{name: zones})
    np.testing.assert_allclose(in_degrees(table, crs=crs), places, atol=1e-6)


@pytest.mark.parametrize("crs", [32636, 32736])
@pytest.mark.parametrize("more", [{}, {"zone": 36}])
def test_northings_on_both_sides_of_the_equator(crs, more):
    table = pd.DataFrame({"x": 5e5, "y": [110_530.2, 9_889_469.8] * 3} | more)
    np.testing.assert_allclose(in_degrees(table, crs=crs), [[33, 1], [33, -1]] * 3, atol=1e-5)


def test_each_row_may_name_its_own_system():
    table = pd.DataFrame({"x": [-2, 4e5], "y": [49, -1e5], "SRID": [4277, 27700]})
    np.testing.assert_allclose(in_degrees(table, crs=4277), [[-2, 49]] * 2, atol=2e-3)
    with pytest.raises(InputError, match="several coordinate systems"):
        read_coordinates(table, Reading())


def test_geopoints_as_phones_write_them():
    cells = ["1.5 36.5 993.1 7.1;"] * 3 + ["1 36 1000 5;", "5.0E-4 36.1 -3.0 5;"]
    places = in_degrees(pd.DataFrame({"gps": cells}))
    assert places[2:].tolist() == [[36.5, 1.5], [36, 1], [36.1, 0.0005]]


def test_a_dbase_table_may_be_zipped(tmp_path):
    archive = shutil.make_archive(tmp_path / "table", "zip", TABLES, "lone.dbf")
    assert read_table(archive)["cases"].sum() == 1569


def test_the_zones_of_a_survey_are_not_utms():
    table = pd.DataFrame({"x": [6e5, 6.1e5, 6.2e5], "y": 2.3e6, "zone": [1, 4, 5]})
    assert read_coordinates(table, Reading(crs=32604)).values.equals(table[["x", "y"]])


@pytest.mark.parametrize(
    ("reference", "metres"),
    [
        ("SD 69930 24975", [369930, 424975]),
        ("sd699249", [369950, 424950]),
        ("SV 00000 00000", [0, 0]),
        ("TQ3080", [530500, 180500]),
        ("NN 1666 7127", [216665, 771275]),
        ("HU 47 41", [447500, 1141500]),
        ("SP09G", [403000, 293000]),
        ("SP09NW", [402500, 297500]),
    ],
)
def test_a_grid_reference_is_the_centre_of_its_square(reference, metres):
    found = read_coordinates(pd.DataFrame({"NGR": [reference, None]}), Reading())
    np.testing.assert_array_equal(found.values, [metres, [np.nan, np.nan]])
    assert found.crs.to_epsg() == 27700


def test_a_table_of_grid_references(load):
    assert load(TABLES / "osgrid.csv", "case ~ age", x="gridref", crs=None).plane.source == 27700
    with pytest.raises(InputError, match="EPSG:27700"):
        load(TABLES / "osgrid.csv", "case ~ age", x="gridref", crs=4326)
    with pytest.raises(InputError, match="not a British grid reference in row 3"):
        read_coordinates(pd.DataFrame({"g": ["SD1234", "SD5678", "SD123"]}), Reading(x="g"))


@pytest.mark.parametrize("name", ["world.csv", "world_crash.csv"])
def test_the_whole_globe_is_refused(load, name):
    with pytest.raises(InputError, match="within 80°"):
        load(TABLES / name, "case ~ 1")


def test_a_far_island_moves_the_centre_rather_than_being_refused(load, table):
    table.loc[:19, "x"] = table["x"] + 231
    table.loc[:19, "y"] = table["y"] - 24
    records = load(table)
    back = records.plane.to_source(records.sample.points * 1000)
    np.testing.assert_allclose(back, table.loc[records.positions, ["x", "y"]], atol=1e-6)


@pytest.mark.parametrize("name", ["lone.dbf", "hxl.csv"])
def test_a_lone_dbase_table_and_a_row_of_hashtags(load, name):
    records = load(TABLES / name, "cases ~ svi", population="population", crs=None)
    assert records.sample.outcome.sum() == 1569


@pytest.mark.parametrize(
    ("under", "records", "said"),
    [
        (",degrees_east,degrees_north,", 6, 1),
        ("text,(km),(km),1000s", 6, 1),
        (",,,[years]", 6, 1),
        ("Where?,East?,North?,How old?\n#adm1,#geo +lon,#geo +lat,", 6, 1),
        ("-,-,,-", 6, 0),
        ("g,unknown,unknown,", 7, 0),
        ("g,1°W,54°N,NA", 7, 0),
        ("g,,,", 7, 0),
        ("g,1.5,2.5,old", 7, 0),
    ],
)
def test_a_row_of_units_is_told_from_a_record(tmp_path, under, records, said):
    (path := tmp_path / "t.csv").write_text(
        f"area,x,y,age\n{under}\n" + "a,1.5,2,30\n" * 6, "utf-8"
    )
    table = read_table(path, expect=["x", "y"])
    assert (len(table), len(table.attrs["cautions"])) == (records, said)


@pytest.mark.parametrize(
    "years",
    [
        ["2010/11", "2011/12"],
        ["2010-11", "2011-12"],
        ["2010–2011", "2011–2012"],
        ["FY2010/11", "FY2011/12"],
        ["2010-2014", "2011-2016"],
        [201011, 201112],
        ["10/11", "11/12"],
        ["2010/1", "2011/2"],
        ["Winter 2010/11", "Winter 2011/12*"],
        ["FY2010", "FY2011"],
    ],
)
def test_a_span_of_years_is_its_first(years, cautions):
    column = pd.Series(years, name="year")
    assert read_times(column, Reading(), cautions).tolist() == [2010, 2011]
    assert "spans of years" in cautions[0]


def test_spans_cross_the_century_and_months_stay_months():
    assert read_as_fitted(pd.Series(["1999/00", "2015/16"]), None, None).tolist() == [1999, 2015]
    months = read_times(pd.Series(["2010-11", "2010-12", "2011-01"]), Reading())
    assert months[1] == pd.Timestamp("2010-12-01")


def test_dates_that_excel_half_swapped_are_restored(cautions):
    swapped, clean = (
        read_table(TABLES / n)["onset"] for n in ("half_swapped_dates.xlsx", "dated.csv")
    )
    assert read_times(swapped, Reading(), cautions).equals(read_times(clean, Reading(), cautions))
    assert ["swapped day and month" in caution for caution in cautions] == [True]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.booleans(), st.booleans(), st.booleans())
def test_a_mixed_column_is_swapped_only_if_a_spreadsheet_swapped_it(seed, day_first, serial, swap):
    generator = np.random.default_rng(seed)
    dates = pd.Timestamp("2022-01-01") + pd.to_timedelta(generator.integers(0, 700, 40), "D")
    cells = []
    for row, date in enumerate(dates):
        if date.day > 12 if swap else row % 2:
            cells.append(date.strftime("%d/%m/%Y" if day_first else "%m/%d/%Y"))
        else:
            stored = date.replace(day=date.month, month=date.day) if swap else date
            cells.append((stored - pd.Timestamp("1899-12-30")).days if serial else stored)
    assert read_times(pd.Series(cells, dtype=object), Reading()).tolist() == dates.tolist()


@pytest.mark.parametrize("shown", ["%d-%b-%y", "%Y/%m/%d", "%Y-%m-%d"])
def test_swapped_dates_in_any_display_and_with_one_corrected(shown, cautions):
    dates = pd.date_range("2023-02-01", "2023-04-15").to_series(index=range(74), name="onset")
    swapped = dates.map(lambda d: d.replace(day=d.month, month=d.day) if d.day <= 12 else d)
    cells = swapped.dt.strftime(shown).where(dates.dt.day <= 12, dates.dt.strftime("%d/%m/%Y"))
    cells[20] = dates[20].strftime(shown)
    assert read_times(cells, Reading()).tolist() == dates.tolist()
    # Once a program has parsed them all, only the calendar tells.
    for column in (dates, swapped):
        assert read_times(column, Reading(), cautions).tolist() == column.tolist()
    assert ["seem to be swapped" in caution for caution in cautions] == [True]


def test_onsets_that_lost_their_format_are_dates(cautions):
    onsets = read_times(pd.Series([44927, 44928], name="onset"), Reading(), cautions)
    assert onsets[0] == pd.Timestamp("2023-01-01") and "Excel's" in cautions[0]


def test_a_column_in_one_zone_keeps_its_dates():
    local = pd.Series(pd.date_range("2020-01-01", periods=2, tz="Europe/Berlin"))
    assert read_times(local, Reading())[0] == pd.Timestamp("2020-01-01")


def test_long_notes_under_a_rule_are_a_footer(tmp_path):
    notes = '"Total"\t\t9\n"---"\n' + '"Group By: County"\n' * 70 + '"---"\n"2020."\n'
    (path := tmp_path / "t.txt").write_text("Notes\tCounty\tDeaths\n\ta\t4\n\tb\t5\n" + notes)
    assert read_table(path)["Deaths"].tolist() == ["4", "5"]
