"""Saved tables, read back with their types. One that is cut is told from one saved again."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs.names import find_column
from kernrisk.inputs.readers.delimited import as_utf8, read_delimited
from kernrisk.inputs.readers.values import find_decimal_mark, to_dates, to_numbers

_CUT = "it is cut short, within its last line (if that line is whole, end it with a line break)"
# Spreadsheets keep 15 digits at most, so a longer number was written here.
_UNROUNDED = re.compile(rb"[1-9](\.?\d){15}")
_FILLED_LINE = re.compile(rb"\w[^\r\n]*")


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _all_but_last_line(content: bytes) -> bytes:
    return content[: content.rfind(b"\n", 0, -1) + 1]


def _filled_lines(content: bytes) -> int:
    return len(_FILLED_LINE.findall(content))


def describe(path: Path, table: Any) -> dict[str, Any]:
    """What the summary notes of a CSV, which was written from `table` if that is a DataFrame."""
    content = path.read_bytes()
    facts = {"lines": _filled_lines(content), "head": _sha256(_all_but_last_line(content))}
    if isinstance(table, pd.DataFrame):
        facts["types"] = {str(name): str(kind) for name, kind in table.dtypes.items()}
    return facts


def check_whole(path: Path, sha256: str | None, described: Mapping[str, Any]) -> None:
    """Refuse a table that has lost its end. Other programs may have saved it in their own way."""
    content = path.read_bytes()
    if sha256 in (_sha256(content), _sha256(content + b"\n")):
        return
    text = as_utf8(content, path.name, None)[0]
    if (lines := _filled_lines(text)) < described.get("lines", 0):
        raise InputError(f"it has {lines:,} lines, and was saved with {described['lines']:,}")
    if text.endswith((b"\n", b"\r")):
        return
    if "head" in described:
        as_saved = _sha256(_all_but_last_line(text)) == described["head"]
    else:
        as_saved = b"\r" not in text and _UNROUNDED.search(text) is not None
    if as_saved or _ends_short(text):
        raise InputError(_CUT)


def _ends_short(text: bytes) -> bool:
    """Whether the last number has clearly fewer digits than any above it."""
    ends = re.findall(rb"[,;\t]([-+.\deE]+)(?=[\r\n]|\Z)", text)
    digits = [len(re.sub(rb"\D", b"", number)) for number in ends]
    return len(ends) > 1 and text.endswith(ends[-1]) and digits[-1] < min(digits[:-1]) - 1


def read_cells(path: Path, columns: Sequence[str]) -> pd.DataFrame:
    """The named columns as text, in that order."""
    cells = read_delimited(path.read_bytes(), path.name, columns, None, footer=False)
    cells.attrs["decimal"] = find_decimal_mark(cells)
    return cells[[find_column(cells, name) for name in columns]].set_axis(columns, axis=1)


def read_typed(path: Path, types: Mapping[str, str]) -> pd.DataFrame:
    """The table as it was before it was saved."""
    return as_typed(read_cells(path, list(types)), types).reset_index(drop=True)


def as_typed(cells: pd.DataFrame, types: Mapping[str, str]) -> pd.DataFrame:
    table = pd.DataFrame({name: _parsed(cells[name], kind) for name, kind in types.items()})
    table.attrs = {}
    return table.astype(dict(types))


def _parsed(cells: pd.Series, kind: str) -> pd.Series:
    if kind.startswith("datetime"):
        return to_dates(cells)
    if kind.startswith("bool"):
        return cells.str.lower().map({"true": True, "false": False}).astype("boolean")
    if kind.lower().startswith(("int", "uint", "float")):
        return to_numbers(cells)
    # Text that a spreadsheet would run was saved behind an apostrophe.
    return cells.str.replace(r"^'(?=\s*[-=+@])", "", regex=True).mask(cells == "")
