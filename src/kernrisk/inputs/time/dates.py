"""Dates in their many spellings. The order of day and month is never guessed."""

import datetime
import re
from typing import Any

import dateutil.parser
import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.names import refuse_values
from kernrisk.inputs.readers.cells import as_text, per_distinct

_YEAR_LAST = re.compile(r"(\d{1,2})[-/. ] ?(\d{1,2})[-/. ] ?(\d{4}|\d{2})(?:,?[ T](.*))?")
_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d{1,2}\b.*|(1[89]|20)\d{6}(T.*)?")
_SPREADSHEET_SERIAL = re.compile(r"[1-7]\d{4}(\.\d+)?")
_SPREADSHEET_EPOCH = datetime.datetime(1899, 12, 30)
_ISO = r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?)?"

_YEAR_WORD = r"(?:[acfs]?y|(?:academic|financial|fiscal|school) year|year|season|saison|winter)"
_CENTURY = r"(?:1[89]|2\d)"
_SPAN_OF_YEARS = (
    rf"(?i)^(?:{_YEAR_WORD} ?)?({_CENTURY}\d\d|\d\d(?=[-/–]))(?: ?[-/–_] ?| to |)"
    rf"({_CENTURY}?\d\d|(?<=/)\d)(?: {_YEAR_WORD})?\*?$"
)
_NAMED_YEAR = rf"(?i)^{_YEAR_WORD}[ _]?({_CENTURY}\d\d)\*?$"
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
    """The first year of each span, if all the cells are such as 2015/16, 2015-2019 or FY2015."""
    if text.count() and text.dropna().head(5).str.match(_NAMED_YEAR).all():
        years = text.str.extract(_NAMED_YEAR)[0].astype(float).rename(text.name)
        return years if years.count() == text.count() else None
    if not text.dropna().head(5).str.match(_SPAN_OF_YEARS).all():
        return None
    distinct = text.dropna().drop_duplicates()
    first, last = distinct.str.extract(_SPAN_OF_YEARS).astype(float).to_numpy().T
    short, one_digit = first < 100, distinct.str.contains(r"/\d(?!\d)").to_numpy()
    lengths = (last - first) % np.where(one_digit, 10, 100)
    if (short | one_digit).any() and (len(distinct) < 2 or (lengths != 1).any()):
        return None
    first[short] = [_PastYears().convertyear(int(year)) for year in first[short]]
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
    # A few cells may have been corrected by hand since.
    odd = typed != (days > 12)
    stored, typed = ~typed & ~odd, typed & ~odd
    early, late = (dates[distinct.index[kind]].dt.normalize().nunique() for kind in (stored, typed))
    # Two days in five are among the first 12 of their month.
    if not (early and late) or 0.4**early * 0.6**late > 0.01 or odd.mean() > 0.05:
        cautions += swap_cautions(dates)
        return dates
    wrong = dates[text.isin(distinct[stored])]
    right = _swapped(wrong)
    example = (wrong != right).idxmax()
    cautions.append(
        f"In column {text.name!r}, the dates after the 12th are text such as "
        f"{distinct[typed].iloc[0]!r}, and the others are not. A spreadsheet leaves that when it "
        f"has swapped day and month wherever it could. They were swapped back in {len(wrong):,} "
        f"rows, so that {wrong[example]:%Y-%m-%d} is {right[example]:%Y-%m-%d}. Check them against "
        "the source, and write all dates as 2024-01-31."
    )
    return dates.mask(dates.index.isin(wrong.index), right)


def swap_cautions(dates: pd.Series) -> list[str]:
    """Once all are stored as dates, only their calendar shows that the early days were swapped.

    Days after the 12th cannot be, so they tell in which months there really are records.
    """
    days = dates.dropna().dt.normalize().drop_duplicates()
    early, late = days[days.dt.day <= 12], days[days.dt.day > 12]
    if len(late) < 10:
        return []
    month = pd.Timedelta(days=31)
    stray = early[~early.between(late.min() - month, late.max() + month)]
    if len(stray) < max(5, len(early) / 4):
        return []
    if _swapped(stray).between(late.min() - month, late.max() + month).mean() < 0.95:
        return []
    return [
        f"In column {dates.name!r}, day and month seem to be swapped wherever they could be: the "
        f"dates after the 12th run from {late.min():%Y-%m-%d} to {late.max():%Y-%m-%d}, and "
        f"{len(stray):,} others, such as {stray.iloc[0]:%Y-%m-%d}, fit that period only when "
        "swapped back. They were left as they are. Read them again from the source, as text."
    ]


def _swapped(dates: pd.Series) -> pd.Series:
    parts = {"year": dates.dt.year, "month": dates.dt.day, "day": dates.dt.month}
    return pd.to_datetime(pd.DataFrame(parts)) + (dates - dates.dt.normalize())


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
