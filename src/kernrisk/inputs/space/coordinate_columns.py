"""Which columns of a table say where its records are, when the user has not named them."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from kernrisk.base.errors import InputError
from kernrisk.geo.projection import parse_crs
from kernrisk.inputs.names import find_column, name_key, refuse_values
from kernrisk.inputs.readers.cells import as_text

X_NAMES = ("x", "longitude", "lon", "lng", "long", "easting")
Y_NAMES = ("y", "latitude", "lat", "northing")
LONGITUDE = re.compile(r"(^|[^a-z])(lon|long|lng)([^a-z]|$)|longitud", re.IGNORECASE)
LATITUDE = re.compile(r"(^|[^a-z])lat([^a-z]|$)|latitud", re.IGNORECASE)

# What may stand beside x or y in a coordinate's name. Any word may not: a merge leaves age_x.
_AFFIX = (
    r"(?:co?ord\w*?|koord\w*?|point|pos|position|loc|location|centroid|cent(?:er|re)|geo|gps|map"
    r"|grid|utm|bng|os|osgb|proj|decimal|dec|dd|deg|degrees|wgs84|intpt|km|m|ft|[()\[\]°])*"
)
_AXES = {
    "longitude|longitud|long|lon|lng": "latitude|latitud|lat",
    "x": "y",
    "eastings?|east|(?<=utm)e": "northings?|north|(?<=utm)n",
}
_WKT = r"(SRID=\d+;\s*)?(MULTI)?(POINT|POLYGON|LINESTRING)\s*[ZM]{0,2}\s*(\(|EMPTY)"
_WKB = r"(01(0[136])(00|0[37]|0b)00[02-9a-f]0|00[02-9a-f]000000[136])[0-9a-f]{30,}"


def find_axes(frame: pd.DataFrame, crs: CRS | None = None) -> tuple[str, str] | None:
    """The columns east and north. Of several pairs, one that suits the CRS is preferred."""
    pairs, in_degrees = [], crs is not None and crs.is_geographic
    x, y = (find_column(frame, *names, required=False) for names in (X_NAMES, Y_NAMES))
    if x is not None and y is not None:
        pairs.append((x, y))
    keys = {name: name_key(name) for name in frame.columns}
    if {"south", "west"} & set(keys.values()):  # then east and north mark regions
        keys = {name: key for name, key in keys.items() if key not in ("east", "north")}
    for words in _AXES.items():
        east, north = (
            [name for name, key in keys.items() if re.fullmatch(f"{_AFFIX}({word}){_AFFIX}", key)]
            for word in words
        )
        if len(east) == len(north) == 1:
            pairs.append((east[0], north[0]))
    suited = [pair for pair in pairs if bool(re.search("(?i)lat", str(pair[1]))) == in_degrees]
    if suited or pairs:
        return (suited or pairs)[0]
    east, north = ([n for n in keys if word.search(str(n))] for word in (LONGITUDE, LATITUDE))
    if len(east) == len(north) == 1 and east != north:
        return east[0], north[0]
    return None


def far_from_origin(points: np.ndarray) -> bool:
    """Made-up planes start at or surround their origin; places on Earth seldom do."""
    low, high = points.min(axis=0), points.max(axis=0)
    return bool(np.hypot(*np.clip(0, low, high)) > max(3, 0.25 * np.hypot(*(high - low))))


def holds_shapes(column: pd.Series) -> bool:
    """Whether the first cells are shapes: as objects, WKT or WKB."""
    head = column.dropna().head(20)
    if column.dtype.kind != "O" or head.empty:
        return False
    if isinstance(head.iloc[0], shapely.Geometry):
        return True
    return bool(_shape_text(head).dropna().str.match(f"{_WKT}|{_WKB}", case=False).any())


def _shape_text(column: pd.Series) -> pd.Series:
    if column.dtype == object:
        column = column.map(lambda cell: cell.hex() if isinstance(cell, bytes) else cell)
    return as_text(column)


def read_shapes(column: pd.Series) -> gpd.GeoSeries:
    """With the CRS that PostGIS's SRID states, if any."""
    if isinstance(column.dropna().iloc[0], shapely.Geometry):
        return gpd.GeoSeries(column)
    text = _shape_text(column)
    binary = text.str.match(_WKB, case=False)
    bare = text.str.replace(r"(?i)^SRID=\d+;\s*", "", regex=True).mask(binary)
    shapes = shapely.from_wkt(bare.to_numpy(object, na_value=None), on_invalid="ignore")
    shapes[binary] = shapely.from_wkb(text[binary].to_numpy(object), on_invalid="ignore")
    fix = "Write a point as POINT (-1.61 54.97). A spreadsheet cuts long cells short."
    refuse_values(text, text.notna() & shapely.is_missing(shapes), "is not a shape in WKT", fix)
    stated = text[text.str.match("(?i)SRID=")].str.replace(r"^\D+(\d+).*", r"\1", regex=True)
    systems = {*map(int, stated.unique()), *shapely.get_srid(shapes[binary]).tolist()} - {0}
    if len(systems) > 1:
        raise InputError(f"Column {column.name!r} mixes the SRIDs {sorted(systems)}. Use one.")
    return gpd.GeoSeries(shapes, column.index, crs=parse_crs(*systems) if systems else None)
