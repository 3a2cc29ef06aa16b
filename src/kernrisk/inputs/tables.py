"""One reader for every table format, told apart by content where the name may mislead."""

import gzip
import io
import json
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from kernrisk.base.errors import InputError
from kernrisk.inputs.delimited import read_delimited
from kernrisk.inputs.layers import is_layer, read_layer
from kernrisk.inputs.names import listing
from kernrisk.inputs.values import find_decimal_mark
from kernrisk.inputs.workbooks import read_workbook

MAX_FILE_BYTES = 4_000_000_000
_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".tab", ".xlsx", ".xls", ".ods"}
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}


def read_table(
    path: str | Path,
    *,
    expect: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read delimited text, a workbook, Parquet or a GIS layer, zipped or not.

    Text files and workbooks give columns of trimmed text, for `kernrisk.inputs.values` to
    convert. Other formats keep their types, and give a GeoDataFrame if they hold geometry.
    `expect` lists column names that help to find the header row, the sheet or the layer.
    Rows left out above and below the table are in `attrs["title"]` and `attrs["footer"]`.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        problem = "is a folder. Name the file in it" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}.")
    if path.suffix.lower() in (".dbf", ".prj", ".cpg"):
        raise InputError(f"{path.name} is part of a shapefile. Name its .shp file.")
    _check_size(path.stat().st_size, path.name)
    try:
        with path.open("rb") as stream:
            opening = stream.read(4096)
        if opening.startswith(b"PAR1"):
            frame = _read_parquet(path)
        elif is_layer(path, opening):
            frame = read_layer(path, expect=expect, layer=sheet, encoding=encoding)
        else:
            frame = _read_cells(path.read_bytes(), path.name, expect, sheet, encoding)
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error, pa.ArrowException) as error:
        raise InputError(f"{path} cannot be read ({error}). Save or download it again.") from error
    if frame.empty:
        raise InputError(f"{path.name} has column names but no records.")
    frame.attrs["decimal"] = find_decimal_mark(frame)
    return frame


def _check_size(size: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{source} holds more than the limit of {MAX_FILE_BYTES / 1e9:g} GB. "
            "Keep only the columns that you need."
        )


def _read_cells(
    raw: bytes, source: str, expect: Sequence[str], sheet: str | None, encoding: str | None
) -> pd.DataFrame:
    raw = _unpack(raw, source)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(raw, source, expect, sheet)
    if raw.lstrip().lower().startswith((b"<!doctype", b"<html", b"<table", b"<?xml")):
        raise InputError(f"{source} is a web page or XML, not a table. Save it as CSV.")
    return read_delimited(raw, source, expect, encoding)


def _unpack(raw: bytes, source: str) -> bytes:
    """The one table inside a zip or gzip file; any other content as it is."""
    if raw.startswith(b"\x1f\x8b"):
        with gzip.open(io.BytesIO(raw)) as stream:
            _check_size(stream.seek(MAX_FILE_BYTES + 1), source)
        return gzip.decompress(raw)
    if not raw.startswith(b"PK\x03\x04"):
        return raw
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            _check_size(sum(member.file_size for member in archive.infolist()), source)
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
        _check_size(member.file_size, source)
        if member.flag_bits & 1:
            raise InputError(f"{source} has a password. Unzip it and name the file inside.")
        return archive.read(member)


def _read_parquet(path: Path) -> pd.DataFrame:
    metadata = pyarrow.parquet.read_schema(path).metadata or {}
    if b"geo" in metadata and json.loads(metadata[b"geo"]).get("columns"):
        import geopandas

        frame = geopandas.read_parquet(path)
    else:
        frame = pd.read_parquet(path)
    return frame.reset_index(drop=not any(frame.index.names))
