"""One ElSi export: which of its columns hold what, and their cells as values."""

import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs.names import listing, name_key, refuse_values
from kernrisk.inputs.readers.cells import as_text, per_distinct
from kernrisk.inputs.readers.tables import read_table
from kernrisk.inputs.readers.values import to_ids, to_numbers
from kernrisk.study.config import SchoolSettings
from kernrisk.study.geography import state_codes
from kernrisk.study.reading import doubts_of_encoding, reading, refuse_gaps
from kernrisk.study.schools import LEVELS, to_grades, to_zips

# A column is known by its field and the year in which its school year starts.
Key = tuple[str, int]
LATEST = 9999

# Each field's headers, the preferred first, without case, spaces or the bracketed ending.
_FIELDS = {
    "id": (r"schoolid\(12digit\)ncesassigned", "schoolidncesassigned|ncessch"),
    "name": ("schoolname",),
    "state": ("locationstateabbr", "stateabbr", "statename"),
    "city": ("locationcity", "mailingcity"),
    "zip": ("locationzip", "mailingzip"),
    "lat": ("latitude",),
    "lon": ("longitude",),
    "level": (r"schoollevel(code)?(\(.*\))?",),
    "low_grade": ("lowestgradeoffered",),
    "high_grade": ("highestgradeoffered",),
    "virtual": (r"virtualschoolstatus(\(.*\))?",),
    "enrolment": (
        r"totalstudents,?allgrades\(excludesae\)",
        r"totalstudents,?(allgrades)?(\(.*\))?",
    ),
    "males": ("malestudents",),
    "females": ("femalestudents",),
    "whites": ("whitestudents",),
    "hispanics": ("hispanicstudents",),
    "blacks": ("black(orafricanamerican)?students",),
}
_HEADER = re.compile(
    r"(?P<label>.*?)(?:\[(?P<unit>[a-z]+)\])?(?:(?P<year>\d{4})/?(?:\d\d){1,2}|latestavailableyear)?"
)
_EXPECTED = (
    *("School Name", "Agency Name", "State Name"),
    *("School ID - NCES Assigned", "School ID (12-digit) - NCES Assigned"),
)
_LEVEL_WORDS = {
    "Primary": "primary|elementary|prekindergarten|^1$",
    "Middle": "middle|^2$",
    "High": "high|secondary|^3$",
    "Other": "other|ungraded|adult|^4$",
}
_FOOTER = r"(?i)^(data source|totals?\b:?$)|\bindicates\b"
# What else a row of an export can be: its tag in headers, and headers that need no tag to show it.
_OTHER_ROWS = {
    "districts": ("district", "agency(name|id.*)|leaid|lea(name)?"),
    "private schools": ("privateschool", "privateschoolname"),
    "states": ("state", "state"),
}
_FULLY_VIRTUAL = r"full|exclusive|^(?:1\W*)?yes|^a virtual"
_NOT_REPORTED = r"missing|not ?(?:reported|applicable)"


def read_export(path: Path, settings: SchoolSettings) -> dict[Key, pd.Series]:
    """The columns that the study uses, indexed by school id, which may repeat."""
    with reading(path, "schools") as cautions:
        table = read_table(path, expect=_EXPECTED, sheet=settings.sheet, encoding=settings.encoding)
        headers = _find_headers(table)
        _check_whole(table, cautions)
        if settings.encoding is None:
            names = [header for key, header in headers.items() if key[0] in ("name", "city")]
            cautions += doubts_of_encoding(table, (as_text(table[header]) for header in names))
        ids = _school_ids(table, headers)
        index = pd.Index(ids)
        return {
            key: _converter(key[0], settings.decimal)(table[header]).set_axis(index)
            for key, header in headers.items()
            if key[0] != "id"
        }


def _check_whole(table: pd.DataFrame, cautions: list[str]) -> None:
    """Rows come in order of name or state, so a cut can lose whole states unnoticed."""
    if any(re.search(_FOOTER, line) for line in table.attrs.get("footer", ())):
        return
    again = "Download it again from ElSi, and let the download finish."
    cut = table.attrs.get("short_last_row")
    # A spreadsheet pads a short row with empty cells. ElSi itself leaves none empty.
    ends = table.iloc[:, -1].isna()
    if cut is None and ends.iloc[-1] and ends.sum() == 1 and _is_as_exported(table):
        cut = " ".join(table.iloc[-1].dropna().astype(str))
    if cut is not None:
        raise InputError(
            f"This export was cut off: its last row, {cut[:60]!r}, is short of columns, and any "
            f"schools after it are lost. {again}"
        )
    if _is_as_exported(table):
        cautions.append(
            f"This export has ElSi's title but not its footer, so it may have been cut off after "
            f"{len(table):,} schools. {again} If you removed the footer, remove the title too."
        )


def _is_as_exported(table: pd.DataFrame) -> bool:
    return any(re.search(r"(?i)\belsi\b", line) for line in table.attrs.get("title", ()))


def _find_headers(table: pd.DataFrame) -> dict[Key, str]:
    found, units, labels = [], set(), []
    for header in table.columns:
        if parts := _HEADER.fullmatch(name_key(header)):
            units.add(parts["unit"])
            labels.append(parts["label"])
            found += [
                (rank, (field, int(parts["year"] or LATEST)), header)
                for field, patterns in _FIELDS.items()
                for rank, pattern in enumerate(patterns)
                if re.fullmatch(pattern, parts["label"])
            ]
    # A table of districts may hold sums over their public schools, but names no school.
    names_schools = any(key[0] in ("id", "name") for _, key, _ in found)
    names_schools &= "privateschoolname" not in labels
    names_schools &= "publicschool" in units or "privateschool" not in units
    for listed, (unit, own_header) in _OTHER_ROWS.items():
        shown = unit in units or any(re.fullmatch(own_header, label) for label in labels)
        if shown and not names_schools:
            raise InputError(
                f"This export lists {listed}, not public schools. "
                "In ElSi's table generator, choose Public School as the table row."
            )
    return {key: header for _, key, header in sorted(found, reverse=True)}


def _school_ids(table: pd.DataFrame, headers: dict[Key, str]) -> pd.Series:
    """Each row's latest id: an id's district part changes when districts merge."""
    fix = 'Tick "School ID (12-digit) - NCES Assigned" in every export.'
    columns = [headers[key] for key in sorted(headers, reverse=True) if key[0] == "id"]
    if not columns:
        raise InputError(f"There is no 12-digit school id among {listing(table.columns)}. {fix}")
    ids = to_ids(table[columns[0]], 12)
    for column in columns[1:]:
        ids = ids.fillna(to_ids(table[column], 12))
    refuse_gaps(ids, fix)
    bad = ~ids.str.fullmatch(r"\d{12}") | ids.str.startswith("00")
    refuse_values(table[columns[0]], bad, "is not a 12-digit school id", fix)
    return ids


def _converter(field: str, decimal: str | None) -> Callable[[pd.Series], pd.Series]:
    of_labels = {
        "state": state_codes,
        "zip": to_zips,
        "level": _level_codes,
        "virtual": _virtual_flags,
        "low_grade": to_grades,
        "high_grade": to_grades,
    }
    if field in of_labels:
        return lambda cells: per_distinct(as_text(cells), of_labels[field])
    if field in ("name", "city"):
        return as_text
    return lambda cells: to_numbers(cells, decimal=decimal)


def _level_codes(labels: pd.Series) -> pd.Series:
    codes = pd.Series(float("nan"), labels.index)
    for level, words in _LEVEL_WORDS.items():
        codes[labels.str.contains(words, case=False)] = LEVELS.categories.get_loc(level)
    return codes


def _virtual_flags(labels: pd.Series) -> pd.Series:
    flags = labels.str.contains(_FULLY_VIRTUAL, case=False).astype(float)
    return flags.mask(labels.str.contains(_NOT_REPORTED, case=False))
