"""The study window: the user's polygons, or a hull round the records. It bounds the map alone."""

from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from kernrisk.base.errors import InputError
from kernrisk.geo.projection import Plane
from kernrisk.inputs.coordinates import X_NAMES, Y_NAMES, fit_degrees
from kernrisk.inputs.names import find_column, name_rows
from kernrisk.inputs.tables import read_table
from kernrisk.inputs.values import to_numbers

# As shares of the diameter: the margin round a hull, and the slack for a roughly drawn border.
_HULL_MARGIN = 0.02
_BORDER_SLACK = 0.005
# A stray lies this many times farther from the middle than nine records in ten.
_STRAY_FACTOR = 10.0
_NOT_A_WINDOW = (
    "--window must hold polygons (GeoPackage, GeoJSON or shapefile), or be a table of one "
    "polygon's corners, in order, in columns x and y."
)


def diameter(shape: shapely.Geometry) -> float:
    west, south, east, north = shape.bounds
    return float(np.hypot(east - west, north - south))


def hull_window(points: np.ndarray) -> shapely.Geometry:
    hull = shapely.convex_hull(shapely.linestrings(points))
    return hull.buffer(_HULL_MARGIN * diameter(hull))


def strays(points: np.ndarray) -> np.ndarray:
    """The points so far from the rest that a map of all would show the rest as a speck."""
    distance = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    usual = np.quantile(distance, 0.9)
    return (usual > 0) & (distance > _STRAY_FACTOR * usual)


def outside_window(window: shapely.Geometry, points: np.ndarray) -> np.ndarray:
    shapely.prepare(window)
    outside = ~shapely.intersects_xy(window, points)
    slack = _BORDER_SLACK * diameter(window)
    doubtful = points[outside & np.isfinite(points).all(axis=1)]
    near = shapely.dwithin(window, shapely.points(doubtful), slack)
    outside[outside & np.isfinite(points).all(axis=1)] = ~near
    return outside


def read_window(window: Any, plane: Plane) -> shapely.Geometry:
    """A file, GeoDataFrame, GeoSeries or shapely polygon, as one shape in units of distance."""
    if isinstance(window, str | Path):
        window = read_table(window)
    if isinstance(window, pd.DataFrame) and getattr(window, "active_geometry_name", None) is None:
        window = _from_corners(window)
    if isinstance(window, shapely.Geometry):
        window = gpd.GeoSeries([window])
    if not isinstance(window, gpd.GeoDataFrame | gpd.GeoSeries):
        raise InputError(_NOT_A_WINDOW)
    lost = window.geometry.isna().to_numpy()
    if lost.any():
        raise InputError(
            f"The window has no readable shape in {name_rows(lost)}. Mend or remove those "
            "features: every coordinate must be a number."
        )
    if not np.isfinite(window.geometry.get_coordinates().to_numpy()).all():
        raise InputError("The window has a corner that is not a number. Mend it in --window.")
    shapes = _polygons(window.geometry.to_numpy(), repair=False)
    if plane.source is not None and len(shapes):
        source = _window_crs(window.crs, plane.source, shapes)
        if source.is_geographic:
            shapes = np.array([_across_antimeridian(shape) for shape in shapes])
        # An edge that is straight in one system is curved in another.
        step = diameter(shapely.multipolygons(shapes)) / 200 or 1.0
        shapes = shapely.segmentize(_polygons(shapes), step)
        shapes = shapely.transform(shapes, lambda points: plane.project(points, source))
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError("The window cannot be drawn on the map of the records. Check its CRS.")
    union = shapely.union_all(_polygons(shapes))
    if union.area == 0:
        raise InputError("The window has no polygon with any area. Check --window.")
    return union


def _from_corners(table: pd.DataFrame) -> shapely.Polygon:
    names = [find_column(table, *usual, required=False) for usual in (X_NAMES, Y_NAMES)]
    if None in names or len(table) < 3:
        raise InputError(_NOT_A_WINDOW)
    corners = np.column_stack([to_numbers(table[name]) for name in names])
    gaps = ~np.isfinite(corners).all(axis=1)
    if gaps.any():
        raise InputError(f"The window's corner is missing in {name_rows(gaps)}. Fill it in.")
    if not shapely.linearrings(corners).is_simple:
        raise InputError(f"The window's corners are not in order: its edges cross. {_NOT_A_WINDOW}")
    return shapely.polygons(corners)


def _polygons(shapes: np.ndarray, repair: bool = True) -> np.ndarray:
    """The single polygons among `shapes`. A closed line counts as its inside."""
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapes) if repair else shapes))
    polygons = parts[shapely.get_type_id(parts) == shapely.GeometryType.POLYGON]
    return polygons if len(polygons) else shapely.get_parts(shapely.polygonize(parts))


def _window_crs(own: CRS | None, of_records: CRS, shapes: np.ndarray) -> CRS:
    if own is None or own.is_engineering:
        return of_records
    # GeoJSON claims longitude and latitude whatever it holds.
    misdeclared = (
        own.is_geographic and not fit_degrees(shapely.get_coordinates(shapes).round()).all()
    )
    return of_records if misdeclared else own


def _across_antimeridian(polygon: shapely.Polygon) -> shapely.Geometry:
    """An edge from 179° to −179° is meant to go the short way round."""
    jumps = np.abs(np.diff(shapely.get_coordinates(polygon.exterior)[:, 0]))
    if not ((jumps > 180) & (jumps < 360)).any():
        return polygon
    return shapely.transform(polygon, lambda points: np.c_[points[:, 0] % 360, points[:, 1]])
