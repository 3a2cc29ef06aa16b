"""One reader for every table format, told apart by content where the name may mislead."""

import json
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.readers.archives import MAX_FILE_BYTES, check_size, unpack
from kernrisk.inputs.readers.delimited import read_delimited
from kernrisk.inputs.readers.gis import is_layer, read_layer
from kernrisk.inputs.readers.rfiles import is_r_file, read_r_frame
from kernrisk.inputs.readers.satscan import SUFFIXES as SATSCAN_SUFFIXES
from kernrisk.inputs.readers.satscan import read_satscan
from kernrisk.inputs.readers.statfiles import read_statistical, statistical_format
from kernrisk.inputs.readers.values import find_decimal_mark
from kernrisk.inputs.readers.workbooks import read_workbook

__all__ = ["MAX_FILE_BYTES", "encoding_caution", "read_table"]

_NOT_TABLES = {
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|table|\?xml)": "a web page or XML",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "an image",
    rb"\x89HDF|CDF[\1\2\5]": "a NetCDF or HDF5 file",
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\2-\5][\x95c}\]]": "a Python pickle",
    rb"\0\x01\0\0Standard (Jet|ACE)": "an Access database",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ]": "a 7z, RAR or tar file",
}
_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, pa.ArrowException)


def read_table(
    path: str | Path,
    *,
    expect: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    timed: bool = True,
) -> pd.DataFrame:
    """Read text, a workbook, Parquet, a GIS layer, or a file of R, Stata, SPSS, SAS or SaTScan.

    Parameters
    ----------
    path
        The file, zipped or not. For SaTScan, its case file or its parameter file.
    expect
        Column names that help to find the header row, the sheet or the layer.
    sheet
        A workbook's sheet, a GeoPackage's layer, or a data frame in an R workspace.
    encoding
        The encoding of text that is neither Unicode nor Windows-1252.
    timed
        If false, SaTScan's counts are summed over their dates.

    Returns
    -------
    DataFrame
        Text files and workbooks give columns of trimmed text, which `fit` converts. Other formats
        keep their types, with factors and labelled codes as categories, and give a GeoDataFrame
        if they hold geometry. Rows left out above and below the table are in `attrs["title"]` and
        `attrs["footer"]`, and assumptions in `attrs["cautions"]` and `attrs["column_cautions"]`.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        problem = "is a folder. Name the file in it" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}.")
    if path.suffix.lower() in (".prj", ".cpg", ".shx"):
        raise InputError(f"{path.name} is part of a shapefile. Name its .shp file.")
    check_size(path.stat().st_size, path.name)
    try:
        with path.open("rb") as stream:
            opening = stream.read(4096)
        if opening.startswith(b"PAR1"):
            frame = _read_parquet(path)
        elif opening.startswith(b"ARROW1\0"):
            frame = pd.read_feather(path)
        elif path.suffix.lower() in SATSCAN_SUFFIXES:
            frame = read_satscan(path, expect, encoding, timed)
        elif is_layer(path, opening):
            frame = read_layer(path, expect=expect, layer=sheet, encoding=encoding)
        else:
            frame = _read_content(path, expect, sheet, encoding)
    except _DAMAGE as error:
        raise InputError(f"{path} cannot be read ({error}). Save or download it again.") from error
    if frame.empty:
        raise InputError(f"{path.name} has column names but no records.")
    frame.attrs["decimal"] = find_decimal_mark(frame)
    return frame


def encoding_caution(frame: pd.DataFrame, column: pd.Series) -> str | None:
    """A warning if `column` has text that rests on a guess at the code page of `frame`."""
    if frame.attrs.get("encoding") != "cp1252" or column.dtype.kind != "O":
        return None
    labels: Iterable[str] = map(str, column.dropna().unique())
    doubtful = next((label for label in labels if not label.isascii()), None)
    return doubtful and (
        f"The file is not UTF-8, and was read as Windows-1252. If {doubtful!r} in column "
        f"{column.name!r} looks wrong, name the encoding with {Option('encoding')}."
    )


def _read_content(
    path: Path, expect: Sequence[str], sheet: str | None, encoding: str | None
) -> pd.DataFrame:
    raw, source = unpack(path.read_bytes(), path.name), path.name
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(raw, source, expect, sheet)
    if is_r_file(raw):
        return read_r_frame(raw, source, expect, sheet, encoding)
    if kind := statistical_format(raw):
        return read_statistical(raw, kind, path, encoding)
    for mark, what in _NOT_TABLES.items():
        if re.match(mark, raw):
            raise InputError(f"{source} is {what}, which is not read. Save the table as CSV.")
    return read_delimited(raw, source, expect, encoding)


def _read_parquet(path: Path) -> pd.DataFrame:
    import pyarrow.parquet

    metadata = pyarrow.parquet.read_schema(path).metadata or {}
    if b"geo" in metadata and json.loads(metadata[b"geo"]).get("columns"):
        import geopandas

        frame = geopandas.read_parquet(path)
    else:
        frame = pd.read_parquet(path)
    return frame.reset_index(drop=not any(frame.index.names))
