"""Reading each record's coordinates, from two columns, from one, or from its geometry."""

import re
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from kernrisk.base.errors import InputError, Option
from kernrisk.geo.projection import PLANAR, WGS84, parse_crs
from kernrisk.inputs.names import find_column, listing, name_key, name_rows
from kernrisk.inputs.options import Reading
from kernrisk.inputs.readers.values import to_numbers
from kernrisk.inputs.space.angles import holds_geopoints, split_pairs, to_coordinates
from kernrisk.inputs.space.coordinate_columns import (
    X_NAMES,
    Y_NAMES,
    far_from_origin,
    find_axes,
    holds_shapes,
    read_shapes,
)
from kernrisk.inputs.space.grid_references import (
    NATIONAL_GRID,
    holds_grid_references,
    read_grid_references,
)
from kernrisk.inputs.space.zones import join_zones

_GEOMETRY = ["geometry x", "geometry y"]
_CRS, _DEGREES, _X, _Y = Option("crs"), Option("crs", "EPSG:4326"), Option("x"), Option("y")
_PRECISE_PAIR = r"\.\d\d.*\d\.\d\d|°|\b[NS]\b.*\b[EW]\b"
_PAIR_NAMES = re.compile(r"lat|coord|locat|geo|gps|point|pos|place|xy")
_GRID_NAMES = re.compile(r"grid|ngr|osgb|bng|osref|locat")


@dataclass(frozen=True)
class Coordinates:
    """Two named columns, east then north, and their CRS: None if they are planar.

    `areas` holds the polygons, if the records are such, and `notes` what was assumed.
    """

    values: pd.DataFrame
    crs: CRS | None
    areas: gpd.GeoSeries | None = None
    notes: tuple[str, ...] = ()
    stated_planar: bool = False

    @property
    def label(self) -> str:
        return "{!r} and {!r}".format(*self.values.columns)


def fit_degrees(points: np.ndarray) -> np.ndarray:
    """Which points could be a longitude and a latitude."""
    return (points[:, 0] >= -180) & (points[:, 0] <= 360) & (np.abs(points[:, 1]) <= 90)


def read_coordinates(frame: pd.DataFrame, reading: Reading) -> Coordinates:
    """From the named columns, or else the geometry, or else columns that are plainly places."""
    named = [name for name in (reading.x, reading.y) if name is not None]
    if isinstance(frame, gpd.GeoDataFrame) and frame.active_geometry_name is not None:
        present = [find_column(frame, name, required=False) for name in named]
        if not any(present) and all(name.lower() in X_NAMES + Y_NAMES for name in named):
            return _from_shapes(frame.geometry, reading)
    if "axes" in frame.attrs and set(frame.attrs["axes"]) <= set(frame.columns):
        return _from_satscan(frame, named, reading)
    crs = _given_crs(reading)
    columns = [find_column(frame, name) for name in named]
    columns = columns or list(find_axes(frame, crs) or _find_single(frame))
    if len(set(columns)) == 2:
        found = _from_columns(frame[columns[0]], frame[columns[1]], reading)
        if joined := join_zones(frame, found.values, found.crs):
            return replace(found, values=joined[0], notes=(*found.notes, joined[1]))
        return found if named else _noting_rival(found, frame)
    if holds_shapes(column := frame[columns[0]]):
        return _from_shapes(read_shapes(column), reading)
    if holds_grid_references(column):
        return _from_grid_references(column, reading)
    if halves := split_pairs(column):
        return _from_pairs(*halves, reading, holds_geopoints(column))
    if len(named) == 2:
        raise InputError(_X, " and ", _Y, f" both name the column {column.name!r}.")
    raise InputError(
        *("Name both coordinate columns, with ", _X, " and ", _Y, f". Column {column.name!r} "),
        "alone does not place the records, as a pair of coordinates, WKT or a British grid "
        "reference would. Postcodes, addresses, and Irish or military grid references must be "
        "converted first.",
    )


def _given_crs(reading: Reading) -> CRS | None:
    return None if reading.crs is None or _is_planar(reading) else parse_crs(reading.crs)


def _is_planar(reading: Reading) -> bool:
    return str(reading.crs).lower() == PLANAR


def _find_single(frame: pd.DataFrame) -> list[str]:
    """The one column of shapes, or else of pairs of coordinates."""
    head = frame.head(200)
    texts = [name for name, column in head.items() if column.dtype.kind == "O"]
    found = [name for name in texts if holds_shapes(head[name])]
    # A blood pressure of 120/80 is a pair too.
    precise = [n for n in texts if head[n].astype(str).str.contains(_PRECISE_PAIR).any()]
    likely = [name for name in texts if name in precise or _PAIR_NAMES.search(name_key(name))]
    found = found or [name for name in likely if split_pairs(frame[name])]
    gridded = [name for name in texts if _GRID_NAMES.search(name_key(name))]
    found = found or [name for name in gridded if holds_grid_references(head[name])]
    if len(found) != 1:
        raise InputError(
            "Name the coordinate columns with ", _X, " and ", _Y, ", or one that holds both with ",
            _X, f". The columns are {listing(frame.columns, 12)}. For counts by area, give ",
            Option("area"), ", and the polygons as ", Option("areas"), ".",
        )  # fmt: skip
    return found


def _from_columns(east: pd.Series, north: pd.Series, reading: Reading) -> Coordinates:
    (x, x_axis), (y, y_axis) = (to_coordinates(c, reading.decimal) for c in (east, north))
    found = Coordinates(pd.DataFrame({east.name: x, north.name: y}), _given_crs(reading))
    if x_axis == "y" and y_axis == "x":
        raise swapped(found)
    if reading.crs is None and x_axis and y_axis and could_be_degrees(found.values):
        return _in_degrees(found.values)
    return found


def _noting_rival(found: Coordinates, frame: pd.DataFrame) -> Coordinates:
    """Say which pair was taken for degrees, if another could have been."""
    rival = find_axes(frame)
    if not (found.crs and found.crs.is_geographic and rival) or rival[0] in found.values:
        return found
    other = pd.DataFrame({name: to_numbers(frame[name], strict=False) for name in rival})
    if not could_be_degrees(other) or np.allclose(other, found.values, 0, 1e-4, equal_nan=True):
        return found
    note = f"Columns {found.label} were used, not {listing(rival)}. Choose with {_X} and {_Y}."
    return replace(found, notes=(*found.notes, note))


def could_be_degrees(values: pd.DataFrame) -> bool:
    points = values.dropna().to_numpy()
    return len(points) > 0 and max(fit_degrees(p).mean() for p in (points, points[:, ::-1])) >= 0.99


def _in_degrees(values: pd.DataFrame, *notes: str) -> Coordinates:
    note = (
        "Columns {!r} and {!r} were taken".format(*values.columns)
        + f" as longitude and latitude on WGS 84. Confirm that with {_DEGREES}, or give another."
    )
    return Coordinates(values, WGS84, notes=(*notes, note))


def _from_grid_references(column: pd.Series, reading: Reading) -> Coordinates:
    crs, given = parse_crs(NATIONAL_GRID), _given_crs(reading)
    if given is not None and not given.equals(crs):
        raise InputError(
            f"Column {column.name!r} holds British grid references, which are in {NATIONAL_GRID}, ",
            *("but ", _CRS, f" says {given.name}. Leave ", _CRS, " out."),
        )
    return Coordinates(read_grid_references(column), None if _is_planar(reading) else crs)


def _from_pairs(
    first: pd.Series, second: pd.Series, reading: Reading, geopoints: bool
) -> Coordinates:
    """Compass letters, the name or the values may show the order. Else latitude comes first."""
    (a, a_axis), (b, b_axis) = (to_coordinates(c, reading.decimal) for c in (first, second))
    name, crs = first.name, _given_crs(reading)
    values = pd.DataFrame({f"{name} x": a, f"{name} y": b})
    key, points = name_key(name), values.dropna().to_numpy()
    by_name = "y" if re.search("lat.*l(on|ng)|yx$", key) else None
    by_name = "x" if re.search("l(on|ng).*lat|xy$", key) else by_name
    if geopoints and by_name != "x" and a.abs().median() <= 90 and not _is_planar(reading):
        return Coordinates(pd.DataFrame({f"{name} x": b, f"{name} y": a}), crs or WGS84)
    if reading.crs is None:
        said = a_axis or b_axis or (by_name and "lat" in key)
        degrees = could_be_degrees(values) and (said or far_from_origin(points))
    else:
        degrees = crs is not None and crs.is_geographic
    by_size = "x" if (a.abs() > 90).mean() > 0.01 else "y" if (b.abs() > 90).mean() > 0.01 else None
    by_letter = a_axis if a_axis in ("x", "y") else None
    leading = by_letter or by_name or (by_size if degrees else "x")
    if leading != "x":
        values = pd.DataFrame({f"{name} x": b, f"{name} y": a})
    notes = () if leading else (
        f"Column {name!r} was read as latitude, then longitude. If longitude comes first, call "
        "the column lon_lat; to confirm this order, lat_lon.",
    )  # fmt: skip
    if degrees and crs is None:
        return _in_degrees(values, *notes)
    return Coordinates(values, crs, notes=notes)


def _from_satscan(frame: pd.DataFrame, named: list[str], reading: Reading) -> Coordinates:
    """SaTScan puts x before y, but latitude before longitude."""
    stated = frame.attrs["crs"] if reading.crs is None else reading.crs
    crs = None if str(stated).lower() == PLANAR else parse_crs(stated)
    axes = frame.attrs["axes"][:: -1 if crs and crs.is_geographic else 1]
    if named and all(find_column(frame, name, required=False) for name in named):
        axes = [find_column(frame, name) for name in named] if len(named) == 2 else axes
    caution = frame.attrs.get("crs_caution") if reading.crs is None else None
    return Coordinates(frame[axes], crs, notes=(caution,) if caution else (), stated_planar=True)


def _from_shapes(shapes: gpd.GeoSeries, reading: Reading) -> Coordinates:
    """A polygon counts as its centroid, or if that is outside it as another point inside."""
    spots = shapes.to_numpy().copy()
    is_area = (shapely.get_dimensions(spots) == 2) & ~shapely.is_empty(spots)
    neither = pd.Series((shapely.get_num_coordinates(spots) > 1) & ~is_area, shapes.index)
    if neither.any():
        raise InputError(
            f"The geometry is a {shapes[neither].geom_type.iloc[0]}, not a point or a polygon, in "
            f"{name_rows(neither)}. Convert it to points, or name coordinate columns with ",
            *(_X, " and ", _Y, "."),
        )
    areas = spots[is_area]
    if shapes.crs is not None and shapes.crs.is_geographic:
        areas = np.array([across_antimeridian(area) for area in areas], object)
    areas = shapely.make_valid(areas)
    centres = shapely.centroid(areas)
    outside = ~shapely.contains(areas, centres)
    centres[outside] = shapely.point_on_surface(areas[outside])
    spots[is_area] = centres
    points = np.full((len(shapes), 2), np.nan)
    points[shapely.get_num_coordinates(spots) == 1] = shapely.get_coordinates(spots)
    values = pd.DataFrame(points, index=shapes.index, columns=_GEOMETRY)
    crs = None if _is_planar(reading) else _layer_crs(shapes.crs, _given_crs(reading), values)
    all_areas = is_area.any() and is_area.sum() == values.notna().all(axis=1).sum()
    return Coordinates(values, crs, shapes if all_areas else None)


def across_antimeridian(polygon: shapely.Geometry) -> shapely.Geometry:
    """An edge from 179° to −179° is meant to go the short way round."""
    west, _, east, _ = polygon.bounds
    if not 180 < east - west <= 360:
        return polygon
    rings = shapely.get_rings(shapely.get_parts(polygon))
    jumps = np.abs(np.concatenate([np.diff(shapely.get_coordinates(r)[:, 0]) for r in rings]))
    if not ((jumps > 180) & (jumps < 360)).any():
        return polygon
    return shapely.transform(polygon, lambda points: np.c_[points[:, 0] % 360, points[:, 1]])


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
            *(f"The geometry is in {own.name}, but ", _CRS, f" says {given.name}. Leave ", _CRS),
            " out: it describes the input, and the map's projection is chosen for you.",
        )
    return own


def swapped(coordinates: Coordinates) -> InputError:
    return InputError(*swap_advice(coordinates))


def swap_advice(coordinates: Coordinates) -> tuple[object, ...]:
    x, y = map(str, coordinates.values.columns)
    fix: tuple[object, ...] = ("try ", Option("x", y), " and ", Option("y", x))
    if x == _GEOMETRY[0]:
        fix = ("exchange them in the layer",)
    elif x.endswith(" x") and y == f"{x[:-2]} y":
        fix = (f"say which is first by calling column {x[:-2]!r} lon_lat or lat_lon",)
    return (
        f"Columns {coordinates.label} seem to be swapped. The longitude or easting comes first, "
        "then the latitude or northing: ",
        *fix,
        ".",
    )
