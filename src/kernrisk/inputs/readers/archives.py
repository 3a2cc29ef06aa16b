"""Taking a table out of a zip, gzip, bzip2, xz or zstd file."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from pathlib import PurePosixPath
from typing import Any

import pyarrow as pa

from kernrisk.base.errors import InputError
from kernrisk.inputs.names import listing

MAX_FILE_BYTES = 4_000_000_000
_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".tab", ".xlsx", ".xls", ".ods"}
_TABLE_SUFFIXES |= {".dta", ".sav", ".zsav", ".por", ".sas7bdat", ".xpt", ".rds", ".rda", ".rdata"}
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}


def check_size(size: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{source} holds more than the limit of {MAX_FILE_BYTES / 1e9:g} GB. "
            "Keep only the columns that you need."
        )


def decompress(raw: bytes, source: str) -> bytes:
    opener = next((opener for mark, opener in _OPENERS.items() if re.match(mark, raw)), None)
    if opener is None:
        return raw
    content = io.BytesIO()
    with opener(io.BytesIO(raw)) as stream:
        while content.write(stream.read(1 << 24)):
            check_size(content.tell(), source)
    return content.getvalue()


def unpack(raw: bytes, source: str) -> bytes:
    """The one table inside an archive; any other content as it is."""
    if not raw.startswith(b"PK\x03\x04"):
        return decompress(raw, source)
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            check_size(sum(member.file_size for member in archive.infolist()), source)
            return raw
        tables = [
            name
            for name in map(PurePosixPath, archive.namelist())
            if name.suffix.lower() in _TABLE_SUFFIXES and not name.name.startswith(".")
        ]
        tables = [name for name in tables if name.suffix.lower() != ".txt"] or tables
        if len(tables) != 1:
            raise InputError(
                f"{source} should hold one table, but holds {listing(archive.namelist())}. "
                "Unzip it and name the file that you want."
            )
        member = archive.getinfo(str(tables[0]))
        check_size(member.file_size, source)
        if member.flag_bits & 1:
            raise InputError(f"{source} has a password. Unzip it and name the file inside.")
        return decompress(archive.read(member), source)
