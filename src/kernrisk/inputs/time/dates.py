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

_SPAN_OF_YEARS = r"(?i)^(?:[afs]y ?)?((?:1[89]|2\d)\d\d)(?: ?[-/–_] ?| to |)((?:1[89]|2\d)?\d\d)$"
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
    """Timestamps without a zone. A column in one zone keeps its clock; text's offsets give UTC."""
    if pd.api.types.is_datetime64_any_dtype(values):
        zoned = getattr(getattr(values.dtype, "pyarrow_dtype", values.dtype), "tz", None)
        return _without_zone(values.dt.tz_localize(None) if zoned else values)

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


def first_years(text: pd.Series) -> pd.Series | None:
    """The first year of each span, if all the cells are such as 2015/16 or 2015-2019."""
    if not text.dropna().head(5).str.match(_SPAN_OF_YEARS).all():
        return None
    distinct = text.dropna().drop_duplicates()
    first, last = distinct.str.extract(_SPAN_OF_YEARS).astype(float).to_numpy().T
    lengths = (last - first) % 100
    # Alone, 2015-17 could be a week and 2008-11 a month, but a run of them cannot.
    even = len(set(lengths)) == 1 and (lengths[0] == 1 or (len(distinct) > 1 and lengths[0] < 10))
    if distinct.empty or not ((last >= first).all() or (even and lengths[0] > 0)):
        return None
    return text.map(dict(zip(distinct, first, strict=True))).astype(float)


def unswap(text: pd.Series, dates: pd.Series, cautions: list[str]) -> pd.Series:
    """Undo what a spreadsheet does to dates in another country's order.

    It takes the day for the month wherever it can, and leaves the days after the 12th as text.
    """
    distinct = text.dropna().drop_duplicates()
    days = dates[distinct.index].dt.day
    typed = distinct.str.fullmatch(_YEAR_LAST.pattern)
    stored = distinct.str.fullmatch(f"{_ISO}|{_SPREADSHEET_SERIAL.pattern}")
    if not stored.any() or (days[stored] > 12).any() or (days[typed] <= 12).any():
        return dates
    early, late = (dates[distinct.index[kind]].dt.normalize().nunique() for kind in (stored, typed))
    # Two days in five are among the first 12 of their month.
    if not late or 0.4**early * 0.6**late > 0.01:
        return dates
    wrong = dates[text.isin(distinct[stored])]
    parts = {"year": wrong.dt.year, "month": wrong.dt.day, "day": wrong.dt.month}
    right = pd.to_datetime(pd.DataFrame(parts)) + (wrong - wrong.dt.normalize())
    example = (wrong != right).idxmax()
    cautions.append(
        f"In column {text.name!r}, every date after the 12th is text such as "
        f"{distinct[typed].iloc[0]!r}, and no other is. A spreadsheet leaves that when it has "
        f"swapped day and month wherever it could. They were swapped back in {len(wrong):,} rows, "
        f"so that {wrong[example]:%Y-%m-%d} is {right[example]:%Y-%m-%d}. Check them against the "
        "source, and write all dates as 2024-01-31."
    )
    return dates.mask(dates.index.isin(wrong.index), right)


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
