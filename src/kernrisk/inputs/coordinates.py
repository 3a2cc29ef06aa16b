"""Finding each record's coordinates, and noticing when they are not what they are said to be."""

import re
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from kernrisk.base.errors import InputError
from kernrisk.geo.projection import PLANAR, WGS84, parse_crs, transform
from kernrisk.inputs.names import find_column, listing, name_rows
from kernrisk.inputs.options import Reading
from kernrisk.inputs.values import to_numbers

X_NAMES = ("x", "longitude", "lon", "lng", "long", "easting")
Y_NAMES = ("y", "latitude", "lat", "northing")
_LONGITUDE = re.compile(r"(^|[^a-z])(lon|long|lng)([^a-z]|$)|longitud", re.IGNORECASE)
_LATITUDE = re.compile(r"(^|[^a-z])lat([^a-z]|$)|latitud", re.IGNORECASE)
# Data often reach a little past the official area of a CRS.
_AREA_MARGIN_DEGREES = 5.0
_ANTARCTIC, _HIGH_ARCTIC = -60.0, 71.5
_GEOMETRY = ["geometry x", "geometry y"]


@dataclass(frozen=True)
class Coordinates:
    """Two named columns, east then north, and their CRS: None if they are planar."""

    values: pd.DataFrame
    crs: CRS | None

    @property
    def label(self) -> str:
        return "{!r} and {!r}".format(*self.values.columns)


def fit_degrees(points: np.ndarray) -> np.ndarray:
    """Which points could be a longitude and a latitude."""
    return (points[:, 0] >= -180) & (points[:, 0] <= 360) & (np.abs(points[:, 1]) <= 90)


def read_coordinates(frame: pd.DataFrame, reading: Reading) -> Coordinates:
    """From the named columns, or else the geometry, or else columns with the usual names."""
    planar = str(reading.crs).lower() == PLANAR
    crs = None if reading.crs is None or planar else parse_crs(reading.crs)
    named = [name for name in (reading.x, reading.y) if name is not None]
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name is not None:
        present = [find_column(frame, name, required=False) for name in named]
        if not any(present) and all(name.lower() in X_NAMES + Y_NAMES for name in named):
            values = _point_coordinates(frame.geometry)
            return Coordinates(values, None if planar else _layer_crs(frame.crs, crs, values))
    if named:
        x, y = (find_column(frame, name) for name in named)
    else:
        found = [find_column(frame, *names, required=False) for names in (X_NAMES, Y_NAMES)]
        if found[0] is None or found[1] is None:
            raise InputError(
                "Name the coordinate columns with --x and --y. "
                f"The columns are {listing(frame.columns, 12)}."
            )
        x, y = found[0], found[1]
    if x == y:
        raise InputError(f"--x and --y both name the column {x!r}.")
    values = pd.DataFrame({name: _numbers(frame[name], reading.decimal) for name in (x, y)})
    return Coordinates(values, crs)


def _numbers(column: pd.Series, decimal: str | None) -> pd.Series:
    """Numbers, which may end in a compass letter, as 1.61°W does."""
    if not pd.api.types.is_numeric_dtype(column):
        text = column.astype("string")
        if text.str.contains(r"[\d°] ?[NSEW]$", na=False).any():
            column = text.str.replace(r"^([\d.,]+)°? ?[SW]$", r"-\1", regex=True)
            column = column.str.replace(r"^([\d.,]+)°? ?[NE]$", r"\1", regex=True)
    return to_numbers(column, decimal=decimal)


def _point_coordinates(geometry: gpd.GeoSeries) -> pd.DataFrame:
    counts = shapely.get_num_coordinates(geometry.to_numpy())
    if (counts > 1).any():
        raise InputError(
            f"The geometry is a {geometry[counts > 1].geom_type.iloc[0]}, not a point, in "
            f"{name_rows(counts > 1)}. Convert it to points, such as centroids, or name "
            "coordinate columns with --x and --y."
        )
    points = np.full((len(geometry), 2), np.nan)
    points[counts == 1] = shapely.get_coordinates(geometry.to_numpy())
    return pd.DataFrame(points, index=geometry.index, columns=_GEOMETRY)


def _layer_crs(own: Any, given: CRS | None, values: pd.DataFrame) -> CRS | None:
    points = values.dropna().to_numpy()
    if own is None or own.is_engineering or not len(points):
        return given
    # GeoJSON claims longitude and latitude whatever it holds.
    if own.is_geographic and (fit_degrees(points) | fit_degrees(points[:, ::-1])).mean() < 0.5:
        return given
    own = parse_crs(own)
    if given is not None and not given.equals(own, ignore_axis_order=True):
        raise InputError(
            f"The geometry is in {own.name}, but --crs says {given.name}. Leave --crs out: it "
            "describes the input, and the map's projection is chosen for you."
        )
    return own


def at_origin(coordinates: Coordinates) -> pd.Series:
    """The records at (0, 0), where that can only be a stand-in for an unknown place."""
    zero = (coordinates.values == 0).all(axis=1)
    others = coordinates.values[~zero & np.isfinite(coordinates.values).all(axis=1)].to_numpy()
    if not zero.any() or not len(others) or (coordinates.crs and coordinates.crs.is_geographic):
        return zero
    low, high = others.min(axis=0), others.max(axis=0)
    gap = np.hypot(*np.clip(0, low, high))
    return zero & (gap > 0.25 * np.hypot(*(high - low)))


def check_coordinates(coordinates: Coordinates, reading: Reading, cautions: list[str]) -> None:
    if coordinates.crs is None:
        if reading.crs is None:
            _check_planar(coordinates, cautions)
        return
    if coordinates.crs.is_geographic:
        _check_geographic(coordinates)
        _check_polar(coordinates, cautions)
    _check_area_of_use(coordinates, coordinates.crs, cautions)


def _check_planar(coordinates: Coordinates, cautions: list[str]) -> None:
    points = coordinates.values.to_numpy()
    if max(fit_degrees(points).mean(), fit_degrees(points[:, ::-1]).mean()) < 0.99:
        return
    advice = (
        f"Columns {coordinates.label} look like longitude and latitude, and a degree east is "
        "shorter than a degree north. If they are, add --crs EPSG:4326 and give any bandwidth "
        "in km. If they are not, say --crs planar."
    )
    names = " ".join(map(str, coordinates.values.columns))
    if _LONGITUDE.search(names) and _LATITUDE.search(names):
        raise InputError(advice)
    # Made-up planes start at or surround their origin; places on Earth seldom do.
    low, high = points.min(axis=0), points.max(axis=0)
    if np.hypot(*np.clip(0, low, high)) > max(3, 0.25 * np.hypot(*(high - low))):
        cautions.append(advice)


def _check_geographic(coordinates: Coordinates) -> None:
    values = coordinates.values
    x, y = map(str, values.columns)
    valid = fit_degrees(values.to_numpy())
    if (_LATITUDE.search(x) and _LONGITUDE.search(y)) or (
        valid.mean() < 0.9 and fit_degrees(values.to_numpy()[:, ::-1]).all()
    ):
        raise swapped(coordinates)
    if not valid.all():
        example = "({:g}, {:g})".format(*values[~valid].iloc[0])
        fix = "Correct those rows; the two may be swapped there."
        if valid.mean() < 0.5:
            fix = "Give --crs the projected system that they are in, or leave it out."
        raise InputError(
            f"Columns {coordinates.label} are not a longitude and a latitude in "
            f"{name_rows(pd.Series(~valid, values.index))}, such as {example}. {fix}"
        )


def _check_polar(coordinates: Coordinates, cautions: list[str]) -> None:
    """Swapped, the eastern Americas are valid degrees in Antarctica, and India in the Arctic."""
    points = coordinates.values.to_numpy()
    if not fit_degrees(points[:, ::-1]).all():
        return
    latitude = np.median(points[:, 1])
    if latitude < _ANTARCTIC:
        raise InputError(
            f"{swapped(coordinates)} As given they lie in Antarctica; if they really do, project "
            "them to EPSG:3031 first."
        )
    if latitude > _HIGH_ARCTIC:
        cautions.append(f"{swapped(coordinates)} As given they lie in the high Arctic.")


def swapped(coordinates: Coordinates) -> InputError:
    x, y = coordinates.values.columns
    fix = "exchange them in the layer" if x == _GEOMETRY[0] else f"try --x {y!r} and --y {x!r}"
    return InputError(
        f"Columns {coordinates.label} seem to be swapped. The longitude or easting comes first, "
        f"then the latitude or northing: {fix}."
    )


def _check_area_of_use(coordinates: Coordinates, crs: CRS, cautions: list[str]) -> None:
    points = coordinates.values.to_numpy()
    if crs.is_projected and fit_degrees(points).all():
        raise InputError(
            f"Columns {coordinates.label} look like degrees, but {crs.name} is in "
            f"{crs.axis_info[0].unit_name}s. For longitude and latitude, use --crs EPSG:4326."
        )
    degrees = transform(points, crs, WGS84)
    lost = pd.Series(~np.isfinite(degrees).all(axis=1), coordinates.values.index)
    if lost.any():
        raise InputError(
            f"Columns {coordinates.label} lie off the map of {crs.name} in {name_rows(lost)}. "
            "Correct those rows, or check --crs."
        )
    if _share_in_area(degrees, crs) < 0.5:
        if _share_in_area(transform(points[:, ::-1], crs, WGS84), crs) > 0.9:
            raise swapped(coordinates)
        cautions.append(
            f"Columns {coordinates.label} lie outside the area that {crs.name} is meant for. "
            "Check --crs, and that the coordinates are in its unit."
        )
    elif crs.is_projected and np.abs(points).max() * crs.axis_info[0].unit_conversion_factor < 5e3:
        cautions.append(
            f"Columns {coordinates.label} all lie within 5 km of the origin of {crs.name}. "
            f"If they are in km, convert them to {crs.axis_info[0].unit_name}s or leave --crs out."
        )


def _share_in_area(degrees: np.ndarray, crs: CRS) -> float:
    if crs.area_of_use is None:
        return 1.0
    west, south, east, north = crs.area_of_use.bounds
    margin, (lon, lat) = _AREA_MARGIN_DEGREES, np.nan_to_num(degrees, posinf=999, neginf=999).T
    width = (east - west) % 360 or 360
    across = (lon - west + margin) % 360 <= width + 2 * margin
    return float((across & (lat >= south - margin) & (lat <= north + margin)).mean())
