"""Delimited text in any common encoding and dialect."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.readers import layout

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_HEAD_BYTES = 1 << 21
# Text in any code page has almost none of these. Escape is left out for ISO 2022's sake.
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19\x1c-\x1f]")
_QUOTED_NAMES = re.compile(r'"[^"]*"( +"[^"]*")+\s*')
_DATE_AND_TIME = re.compile(r'("(?:[^"]|"")*")|(?<!\S)(\d{4}-\d\d-\d\d \d\d:\d\d\S*)')


def read_delimited(
    raw: bytes, source: str, expect: Sequence[str], encoding: str | None, *, footer: bool = True
) -> pd.DataFrame:
    """Columns of text. `footer` says whether totals and remarks may follow the records."""
    data, encoding = as_utf8(raw, source, encoding)
    declared = re.match(rb'"?sep=(.)"?[,;\t]*\r*\n', data)
    if declared:
        data = data[declared.end() :]
    try:
        delimiter = declared[1].decode() if declared else _find_delimiter(_head(data), expect)
        spaced = delimiter == " "
        if spaced:
            data, delimiter = _spaces_to_commas(data), ","
        lines = _head(data)
        rows, ends = _parse(lines, delimiter)
        if not any(cell.strip() for row in rows for cell in row):
            raise InputError(f"{source} is empty.")
        at = layout.find_header(rows, expect)
        start = len("".join(lines[: ends[at]]).encode())
        quoted = "".join(lines[ends[at] : ends[at] + 1]).startswith('"')
        # With commas, one cell too many in each row may also be an unquoted decimal comma.
        if (spaced or quoted or delimiter != ",") and _has_row_names(rows[at], rows[at + 1 :]):
            rows[at].insert(0, "")
            if not spaced:
                data = data[:start] + _unescape(data[start:])
        body = _read_body(data, start, delimiter, len(rows[at]), source)
    except (csv.Error, pa.ArrowInvalid) as error:
        raise InputError(
            f"{source} cannot be read as delimited text ({str(error)[:80]}). "
            "Look for a quotation mark that is never closed."
        ) from error
    frame = layout.assemble(rows[at], body, rows[:at], source, footer)
    frame.attrs |= {"delimiter": " " if spaced else delimiter, "encoding": encoding}
    frame.attrs["short_last_row"] = _short_last_row(data, delimiter, len(rows[at]))
    return frame


def _short_last_row(data: bytes, delimiter: str, width: int) -> str | None:
    """The last line, if it follows a full row and has too few cells, as where a file is cut."""
    lines = re.split(r"\r*\n|\r", data[-(1 << 16) :].decode(errors="ignore").rstrip("\r\n"))[-2:]
    counts = [len(next(csv.reader([line], delimiter=delimiter), [])) for line in lines]
    return lines[-1] if counts[0] >= width > counts[-1] else None


def as_utf8(raw: bytes, source: str, encoding: str | None) -> tuple[bytes, str]:
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if chosen := marked or encoding:
        candidates = [chosen]
    elif raw[:2000].count(0) > len(raw[:2000]) / 4:
        candidates = [
            "utf-16-le" if raw[1:2000:2].count(0) > raw[:2000:2].count(0) else "utf-16-be"
        ]
    else:
        candidates = ["utf-8", "cp1252"]
    for name in candidates:
        try:
            data = raw if name == "utf-8" and raw.isascii() else _decode(raw, name).encode()
        except UnicodeError:
            continue
        except LookupError:
            raise InputError(f"There is no encoding {name!r}. Try utf-8 or cp1252.") from None
        data = data.rstrip(b"\0") or data
        if not chosen and _is_binary(data):
            break
        nulls = data.count(0, 0, _HEAD_BYTES)
        if not nulls:
            return data.removeprefix(codecs.BOM_UTF8), name
        if nulls < min(len(data), _HEAD_BYTES) / 500:
            line = data.count(b"\n", 0, data.index(0)) + 1
            raise InputError(f"{source} has a NUL character in line {line}. Remove it.")
    if not marked and _is_binary(raw):
        raise InputError(
            f"{source} is not text, but a binary file of a kind that is not read. Save it as CSV, "
            "a workbook, Parquet, a GIS layer, or a data file of R, Stata, SPSS or SAS."
        )
    raise InputError(
        f"{source} is not text in {' or '.join(candidates)}. Save it as CSV in UTF-8, or name its "
        "encoding with ",
        Option("encoding"),
        ".",
    )


def _is_binary(data: bytes) -> bool:
    head = data[:8192]
    return len(_CONTROL.findall(head)) > max(2, len(head) / 50)


def _decode(raw: bytes, encoding: str) -> str:
    """Windows-1252 that holds accented letters in UTF-8 was pasted together from both."""
    if encoding != "cp1252" or not re.search(rb"\xc3[\x80-\xbf]", raw):
        return raw.decode(encoding)
    return re.sub(
        "[\udc80-\udcff]+",
        lambda stray: stray[0].encode(errors="surrogateescape").decode(encoding),
        raw.decode(errors="surrogateescape"),
    )


def _head(data: bytes) -> list[str]:
    return io.StringIO(data[:_HEAD_BYTES].decode(errors="ignore"), newline="").readlines()


def _parse(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the number of lines read by the end of each."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    parsed = [(row, reader.line_num) for row in islice(reader, layout.HEAD_ROWS)]
    return [row for row, _ in parsed], [end for _, end in parsed]


def _find_delimiter(lines: list[str], expect: Sequence[str]) -> str:
    """The delimiter that reveals the expected names, or else splits most rows alike."""

    def merit(delimiter: str) -> tuple[int, int, int]:
        try:
            rows = [row for row in _parse(lines, delimiter)[0] if len(row) > 1]
        except csv.Error:
            return 0, 0, 0
        if not rows:
            return 0, 0, 0
        width, alike = Counter(map(len, rows)).most_common(1)[0]
        named = max(layout.count_expected(row, expect) for row in rows[:30]) if expect else 0
        return named, alike, width

    if lines and _QUOTED_NAMES.fullmatch(lines[0]):
        return " "
    merits = {delimiter: merit(delimiter) for delimiter in ",;\t|"}
    best = max(merits, key=merits.__getitem__)
    named, alike, _ = merit(" ")
    spaced = named > max(1, merits[best][0]) or (merits[best][1] == 0 and alike > 1 and not expect)
    return " " if spaced else best


def _spaces_to_commas(data: bytes) -> bytes:
    out = io.StringIO()
    csv.writer(out).writerows(split_at_spaces(_unescape(data).decode()))
    return out.getvalue().encode()


def split_at_spaces(text: str) -> Iterator[list[str]]:
    """Each line's cells. Quotation marks keep words together; a date keeps its time."""
    if re.search(r"-\d\d \d\d:", text):
        text = _DATE_AND_TIME.sub(lambda found: found[1] or f'"{found[2]}"', text)
    lines = (line.strip() + "\n" for line in io.StringIO(text.replace("\t", " "), newline=None))
    return csv.reader(lines, delimiter=" ", skipinitialspace=True)


def _unescape(data: bytes) -> bytes:
    """R's write.table puts a backslash before a quotation mark within a value."""
    return data.replace(b'\\"', b'""')


def _has_row_names(header: list[str], rows: list[list[str]]) -> bool:
    """R's write.table starts each record with a name of its own, and gives that no header."""
    full = [row for row in rows if len(row) >= len(header) and any(row)]
    last_name = max(position for position, name in enumerate(header) if name.strip())
    names = {row[0] for row in full if re.fullmatch(r"\d+(\.\d\d?)?|.*[^\W\d].*", row[0])}
    return (
        len(names) == len(full) > 1
        and all(len(row) > len(header) and not any(row[len(header) + 1 :]) for row in full)
        and any(row[last_name + 1].strip() for row in full)
    )


def _read_body(data: bytes, start: int, delimiter: str, width: int, source: str) -> pa.Table:
    """Every row under the header as text. Arrow reads the regular ones, and the rest are mended."""
    if len(data) - start < 3 and not data[start:].strip():
        return layout.text_columns([], width)
    ragged: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    names = [str(j) for j in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(pa.py_buffer(data)[start:]),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    if ragged:
        mended = [_mend(text, delimiter, width, source) for text in ragged.values()]
        regular = np.delete(np.arange(len(table) + len(ragged)), list(ragged))
        order = np.argsort(np.concatenate([regular, list(ragged)]), kind="stable")
        table = pa.concat_tables([table, layout.text_columns(mended, width)])
        if min(ragged) < len(regular):
            table = table.take(order)
    last = [cell for cell in table.slice(len(table) - 1).to_pylist()[0].values() if cell]
    if last and re.search(r"[\r\n]", last[-1]) and data.count(b'"', start) % 2:
        raise InputError(
            f"{source} has a quotation mark that is never closed, in row {len(table)}, before "
            f"{last[-1][:30]!r}. Close it or remove it."
        )
    return table


def _mend(text: str, delimiter: str, width: int, source: str) -> list[str]:
    """The cells of a row with too few or too many delimiters."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    cells = next(reader, [])
    if text.lstrip().startswith("#"):
        return [text]
    if any(cell.strip() for cell in cells[width:]):
        raise InputError(
            f"{source} has {width} columns, but the line {text[:70]!r} has {len(cells)} cells. "
            f"Put quotation marks round any value that holds {delimiter!r}, or name every column."
        )
    return cells
