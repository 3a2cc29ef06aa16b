"""GIS layers: GeoPackage, GeoJSON and shapefiles."""

import io
import json
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from kernrisk.errors import InputError
from kernrisk.inputs.delimited import as_utf8
from kernrisk.inputs.layout import count_expected
from kernrisk.inputs.names import listing

_SIGNATURES = (b"SQLite format 3", b"\x00\x00\x27\x0a", b"fgb\x03")
_JSON_SUFFIXES = {".geojson", ".json"}


def is_layer(path: Path, opening: bytes) -> bool:
    if opening.startswith(b"PK\x03\x04"):
        return bool(_zipped_shapefiles(path))
    return opening.startswith(_SIGNATURES) or path.suffix.lower() in _JSON_SUFFIXES


def read_layer(
    path: Path, *, expect: Sequence[str] = (), layer: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """The layer with the most `expect` columns, or with polygons if no column is expected."""
    # GDAL takes a second to load, which readers of plain tables should not pay.
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    source = _open(path, encoding)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            if isinstance(source, bytes):
                return pyogrio.read_dataframe(io.BytesIO(source))
            kinds = dict(pyogrio.list_layers(source))
            if layer is None:
                merits = {
                    name: count_expected(pyogrio.read_info(source, layer=name)["fields"], expect)
                    + 0.5 * (("Point" if expect else "Polygon") in (kind or ""))
                    for name, kind in kinds.items()
                }
                best = [name for name in kinds if merits[name] == max(merits.values())]
            else:
                best = [layer] if layer in kinds else []
            if len(best) != 1:
                raise InputError(
                    f"{path.name} has the layers {listing(kinds)}. Choose one with --sheet, "
                    "or save it as a file of its own."
                )
            return pyogrio.read_dataframe(source, layer=best[0], encoding=encoding)
    except (DataSourceError, DataLayerError, UnicodeError) as error:
        raise InputError(
            f"{path.name} cannot be read as a GIS layer. Export it again as a GeoPackage."
        ) from error


def _zipped_shapefiles(path: Path) -> list[str]:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    return [name for name in names if name.lower().endswith(".shp") and "__MACOSX" not in name]


def _open(path: Path, encoding: str | None) -> str | bytes:
    """What to hand to GDAL: a path, or checked GeoJSON text."""
    suffix = path.suffix.lower()
    if suffix in _JSON_SUFFIXES:
        return _geojson(path, encoding)
    if suffix == ".zip":
        return f"/vsizip/{path.resolve()}/{Path(_zipped_shapefiles(path)[0]).parent}".rstrip(".")
    if suffix == ".shp" and not any(path.with_suffix(s).exists() for s in (".shx", ".SHX")):
        raise InputError(
            f"{path.name} lacks its .shx file. Keep a shapefile's .shp, .shx, .dbf and .prj "
            "files in one folder."
        )
    return str(path.resolve())


def _geojson(path: Path, encoding: str | None) -> bytes:
    text, _ = as_utf8(path.read_bytes(), path.name, encoding)
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path.name} is not valid JSON: {error.msg} in line {error.lineno}."
        ) from error
    if not isinstance(content, dict) or not {"features", "geometry", "coordinates"} & set(content):
        raise InputError(f"{path.name} is JSON but not GeoJSON. Save the table as CSV.")
    # GDAL would download a CRS that is given as a link.
    if isinstance(content.get("crs"), dict) and content["crs"].get("type") != "name":
        del content["crs"]
    return json.dumps({"type": content.pop("type", None), **content}).encode()
