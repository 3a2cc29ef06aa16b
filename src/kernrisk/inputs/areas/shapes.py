"""The areas' polygons on the map: each by itself, and all as one study area."""

from contextlib import suppress

import geopandas as gpd
import numpy as np
import shapely

from kernrisk.geo.projection import Plane
from kernrisk.inputs.space.coordinates import across_antimeridian

# A longer outline slows every later step. It is simplified to this share of a typical area's width.
_MOST_CORNERS = 20_000
_TOLERANCE = 0.01


def union_of(polygons: gpd.GeoSeries) -> gpd.GeoSeries:
    shapes = _mended(_unwrapped(polygons))
    union = None
    # Areas that share their edges exactly are joined many times faster by dropping those edges.
    with suppress(shapely.errors.GEOSException):
        union = shapely.coverage_union_all(shapes)
    if union is None or not union.is_valid:
        union = shapely.union_all(shapes)
    if shapely.get_num_coordinates(union) > _MOST_CORNERS:
        union = union.simplify(_TOLERANCE * np.sqrt(np.median(shapely.area(shapes))))
    return gpd.GeoSeries([union], crs=polygons.crs)


def on_plane(polygons: gpd.GeoSeries, plane: Plane) -> np.ndarray:
    shapes = _unwrapped(polygons)
    return _mended(shapely.transform(shapes, lambda points: plane.project(points, polygons.crs)))


def _unwrapped(polygons: gpd.GeoSeries) -> np.ndarray:
    shapes = shapely.force_2d(polygons.to_numpy())
    if polygons.crs is None or not polygons.crs.is_geographic:
        return shapes
    return np.array([across_antimeridian(shape) for shape in shapes])


def _mended(shapes: np.ndarray) -> np.ndarray:
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    return shapes
