"""Shapes in longitude and latitude as RFC 7946 wants them, also at the antimeridian and poles."""

from collections.abc import Callable
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from pyproj import Transformer

from kernrisk.geo.projection import WGS84

_DECIMALS = 7  # about a centimetre
# An edge that is straight on the map is halved until it spans no more longitude than this.
_STEP_DEGREES = 1.0
_MOST_HALVINGS = 20

_ToDegrees = Callable[[np.ndarray], np.ndarray]


def to_degrees(shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """Valid shapes within ±180°, with outer rings anticlockwise."""
    transformer = Transformer.from_crs(shapes.crs, WGS84, always_xy=True)

    def unproject(points: np.ndarray) -> np.ndarray:
        return np.column_stack(transformer.transform(*points.T))

    flat = shapes.to_numpy()
    result = shapely.transform(flat, unproject)
    west, _, east, _ = shapely.bounds(result).T
    # Only a shape that spans a degree can have a long edge, cross 180° or hold a pole.
    for at in np.flatnonzero((east - west > _STEP_DEGREES) | (east > 180)):
        if shapely.get_dimensions(flat[at]) and _has_long_edge(
            result[at], shapes.crs.is_geographic
        ):
            result[at] = _cut(flat[at], unproject)
    result = shapely.transform(result, lambda points: points.round(_DECIMALS))
    broken = ~shapely.is_valid(result) & ~shapely.is_missing(result)
    result[broken] = shapely.make_valid(result[broken], method="structure", keep_collapsed=False)
    return gpd.GeoSeries(shapely.orient_polygons(result), shapes.index, crs=WGS84)


def from_degrees(shapes: gpd.GeoSeries, crs: Any) -> gpd.GeoSeries:
    """Undo `to_degrees`: project, and join the parts that it cut."""
    west, _, east, _ = shapely.bounds(shapes.to_numpy()).T
    placed = shapes.set_crs(WGS84, allow_override=True).to_crs(crs)
    parts = placed.to_numpy().copy()
    for at in np.flatnonzero((west == -180) & (east == 180) & (shapely.get_dimensions(parts) == 2)):
        # The two sides of a cut meet only to within rounding.
        seam = 1e-7 * np.sqrt(abs(parts[at].area))
        whole = shapely.make_valid(parts[at], method="structure", keep_collapsed=False)
        parts[at] = whole.buffer(seam, join_style="mitre").buffer(-seam, join_style="mitre")
    return gpd.GeoSeries(parts, shapes.index, crs=placed.crs, name=shapes.name)


def _parts(shape: shapely.Geometry, like: shapely.Geometry | None = None) -> np.ndarray:
    """Its single lines or polygons, without the lesser scraps that clipping leaves."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    whole = shapely.get_dimensions(parts) == shapely.get_dimensions(like or shape)
    return parts[whole & ~shapely.is_empty(parts)]


def _paths(shape: shapely.Geometry) -> np.ndarray:
    parts = _parts(shape)
    return shapely.get_rings(parts) if shapely.get_dimensions(shape) == 2 else parts


def _has_long_edge(shape: shapely.Geometry, was_in_degrees: bool) -> bool:
    points, path = shapely.get_coordinates(_paths(shape), return_index=True)
    steps = np.abs(np.diff(points[:, 0]))[np.diff(path) == 0]
    if was_in_degrees:
        return bool(((steps > 180) & (steps < 360)).any() or points[:, 0].max() > 180)
    return bool((steps > _STEP_DEGREES).any())


def _cut(shape: shapely.Geometry, unproject: _ToDegrees) -> shapely.Geometry:
    parts = _parts(shape)
    if shapely.get_dimensions(shape) == 1:
        lines = [shapely.LineString(_unwrapped(part, unproject)) for part in parts]
        return shapely.multilinestrings([piece for line in lines for piece in _wrap(line)])
    areas = []
    for part in parts:
        outer, *holes = (_inside(_unwrapped(ring, unproject)) for ring in shapely.get_rings(part))
        areas.append(outer - shapely.union_all(holes))
    return shapely.union_all(areas)


def _unwrapped(path: shapely.Geometry, unproject: _ToDegrees) -> np.ndarray:
    """Its points in degrees, with longitude running on past ±180° rather than jumping."""
    points = shapely.get_coordinates(path)
    for _ in range(_MOST_HALVINGS):
        degrees = unproject(points)
        long = np.flatnonzero(np.abs((np.diff(degrees[:, 0]) + 180) % 360 - 180) > _STEP_DEGREES)
        if not len(long) or np.array_equal(degrees, points):
            break
        points = np.insert(points, long + 1, (points[long] + points[long + 1]) / 2, axis=0)
    return np.column_stack([np.unwrap(degrees[:, 0], period=360), degrees[:, 1]])


def _inside(ring: np.ndarray) -> shapely.Geometry:
    """A ring that ends a turn from where it began goes round a pole, and is closed along it."""
    turn = 360 * round((ring[-1, 0] - ring[0, 0]) / 360)
    if turn:
        pole = np.copysign(90, ring[:, 1].mean())
        # From the point nearest the pole, the way there crosses no other part of the ring.
        start = np.argmax(ring[:-1, 1] * pole)
        ring = np.vstack([ring[start:-1], ring[: start + 1] + np.array([turn, 0])])
        ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole]])
    area = shapely.make_valid(shapely.Polygon(ring), method="structure", keep_collapsed=False)
    return shapely.union_all(_wrap(area), grid_size=10.0**-_DECIMALS)


def _wrap(shape: shapely.Geometry) -> list[shapely.Geometry]:
    """Its pieces within each turn of the globe, moved to within ±180°."""
    west, _, east, _ = np.nan_to_num(shape.bounds)
    pieces = []
    for turn in range(int((west + 180) // 360), int((east + 180) // 360) + 1):
        moved = shapely.transform(shape, lambda points, by=360 * turn: points - np.array([by, 0]))
        pieces += list(_parts(moved & shapely.box(-180, -90, 180, 90), like=shape))
    return pieces
