"""Weeks, day numbers and zones. What is assumed is said, and plain numbers stay numbers."""

import datetime

import pandas as pd
import pytest

from kernrisk import InputError
from kernrisk.inputs.options import Reading
from kernrisk.inputs.time.times import read_times


@pytest.fixture
def read(cautions):
    def run(cells, name="when", origin=None):
        return read_times(pd.Series(cells, name=name), Reading(date_origin=origin), cautions)

    return run


def dates(*texts):
    return [pd.Timestamp(text) for text in texts]


@pytest.mark.parametrize(
    "spelling",
    ["{}{:02}", "{}-W{:02}", "{}W{:02}", "{}w{}", "{}-{:02}", "{}/{}", "{} week {}", "W{1} {0}"],
)
def test_weeks_run_on_across_new_year(read, cautions, spelling):
    cells = [spelling.format(*week) for week in [(2020, 49), (2020, 53), (2021, 1)]]
    assert read([*cells, None]).tolist() == dates("2020-11-30", "2020-12-28", "2021-01-04", None)
    assert ["ISO weeks" in caution for caution in cautions] == [True] * ("W{:" not in spelling)


def test_every_iso_week_is_the_standard_librarys(read):
    mondays = pd.date_range("1999-01-04", "2030-01-01", freq="W-MON")
    assert read(mondays.strftime("%G%V").astype(int)).tolist() == mondays.tolist()


@pytest.mark.parametrize("how", [{"origin": "mmwr"}, {"name": "MMWR_week"}])
def test_mmwr_weeks_start_on_sunday(read, cautions, how):
    assert read([202049, 201501], **how).tolist() == dates("2020-11-29", "2015-01-04")
    assert not cautions


def test_a_53rd_week_shows_the_system_or_is_refused(read, cautions):
    assert read([201453, 201501]).tolist() == dates("2014-12-28", "2015-01-04")
    assert "read as MMWR" in cautions[0]
    with pytest.raises(InputError, match="not a week of the ISO calendar in row 2"):
        read([202152, 202153])


def test_six_digits_up_to_twelve_are_months_unless_called_weeks(read, cautions):
    assert read([202011, 202101]).tolist() == dates("2020-11-01", "2021-01-01")
    assert "years and months" in cautions[0]
    assert read([202011, 202101], "week").tolist() == dates("2020-03-09", "2021-01-04")


@pytest.mark.parametrize("cell", ["2020-10", "2020Q4", "Q4 2020", "2020m10", "Oct 2020", "10/2020"])
def test_a_month_or_quarter_is_its_first_day(read, cautions, cell):
    assert (read([cell]).tolist(), cautions) == (dates("2020-10-01"), [])


@pytest.mark.parametrize(
    "numbers",
    [[2019, 2020], [2020.49, 2021.01], [1, 53], [22249, 22487], [200100, 200199, 200175], [-3, 0]],
)
def test_plain_numbers_stay_numbers(read, cautions, numbers):
    assert (read(numbers).tolist(), cautions) == (numbers, [])


@pytest.mark.parametrize(
    ("origin", "number"),
    [
        ("excel", 44165),
        ("SAS", 22249),
        ("stata", 22249),
        ("stata", 22249 * 86400_000),
        ("spss", 13826073600),
        ("r", 18596),
        ("unix", 1606694400),
        ("2020-11-01", 29),
        (datetime.date(2020, 12, 1), -1),
    ],
)
def test_day_numbers_count_from_the_origin_given(read, origin, number):
    assert read([number, None], origin=origin).tolist() == dates("2020-11-30", None)


def test_without_an_origin_the_assumed_one_is_named(read, cautions):
    assert read(["22249"], "onset_date").tolist() == dates("1960-11-29")
    assert all(words in cautions[0] for words in ("Excel", "1899-12-30", "1960-11-29", "origin"))
    with pytest.raises(InputError, match="date of day 0"):
        read([1], origin="lotus")


@pytest.mark.parametrize(
    "stamp",
    [
        "Mon Jul 26 2021 18:00:00 GMT+1000",
        "Mon Jul 26 2021 18:00:00 GMT+1000 (Australian Eastern Standard Time)",
        "Mon Jul 26 18:00:00 GMT+10:00 2021",
        "2021-07-26 18:00 UTC+10",
        "2021-07-26 13:30 (UTC+5:30)",
        "26/07/2021 3:00 AM GMT-0500",
        "26-JUL-2021 6:00 PM +1000",
        "26JUL2021:08:00:00",
    ],
)
def test_an_offset_from_gmt_is_ahead_of_it(read, stamp):
    assert read([stamp]).tolist() == dates("2021-07-26 08:00")


def test_an_empty_column_is_all_missing(read):
    assert read(["", "NA"]).isna().all()
