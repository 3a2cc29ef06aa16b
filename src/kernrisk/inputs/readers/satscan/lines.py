"""The lines of a SaTScan file, as its import wizard maps them, and their counts and times."""

import csv
import io
import re
import unicodedata
from pathlib import Path
from typing import Any

import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs.names import listing, refuse_values
from kernrisk.inputs.readers.cells import TEXT, per_distinct
from kernrisk.inputs.readers.delimited import as_utf8, split_at_spaces
from kernrisk.inputs.readers.gis import read_layer
from kernrisk.inputs.readers.satscan.files import GENERIC_TIME
from kernrisk.inputs.readers.satscan.settings import is_on
from kernrisk.inputs.readers.values import to_numbers
from kernrisk.inputs.time.dates import to_dates

UNSPECIFIED = "unspecified"
_CONSTANTS = {"onecount": "1", "unspecifiedpopdate": UNSPECIFIED}
_PARTS = r"^(\d{1,4})(?:[-/.*](\d{1,4}))?(?:[-/.*](\d{1,4}))?$"


def read_lines(
    path: Path, encoding: str | None, source: dict[str, str] | None = None
) -> pd.DataFrame:
    """Columns of text, by position. The index is the line's, from 0.

    `source` holds the import wizard's settings for the file. `attrs["shape_crs"]` is present if
    the coordinates come from a shapefile's geometry, east and then north.
    """
    source = source or {}
    fields = [field.strip(' "').lower() for field in source.get("fieldmap", "").split(",")]
    fields = [field for field in fields if field]
    shapes = None
    if source.get("type", "0") == "0":
        lines = _read_text(path, encoding, source, fields)
    elif source["type"] in ("1", "2"):
        layer = read_layer(path, encoding=encoding, shapes=source["type"] == "2")
        shapes = layer.pop("geometry") if source["type"] == "2" and "geometry" in layer else None
        text = (
            pd.DataFrame(layer).astype(TEXT).fillna("").replace(r"^(-?\d+)\.0$", r"\1", regex=True)
        )
        lines = text.set_axis(range(layer.shape[1]), axis=1)
    else:
        raise InputError(f"{path.name} has SourceType={source['type']}. Save it as CSV.")
    return _mapped(lines, fields, shapes, path) if fields else lines


def _read_text(
    path: Path, encoding: str | None, source: dict[str, str], fields: list[str]
) -> pd.DataFrame:
    text = as_utf8(path.read_bytes(), path.name, encoding)[0].decode()
    text = re.sub("[\u00a0\x1a]", " ", unicodedata.normalize("NFC", text))
    skip, delimiter, quote = (source.get(key, "") for key in ("skip", "delimiter", "grouper"))
    if len(delimiter) > 1 or len(quote) > 1 or not (skip or "0").isdecimal():
        raise InputError(
            f"For {path.name}, SourceDelimiter and SourceGrouper must each be one character, and "
            "SourceSkip a number of lines."
        )
    skipped = int(skip or 0) + is_on(source, "firstrowheader")
    text = "".join(io.StringIO(text, newline=None).readlines()[skipped:])
    first = text.strip().split("\n", 1)[0].strip()
    if not delimiter and len(first.split()) == 1 and (mark := re.search("[;,]", first)):
        text = text.replace(";" if ";" in first else mark[0], " ")
    try:
        if delimiter:
            cells: Any = csv.reader(io.StringIO(text), delimiter=delimiter, quotechar=quote or '"')
            cells = ([cell.strip() for cell in row] for row in cells)
        else:
            cells = split_at_spaces(text.replace(quote or '"', '"'))
        rows = {number: row for number, row in enumerate(cells, skipped) if any(row)}
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path.name} cannot be split into values ({error}).") from error
    # SaTScan's own files have no header, but those written from R or a spreadsheet may.
    for number in list(rows)[:1]:
        if not fields and not any(re.match(r"[-+.]?\d", cell) for cell in rows[number][1:]):
            del rows[number]
    if not rows:
        raise InputError(f"{path.name} is empty.")
    widths = pd.Series({number: len(row) for number, row in rows.items()})
    if fields:
        usual = max((int(field) for field in fields if field.isdecimal()), default=0)
        odd = list(widths.index[widths < usual])
    else:
        usual = max(widths.mode().max(), 2)
        odd = list(widths.index[widths != usual])
    if odd:
        where = listing((number + 1 for number in odd), quote=False)
        fix = "Check its SourceFieldMap." if fields else "A location's id may hold no space."
        raise InputError(
            f"{path.name} should have {usual} values a line, but not so in line(s) {where}: "
            f"{' '.join(rows[odd[0]])[:60]!r}. {fix}"
        )
    return pd.DataFrame([row[:usual] for row in rows.values()], list(rows), dtype=TEXT)


def _mapped(lines: pd.DataFrame, fields: list[str], shapes: Any, path: Path) -> pd.DataFrame:
    columns: list[Any] = []
    axes = []
    if shapes is not None:
        import shapely

        centres = shapely.centroid(shapes.to_numpy())
        axes = [shapely.get_x(centres), shapely.get_y(centres)]
    for field in fields:
        if field in _CONSTANTS:
            columns.append(_CONSTANTS[field])
        elif field == "generatedid":
            columns.append([f"location{row + 1}" for row in range(len(lines))])
        elif field in ("shapex", "shapey") and axes:
            columns.append(axes.pop(0))
        elif field.isdecimal() and int(field) - 1 in lines:
            columns.append(lines[int(field) - 1])
        else:
            raise InputError(f"{path.name} has no field {field!r}. Check its SourceFieldMap.")
    mapped = pd.DataFrame(dict(enumerate(columns)), lines.index).astype(TEXT)
    if shapes is not None and not axes:
        mapped.attrs["shape_crs"] = shapes.crs and shapes.crs.to_wkt()
    return mapped


def read_counts(cells: pd.Series, path: Path) -> pd.Series:
    cells = cells.rename(f"{int(str(cells.name)) + 1} of {path.name}")
    counts = to_numbers(cells)
    refuse_values(cells, ~(counts >= 0), "is not a count", "Give a number from 0 up.")
    return counts


def read_dates(
    cells: pd.Series, path: Path, settings: dict[str, str], census: bool = False
) -> pd.Series:
    """Generic times as numbers, and all others as dates.

    A year or a month stands for its first day, but in a census for 1 July or the 15th.
    """
    cells = cells.rename(f"time of {path.name}")
    if settings.get("precisioncasetimes") == GENERIC_TIME:
        times = to_numbers(cells)
    else:
        start = re.search(r"\d{4}", settings.get("startdate", ""))
        near = int(start[0]) if start else pd.Timestamp.today().year - 49
        times = per_distinct(cells, lambda distinct: _parse_dates(distinct, near, census))
    refuse_values(cells, times.isna(), "is not a time", "Write dates as 2024/01/31.")
    return times


def names_a_day(cells: pd.Series) -> pd.Series:
    return ~cells.str.fullmatch(r"\d{1,4}([-/.*]\d+)?")


def _parse_dates(cells: pd.Series, near: int, census: bool) -> pd.Series:
    """The year comes first, unless the last part has four digits: then the month does.

    A year of two digits is the one closest to `near`.
    """
    one, two, three = (part for _, part in cells.str.extract(_PARTS).astype(float).items())
    year_last = three.fillna(two) > 999
    year = one.mask(year_last, three.fillna(two))
    month, day = two.mask(year_last, one), three.mask(year_last & three.notna(), two)
    # A spreadsheet in most countries puts the day first, which SaTScan would refuse.
    if (year_last & (month > 12) & day.notna()).any():
        swap = year_last & day.notna()
        month, day = month.mask(swap, day), day.mask(swap, month)
    parts = {
        "year": year.mask(year < 100, near - 50 + (year - near + 50) % 100),
        "month": month.fillna(7 if census else 1),
        "day": day.fillna(1 + 14 * (census & month.notna())),
    }
    possible = parts["year"].between(1000, 9999) & (parts["month"] <= 12) & (parts["day"] <= 31)
    dates = pd.to_datetime(pd.DataFrame(parts)[possible], errors="coerce").astype("datetime64[us]")
    dates = dates.reindex(cells.index)
    if (dates.isna() & (year < 100) & three.notna()).any():
        return to_dates(cells, strict=False)
    return dates.fillna(to_dates(cells[one.isna()], strict=False).dt.normalize())
