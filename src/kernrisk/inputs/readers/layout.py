"""Finding the table among the titles, blank rows, totals and footnotes that surround it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from kernrisk.base.errors import InputError
from kernrisk.inputs.names import listing, name_key
from kernrisk.inputs.readers.cells import TEXT, as_text

Rows = Sequence[Sequence[str]]

HEAD_ROWS = 200
_FOOT_ROWS = 50
_NUMBER = re.compile(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?")
_TOTAL = re.compile(r"(grand )?(totals?|sum)\s*:?", re.IGNORECASE)
_RULE = r"[-_=*`]{3,}"
_HXL_TAG = re.compile(r"#[a-zA-Z]\w*(\s*\+\w+)*")
# What a record may hold where others have a number: an angle, a bound, or a word for none.
_NO_UNIT = re.compile(
    r"(?i)\d\s*([°º]|(?-i:[NSEW])$)|^[<>*]|unknown|missing|suppress|withheld|^none$"
)
_MOST_SUBHEADERS = 3
_SPACE = " \t\r\n\x1a\u00a0\u2009\u202f\u200b\u3000\ufeff"


def count_expected(row: Sequence[str], expect: Sequence[str]) -> int:
    """How many expected names head a cell of `row`. A bracketed suffix, as a unit, may follow."""
    keys = {name_key(part) for cell in row for part in (cell, re.split(r"[\[(]", cell)[0])}
    return sum(name_key(name) in keys for name in set(expect))


def find_header(rows: Rows, expect: Sequence[str]) -> int:
    """The position of the header among the first rows of a sheet."""
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    width = max(map(len, filled))
    wide = [i for i, row in enumerate(filled) if len(row) > width / 2]
    # HXL's row of hashtags may be fuller than the header above it.
    wide = [i for i in wide if not all(map(_HXL_TAG.fullmatch, filled[i]))] or wide
    matches = [count_expected(row, expect) for row in filled] if expect else [0]
    if max(matches) > 1:
        return matches.index(max(matches))
    words_only = []
    for i in wide:
        if any(_NUMBER.fullmatch(cell.strip()) for cell in filled[i]):
            break
        words_only.append(i)
    # In a table of words alone, a record may be fuller than a header with one unnamed column.
    if len(words_only) > 3:
        return wide[0]
    return max(words_only, key=lambda i: len(filled[i]), default=wide[0])


def text_columns(rows: Rows, width: int) -> pa.Table:
    """Rows of text, padded or cut to `width`, as columns named by position."""
    return pa.table(
        {
            str(j): pa.array([row[j] if j < len(row) else "" for row in rows], pa.string())
            for j in range(width)
        }
    )


def clean_text(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Trim cells, unwrap the spreadsheet idiom ="0", and make empty cells null."""
    cells = pc.utf8_trim(cells, _SPACE)
    for opening in ('="', '"'):
        if pc.any(pc.starts_with(cells, opening)).as_py():
            cells = pc.replace_substring_regex(cells, f'^{opening}\\s*([^"]*?)\\s*"$', r"\1")
    if pc.any(pc.starts_with(cells, "'")).as_py():
        cells = pc.replace_substring_regex(cells, r"^'([-=+@]|[\d.,]+$)", r"\1")
    if not pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        cells = _composed(pc.replace_substring(cells, "\u00a0", " "))
    return pc.if_else(pc.equal(cells, ""), pa.scalar(None, cells.type), cells)


def _composed(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Letters joined with their accents. Before release 26, Arrow's own NFC took them apart."""
    distinct = pc.unique(cells).drop_null()
    composed = [unicodedata.normalize("NFC", cell) for cell in distinct.to_pylist()]
    return pc.take(pa.array(composed, cells.type), pc.index_in(cells, distinct))


def assemble(
    header: Sequence[str], body: pa.Table, above: Rows, source: str, may_have_footer: bool = True
) -> pd.DataFrame:
    """Name and clean the columns of `body`, and leave out the rows that are not records."""
    cleaned = clean_text(pa.chunked_array([list(header)], pa.string())).to_pylist()
    names = [" ".join((name or "").split()) for name in cleaned]
    if all(_NUMBER.fullmatch(name) for name in names if name):
        raise InputError(
            f"{source} has no header: its first row is {listing(names)}. "
            "Add a row of column names above the records."
        )
    columns = {}
    repeated = [name for name, count in Counter(names).items() if name and count > 1]
    for position, (name, raw) in enumerate(zip(names, body.columns, strict=True), start=1):
        cells = clean_text(raw)
        if name or cells.null_count < len(cells):
            label = name if name and name not in columns else f"{name or 'column'} ({position})"
            columns[label] = pd.Series(cells, dtype=TEXT)
    frame = pd.DataFrame(columns)
    filled = frame.notna().to_numpy().sum(axis=1)
    keep = (filled > 0) & ~_repeats_header(frame)
    footer = _footer_rows(frame, filled) if may_have_footer else []
    keep[footer] = False
    subheaders, cautions = _subheaders(frame.iloc[np.flatnonzero(keep)[:HEAD_ROWS]])
    keep[subheaders] = False
    records = frame if keep.all() else frame[keep].reset_index(drop=True)
    records.attrs = {
        "title": [text for row in above if (text := " ".join(filter(None, row)).strip())],
        "footer": [frame.iloc[i].dropna().iloc[0] for i in footer],
        "repeated": repeated,
        "cautions": cautions,
    }
    return records


def _repeats_header(frame: pd.DataFrame) -> np.ndarray:
    """Rows that copy the header, as where two files were pasted together."""
    same = np.full(len(frame), frame.shape[1] > 1)
    for name in frame.columns:
        if same.any():
            same &= (frame[name] == name).to_numpy()
    return same


def _subheaders(head: pd.DataFrame) -> tuple[list[int], list[str]]:
    """The rows under the header that hold HXL's hashtags, or units or descriptions."""
    rows, cautions = [], []
    for at in range(min(_MOST_SUBHEADERS, len(head) - 1)):
        written, cells = head.iloc[at].dropna(), as_text(head.iloc[at]).dropna()
        # Dashes alone are a rule, or say that there are no units.
        if written.str.fullmatch(r":?[-–=]+:?").all():
            rows.append(head.index[at])
            continue
        if cells.empty or cells.str.fullmatch(_NUMBER.pattern).any():
            break
        if not cells.str.fullmatch(_HXL_TAG.pattern).all():
            below = (as_text(head[name].iloc[_MOST_SUBHEADERS:]).dropna() for name in cells.index)
            numeric = [
                len(rest) > 1 and rest.str.fullmatch(_NUMBER.pattern).mean() > 0.9 for rest in below
            ]
            units = cells[numeric]
            if units.empty or any(map(_NO_UNIT.search, units)):
                break
            if len(units) < min(2, len(cells)) and not re.fullmatch(r"[(\[].*[)\]]", units.iloc[0]):
                break
            cautions.append(
                f"A row under the header was taken as units or descriptions, not a record: "
                f"{listing(cells)}."
            )
        rows.append(head.index[at])
    return rows, cautions


def _footer_rows(frame: pd.DataFrame, filled: np.ndarray) -> list[int]:
    """The closing rows that hold a total or a remark in place of a record."""
    footer: list[int] = []
    if frame.shape[1] < 2:
        return footer
    # CDC WONDER rules off its long notes, which may end in anything.
    tail = np.flatnonzero(filled > 1).max(initial=-1) + 1
    ruled = frame.iloc[tail:, 0].str.fullmatch(_RULE).to_numpy()
    end = tail + ruled.argmax() if ruled.any() else len(frame)
    footer += (end + np.flatnonzero(filled[end:])).tolist()
    for i in np.flatnonzero(filled[:end])[::-1][:_FOOT_ROWS]:
        cells = frame.iloc[i].dropna().tolist()
        # Unquoted commas split a remark over a few cells.
        sparse = len(cells) == 1 or (
            filled[i - 1] == 0 and len(cells) < frame.shape[1] and len(cells[0].split()) > 1
            and not any(_NUMBER.fullmatch(cell) for cell in cells)
        )  # fmt: skip
        remark = sparse and (" " in cells[0] or filled[i - 1] == 0)
        if not (_TOTAL.fullmatch(cells[0]) or (remark and re.search(r"[^\W\d]{2}", cells[0]))):
            break
        footer.insert(0, int(i))
    return footer
