"""Excel and OpenDocument workbooks, read as the text that a CSV of them would hold."""

import datetime
import io
from collections.abc import Sequence

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.names import listing, name_key
from kernrisk.inputs.readers import layout


def read_workbook(
    raw: bytes, source: str, expect: Sequence[str], sheet: str | None
) -> pd.DataFrame:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        name = _choose_sheet(book, source, expect, sheet)
        rows = _rows(book, name)
    except CalamineError as error:
        raise InputError(
            f"{source} cannot be opened as a workbook ({error}). Save it again, without a password."
        ) from error
    if not rows:
        raise InputError(f"Sheet {name!r} of {source} is empty.")
    at = layout.find_header(rows[: layout.HEAD_ROWS], expect)
    body = layout.text_columns(rows[at + 1 :], len(rows[at]))
    return layout.assemble(rows[at], body, rows[:at], source)


def _choose_sheet(
    book: CalamineWorkbook, source: str, expect: Sequence[str], sheet: str | None
) -> str:
    if sheet is not None:
        for name in book.sheet_names:
            if name_key(name) == name_key(sheet):
                return name
        raise InputError(f"{source} has no sheet {sheet!r}, only {listing(book.sheet_names, 12)}.")
    visible = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    if len(visible) == 1:
        return visible[0]
    merits = {}
    for name in visible:
        rows = _rows(book, name, layout.HEAD_ROWS)
        named = max((layout.count_expected(row, expect) for row in rows), default=0)
        merits[name] = named, sum(sum(map(bool, row)) > 1 for row in rows) > 1
    best = [name for name in visible if merits[name] == max(merits.values())]
    if len(best) > 1:
        raise InputError(
            f"The table could be on any of the sheets {listing(best)} of {source}. "
            "Choose one with ",
            Option("sheet"),
            ".",
        )
    return best[0]


def _rows(book: CalamineWorkbook, name: str, most: int | None = None) -> list[list[str]]:
    cells = book.get_sheet_by_name(name).to_python(nrows=most)
    return [[_as_text(cell) for cell in row] for row in cells]


def _as_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return str(int(cell))
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        return cell.date().isoformat()
    return str(cell)
