"""GIS layers: GeoPackage, GeoJSON, shapefiles and dBase tables."""

import io
import json
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.names import listing, name_rows
from kernrisk.inputs.readers.delimited import as_utf8
from kernrisk.inputs.readers.layout import count_expected

_SIGNATURES = (b"SQLite format 3", b"\x00\x00\x27\x0a", b"fgb\x03")
_JSON_SUFFIXES = {".geojson", ".json"}


def is_layer(path: Path, opening: bytes) -> bool:
    if opening.startswith(b"PK\x03\x04"):
        return bool(_zipped_shapefiles(path))
    return opening.startswith(_SIGNATURES) or path.suffix.lower() in {*_JSON_SUFFIXES, ".dbf"}


def read_layer(
    path: Path,
    *,
    expect: Sequence[str] = (),
    layer: str | None = None,
    encoding: str | None = None,
    shapes: bool = True,
) -> pd.DataFrame:
    """The layer with the most `expect` columns, or with polygons if no column is expected."""
    # GDAL takes a second to load, which readers of plain tables should not pay.
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError
    from shapely.errors import GEOSException

    source = _open(path, encoding)
    try:
        with warnings.catch_warnings():
            # GDAL remarks on what the checks of columns and shapes go on to explain better.
            warnings.simplefilter("ignore")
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
                    f"{path.name} has the layers {listing(kinds)}. Choose one with ",
                    Option("sheet"),
                    ", or save it as a file of its own.",
                )
            return pyogrio.read_dataframe(
                source, layer=best[0], encoding=encoding, read_geometry=shapes
            )
    except (DataSourceError, DataLayerError, GEOSException, UnicodeError) as error:
        raise InputError(
            f"{path.name} cannot be read as a GIS layer: it may be cut short, or hold a broken "
            "shape. Export it again as a GeoPackage."
        ) from error


def _zipped_shapefiles(path: Path) -> list[str]:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    names = [name for name in names if "__MACOSX" not in name]
    lone_table = len(names) <= 2 and any(name.lower().endswith(".dbf") for name in names)
    return [name for name in names if name.lower().endswith((".shp", ".dbf")[: 1 + lone_table])]


def _open(path: Path, encoding: str | None) -> str | bytes:
    """What to hand to GDAL: a path, or checked GeoJSON text."""
    suffix = path.suffix.lower()
    if suffix in _JSON_SUFFIXES:
        return _geojson(path, encoding)
    if suffix == ".zip":
        member = Path(_zipped_shapefiles(path)[0])
        inside = member if member.suffix.lower() == ".dbf" else member.parent
        return f"/vsizip/{path.resolve()}/{inside}".rstrip(".")
    for part in (".shx", ".dbf") if suffix == ".shp" else ():
        if not any(path.with_suffix(spelling).exists() for spelling in (part, part.upper())):
            raise InputError(
                f"{path.name} lacks its {part} file. Keep a shapefile's .shp, .shx, .dbf and .prj "
                "files in one folder."
            )
    return str(path.resolve())


def _without_linked_crs(member: dict[str, Any]) -> dict[str, Any]:
    """GDAL would download a CRS that is given as a link."""
    if isinstance(member.get("crs"), dict) and member["crs"].get("type") != "name":
        del member["crs"]
    return member


def _geojson(path: Path, encoding: str | None) -> bytes:
    text, _ = as_utf8(path.read_bytes(), path.name, encoding)
    try:
        content = json.loads(text, object_hook=_without_linked_crs)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path.name} is not valid JSON: {error.msg} in line {error.lineno}."
        ) from error
    if not isinstance(content, dict) or not {"features", "geometry", "coordinates"} & set(content):
        raise InputError(f"{path.name} is JSON but not GeoJSON. Save the table as CSV.")
    features = content.get("features")
    if isinstance(features, list):
        # GDAL would skip these without a word.
        odd = [not isinstance(one, dict) or one.get("type") != "Feature" for one in features]
        if any(odd):
            raise InputError(
                f'{path.name} lacks "type": "Feature" in {name_rows(np.array(odd))} of its '
                "features. Correct them, or export the layer again."
            )
    return json.dumps({"type": content.pop("type", None), **content}).encode()
