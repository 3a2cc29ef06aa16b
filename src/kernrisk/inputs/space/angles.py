"""Coordinates written as text: degrees, minutes and seconds, and both in one cell."""

import re

import numpy as np
import pandas as pd

from kernrisk.inputs.names import refuse_values
from kernrisk.inputs.readers.cells import as_text, per_distinct
from kernrisk.inputs.readers.values import find_decimal_mark, to_numbers

_NUMBER = r"\d+(?:[.,]\d+)?"
_DEGREE, _MINUTE = r"(?:Â?[°º˚⁰o*d]|deg(?:rees?)?\.?)", r"(?:['′’‘´`m]|min(?:utes?)?\.?)"
_SECOND = r"""(?:["″”“]{1,2}|['′’´`]{2}|sec(?:onds?)?\.?)"""
_COMPASS = r"(?:[NSEWO]|north|south|east|west)"
# An s is seconds only after an m for minutes. Elsewhere it is south.
_SECONDS_LETTER = r"(?i)(m\s*[\d.,]+\s*)(?-i:s)(?!ec|outh)"
_ANGLE = re.compile(
    rf"(?P<before>{_COMPASS})?\s*(?P<sign>[-+−–])?\s*(?P<degrees>{_NUMBER})"
    rf"(?:\s*(?:{_DEGREE}|[:\s_-])\s*(?P<minutes>{_NUMBER})"
    rf"(?:\s*(?:{_MINUTE}|[:\s_-])\s*(?P<seconds>{_NUMBER})\s*{_SECOND}?|\s*{_MINUTE})?"
    rf"|\s*(?!(?-i:O)){_DEGREE})?\s*(?P<after>{_COMPASS})?",
    re.IGNORECASE,
)
# Tried in turn, so that a decimal comma is not taken for the divide.
_DIVIDES = (
    r"\s*[;/|\t]\s*",
    r"\s*,\s+",
    r",",
    r"(?<=[NSEW])\s*(?=[-+\d])",
    r"\s+(?=[NSEW]\s*\d)",
    r"\s+",
    r"(?<=[\"″”'′’])\s+(?=[-+]?\d+\s*°)",
)
_DECIMAL, _MEASURE = r"[-+]?\d+\.\d+", r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
# A height, and perhaps an accuracy, may follow a pair.
_WITH_HEIGHT = rf"^({_DECIMAL}[ ,;]+{_DECIMAL}|0 0)(?:[ ,;]+{_MEASURE}){{1,2}};?$"
_GEOPOINT = rf"^({_MEASURE} {_MEASURE})(?: {_MEASURE}){{0,2}};?$"


def to_coordinates(column: pd.Series, decimal: str | None) -> tuple[pd.Series, str | None]:
    """Numbers, and if they were written as angles, their axis: "x", "y" or "either"."""
    if pd.api.types.is_numeric_dtype(column):
        return column.astype(float), None
    numbers, text = to_numbers(column, decimal=decimal, strict=False), as_text(column)
    unread = numbers.isna() & text.notna()
    if not unread.any():
        return numbers, None
    angles = per_distinct(text[unread], lambda cells: cells.map(_degrees).astype(float))
    if numbers.count() > len(angles):
        # Among plain numbers, 12-15 is a slip.
        angles = angles.where(text[unread].str.contains("[°ºNSEW]"))
    numbers = numbers.fillna(angles)
    fix = "Correct those cells or leave them empty."
    problem = "is not a number" + " or an angle such as 54°58'30\"N" * bool(angles.count())
    refuse_values(text, numbers.isna() & text.notna(), problem, fix)
    matches = map(_match, text[unread].drop_duplicates().head(200))
    letters = {(m["before"] or m["after"] or "")[:1].upper() for m in matches if m} - {""}
    north, east = bool(letters & set("NS")), bool(letters & set("EWO"))
    if north and east:
        odd = text.str.contains("(?i)^[NS]|[NS]$")
        problem = "mixes latitudes with longitudes"
        refuse_values(text, odd if odd.mean() < 0.5 else ~odd & unread, problem, fix)
    # Northings and eastings in metres are written with compass letters too.
    return (
        numbers,
        None if angles.abs().max() > 360 else "y" if north else "x" if east else "either",
    )


def _match(cell: str) -> re.Match[str] | None:
    return _ANGLE.fullmatch(re.sub(_SECONDS_LETTER, r'\1"', cell))


def _degrees(cell: str) -> float:
    if not (match := _match(cell)) or (match["before"] and match["after"]):
        return np.nan
    compass = (match["before"] or match["after"] or "").upper()[:1]
    written = [match[part] for part in ("degrees", "minutes", "seconds") if match[part]]
    written = [part.replace(",", ".") for part in written]
    if any("." in part for part in written[:-1]):
        return np.nan
    degrees, *sixtieths = map(float, written)
    # Rounded seconds reach 60.0, but no further.
    if any(part > 60 for part in sixtieths) or (sixtieths and degrees > 360):
        return np.nan
    size = degrees + sum(part / 60**power for power, part in enumerate(sixtieths, start=1))
    negative = match["sign"] not in (None, "+")
    # O is west in French and Spanish, but east in German and Dutch.
    if compass == "O" or (negative and compass in ("N", "E")):
        return np.nan
    return -size if negative or compass in ("S", "W") else size


def holds_geopoints(column: pd.Series) -> bool:
    """ODK and KoboToolbox write latitude, longitude, height and accuracy, with spaces between."""
    head = as_text(column).dropna().head(50)
    return bool(head.str.fullmatch(rf"{_DECIMAL} {_DECIMAL} {_MEASURE} {_MEASURE};?").mean() > 0.5)


def split_pairs(column: pd.Series) -> tuple[pd.Series, pd.Series] | None:
    """The halves of cells such as "(54.97, -1.61)", or None if most cells are not pairs."""
    text = as_text(column).str.replace(r"^(?:geo:|c?[(\[{]\s*)|\s*[)\]}]$", "", regex=True)
    text = text.str.replace(_GEOPOINT if holds_geopoints(text) else _WITH_HEIGHT, r"\1", regex=True)
    head = text.dropna().head(50)
    # 54,97 is one number, and 54 58 30 one angle.
    single = head.str.fullmatch(r"[-+]?\d+(,\d+)?|[-+]?\d{1,3}(,\d{3})+(\.\d+)?|[-+\d/]+")
    if head.empty or single.mean() > 0.5:
        return None

    def pairs(divide: str) -> int:
        halves = [re.split(divide, cell) for cell in head]
        return sum(len(h) == 2 and all(np.isfinite([*map(_degrees, h)])) for h in halves)

    divide = max(_DIVIDES, key=pairs)
    if pairs(divide) <= len(head) / 2:
        return None
    halves = text.str.split(divide, n=1, regex=True, expand=True)
    fix = "Correct those cells or leave them empty."
    refuse_values(text, halves[1].isna() & text.notna(), "is not a pair of coordinates", fix)
    halves = halves.apply(as_text)
    halves.attrs["decimal"] = find_decimal_mark(halves)
    return halves[0].rename(column.name), halves[1].rename(column.name)
