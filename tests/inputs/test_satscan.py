"""SaTScan's files, with invented rows."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from kernrisk import InputError
from kernrisk.inputs.options import Reading
from kernrisk.inputs.readers.satscan import population, read_settings
from kernrisk.inputs.readers.tables import read_table
from kernrisk.inputs.space.coordinates import read_coordinates

DEGREES = "a 35.1 -76.6\nb\t33.9\t-78.4\t\nunused 34.5 -77.2\n"


@pytest.fixture
def read(tmp_path):
    def run(timed=True, geo=DEGREES, **files):
        for suffix, text in (files | {"geo": geo}).items():
            (tmp_path / f"study.{suffix}").write_text(text)
        return read_table(tmp_path / "study.cas", timed=timed)

    return run


def rows(table, *columns):
    return sorted(map(tuple, table[list(columns)].to_numpy().tolist()))


def test_cases_and_controls_are_added_up_by_location(read):
    table = read(cas="a 1\nb 0\n\na 2\n", ctl="b 4\r\na 1\r\n")
    assert rows(table, "location", "cases", "controls") == [("a", 3, 1), ("b", 0, 4)]
    assert table.attrs["controls"] == "controls"


@pytest.mark.parametrize(
    ("geo", "prm", "crs", "first", "in_degrees", "assumed"),
    [
        (DEGREES, "", None, [-76.6, 35.1], True, True),
        (DEGREES, "", 4269, [-76.6, 35.1], True, False),
        (DEGREES, "", "planar", [35.1, -76.6], False, False),
        (DEGREES, "CoordinatesType=0", None, [35.1, -76.6], False, False),
        ("a 75 4\nb 76 26\n", "", None, [75, 4], False, True),
        (
            "a 75 4\nb 76 26\n",
            "CaseFile=C:\\x\\study.cas\nCoordinatesType=1",
            None,
            [4, 75],
            True,
            False,
        ),
        (DEGREES + "Total 103.5 -232.2", "", None, [-76.6, 35.1], True, True),
        (DEGREES, 'CoordinatesType = "0" ; a remark', None, [35.1, -76.6], False, False),
        ("a 0.1 0.9\nb 0.7 0.2\n", "", None, [0.1, 0.9], False, True),
        ("a 4727 4509\nb 4794 4548\n", "", None, [4727, 4509], False, False),
    ],
)
def test_latitude_comes_first_but_so_does_x(read, geo, prm, crs, first, in_degrees, assumed):
    found = read_coordinates(read(geo=geo, cas="a 1", ctl="b 1", prm=prm), Reading(crs=crs))
    assert found.values.iloc[0].tolist() == first
    assert (found.crs is not None, bool(found.notes)) == (in_degrees, assumed)


@pytest.mark.parametrize(
    ("written", "precision", "time"),
    [
        ("2010/6/2", "", pd.Timestamp("2010-06-02")),
        ("06/02/2010", "", pd.Timestamp("2010-06-02")),
        ("06-2010", "", pd.Timestamp("2010-06-01")),
        ("2010/06", "", pd.Timestamp("2010-06-01")),
        ("2010/6/2", "2", pd.Timestamp("2010-06-01")),
        ("2010/6/2", "1", 2010),
        ("2010", "", 2010),
        ("-15", "4", -15),
    ],
)
def test_times_at_each_precision(read, written, precision, time):
    table = read(cas=f"a 1 {written}", ctl=f"b 1 {written}", prm=f"PrecisionCaseTimes={precision}")
    assert table["time"].tolist() == [time, time]


def test_controls_may_lack_dates(read):
    table = read(cas="a 1 2010/6/2\n", ctl="a 3\n")
    assert rows(table[table["time"].isna()], "cases", "controls") == [(0, 3)]


CASES = "a 2 1990 10 f\na 1 1994 10 f\nb 1 1992 9 m\n"
CENSUS = "a 90 100 10 f\na 94 300 10 f\nb 90 50 9 m\nb 94 50 9 m\nb 94 0 10 f\n"


def test_the_population_is_interpolated_between_censuses(read):
    table = read(cas=CASES, pop=CENSUS)
    one = table[table["location"] == "a"]
    assert rows(one, "time", "cases") == [(1990, 2), (1991, 0), (1992, 0), (1993, 0), (1994, 1)]
    np.testing.assert_allclose(one["population"], [100, 150, 200, 250, 300], rtol=1e-3)
    assert list(table["covariate1"].cat.categories) == ["9", "10"]
    assert table.attrs["population"] == "population"


def test_without_times_it_is_averaged_over_the_study_period(read):
    table = read(False, cas=CASES, pop=CENSUS)
    assert rows(table.round(0), "covariate2", "cases", "population") == [
        ("f", 3, 200),
        ("m", 1, 50),
    ]
    later = read(False, prm="StartDate=1994/1/1\nEndDate=1999/12/31")
    assert later["population"][0] == pytest.approx(300 - 12.5 / 6 / 2, rel=1e-3)


def test_a_census_of_a_day_holds_throughout_that_day(read):
    table = read(cas="a 1 2010/1/1\na 2 2010/1/12\n", pop="a 2010/1/1 100\na 2010/1/12 200\n")
    assert table["cases"].tolist() == [1, *[0] * 10, 2]
    np.testing.assert_allclose(table["population"], [100, *range(105, 200, 10), 200])
    np.testing.assert_allclose(table["person_time"] * 365.2425, table["population"])


def test_one_census_holds_in_every_step_of_the_study_period(read):
    prm = "PrecisionCaseTimes=2\nStartDate=2010/1/1\nEndDate=2010/3/31"
    table = read(cas="a 9 2010/2\n", pop="a 2000 100\nb 2000 0\n", prm=prm)
    assert rows(table, "location", "cases") == [("a", 0), ("a", 0), ("a", 9)]
    np.testing.assert_allclose(table["expected"], [3.1, 2.8, 3.1])


def test_a_long_table_is_summed_over_unused_covariates_before_its_days(read, tmp_path, monkeypatch):
    monkeypatch.setattr(population, "_MOST_ROWS", 40)
    table = read(cas="a 1 2010/1/4 f\na 3 2010/1/31 m\n", pop="a 2010 10 f\na 2010 10 m\n")
    assert table["time"].nunique() == 4
    assert "grouped by week" in table.attrs["cautions"][0]
    table = read_table(tmp_path / "study.cas", expect=["cases", "expected"])
    np.testing.assert_allclose(table["expected"], [4 / 28] * 28)


def test_expected_counts_are_standardised_for_the_covariates(read, tmp_path):
    table = read(cas="a 6 old\nb 1 young", pop="a 0 1 old\nb 0 2 old\na 0 3 young\nb 0 1 young")
    assert table.groupby("location")["expected"].sum().tolist() == pytest.approx([2.75, 4.25])
    unadjusted = read_table(tmp_path / "study.cas", expect=["cases"])
    assert "would adjust for the covariates" in unadjusted.attrs["cautions"][0]


def fault(folder, timed=True):
    files = sorted((Path(__file__).with_name("faults") / "satscan" / folder).iterdir())
    named = [file for suffix in (".prm", ".cas") for file in files if file.suffix == suffix]
    return read_table(named[0], timed=timed)


@pytest.mark.parametrize(
    ("folder", "cases"),
    [
        ("fieldmap_cas", 1569),
        ("two_sets", 2951),
        ("study_period", 1345),
        ("unspecified", 1569),
        ("csv", 1569),
    ],
)
def test_the_totals_are_satscans(folder, cases):
    table = fault(folder)
    assert table[["cases", "expected"]].sum().tolist() == pytest.approx([cases, cases])


def test_each_data_set_has_its_own_rate():
    table = fault("two_sets")
    assert table.groupby("data_set")["expected"].sum().tolist() == pytest.approx([1382, 1569])
    assert table.attrs["terms"] == ["data_set"]


def test_the_timing_of_censuses_and_cases():
    assert fault("daily")["population"][4:7].tolist() == [1000, 100, 100]
    assert fault("yymmdd")["time"][0] == pd.Timestamp("2005-03-12")
    short = fault("shortyears")
    assert short["time"].tolist() == [*range(1973, 1978)]
    np.testing.assert_allclose(short["population"], [100, 200, 300, 400, 500], rtol=1e-3)
    lacking = fault("lacking", timed=False)
    np.testing.assert_allclose(lacking["population"], [1000, 500], rtol=1e-3)
    assert "lacks the location(s) 'B'" in lacking.attrs["cautions"][0]


def test_a_line_list_is_mapped_field_by_field(read):
    prm = """CaseFile-SourceFieldMap=3,oneCount,,1
        CaseFile-SourceDelimiter=;
        CaseFile-SourceGrouper='
        CaseFile-SourceSkip=1
        CaseFile-SourceFirstRowHeader=y
        CoordinatesFile-SourceFieldMap=generatedId,2,1
        ModelType=2
        AdjustForWeeklyTrends=y"""
    cas = "A title\nonset;note;place\n2020/3/2;'x; y';location2\n2020/3/2;;location2;more\n"
    table = read(cas=cas, geo="-76.6 35.1\n-78.4 33.9", prm=prm)
    assert rows(table, "location", "cases", "latitude", "stratum") == [
        ("location2", 2, 33.9, "Mon")
    ]
    assert table.attrs["scan"] == {
        "formula": "cases ~ 1",
        "area": "location",
        "time": "time",
        "strata": "stratum",
    }


def test_a_shapefile_and_its_dbase_table_serve_as_sources(tmp_path):
    places = gpd.points_from_xy([-76.6, -78.4], [35.1, 33.9], crs=4326)
    layer = gpd.GeoDataFrame({"id": [7, 8], "n": [3, 0], "people": [50.5, 9]}, geometry=places)
    layer.to_file(tmp_path / "areas.shp")
    (tmp_path / "study.prm").write_text(
        "CaseFile=areas.dbf\nCaseFile-SourceType=1\nCaseFile-SourceFieldMap=1,2\n"
        "PopulationFile=areas.dbf\nPopulationFile-SourceType=1\n"
        "PopulationFile-SourceFieldMap=1,unspecifiedPopDate,3\n"
        "CoordinatesFile=areas.shp\nCoordinatesFile-SourceType=2\nCoordinatesType=1\n"
        "CoordinatesFile-SourceFieldMap=1,shapeX,shapeY"
    )
    table = read_table(tmp_path / "study.prm")
    assert rows(table, "location", "cases", "population") == [("7", 3, 50.5), ("8", 0, 9)]
    assert read_coordinates(table, Reading()).values.iloc[0].tolist() == [-76.6, 35.1]


def test_what_is_left_out_or_not_applied_is_said(read):
    prm = "GeographicalCoordinatesCheckType=1\nStartDate=5\nEndDate=9\nPrecisionCaseTimes=4\n"
    table = read(cas="a 1 5\nz 1 6\nb 2 10", ctl="a 3 4\nb 1 9", prm=prm + "UseGridFile=y")
    assert rows(table, "time", "cases", "controls") == [(5, 1, 0), (9, 0, 1)]
    said = " ".join(table.attrs["cautions"])
    assert all(part in said for part in ("UseGridFile", "'z'", "2 cases outside", "3 controls"))


def test_cases_alone_in_new_york(shared_data):
    path = shared_data / "checks" / "nyc_fever" / "NYCSpaceTimePermutation.prm"
    table = read_table(path)
    assert (table["cases"].sum(), table.attrs["model"]) == (194, "permutation")
    assert table.attrs["study_period"] == ["2001-11-01", "2001-11-24"]
    assert read_settings(path)["maxtemporalsize"] == "7"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"cas": "a 1"}, "cases alone"),
        ({"cas": "a 1 2000 26 0", "prm": "ModelType=4"}, "survival times"),
        ({"cas": "z 1", "ctl": "a 1"}, "no coordinates for the location.*'z'"),
        ({"cas": "a 1\nb 1\nNew York 1", "ctl": "a 1"}, r"line\(s\) 3"),
        ({"cas": "a 1", "ctl": "b 1", "geo": "a 35.1 NA\nb 34.2 -7.5"}, "no coordinates.*'a'"),
        ({"cas": "a -1", "ctl": "a 1"}, "not a count"),
        ({"cas": "b 1", "pop": "a 2000 9"}, "no population: 'b'"),
        ({"cas": "a 1", "pop": "a 2000 9 f"}, "1 covariate"),
        ({"cas": "a 1", "ctl": "a 1", "geo": "a 1 2\na 3 4"}, "two places"),
        ({"cas": "a 1", "ctl": "a 1", "geo": "a 1 2 3"}, "3 coordinates"),
        ({"cas": "a 1 2010", "ctl": "a 1", "prm": "PrecisionCaseTimes=3"}, "names no day"),
        ({"cas": "a 1 2010", "ctl": "a 1", "prm": "StartDate=2011/1/1"}, "study period"),
        ({"cas": "a 1", "ctl": "a 1", "prm": "CaseFile2=men.cas"}, "Data set 2.*men.cas"),
        ({"cas": "a 1", "ctl": "a 1", "prm": "CaseFile-SourceFieldMap=1,3"}, "SourceFieldMap"),
        ({"cas": "a 1 2010/1/2", "pop": "a 2010/1/1 9\na 2010/1/2 0"}, "no population"),
    ],
)
def test_faults_are_named(read, files, message):
    with pytest.raises(InputError, match=message):
        read(**files)


def test_humberside(shared_data):
    table = read_table(shared_data / "checks" / "satscan" / "NHumberside.cas")
    assert table[["cases", "controls"]].sum().tolist() == [62, 141]
    assert table.attrs["crs"] == "planar"
