"""R's binary serialization, following "Serialization Formats" in the R Internals manual.

The rdata package builds an object for every cell of text. On the six R files of the open study
it took 100 s of CPU where this takes 7 s. Functions, models and environments in a workspace are
stepped over: nothing in a file is ever evaluated.
"""

import codecs
import struct
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

_SYMBOL, _PAIRS, _ENVIRONMENT, _CHARS, _REAL, _BYTECODE, _POINTER = 1, 2, 4, 9, 14, 21, 22
LOGICAL, INTEGER, TEXT, LIST = 10, 13, 16, 19
_EXPRESSION, _WEAK_POINTER, _S4, _COMPACT, _REFERENCE = 20, 23, 25, 238, 255
_LINKED = {_PAIRS, 3, 5, 6, 17}  # also functions, promises, calls and dots
_CONSTANTS = {241, 242, 250, 251, 252, 253, 254}  # NULL and the standard environments
_NAMED_ENVIRONMENTS = {247, 248, 249}
_DTYPES = {7: "u1", 8: "u1", LOGICAL: ">i4", INTEGER: ">i4", _REAL: ">f8", 15: ">c16", 24: "u1"}
_CODE_CELLS, _CODE_CELLS_WITH_ATTRIBUTES, _CODE_REFERENCE, _CODE_SHARED = (
    (2, 6),
    (239, 240),
    243,
    244,
)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_MARKED_TEXT = (4 | 8 | 64) << 12  # as Latin-1, UTF-8 or ASCII
COMPACT_FORM = b"compact form"
_MISSING_INTEGER = -(2**31)
_LONGEST_SEQUENCE = 10**8
_read_integer = struct.Struct(">i").unpack_from


class Vector(NamedTuple):
    """Numbers are floats, with NaN for NA. Text is bytes, with None for NA."""

    kind: int
    values: Any
    attributes: dict[Any, Any]


def unserialize(data: bytes, encoding: str | None = None) -> Any:
    """The object in an .rds file, or a dict of those in an .rda file.

    Text comes in UTF-8 if the file names its writer's encoding, or `encoding` does.
    """
    stream = _Stream(data, 7 if data.startswith(b"RD") else 2)
    version, _, _ = stream.integer(), stream.integer(), stream.integer()
    native = (stream.chars() or b"").decode("ascii", "ignore") if version == 3 else ""
    with suppress(LookupError):
        stream.native = codecs.lookup(encoding or native).name
    return stream.item()


class _Stream:
    def __init__(self, data: bytes, start: int) -> None:
        self.data = data
        self.at = start
        self.references: list[Any] = []
        self.native = "utf-8"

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
        foreign = self.native not in ("utf-8", "ascii")
        for _ in range(count):
            (length,) = _read_integer(data, at + 4)
            at += 8
            if length < 0:
                cells.append(None)
            else:
                cell = data[at : at + length]
                if foreign and not _read_integer(data, at - 8)[0] & _MARKED_TEXT:
                    cell = self._in_utf8(cell)
                cells.append(cell)
                at += length
        self.at = at
        return cells

    def _in_utf8(self, cell: bytes) -> bytes:
        """R on Windows often held UTF-8 that it had read without being told so."""
        try:
            cell.decode()
        except UnicodeDecodeError:
            return cell.decode(self.native, errors="replace").encode()
        return cell

    def item(self, flags: int | None = None) -> Any:
        flags = self.integer() if flags is None else flags
        kind = flags & 0xFF
        if kind in _CONSTANTS:
            return {}
        if kind == _CHARS:
            return self.chars()
        if kind == _REFERENCE:
            return self.references[(flags >> 8 or self.integer()) - 1]
        if kind == _SYMBOL:
            self.references.append(self.item())
            return self.references[-1]
        if kind in _LINKED:
            return self._pairs(flags)
        if kind == _COMPACT:
            return _expand(self.item(), self.item(), self.item())
        if kind == _ENVIRONMENT or kind in _NAMED_ENVIRONMENTS:
            self.integer()
            self.references.append({})
            self._items(4 if kind == _ENVIRONMENT else self.integer())
            return {}
        values = self._values(kind)
        return Vector(kind, values, self.item() if flags & _HAS_ATTRIBUTES else {})

    def _items(self, count: int) -> list[Any]:
        return [self.item() for _ in range(count)]

    def _pairs(self, flags: int) -> dict[Any, Any]:
        """A linked list by its tags. An untagged member goes by its position."""
        members: dict[Any, Any] = {}
        while flags & 0xFF in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & _HAS_TAG else None
            members[tag if isinstance(tag, bytes) else len(members)] = self.item()
            flags = self.integer()
        self.item(flags)
        return members

    def _values(self, kind: int) -> Any:
        if kind in _DTYPES:
            values = np.frombuffer(self.data, _DTYPES[kind], self.integer(), self.at)
            self.at += values.nbytes
            if kind in (LOGICAL, INTEGER):
                return np.where(values == _MISSING_INTEGER, np.nan, values)
            return values.astype(float) if kind == _REAL else None
        if kind == TEXT:
            return self.texts()
        if kind in (LIST, _EXPRESSION):
            return self._items(self.integer())
        if kind in (_POINTER, _WEAK_POINTER):
            self.references.append({})
            self._items(2 if kind == _POINTER else 0)
        elif kind == _BYTECODE:
            self.integer()
            self._skip_code(_BYTECODE)
        elif kind != _S4:
            raise ValueError(f"an R object has the unknown type {kind}")
        return None

    def _skip_code(self, kind: int) -> None:
        if kind == _CODE_SHARED:
            _, kind = self.integer(), self.integer()
        if kind == _CODE_REFERENCE:
            self.integer()
            return
        self._items(2 if kind in _CODE_CELLS_WITH_ATTRIBUTES else 1)
        cells = 2 if kind in _CODE_CELLS + _CODE_CELLS_WITH_ATTRIBUTES else 0
        for _ in range(self.integer() if kind == _BYTECODE else cells):
            self._skip_code(self.integer())


def _expand(about: dict[int, Any], state: Any, attributes: dict[Any, Any]) -> Vector:
    """R keeps 1:n, sorted vectors and as.character(numbers) in compact forms, called ALTREP.

    A form that is not understood has no values, and its name among its attributes.
    """
    form, kind = about[0], int(about[2].values[0])
    if form in (b"compact_intseq", b"compact_realseq") and state.values[0] <= _LONGEST_SEQUENCE:
        count, first, step = state.values
        return Vector(kind, first + step * np.arange(count), attributes)
    if form == b"deferred_string":
        cells = [None if np.isnan(n) else b"%.15g" % n for n in state[0].values]
        return Vector(kind, cells, attributes)
    if form.startswith(b"wrap_"):
        wrapped = state.values[0] if isinstance(state, Vector) else state[0]
        return Vector(kind, wrapped.values, attributes)
    if form.startswith(b"arrow::") and isinstance(state, Vector) and state.kind == kind:
        return Vector(kind, state.values, state.attributes | attributes)
    return Vector(kind, None, attributes | {COMPACT_FORM: form})
