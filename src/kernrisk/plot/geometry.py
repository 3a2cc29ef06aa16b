"""A surface and its outlines as plain arrays, ready for any plotting library."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import contourpy
import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from kernrisk.plot.contours import LEVEL_SLACK, Contour
from kernrisk.plot.scale import colour_limit as colour_limit
from kernrisk.plot.scale import colour_ticks as colour_ticks

if TYPE_CHECKING:
    import xarray as xr

# The paper's map is hatched where fewer cases are expected nearby than the first, and left blank
# under the second, where it only extrapolates.
MIN_SUPPORT, BLANK_SUPPORT = 1.0, 0.5

_NOMINAL_PIXELS = 128
# As shares of a map's width: the margin beside a scale bar, and its height with its label.
_BAR_MARGIN, _BAR_HEIGHT = 0.05, 0.09

Bounds: TypeAlias = tuple[float, float, float, float]
Outlines: TypeAlias = gpd.GeoDataFrame | gpd.GeoSeries | shapely.Geometry | None


def join_lines(lines: Iterable[np.ndarray]) -> np.ndarray:
    """Several lines as one 2 × n array, with NaN between them."""
    gap = np.full((1, 2), np.nan)
    return np.concatenate([part for line in lines for part in (line, gap)] or [gap]).T.astype("f4")


def rings(shapes: Any) -> np.ndarray:
    """Lines, and the boundaries of polygons, as joined lines. Holes wind against their shells."""
    parts = shapely.get_parts(shapely.get_parts(shapely.orient_polygons(shapes)))
    lines = [*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1]]
    return join_lines(map(shapely.get_coordinates, lines))


def rings_of_each(shapes: np.ndarray) -> list[np.ndarray]:
    """As `rings` for each of many polygons, and far quicker."""
    parts, shape_of_part = shapely.get_parts(shapely.orient_polygons(shapes), return_index=True)
    lines, part_of_line = shapely.get_rings(parts, return_index=True)
    points, line = shapely.get_coordinates(lines, return_index=True)
    ends = np.cumsum(np.bincount(line, minlength=len(lines)))
    owners = shape_of_part[part_of_line]
    owner = np.insert(owners[line], ends, owners)
    points = np.insert(points, ends, np.nan, axis=0)
    return np.split(points.T, np.searchsorted(owner, np.arange(1, len(shapes))), axis=1)


def longer_side(shape: shapely.Geometry) -> float:
    west, south, east, north = shape.bounds
    return max(east - west, north - south)


def round_below(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is no more than `value`."""
    decade = 10 ** np.floor(np.log10(value))
    return max(step * decade for step in (1, 2, 5) if step * decade <= value * (1 + 1e-9))


def spread(values: np.ndarray, steps: int = 3) -> np.ndarray:
    """Carry values a few pixels into the gaps beside them, so that no ragged edge shows."""
    for _ in range(steps if np.isnan(values).any() else 0):
        known = ~np.isnan(values)
        sums = np.zeros((2, len(values) + 2, values.shape[1] + 2), "f4")
        sums[:, 1:-1, 1:-1] = np.where(known, values, 0), known
        total, count = (
            sums[:, :-2, 1:-1] + sums[:, 2:, 1:-1] + sums[:, 1:-1, :-2] + sums[:, 1:-1, 2:]
        )
        values = np.divide(total, count, out=values.copy(), where=~known & (count > 0))
    return values


def outlines_in_km(outlines: gpd.GeoDataFrame) -> gpd.GeoSeries:
    """Outlines in metres as light ones in km, to draw under records."""
    return outlines.geometry.scale(1e-3, 1e-3, origin=(0, 0)).simplify(2)


def time_values(times: Any) -> np.ndarray:
    """Dates as decimal years; numeric times as they are."""
    values = np.asarray(times)
    if not np.issubdtype(values.dtype, np.datetime64):
        return values.astype(float)
    dates = pd.DatetimeIndex(values)
    days = (dates - dates.to_period("Y").to_timestamp()) / pd.Timedelta(days=1)
    return np.asarray(dates.year + days / (365 + dates.is_leap_year))


def time_labels(times: Any, like: Any = None) -> list[str]:
    """A short label for each time, as coarse as keeps them, or those of `like`, distinct."""
    steps = pd.Index(np.asarray(times if like is None else like))
    if isinstance(steps, pd.DatetimeIndex):
        times = pd.DatetimeIndex(np.asarray(times))
        forms = ["%b %Y", "%d %b %Y", "%d %b %Y %H:%M:%S"]
        yearly = len(steps) > 1 and steps.is_year_start.all() and times.is_year_start.all()
        forms = ["%Y", *forms] if yearly else forms
    else:
        times, forms = np.asarray(times), [f".{digits}f" for digits in range(10)]
    distinct = (form for form in forms if len({format(s, form) for s in steps}) == len(steps))
    form = next(distinct, forms[-1])
    return [format(time, form) for time in times]


class Canvas:
    """The plane that a surface is drawn on: in km with a CRS, else in the surface's own unit."""

    def __init__(self, surface: xr.Dataset, outlines: Outlines = None) -> None:
        crs = (
            surface["spatial_ref"].attrs["crs_wkt"] if "spatial_ref" in surface.variables else None
        )
        self._lay(surface["x"].values, surface["y"].values, crs, outlines)

    @classmethod
    def around(cls, shapes: gpd.GeoSeries, outlines: Outlines = None) -> Canvas:
        """For a map of shapes, which has no surface."""
        canvas, (west, south, east, north) = cls.__new__(cls), shapes.total_bounds
        x, y = np.linspace([west, south], [east, north], _NOMINAL_PIXELS).T
        canvas._lay(x, y, shapes.crs and shapes.crs.to_wkt(), outlines)
        return canvas

    def _lay(self, x: np.ndarray, y: np.ndarray, crs: Any, outlines: Outlines) -> None:
        self.projected, self.crs = crs is not None, crs
        self.scale = scale = 1e-3 if self.projected else 1.0
        self.x, self.y = x * scale, y * scale
        self.pixel = float(max(np.diff(self.x).max(initial=0), np.diff(self.y).max(initial=0)))
        self.shapes = np.empty(0, dtype=object)
        if isinstance(outlines, gpd.GeoDataFrame | gpd.GeoSeries):
            if self.projected and outlines.crs is not None:
                outlines = outlines.to_crs(self.crs)
            self.shapes = outlines.geometry.to_numpy()
        elif outlines is not None:
            self.shapes = np.array([outlines])
        self.shapes = self.scaled(self.shapes)

    def scaled(self, shapes: Any) -> Any:
        """Shapes in the surface's coordinates, in those of the canvas."""
        return shapely.transform(shapes, lambda points: points * self.scale)

    @cached_property
    def window(self) -> shapely.Geometry:
        """The union of the outlines; empty without any."""
        # Mending a detailed coast is slow, and its detail cannot be seen.
        light = shapely.simplify(self.shapes, self.pixel / 64, preserve_topology=False)
        light = self.shapes if len(self.shapes) > 1 or shapely.is_empty(light).any() else light
        union = shapely.union_all(shapely.make_valid(light, method="structure"))
        return shapely.simplify(union, self.pixel / 16)

    @cached_property
    def bounds(self) -> Bounds:
        """West, south, east and north edges, with a small margin."""
        pad = max(self.pixel, 0.02 * max(np.ptp(self.x), np.ptp(self.y)))
        return self.x[0] - pad, self.y[0] - pad, self.x[-1] + pad, self.y[-1] + pad

    def with_room_for_scale_bar(self) -> Canvas:
        """With a strip added below, if the study area reaches into all four corners."""
        west, south, east, north = self.bounds
        width = round_below((east - west) / 3.5) + _BAR_MARGIN * (east - west)
        height = _BAR_HEIGHT * (east - west)
        x, y = np.meshgrid([west, east - width], [south, north - height])
        covered = shapely.intersection(shapely.box(x, y, x + width, y + height), self.window)
        if shapely.area(covered).min() < 0.05 * width * height:
            return self
        taller = copy(self)
        taller.bounds = west, self.y[0] - height, east, north
        return taller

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

    def values(self, frame: xr.Dataset, variable: str, carried: bool = True) -> np.ndarray:
        """One map's values, `carried` just past the study area so that colour reaches its edge."""
        values = frame.variables[variable].transpose("y", "x").values.astype("f4")
        return spread(values) if carried else values

    def contour(self, frame: xr.Dataset, contour: Contour) -> np.ndarray:
        """The closed boundary of the area at or above a contour's level."""
        return self._enclose(frame, contour.variable, contour.level - LEVEL_SLACK, np.inf)

    def poorly_supported(self, frame: xr.Dataset, least: float = MIN_SUPPORT) -> np.ndarray:
        """The boundary of the area with fewer expected cases nearby than `least`."""
        return self._enclose(frame, "support", -np.inf, least)

    def _enclose(self, frame: xr.Dataset, variable: str, lower: float, upper: float) -> np.ndarray:
        """Where the window is not mapped, values count as zero."""
        values = frame.variables[variable].transpose("y", "x").values.astype("f4")
        values = np.where(self._outside, values, np.nan_to_num(values))
        if not ((values > lower) & (values <= upper) & ~self._outside).any():
            return join_lines([])
        values = np.nan_to_num(spread(values))
        # One more pixel all round takes the areas to the edge of a window that fills the lattice.
        x, y = (np.pad(axis, 1, "reflect", reflect_type="odd") for axis in (self.x, self.y))
        values = np.pad(values, 1, "edge")
        generator = contourpy.contour_generator(x, y, values, fill_type="OuterOffset")
        polygons: Any = generator.filled(lower, upper)
        return join_lines(
            ring
            for points, offsets in zip(*polygons, strict=True)
            for ring in np.split(points, offsets[1:-1])
        )
