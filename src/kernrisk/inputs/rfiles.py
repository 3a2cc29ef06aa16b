"""Data frames from R's .rda and .rds files.

The rdata package builds an object for every cell of text. On the six R files of the open study
it took 100 s of CPU where this takes 7 s, and a first `make` would wait for all of it. This reads
only what those hash-pinned files contain, following "Serialization Formats" in the R Internals
manual, and is tested against rdata.
"""

import bz2
import gzip
import lzma
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_DECOMPRESS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZ": bz2.decompress,
    b"\xfd7": lzma.decompress,
}
_SYMBOL, _PAIRS, _CHARS, _LOGICAL, _INTEGER, _REAL, _TEXT, _LIST = 1, 2, 9, 10, 13, 14, 16, 19
_POINTER, _COMPACT, _NULL, _REFERENCE = 22, 238, 254, 255
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_MISSING_INTEGER = -(2**31)
_read_integer = struct.Struct(">i").unpack_from


class _Vector(NamedTuple):
    values: Any
    attributes: dict[Any, Any]


class _Stream:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at = 0
        self.references: list[Any] = []

    def integer(self) -> int:
        self.at += 4
        return _read_integer(self.data, self.at - 4)[0]

    def chars(self) -> bytes | None:
        length = self.integer()
        if length < 0:
            return None
        self.at += length
        return self.data[self.at - length : self.at]

    def texts(self) -> list[bytes | None]:
        cells: list[bytes | None] = []
        count, data, at = self.integer(), self.data, self.at
        for _ in range(count):
            (length,) = _read_integer(data, at + 4)
            at += 8
            if length < 0:
                cells.append(None)
            else:
                cells.append(data[at : at + length])
                at += length
        self.at = at
        return cells

    def numbers(self, dtype: str) -> np.ndarray:
        values = np.frombuffer(self.data, dtype, count=self.integer(), offset=self.at)
        self.at += values.nbytes
        return values

    def item(self) -> Any:
        flags = self.integer()
        kind = flags & 0xFF
        if kind == _NULL:
            return {}
        if kind == _CHARS:
            return self.chars()
        if kind == _REFERENCE:
            return self.references[(flags >> 8) - 1]
        if kind == _SYMBOL:
            self.references.append(self.item())
            return self.references[-1]
        if kind == _PAIRS:
            tag = self.item() if flags & _HAS_TAG else self.at
            return {tag: self.item()} | self.item()
        if kind == _COMPACT:
            _, state, attributes = self.item(), self.item(), self.item()
            return _Vector(state, attributes)
        values = self._values(kind)
        return _Vector(values, self.item() if flags & _HAS_ATTRIBUTES else {})

    def _values(self, kind: int) -> Any:
        if kind in (_LOGICAL, _INTEGER):
            values = self.numbers(">i4")
            return np.where(values == _MISSING_INTEGER, np.nan, values)
        if kind == _REAL:
            return self.numbers(">f8").astype(float)
        if kind == _TEXT:
            return self.texts()
        if kind == _LIST:
            return [self.item() for _ in range(self.integer())]
        if kind == _POINTER:
            self.references.append(None)
            return self.item(), self.item()
        raise ValueError(f"R objects of type {kind} are not supported.")


def read_r_table(path: Path, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Columns of the data frame in an R file: numbers as floats, and factors as text."""
    raw = path.read_bytes()
    data = _DECOMPRESS.get(raw[:2], bytes)(raw)
    is_workspace = data.startswith(b"RDX")
    stream = _Stream(data)
    stream.at = 7 if is_workspace else 2
    version, _, _ = stream.integer(), stream.integer(), stream.integer()
    if version == 3:
        stream.chars()  # the writer's native encoding
    content = stream.item()
    table = next(iter(content.values())) if is_workspace else content
    vectors = dict(zip(_as_column(table.attributes[b"names"]), table.values, strict=True))
    return pd.DataFrame({name: _as_column(vectors[name]) for name in columns or vectors})


def _as_column(vector: _Vector) -> pd.Series:
    if b"levels" in vector.attributes:
        labels = _as_column(vector.attributes[b"levels"])
        return labels.reindex(vector.values - 1).reset_index(drop=True)
    if isinstance(vector.values, np.ndarray):
        return pd.Series(vector.values)
    return pd.Series(
        [cell if cell is None else _decode(cell) for cell in vector.values], dtype="str"
    )


def _decode(cell: bytes) -> str:
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell.decode("latin-1")
