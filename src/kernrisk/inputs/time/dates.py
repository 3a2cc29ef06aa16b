"""Dates in their many spellings. The order of day and month is never guessed."""

import datetime
import re
from typing import Any

import dateutil.parser
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.names import refuse_values
from kernrisk.inputs.readers.cells import as_text, per_distinct

_YEAR_LAST = re.compile(r"(\d{1,2})[-/. ] ?(\d{1,2})[-/. ] ?(\d{4}|\d{2})(?:,?[ T](.*))?")
_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d{1,2}\b.*|(1[89]|20)\d{6}(T.*)?")
_SPREADSHEET_SERIAL = re.compile(r"[1-7]\d{4}(\.\d+)?")
_SPREADSHEET_EPOCH = datetime.datetime(1899, 12, 30)
_ISO = r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?)?"

_PERIOD = re.compile(r"(\d{4})[- ]?([qm])(\d\d?)|(q)([1-4])[-/ ](\d{4})", re.IGNORECASE)
_RESPELLINGS: dict[str, Any] = {
    # dateutil takes GMT+10 as POSIX does, for ten hours behind. Browsers and people mean ahead.
    r"(?i)(?<=\d)(\s*[AP]M)?\s*\(?(?![AP]M)[A-Z]{2,5} ?([-+−])(\d\d?):?(\d\d)?\)?(\s*\(.*\))?$": (
        lambda m: (
            m[0]
            if ":" not in m.string[: m.start()]
            else f"{m[1] or ''} {m[2].replace('−', '-')}{m[3]:0>2}:{m[4] or '00'}"
        )
    ),
    # The same before the year, as Java and date(1) write it.
    r"\b(?:GMT|UTC)([-+]\d\d:?\d\d) (\d{4})$": r"\1 \2",
    r"^(\d\d?)[-/](\d{4})$": r"\2-\1",
    # SAS puts a colon between the date and the time.
    r"^(\d\d?[A-Za-z]{3}\d{2,4}):": r"\1 ",
}


class _PastYears(dateutil.parser.parserinfo):
    """Reads a two-digit year as the latest such year that is not in the future."""

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        if year >= 100 or century_specified:
            return year
        now = datetime.date.today().year
        return now - (now - year) % 100


_PARSER = dateutil.parser.parser(_PastYears())


def to_dates(values: pd.Series, *, day_first: bool | None = None, strict: bool = True) -> pd.Series:
    """Timestamps without a zone. Times that state a zone are given in UTC."""
    if pd.api.types.is_datetime64_any_dtype(values):
        return _without_zone(values)

    def parse(distinct: pd.Series) -> pd.Series:
        is_iso = distinct.str.fullmatch(_ISO)
        iso = pd.to_datetime(distinct.where(is_iso), format="ISO8601", errors="coerce", utc=True)
        others = distinct[~is_iso]
        order = _find_order(others, text) if day_first is None else day_first
        parsed = pd.to_datetime([_parse(cell, order) for cell in others], utc=True)
        dates = _without_zone(iso)
        dates[~is_iso] = _without_zone(pd.Series(parsed, index=others.index))
        return dates

    text = as_text(values)
    dates = per_distinct(text, parse)
    if strict:
        unread = dates.isna() & text.notna()
        refuse_values(text, unread, "is not a date", "Write dates as 2024-01-31.")
    return dates


def looks_like_dates(values: pd.Series) -> bool:
    """Whether most of the first cells are dates, in either order of day and month."""
    head = values.dropna().head(50)
    day, month = (to_dates(head, day_first=order, strict=False) for order in (True, False))
    return bool((day.notna() | month.notna()).mean() > 0.5)


def _without_zone(dates: pd.Series) -> pd.Series:
    return pd.to_datetime(dates, utc=True).dt.tz_localize(None).astype("datetime64[us]")


def _find_order(distinct: pd.Series, column: pd.Series) -> bool:
    """Whether the day comes first, as shown by days after the 12th."""
    pairs = {
        cell: (int(match[1]), int(match[2]))
        for cell in distinct
        if (match := _YEAR_LAST.fullmatch(cell))
    }
    day_first = [cell for cell, (a, b) in pairs.items() if b <= 12 < a <= 31]
    month_first = [cell for cell, (a, b) in pairs.items() if a <= 12 < b <= 31]
    if day_first and month_first:
        rarer, usual = sorted([day_first, month_first], key=len)
        problem = f"orders day and month otherwise than {usual[0]!r}"
        refuse_values(column, column.isin(rarer), problem, "Write all dates one way.")
    doubtful = [cell for cell, (a, b) in pairs.items() if a != b and max(a, b) <= 12]
    if doubtful and not day_first and not month_first:
        raise InputError(
            f"In column {column.name!r}, dates such as {doubtful[0]!r} could have the day or the "
            "month first. Say which with ",
            *(Option("day_first", True), " or ", Option("day_first", False), "."),
        )
    return bool(day_first)


def _parse(cell: str, day_first: bool) -> datetime.datetime | None:
    if _SPREADSHEET_SERIAL.fullmatch(cell):
        return _SPREADSHEET_EPOCH + datetime.timedelta(seconds=round(float(cell) * 86400))
    if match := _PERIOD.fullmatch(cell):
        year, unit, count = match.group(1, 2, 3) if match[1] else match.group(6, 4, 5)
        cell = f"{year}-{3 * int(count) - 2 if unit in 'qQ' else count}-1"
    for pattern, spelling in _RESPELLINGS.items():
        cell = re.sub(pattern, spelling, cell)
    if match := _YEAR_LAST.fullmatch(cell):
        day, month = (match[1], match[2]) if day_first else (match[2], match[1])
        year = _PastYears().convertyear(int(match[3]))
        cell = f"{year}-{month}-{day} {match[4] or ''}"
    elif not (_YEAR_FIRST.fullmatch(cell) or re.search(r"[A-Za-z]{3}", cell)):
        return None
    if (match := re.match(r"\d{4}[-/.](\d{1,2})", cell)) and int(match[1]) > 12:
        return None
    try:
        # Two defaults reveal a missing year or month. A month alone stands for its first day.
        first, second = (
            _PARSER.parse(cell, default=datetime.datetime(year, month, 1), tzinfos=_zone)
            for year, month in ((2000, 1), (2004, 3))
        )
    except (ValueError, OverflowError):
        return None
    return first if first == second else None


def _zone(name: str | None, offset: int | None) -> int:
    """Zone abbreviations are ambiguous, so only a stated offset counts."""
    return offset or 0
