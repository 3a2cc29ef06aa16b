"""Labelled meridians and parallels, which say where on Earth a projected map lies."""

from collections.abc import Iterator

import geopandas as gpd
import numpy as np
import plotly.graph_objects as go
import shapely

from kernrisk.geo.projection import WGS84, transform
from kernrisk.geo.surfaces import METRES_PER_KM
from kernrisk.plot import theme

_STEPS = (*(size * 10.0**power for power in range(-5, 1) for size in (1, 2, 5)), 10, 20, 30, 60, 90)
_MOST_LINES = 5


def graticule(window: gpd.GeoSeries) -> Iterator[tuple[str, np.ndarray]]:
    """Each line's label and its course in km, from the south or west of the window's box."""
    box = shapely.box(*window.total_bounds)
    edge = shapely.get_coordinates(box.segmentize(box.length / 200))
    lon, lat = transform(edge, window.crs, WGS84).T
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
            line = transform(course, WGS84, window.crs)
            if not np.isfinite(line).all():
                continue
            inside = shapely.get_parts(shapely.linestrings(line) & box)
            longest = max(inside, key=shapely.length)
            if longest.length > box.length / 20:
                angle = round((multiple * step + 180) % 360 - 180, 5)
                label = f"{abs(angle):.8g}°{hemispheres[angle < 0] if angle % 180 else ''}"
                yield label, shapely.get_coordinates(longest) / METRES_PER_KM


def add_graticule(figure: go.Figure, window: gpd.GeoSeries) -> go.Figure:
    """Drawn in the layout, so that an animation's frames leave it in place."""
    if window.crs is None:
        return figure
    for label, course in graticule(window):
        path = "M" + "L".join(f"{x:.7g},{y:.7g}" for x, y in course)
        figure.add_shape(type="path", path=path, line={"color": "rgba(60,70,82,0.2)", "width": 0.6})
        east, north = np.abs(course[-1] - course[0])
        figure.add_annotation(
            x=course[0, 0],
            y=course[0, 1],
            text=label,
            showarrow=False,
            xanchor="left",
            yanchor="bottom" if north > east else "top",
            font={"size": 10, "color": theme.MUTED},
            bgcolor="rgba(255,255,255,0.7)",
        )
    return figure
