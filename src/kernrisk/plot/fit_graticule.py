"""Labelled meridians and parallels, which say where on Earth a projected map lies."""

from collections.abc import Iterator

import geopandas as gpd
import numpy as np
import shapely
from pyproj import Transformer

_STEPS = (*(size * 10.0**power for power in range(-5, 1) for size in (1, 2, 5)), 10, 20, 30, 60, 90)
_MOST_LINES = 5


def graticule(window: gpd.GeoSeries) -> Iterator[tuple[str, np.ndarray]]:
    """Each line's label and its course in km, from the south or west of the window's box."""
    box = shapely.box(*window.total_bounds)
    edge = shapely.get_coordinates(box.segmentize(box.length / 200))
    to_map = Transformer.from_crs("EPSG:4326", window.crs, always_xy=True)
    lon, lat = to_map.transform(edge[:, 0], edge[:, 1], direction="INVERSE")
    known = np.isfinite(lon + lat)
    if not known.any():
        return
    # Unwrapped, the longitudes run on past the antimeridian.
    degrees = np.column_stack([np.unwrap(lon[known], period=360), lat[known]])
    low, high = degrees.min(axis=0), degrees.max(axis=0)
    if high[0] - low[0] > 359:  # The box holds a pole.
        low[1], high[1] = (low[1], 89.9) if high[1] > -low[1] else (-89.9, high[1])
    for axis, hemispheres in enumerate(("EW", "NS")):
        step = next(s for s in _STEPS if (high - low)[axis] / s <= _MOST_LINES)
        for multiple in range(int(np.ceil(low[axis] / step)), int(high[axis] // step) + 1):
            course = np.linspace(low, high, 60)
            course[:, axis] = multiple * step
            line = np.column_stack(to_map.transform(*course.T))
            if not np.isfinite(line).all():
                continue
            inside = shapely.get_parts(shapely.linestrings(line) & box)
            longest = max(inside, key=shapely.length)
            if longest.length > box.length / 20:
                angle = round((multiple * step + 180) % 360 - 180, 5)
                label = f"{abs(angle):.8g}°{hemispheres[angle < 0] if angle % 180 else ''}"
                yield label, shapely.get_coordinates(longest) / 1000
