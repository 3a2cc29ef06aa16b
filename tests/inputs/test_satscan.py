"""SaTScan's files, with invented rows."""

import numpy as np
import pandas as pd
import pytest

from kernrisk import InputError
from kernrisk.inputs.options import Reading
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
    np.testing.assert_allclose(one["population"], [100, 150, 200, 250, 300])
    assert list(table["covariate1"].cat.categories) == ["9", "10"]
    assert table.attrs["population"] == "population"


def test_without_times_it_is_averaged_over_the_study_period(read):
    table = read(False, cas=CASES, pop=CENSUS)
    assert rows(table.round(6), "covariate2", "cases", "population") == [
        ("f", 3, 200),
        ("m", 1, 50),
    ]
    later = read(False, prm="StartDate=1994/7/1\nEndDate=1999/12/31")
    assert later["population"][0] == pytest.approx(300, rel=1e-3)


def test_days_are_counted_against_a_changing_population(read):
    table = read(cas="a 1 2010/1/1\na 2 2010/1/11\n", pop="a 2010/1/1 100\na 2010/1/21 300\n")
    assert table["cases"].tolist() == [1, *[0] * 9, 2]
    np.testing.assert_allclose(table["population"], np.arange(105, 206, 10))


def test_a_location_that_a_census_lacks_is_not_empty_then(read):
    table = read(cas="a 1 1990\nb 1 1994", pop="a 1990 10\na 1994 50\nb 1992 70")
    np.testing.assert_allclose(table["population"], [10, 20, 30, 40, 50, *[70] * 5])


def test_one_census_is_at_risk_throughout(read):
    table = read(cas="a 2 2010/6/2\n", pop="a 2000 100\nb 2000 40\n")
    assert rows(table[table["time"].isna()], "cases", "population") == [(0, 40), (0, 98)]
    assert rows(table.dropna(), "cases", "population") == [(2, 2)]


def test_expected_counts_are_scaled_to_a_population(read):
    table = read(cas="a 4\nb 1\n", pop="a 2000 2.5\nb 2000 2\n")
    assert table["population"].tolist() == [2500, 2000]
    assert "relative sizes" in table.attrs["cautions"][0]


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
    ],
)
def test_faults_are_named(read, files, message):
    with pytest.raises(InputError, match=message):
        read(**files)


def test_humberside(shared_data):
    table = read_table(shared_data / "checks" / "satscan" / "NHumberside.cas")
    assert table[["cases", "controls"]].sum().tolist() == [62, 141]
    assert table.attrs["crs"] == "planar"
