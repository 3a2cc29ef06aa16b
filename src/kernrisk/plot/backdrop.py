"""What a map shows that no result changes: land and borders, coordinates and a scale bar."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from kernrisk.geo.basemap import Basemap, basemap
from kernrisk.plot.fit_graticule import graticule
from kernrisk.plot.geometry import Bounds, Canvas, rings, round_below
from kernrisk.plot.text import number

Ticks = tuple[dict[float, str], dict[float, str]]
# A study area with less of its area at sea already follows the coast, better than the basemap does.
_HULL_AT_SEA = 0.04


@dataclass(frozen=True, eq=False)
class Mark:
    """Lines, areas or points (2 × n), drawn with one of `theme.PENS`. A `name` goes in the key."""

    pen: str
    xy: np.ndarray
    name: str = ""
    texts: tuple[str, ...] = ()

    @property
    def is_drawn(self) -> bool:
        return bool(np.isfinite(self.xy).any())


def _plain(value: float, step: float) -> str:
    return number(value, max(0, -int(np.floor(np.log10(step) + 1e-9))))


class Backdrop:
    """The setting of every panel of one figure.

    `located` adds the basemap. `support` is a (y, x) map of where the records are.
    """

    def __init__(
        self, canvas: Canvas, located: bool, unit: str | None, support: np.ndarray | None
    ) -> None:
        self.canvas, self._support = canvas, support
        self._located = located and canvas.projected
        self.unit = "km" if canvas.projected else unit

    @cached_property
    def basemap(self) -> Basemap | None:
        canvas = self.canvas
        found = self._located and basemap(tuple(np.array(canvas.bounds) / canvas.scale), canvas.crs)
        return (
            Basemap(*canvas.scaled([found.land, found.countries, found.states])) if found else None
        )

    @cached_property
    def _sea_share(self) -> float:
        window = self.canvas.window
        return 1 - (window & self.basemap.land).area / window.area if self.basemap else 0

    @cached_property
    def hides_sea(self) -> bool:
        """Whether the study area takes in water that the records avoid, as a hull does."""
        if self._support is None or self.basemap is None or self._sea_share < _HULL_AT_SEA:
            return False
        pixels = np.meshgrid(self.canvas.x, self.canvas.y)
        ashore, inside = (
            shapely.intersects_xy(shape, *pixels)
            for shape in (self.basemap.land, self.canvas.window)
        )
        land, sea = (np.nan_to_num(self._support[inside & side]) for side in (ashore, ~ashore))
        return bool(len(land) and len(sea) and sea.mean() < 0.6 * land.mean())

    @cached_property
    def window(self) -> shapely.Geometry:
        """Where colour is shown."""
        window = self.canvas.window
        if window.is_empty:
            return shapely.box(*self.canvas.bounds)
        return (window & self.basemap.land).buffer(0) if self.basemap and self.hides_sea else window

    @cached_property
    def _graticule(self) -> list[tuple[str, np.ndarray]]:
        box = shapely.box(*np.array(self.canvas.bounds) / self.canvas.scale)
        return list(graticule(gpd.GeoSeries([box], crs=self.canvas.crs))) if self._located else []

    @cached_property
    def _shapes(self) -> dict[str, Any]:
        canvas, window = self.canvas, self.window
        frame = shapely.box(*canvas.bounds).buffer(4 * canvas.pixel, join_style="mitre")
        shapes: dict[str, Any] = {"surround": frame - window}
        if self._graticule:
            lines = shapely.MultiLineString([course for _, course in self._graticule])
            shapes["graticule"] = lines - window
        if len(canvas.shapes) > 1:
            shapes["state"] = shapely.boundary(canvas.shapes)
        if self.basemap:
            land, coast = self.basemap.land, self.basemap.land.boundary
            follows_coast = self.hides_sea or self._sea_share < _HULL_AT_SEA
            shapes |= {"land": land - window, "coast": coast - window if follows_coast else coast}
            shapes |= {"state": self.basemap.states, "country": self.basemap.countries}
        return shapes if canvas.window.is_empty else shapes | {"edge": window.boundary}

    def marks(self, bounds: Bounds, small: bool) -> list[Mark]:
        """The setting. A close-up has none of the basemap, which is too coarse for it."""
        if bounds == self.canvas.bounds:
            return [mark for mark in self._whole if not small or mark.pen != "graticule"]
        frame = shapely.box(*bounds).buffer((bounds[2] - bounds[0]) / 50, join_style="mitre")
        window = self.canvas.window or frame
        return [
            Mark("surround", rings(frame - window)),
            Mark("edge", rings(window.boundary & frame)),
        ]

    @cached_property
    def _whole(self) -> list[Mark]:
        tolerance = self.canvas.pixel * len(self.canvas.x) / 1500
        return [
            Mark(pen, rings(shapely.simplify(shape, tolerance, preserve_topology=False)))
            for pen, shape in self._shapes.items()
        ]

    @cached_property
    def inner_borders(self) -> list[Mark]:
        """The borders that cross the study area, for a map that shows nothing round it."""
        if self.basemap is None:
            return []
        inland = self.window.buffer(-self.canvas.pixel / 2, quad_segs=1)
        lines = {"state": self.basemap.states, "country": self.basemap.countries}
        return [Mark(pen, rings(line & inland)) for pen, line in lines.items()]

    @cached_property
    def ticks(self) -> Ticks | None:
        """Labels along the bottom and the left of the whole map; none for a familiar outline."""
        if self.canvas.projected and not self._located:
            return None
        bounds = self.canvas.bounds
        ticks: Ticks = {}, {}
        longer = max(bounds[2] - bounds[0], bounds[3] - bounds[1])
        for axis, found in enumerate(ticks):
            low, high = bounds[axis], bounds[axis + 2]
            if self._located:
                for label, course in self._graticule:
                    start = course[course[:, 1 - axis].argmin()]
                    on_edge = abs(start[1 - axis] - bounds[1 - axis]) < 1e-3 * longer
                    apart = all(abs(start[axis] - other) > longer / 8 for other in found)
                    # A label alone does not tell the equator from the prime meridian.
                    equator = label == "0°" and np.ptp(course[:, 0]) > np.ptp(course[:, 1])
                    if on_edge and apart and (label[-1] in "NS" or equator) == bool(axis):
                        found[float(start[axis])] = label
            else:
                step = round_below(longer / (1.5 if max(map(abs, bounds)) > 1e5 else 2.5))
                values = np.arange(np.ceil(low / step), high / step) * step
                found |= {float(value): _plain(value, step) for value in values}
        return ticks

    def round_distance(self, width: float) -> tuple[float, str]:
        """The length of a scale bar for a panel of this width, and its label."""
        length = round_below(width / 3.5)
        if self.unit == "km" and length < 1:
            return length, f"{1000 * length:.0f} m"
        unit = self.unit or ("unit" if length == 1 else "units")
        return length, f"{_plain(length, length)} {unit}"

    def scale_bar(self, bounds: Bounds, letter: float, avoid: Any) -> list[Mark]:
        """A bar of round length in the emptiest corner. `letter` is a character's width."""
        west, south, east, north = bounds
        length, text = self.round_distance(east - west)
        half = max(length, len(text) * letter) / 2 + letter
        corners = [
            (x, y)
            for y in (south + 1.2 * letter, north - 3.5 * letter)
            for x in (west + half, east - half)
        ]

        def cost(corner: tuple[float, float]) -> float:
            x, y = corner
            box = shapely.box(x - half, y - letter, x + half, y + 3 * letter)
            return round(((box & self.window).area + 5 * (box & avoid).area) / box.area, 1)

        x, y = min(corners, key=cost)
        ends, serif = [x - length / 2, x + length / 2], y + 0.45 * letter
        bar = np.array([np.repeat(ends, 2), [serif, y, y, serif]])
        return [Mark("bar", bar), Mark("label", np.array([[x], [y + 1.8 * letter]]), texts=(text,))]
