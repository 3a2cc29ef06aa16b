"""A surface and its outlines as plain arrays, ready for any plotting library."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, TypeAlias

import contourpy
import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import ndimage

from kernrisk.plot.contours import LEVEL_SLACK, Contour

MIN_SUPPORT = 1.0

_COLOUR_LIMITS = (1.25, 1.5, 2.0, 3.0, 4.0, 6.0, 10.0, 25.0, 100.0)

Outlines: TypeAlias = gpd.GeoDataFrame | gpd.GeoSeries | shapely.Geometry | None


def join_lines(lines: Iterable[np.ndarray]) -> np.ndarray:
    """Several lines as one 2 × n array, with NaN between them."""
    gap = np.full((1, 2), np.nan)
    return np.concatenate([part for line in lines for part in (line, gap)] or [gap]).T.astype("f4")


def rings(shapes: Any) -> np.ndarray:
    """The boundaries of polygons as joined lines, holes wound against their shells."""
    parts = shapely.get_parts(shapely.orient_polygons(shapes))
    return join_lines(shapely.get_coordinates(ring) for ring in shapely.get_rings(parts))


def outlines_in_km(outlines: gpd.GeoDataFrame) -> gpd.GeoSeries:
    """Outlines in metres as light ones in km, to draw under records."""
    return outlines.geometry.scale(1e-3, 1e-3, origin=(0, 0)).simplify(2)


def colour_limit(*surfaces: xr.Dataset) -> float:
    """A round odds multiplier that covers nearly all of the map, weighted by its support.

    Log-odds fall without limit where there are no cases, so low values may run off the scale.
    """
    largest = 0.0
    for surface in surfaces:
        values = surface["residual_log_odds"]
        support = surface.get("support", xr.ones_like(values)).transpose(*values.dims)
        known = (values.notnull() & (support > 0)).to_numpy()
        if known.any():
            low, high = np.quantile(
                values.to_numpy()[known],
                [0.05, 0.995],
                weights=support.to_numpy()[known],
                method="inverted_cdf",
            )
            largest = max(largest, high, min(-low, 1.5 * high))
    return next((end for end in _COLOUR_LIMITS if np.log(end) >= largest), _COLOUR_LIMITS[-1])


def colour_ticks(limit: float) -> tuple[np.ndarray, list[str]]:
    """Log-odds positions, and their labels as multipliers, for a scale from 1/limit to limit."""
    middle = min((1.1, 1.2, 1.5, 2, 3, 5, 10), key=lambda tick: abs(np.log(tick**2 / limit)))
    ticks = np.array([1 / limit, 1 / middle, 1, middle, limit])
    low, *inner, high = (f"{tick:.2g}" if tick < 1 else f"{tick:g}" for tick in ticks)
    return np.log(ticks), [f"≤{low}", *inner, f"≥{high}"]


def time_values(times: Any) -> np.ndarray:
    """Dates as decimal years; numeric times as they are."""
    values = np.asarray(times)
    if not np.issubdtype(values.dtype, np.datetime64):
        return values.astype(float)
    dates = pd.DatetimeIndex(values)
    days = (dates - dates.to_period("Y").to_timestamp()) / pd.Timedelta(days=1)
    return np.asarray(dates.year + days / (365 + dates.is_leap_year))


def time_labels(times: Any) -> list[str]:
    """A short label for each time, as coarse as keeps them distinct."""
    values = np.asarray(times)
    if np.issubdtype(values.dtype, np.datetime64):
        patterns = ("%b %Y", "%d %b %Y", "%d %b %Y %H:%M:%S")
        choices = [list(pd.DatetimeIndex(values).strftime(pattern)) for pattern in patterns]
    else:
        choices = [[f"{value:.{digits}f}" for value in values] for digits in range(10)]
    return next((labels for labels in choices if len(set(labels)) == len(labels)), choices[-1])


class Canvas:
    """The plane that a surface is drawn on: in km with a CRS, else in the surface's own unit."""

    def __init__(self, surface: xr.Dataset, outlines: Outlines = None) -> None:
        self.projected = "spatial_ref" in surface.variables
        scale = 1e-3 if self.projected else 1.0
        self.x = surface["x"].to_numpy() * scale
        self.y = surface["y"].to_numpy() * scale
        self.pixel = float(max(np.diff(self.x).max(initial=0), np.diff(self.y).max(initial=0)))
        self.shapes = np.empty(0, dtype=object)
        if isinstance(outlines, gpd.GeoDataFrame | gpd.GeoSeries):
            if self.projected and outlines.crs is not None:
                outlines = outlines.to_crs(surface["spatial_ref"].attrs["crs_wkt"])
            self.shapes = outlines.geometry.to_numpy()
        elif outlines is not None:
            self.shapes = np.array([outlines])
        self.shapes = shapely.transform(self.shapes, lambda points: points * scale)

    @cached_property
    def window(self) -> shapely.Geometry:
        """The union of the outlines; empty without any."""
        union = shapely.union_all(shapely.make_valid(self.shapes))
        return shapely.simplify(union, self.pixel / 16)

    @cached_property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north edges, with a small margin."""
        pad = self.pixel
        return self.x[0] - pad, self.y[0] - pad, self.x[-1] + pad, self.y[-1] + pad

    @property
    def aspect(self) -> float:
        west, south, east, north = self.bounds
        return float((north - south) / (east - west))

    def borders(self) -> np.ndarray:
        return rings(shapely.simplify(self.shapes, self.pixel / 16))

    def surround(self) -> np.ndarray:
        """Everything outside the window, to paint over the ragged edge of the pixels."""
        frame = shapely.box(*self.bounds).buffer(4 * self.pixel, join_style="mitre")
        return rings(frame.difference(self.window))

    @cached_property
    def _outside(self) -> np.ndarray:
        if self.window.is_empty:
            return np.zeros((len(self.y), len(self.x)), dtype=bool)
        return ~shapely.intersects_xy(self.window, *np.meshgrid(self.x, self.y))

    def values(self, frame: xr.Dataset, variable: str) -> np.ndarray:
        """One map's values, carried just past the window so that colour reaches its edge."""
        values = frame[variable].transpose("y", "x").to_numpy().astype("f4")
        missing = np.isnan(values)
        if missing.all():
            return values
        distance, nearest = ndimage.distance_transform_edt(missing, return_indices=True)
        return np.where(missing & self._outside & (distance < 2.5), values[tuple(nearest)], values)

    def contour(self, frame: xr.Dataset, contour: Contour) -> np.ndarray:
        """The closed boundary of the area at or above a contour's level."""
        values = np.nan_to_num(self.values(frame, contour.variable))
        return self._enclose(values, contour.level - LEVEL_SLACK, np.inf)

    def poorly_supported(self, frame: xr.Dataset) -> np.ndarray:
        """The boundary of the area with less than one expected case nearby."""
        return self._enclose(self.values(frame, "support"), -np.inf, MIN_SUPPORT)

    def _enclose(self, values: np.ndarray, lower: float, upper: float) -> np.ndarray:
        generator = contourpy.contour_generator(self.x, self.y, values, fill_type="OuterOffset")
        polygons: Any = generator.filled(lower, upper)
        return join_lines(
            ring
            for points, offsets in zip(*polygons, strict=True)
            for ring in np.split(points, offsets[1:-1])
        )
