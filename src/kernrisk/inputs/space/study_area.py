"""The study area: the user's polygons, or a hull round the records. It bounds the map alone."""

import re
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from kernrisk.base.errors import InputError, Option
from kernrisk.geo.projection import Plane
from kernrisk.inputs.names import name_rows
from kernrisk.inputs.readers.delimited import as_utf8
from kernrisk.inputs.readers.tables import read_table
from kernrisk.inputs.space.coarse_cells import CoarseCells
from kernrisk.inputs.space.coordinate_columns import find_axes, holds_shapes, read_shapes
from kernrisk.inputs.space.coordinates import Coordinates, across_antimeridian, fit_degrees
from kernrisk.inputs.space.corners import from_corners
from kernrisk.inputs.space.empty_land import empty_bays

# As shares of the diameter: the narrowest bay, and the slack for a roughly drawn border.
_BAY_SHARE = 0.02
_BORDER_SLACK = 0.005
# Parcels or buildings cover less than this share of their hull.
_PARCELS_COVER = 0.1
# A stray lies this many times farther from the middle than nine records in ten.
_STRAY_FACTOR = 10.0
_NOT_A_WINDOW = (
    Option("window"),
    " must hold polygons (GeoPackage, GeoJSON, shapefile or WKT), or be a table of their "
    "corners, in order, in columns x and y.",
)


def diameter(shape: shapely.Geometry) -> float:
    west, south, east, north = shape.bounds
    return float(np.hypot(east - west, north - south))


def hull_window(points: np.ndarray) -> shapely.Geometry:
    cells = CoarseCells.of(points)
    return cells.on_map(cells.hull)


def default_window(coordinates: Coordinates, plane: Plane, points: np.ndarray) -> shapely.Geometry:
    """The areas that the records tile, or else the hull of their cells without its empty bays."""
    if coordinates.areas is not None:
        polygons = coordinates.areas.loc[coordinates.values.index]
        union = read_window(polygons, plane)
        sparse = union.area < _PARCELS_COVER * union.convex_hull.area
        if not (sparse and _stand_apart(polygons.to_numpy(), points)):
            return union
    cells = CoarseCells.of(points)
    bays = empty_bays(cells.hull, cells.points, _BAY_SHARE, cells.corners)
    return cells.on_map(cells.hull - shapely.union_all(bays) if bays else cells.hull)


def _stand_apart(polygons: np.ndarray, points: np.ndarray) -> bool:
    """Whether most touch no other, as parcels and buildings do. Their outline would show each."""
    polygons = polygons[np.unique(points, axis=0, return_index=True)[1]]
    near = shapely.STRtree(polygons).query(polygons)
    neighboured = np.unique(near[0, near[0] != near[1]])
    return len(neighboured) < len(polygons) / 2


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
        window = _read_file(Path(window).expanduser())
    if isinstance(window, pd.DataFrame) and getattr(window, "active_geometry_name", None) is None:
        window = _from_table(window, plane)
    if isinstance(window, shapely.Geometry):
        window = gpd.GeoSeries([window])
    if not isinstance(window, gpd.GeoDataFrame | gpd.GeoSeries):
        raise InputError(*_NOT_A_WINDOW)
    lost = window.geometry.isna().to_numpy()
    if lost.any():
        raise InputError(
            f"The window has no readable shape in {name_rows(lost)}. Mend or remove those "
            "features: every coordinate must be a number."
        )
    if not np.isfinite(window.geometry.get_coordinates().to_numpy()).all():
        raise InputError(
            "The window has a corner that is not a number. Mend it in ", Option("window"), "."
        )
    shapes = _polygons(window.geometry.to_numpy(), repair=False)
    if plane.source is not None and len(shapes):
        source = _window_crs(window.crs, plane.source, shapes)
        if source.is_geographic:
            shapes = np.array([across_antimeridian(shape) for shape in shapes])
        # An edge that is straight in one system is curved in another.
        step = diameter(shapely.multipolygons(shapes)) / 200 or 1.0
        shapes = shapely.segmentize(_polygons(shapes), step)
        shapes = shapely.transform(shapes, lambda points: plane.project(points, source))
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError("The window cannot be drawn on the map of the records. Check its CRS.")
    union = shapely.union_all(_polygons(shapes))
    if union.area == 0:
        raise InputError("The window has no polygon with any area. Check ", Option("window"), ".")
    return union


def _read_file(path: Path) -> pd.DataFrame:
    if path.suffix.lower() != ".wkt" or not path.is_file():
        return read_table(path)
    text = as_utf8(path.read_bytes(), path.name, None)[0].decode()
    return pd.DataFrame({"WKT": re.split(r"(?<=\))\s+(?=[A-Za-z])", text.strip())})


def _from_table(table: pd.DataFrame, plane: Plane) -> gpd.GeoSeries | shapely.Geometry:
    shapes = [name for name, column in table.items() if holds_shapes(column)]
    if len(shapes) == 1:
        return read_shapes(table[shapes[0]])
    axes = find_axes(table, plane.source)
    if axes is None or len(table) < 3:
        raise InputError(*_NOT_A_WINDOW)
    return from_corners(table, *axes)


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
