"""Columns of text, as people type them, turned into numbers, flags, labels and ids.

Each function keeps the index and the name. Missing cells stay missing. With `strict`, a cell
that cannot be read raises an error naming its rows; without, it becomes missing too.
"""

import re
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.names import find_column, listing, refuse_values
from kernrisk.inputs.readers.cells import TEXT, as_text, per_distinct
from kernrisk.inputs.readers.value_labels import codes_of
from kernrisk.inputs.time.dates import to_dates

__all__ = ["find_column", "to_dates", "to_flags", "to_ids", "to_labels", "to_numbers"]

_PLAIN = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"
_NARROW = str.maketrans("０１２３４５６７８９＋－．，", "0123456789+-.,")
_TRUE = {"1", "true", "t", "yes", "y", "case", "cases", "positive", "pos", "present"}
_TRUE |= {"wahr", "vrai", "verdadero", "ja", "oui", "si", "sí", "sim"}
_FALSE = {"0", "false", "f", "no", "n", "control", "controls", "ctrl", "negative", "neg", "absent"}
_FALSE |= {"noncase", "non-case", "falsch", "faux", "falso", "nein", "nee", "non", "não"}


def _proves_decimal(text: pd.Series, mark: str) -> bool:
    """Whether some number can only be read with `mark` as its decimal mark."""
    point, group = f"[{mark}]", "[.]" if mark == "," else "[,]"
    proof = (
        rf"\d*{point}(\d{{1,2}}|\d{{4,}})|(0?|\d{{4,}}){point}\d+|\d*{point}\d+[eE][-+]?\d+"
        rf"|\d{{1,3}}({group}\d{{3}})+{point}\d+|\d{{1,3}}({group}\d{{3}}){{2,}}"
    )
    return bool(text.str.fullmatch(rf"[-+]?({proof})").any())


def find_decimal_mark(frame: pd.DataFrame) -> str | None:
    """The decimal mark that a table's numbers agree on, for columns that do not show theirs."""
    marks = set()
    for _, column in frame.head(2000).items():
        if isinstance(column.dtype, pd.StringDtype) and column.str.contains(r"[.,]\d").any():
            text = _bare(as_text(column)).dropna()
            if text.str.fullmatch(r"[-+\d.,eE]+").mean() > 0.9:
                marks |= {mark for mark in ".," if _proves_decimal(text, mark)}
    if not marks and frame.attrs.get("delimiter") == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None


def _bare(text: pd.Series) -> pd.Series:
    """Numbers without currency signs, units of percent or degrees, and spaces between digits."""
    if (wide := text.str.contains("[０-９]")).any():
        text = text.mask(wide, text[wide].str.translate(_NARROW))
    text = text.str.replace("^[−–]", "-", regex=True).str.replace(r"^\((.*)\)$", r"-\1", regex=True)
    text = text.str.replace(r"^([-+]?)[$€£]\s*|\s*[%°€]$", r"\1", regex=True)
    grouped = text.str.fullmatch("[-+]?\\d{1,3}([ \u2009\u202f'’]\\d{3})+([.,]\\d+)?")
    return text.mask(grouped, text.str.replace("[ \u2009\u202f'’]", "", regex=True))


def _decimal_mark(text: pd.Series, hint: str | None) -> str:
    proven = [mark for mark in ".," if _proves_decimal(text, mark)]
    if len(proven) == 1:
        return proven[0]
    doubtful = text[text.str.fullmatch(r"[-+]?\d{1,3},\d{3}")]
    if hint is None and len(doubtful):
        raise InputError(
            f"In column {text.name!r}, the comma in {listing(doubtful, 2)} could mark decimals or "
            "thousands. Say which mark is the decimal one with ",
            *(Option("decimal", ","), " or ", Option("decimal", "."), "."),
        )
    return hint or "."


def _parse_numbers(text: pd.Series, decimal: str | None, hint: str | None) -> pd.Series:
    text = _bare(text)
    point = decimal or _decimal_mark(text, hint)
    group = "." if point == "," else ","
    grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{point}]\d*)?")
    text = text.mask(grouped, text.str.replace(group, "", regex=False))
    # Any other lone mark can only be a decimal one, as where two people typed one column.
    text = text.str.replace(",", ".", regex=False)
    return _cast(text.where(text.str.fullmatch(_PLAIN)))


def _cast(text: pd.Series) -> pd.Series:
    numbers = pc.cast(pa.array(text), pa.float64()).to_numpy(zero_copy_only=False)
    return pd.Series(numbers, index=text.index, name=text.name)


def to_numbers(values: pd.Series, *, decimal: str | None = None, strict: bool = True) -> pd.Series:
    """Floats, from numbers written with either decimal mark and any thousands separator."""
    if pd.api.types.is_numeric_dtype(values):
        return values.astype(float)
    codes = codes_of(values)
    if codes and not any(isinstance(c, str) or re.fullmatch(_PLAIN, n) for n, c in codes.items()):
        return values.map(codes).astype(float)
    text, hint = as_text(values), values.attrs.get("decimal")
    if "," not in (decimal, hint) and (text.isna() | text.str.fullmatch(_PLAIN)).all():
        return _cast(text)
    numbers = per_distinct(text, lambda distinct: _parse_numbers(distinct, decimal, hint))
    if strict:
        unread = numbers.isna() & text.notna()
        refuse_values(text, unread, "is not a number", "Correct those cells or leave them empty.")
    return numbers


def to_flags(values: pd.Series, *, strict: bool = True) -> pd.Series:
    """Nullable booleans, from 1/0, yes/no, TRUE/FALSE, case/control and the like.

    Value labels that say neither, such as Alive and Dead, leave it to their codes 0 and 1.
    """

    def parse(distinct: pd.Series) -> pd.Series:
        words = distinct.str.normalize("NFKC").str.lower()
        words = words.str.replace(r"^([01])([.,]0*)?(e[-+]0+)?$", r"\1", regex=True)
        words = words.str.replace(r"^\(?\d\s*[-.:=)]\s*(\D+)$", r"\1", regex=True)
        return words.isin(_TRUE).astype("boolean").where(words.isin(_TRUE | _FALSE))

    text = as_text(values)
    flags = per_distinct(text, parse)
    if codes := codes_of(values):
        said = dict(zip(codes, parse(pd.Series(list(codes), dtype=TEXT)), strict=True))
        flags = text.map(_meanings(said, codes)).astype("boolean")
    if strict:
        fix = "Use 1/0, yes/no, TRUE/FALSE or case/control."
        refuse_values(text, flags.isna() & text.notna(), "is neither yes nor no", fix)
    return flags


def _meanings(said: dict[str, Any], codes: dict[str, Any]) -> dict[str, Any]:
    binary = [label for label, code in codes.items() if code in (0, 1)]
    if len(binary) < 2 or (len(codes) > 2 and pd.isna([said[n] for n in binary]).all()):
        return said
    known = [label for label in binary if pd.notna(said[label])]
    if len(known) == 2:
        return said
    flipped = bool(known) and said[known[0]] != codes[known[0]]
    return said | {label: bool(codes[label]) != flipped for label in binary}


def to_labels(values: pd.Series) -> pd.Series:
    """Trimmed text. Labels that differ only in case or spacing take their commonest spelling."""
    text = as_text(values)
    counts = text.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    spellings: dict[str, str] = {}
    tidy = {label: " ".join(label.split()) for label in counts.index}
    usual = {label: spellings.setdefault(neat.casefold(), neat) for label, neat in tidy.items()}
    return per_distinct(text, lambda distinct: distinct.map(usual).astype(text.dtype))


def to_ids(values: pd.Series, width: int) -> pd.Series:
    """Ids as text, with the leading zeros that a spreadsheet removed put back."""
    text = as_text(values).str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)
    refuse_values(
        text,
        text.str.fullmatch(r"\d[.,]\d+[eE]\+\d+"),
        "holds ids that a spreadsheet rounded",
        "Their digits are lost: use the file as downloaded, or format the column as text.",
    )
    return text.mask(text.str.fullmatch(r"\d+"), text.str.pad(width, fillchar="0"))
