"""A column of times: numbers, dates, weeks, months, or another program's count of days."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.names import refuse_values
from kernrisk.inputs.options import Reading
from kernrisk.inputs.readers.cells import as_text, per_distinct
from kernrisk.inputs.readers.values import to_numbers
from kernrisk.inputs.time.dates import first_years, swap_cautions, to_dates, unswap

ORIGINS = {
    "excel": "1899-12-30",
    "excel1904": "1904-01-01",
    "sas": "1960-01-01",
    "stata": "1960-01-01",
    "spss": "1582-10-14",
    "r": "1970-01-01",
    "unix": "1970-01-01",
}
_WEEK_SYSTEMS = {"iso": "ISO weeks, which start on Monday", "mmwr": "MMWR weeks, from Sunday"}
_EXCEL_DAYS = (20_000, 60_000)  # 1954 to 2064
_UNITS = {"days": (86400, 1e6), "seconds": (1, 2e10), "milliseconds": (1e-3, np.inf)}

_YEAR, _WEEK = r"(?P<year>(?:19|20)\d\d)", r"(?P<week>\d\d?)"
_WEEK_WORD = r"(?:(?:epi|iso|mmwr)[ _-]?)?(?:w|wk|week|ew|kw|se?|semana|semaine)\.?[ _-]?"
_SAID_WEEKS = (
    rf"{_YEAR}[-/_, ]*{_WEEK_WORD}{_WEEK}(?:-?(?P<day>[1-7]))?",
    rf"{_WEEK_WORD}{_WEEK}(?:[-/_, ]+| of ){_YEAR}",
)
_BARE_PERIODS = (rf"{_YEAR}(?:[-/_ ]|(?=\d\d)){_WEEK}", rf"{_WEEK}[-/_ ]{_YEAR}")
_NAMED_DATES = re.compile(r"dat(e|um)|fecha|onset|diagnosed|reported|admitted", re.IGNORECASE)
_NAMED_WEEKS = re.compile(r"week|wk|woche|seman|semain|mmwr", re.IGNORECASE)


def read_times(column: pd.Series, reading: Reading, cautions: list[str]) -> pd.Series:
    """Dates, or numbers where nothing shows them to be dates. An assumption adds a caution."""
    origin = _parse_origin(reading.date_origin)
    if column.dtype.kind == "M":
        cautions += swap_cautions(dates := to_dates(column))
        return dates
    if column.dtype.kind == "m":
        column = column / pd.Timedelta(days=1)
    numbers = to_numbers(column, decimal=reading.decimal, strict=False)
    numeric = numbers.count() == len(column) or numbers.count() > as_text(column).count() / 2
    if numeric and isinstance(column.dtype, pd.CategoricalDtype):
        # Codes 1, 2, 3 may be labelled with the dates that they stand for.
        numeric = to_dates(column, day_first=True, strict=False).count() < column.count()
    system = origin if origin in _WEEK_SYSTEMS else None
    if origin is None and (years := _read_spans(column, cautions)) is not None:
        return years
    # Half of a column that a spreadsheet swapped may be its day numbers, and the rest text.
    if not numeric or (origin is None and _mixes_days_with_dates(column, numbers)):
        text = as_text(column)
        if (weeks := _read_periods(text, system, cautions)) is not None:
            return weeks
        return unswap(text, to_dates(column, day_first=reading.day_first), cautions)
    if numbers.hasnans:
        numbers = to_numbers(column, decimal=reading.decimal)
    if origin is not None and system is None:
        return _count_from(origin, numbers, cautions)
    return _read_numbers(numbers, system, cautions)


def _read_spans(column: pd.Series, cautions: list[str]) -> pd.Series | None:
    name = str(column.name)
    if _NAMED_WEEKS.search(name) or "month" in name.lower():
        return None
    head = as_text(column.dropna().head(5)).str.removesuffix(".0")
    if not head.str.contains(r"\d{4}.{0,4}\d\d|\d[-/–]\d|[a-zA-Z][ _]?\d{4}").all():
        return None
    text = as_text(column).str.removesuffix(".0")
    if (years := first_years(text)) is not None:
        example = years.first_valid_index()
        cautions.append(
            f"Column {name!r} was read as spans of years, each by its first: {text[example]} is "
            f"{years[example]:.0f}."
        )
    return years


def _mixes_days_with_dates(column: pd.Series, numbers: pd.Series) -> bool:
    if not numbers.hasnans or not numbers.dropna().between(*_EXCEL_DAYS).all():
        return False
    return bool(as_text(column).str.match(r"\d\d?[-/.]\d\d?[-/.]\d").any())


def _parse_origin(origin: Any) -> str | None:
    """A program's name, a system of weeks, or an ISO date."""
    if origin is None:
        return None
    if (word := str(origin).strip().lower()) in ORIGINS | _WEEK_SYSTEMS:
        return word
    if re.match(r"\d{4}-\d\d?-\d\d?", word):
        date = to_dates(pd.Series([str(origin)]), strict=False)[0]
        if pd.notna(date):
            return date.isoformat()
    raise InputError(
        Option("date_origin"),
        f" must be the date of day 0, such as 1960-01-01, or one of {', '.join(ORIGINS)}; or for "
        f"weeks, iso or mmwr. It is {origin!r}.",
    )


def _read_numbers(numbers: pd.Series, system: str | None, cautions: list[str]) -> pd.Series:
    known = numbers.dropna()
    if known.empty:
        return numbers
    whole = (known % 1 == 0).all()
    if whole and known.between(18000101, 20991231).all():
        packed = numbers.astype("Int64")
        if to_dates(packed, strict=False).count() > 0.9 * len(known):
            return to_dates(packed)
    if whole and known.between(190000, 209999).mean() > 0.9:
        weeks = _read_periods(as_text(numbers.astype("Int64")), system, cautions)
        if weeks is not None:
            return weeks
    if system is not None:
        raise InputError(
            Option("date_origin", system),
            f" is for weeks with their year, such as 202049, but column {numbers.name!r} holds "
            f"{known.iloc[0]:.12g}.",
        )
    if not _NAMED_DATES.search(str(numbers.name)) or known.min() < 5000:
        return numbers
    others = f"{Option('date_origin')} (excel, sas, stata, spss, r, unix, or the date of day 0)"
    # A spreadsheet shows a date as its serial number once the cell loses its format.
    if known.between(*_EXCEL_DAYS).all():
        dates = _count_from("excel", numbers, cautions)
        cautions.append(
            f"Column {numbers.name!r} was read as Excel's day numbers, from 1899-12-30, so it runs "
            f"from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}. SAS and Stata count from "
            f"1960 and R from 1970. Say which with {others}."
        )
        return dates
    cautions.append(
        f"Column {numbers.name!r} was read as plain numbers. If it counts days or seconds from a "
        f"date, give {others}."
    )
    return numbers


def _count_from(origin: str, numbers: pd.Series, cautions: list[str]) -> pd.Series:
    size = numbers.abs().median()
    unit = next((unit for unit, (_, limit) in _UNITS.items() if size < limit), "days")
    if origin == "spss":
        unit = "seconds" if unit != "days" else unit
    elif unit != "days" and origin != "unix":
        cautions.append(f"Column {numbers.name!r} is too large for days, and was read as {unit}.")
    seconds = numbers * _UNITS[unit][0]
    fix = "Correct those cells or leave them empty."
    refuse_values(numbers, seconds.abs() > 1e11, f"is no date in {unit} from {origin}", fix)
    steps = seconds.round().to_numpy().astype("timedelta64[s]")
    start = np.datetime64(ORIGINS.get(origin, origin), "us")
    return pd.Series(start + steps, numbers.index, name=numbers.name)


def _parts(distinct: pd.Series, patterns: tuple[str, ...]) -> pd.DataFrame:
    parts = pd.DataFrame(np.nan, distinct, ["year", "week", "day"])
    for pattern in patterns:
        found = distinct.str.extract(f"^(?:{pattern})$", re.IGNORECASE).astype(float)
        parts = parts.fillna(found.set_axis(distinct))
    return parts


def _read_periods(text: pd.Series, system: str | None, cautions: list[str]) -> pd.Series | None:
    """The first days of weeks such as 2020-W49 or 202049, or of months such as 202011."""
    head = text.dropna().head(50)
    if _parts(head, _SAID_WEEKS + _BARE_PERIODS)["year"].count() <= len(head) / 2:
        return None
    distinct, name = text.dropna().drop_duplicates(), str(text.name)
    parts = _parts(distinct, _SAID_WEEKS + _BARE_PERIODS)
    said = _parts(distinct, _SAID_WEEKS)["year"].notna().any()
    if not (said or system or _NAMED_WEEKS.search(name)):
        if parts["week"].between(1, 53).mean() < 0.9:
            return None
        if (text.map(parts["week"]) > 12).mean() < 0.02 or "month" in name.lower():
            return _read_months(text, parts, cautions)
    stated = system or next((key for key in _WEEK_SYSTEMS if key in name.lower()), None)
    starts = {key: _week_starts(parts, key) for key in _WEEK_SYSTEMS}
    # Some years have a 53rd week in one system alone.
    chosen = stated or max(starts, key=lambda key: starts[key].count())
    dates = per_distinct(text, lambda cells: cells.map(starts[chosen]))
    problem = f"is not a week of the {chosen.upper()} calendar"
    refuse_values(text, dates.isna() & text.notna(), problem, "Write weeks as 2020-W49.")
    if not stated and not (chosen == "iso" and distinct.str.match(r"\d{4}-?W\d\d").all()):
        (other,), example = set(starts) - {chosen}, distinct.iloc[0]
        cautions.append(
            f"Column {name!r} was read as {_WEEK_SYSTEMS[chosen]}: {example} is "
            f"{starts[chosen][example]:%Y-%m-%d}. For {_WEEK_SYSTEMS[other]}, give "
            f"{Option('date_origin', other)}."
        )
    return dates


def _week_starts(parts: pd.DataFrame, system: str) -> pd.Series:
    """In both systems week 1 holds 4 January. A stated day counts from 1."""

    def first(year: float) -> datetime.date:
        fourth = datetime.date(int(year), 1, 4)
        return fourth - datetime.timedelta((fourth.weekday() + (system == "mmwr")) % 7)

    def start(year: float, week: float, day: float) -> datetime.date | None:
        if np.isnan(year) or not 1 <= week <= (first(year + 1) - first(year)).days / 7:
            return None
        return first(year) + datetime.timedelta(day - 1, weeks=week - 1)

    days = [start(*row) for row in parts.fillna({"day": 1}).itertuples(index=False)]
    return pd.Series(pd.to_datetime(days), parts.index).astype("datetime64[us]")


def _read_months(text: pd.Series, parts: pd.DataFrame, cautions: list[str]) -> pd.Series:
    months = parts.rename(columns={"week": "month"}).assign(day=1).dropna()
    starts = pd.to_datetime(months, errors="coerce").astype("datetime64[us]")
    dates = per_distinct(text, lambda cells: cells.map(starts))
    if not (example := starts.index[0]).isdigit():
        return to_dates(text)
    refuse_values(text, dates.isna() & text.notna(), "is not a month", "Write months as 2020-11.")
    if "month" not in str(text.name).lower():
        cautions.append(
            f"Column {text.name!r} was read as years and months: {example} is "
            f"{starts.iloc[0]:%B %Y}. If they are weeks, give {Option('date_origin', 'iso')} or "
            f"{Option('date_origin', 'mmwr')}."
        )
    return dates
