"""What the panels of a map figure hold, whichever library draws them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from kernrisk.base.errors import InputError, Option
from kernrisk.plot.backdrop import Ground, Mark
from kernrisk.plot.contours import contours_of, covered
from kernrisk.plot.findings import Findings, ratio
from kernrisk.plot.geometry import (
    BLANK_SUPPORT,
    Bounds,
    Canvas,
    Outlines,
    join_lines,
    rings,
    time_labels,
)
from kernrisk.plot.labels import Labels
from kernrisk.plot.options import MapOptions
from kernrisk.plot.scale import Scale, colour_limit, risk_limit

VARIABLES = {
    "risk": "relative_risk",
    "low": "relative_risk_low",
    "high": "relative_risk_high",
    "paper": "residual_log_odds",
}
NAMES = {
    "risk": "Relative risk",
    "low": "Lower 95% limit",
    "high": "Upper 95% limit",
    "paper": "Odds multiplier",
}
_READINGS = {
    "exceedance": "Pointwise exceedance",
    "support": "Expected cases nearby",
}
_REGION_PENS = {"raised": "cluster", "lowered": "lowered"}
_MOST_LABELS, _MOST_CLOSE_UPS, _TIME_PANELS = 8, 2, 6
# A region narrower than this share of the map is enlarged.
_TOO_SMALL = {"raised": 0.06, "lowered": 0.025}
_FINE_PIXELS = 256


@dataclass(frozen=True, eq=False)
class Raster:
    """Ratios on (y, x), and other `readings` at the same pixels."""

    name: str
    x: np.ndarray
    y: np.ndarray
    ratios: np.ndarray
    readings: dict[str, np.ndarray]


@dataclass(frozen=True)
class Panel:
    """One layer within `bounds`. `time` indexes a slice; without it, the figure's own is shown.

    A `measured` panel bears a scale bar, and unless it is small, coordinates.
    """

    layer: str
    bounds: Bounds
    title: str = ""
    small: bool = False
    time: int | None = None
    measured: bool = False


class _Region(NamedTuple):
    """A region that passes, on the canvas. `slices` are those that it lasts through."""

    direction: str
    text: str
    shape: shapely.Geometry
    line: np.ndarray
    slices: range


@dataclass(frozen=True, eq=False)
class Atlas:
    """A surface, with all that may be drawn over it.

    `points` are records and landmarks. `located` asks for coasts, borders and degrees. `baseline`
    says what a relative risk of 1 means. `risk_at(x, y, time)` gives the risk between pixels.
    """

    surface: xr.Dataset
    outlines: Outlines = None
    options: MapOptions = field(default_factory=MapOptions)
    findings: Findings = field(default_factory=Findings)
    points: Sequence[Mark] = ()
    located: bool = False
    baseline: str = "as the covariates predict"
    risk_at: Callable[[np.ndarray, np.ndarray, Any], Any] | None = None

    @cached_property
    def canvas(self) -> Canvas:
        return Canvas(self.surface, self.outlines)

    @cached_property
    def ground(self) -> Ground:
        support = None
        if "support" in self.surface:
            support = self.surface["support"].transpose(..., "y", "x").values
            support = support.mean(axis=0) if self.timed else support
        located = self.located and self.options.basemap
        return Ground(self.canvas, located, self.options.distance_unit, support)

    def showing(self, *layers: str) -> "Atlas":
        """The same atlas with these layers, on the ground that has been worked out already."""
        other = replace(self)
        vars(other).update(layers=list(layers), canvas=self.canvas, ground=self.ground)
        return other

    @property
    def timed(self) -> bool:
        return "time" in self.surface.dims

    @cached_property
    def layers(self) -> list[str]:
        """The layers to show, the leading one first."""
        held = [layer for layer, variable in VARIABLES.items() if variable in self.surface]
        if self.options.layer not in ("all", *held):
            raise InputError(
                "This fit was saved before kernrisk mapped relative risk. Fit it again, or use ",
                Option("layer", "paper"),
                ".",
            )
        return held if self.options.layer == "all" else [self.options.layer]

    @cached_property
    def scale(self) -> Scale:
        if self.options.limits is not None:
            return Scale.of(self.options.limits)
        limits = [colour_limit(self.surface)] if self.layers[0] == "paper" else []
        if self._layered:
            raised = [row for direction, row in self.findings.passing() if direction == "raised"]
            peaks = [row.peak_odds_multiplier for row in raised[:1]]
            limits.append(risk_limit(self.surface["relative_risk"].values, peaks))
        return Scale.of(max(limits))

    @property
    def scale_title(self) -> str:
        if self.layers[0] == "paper":
            return "Residual odds multiplier (1 = the average of the smooth)"
        return f"Relative risk (1 = {self.baseline})"

    @cached_property
    def time_labels(self) -> list[str]:
        dated = isinstance(self.surface.indexes["time"], pd.DatetimeIndex)
        return [label if dated else f"Time {label}" for label in time_labels(self.surface["time"])]

    @cached_property
    def peak_time(self) -> int:
        """The slice with the strongest evidence of raised risk, in the first region if any."""
        surface = self.surface.transpose("time", "y", "x")
        if self._layered:
            evidence = surface["relative_risk_low"].values
        else:
            evidence = (
                surface["residual_log_odds"].values.clip(0) * surface["support"].values ** 0.5
            )
        if len(regions := dict(self.findings.tables()).get("raised", ())):
            evidence = np.where(covered(surface, regions.head(1)).values, evidence, -1)
        return int(np.nan_to_num(evidence, nan=-1).max(axis=(1, 2)).argmax())

    @property
    def shown_time(self) -> int | None:
        """The slice that a figure opens on."""
        if not self.timed:
            return None
        return self.peak_time if self.peak_time in self.times else self.times[-1]

    @cached_property
    def times(self) -> list[int]:
        """The slices for small panels: those asked for, or even steps that take in the peak."""
        index = self.surface.indexes["time"]
        if self.options.times is None:
            steps = np.unique(
                ((np.arange(_TIME_PANELS) + 0.5) / _TIME_PANELS * len(index)).astype(int)
            )
            steps[np.abs(steps - self.peak_time).argmin()] = self.peak_time
            return steps.tolist()
        try:
            asked = pd.Series(np.atleast_1d(np.array(self.options.times, dtype=object)))
            dated = isinstance(index, pd.DatetimeIndex)
            wanted = (
                pd.to_datetime(asked.map(str), format="ISO8601") if dated else asked.astype(float)
            )
            step = (index[-1] - index[0]) / max(1, len(index) - 1)
            found = index.get_indexer(pd.Index(wanted), method="nearest", tolerance=step)
        except (TypeError, ValueError):
            found = np.array([-1])
        if not len(found) or (found < 0).any():
            first, last = self.time_labels[0], self.time_labels[-1]
            raise InputError(Option("times"), f" must list times from {first} to {last}.")
        return found.tolist()

    @property
    def unseen_regions(self) -> list[str]:
        """The labels of regions that pass, but last through none of `times`."""
        return [
            region.text.partition(":")[0]
            for region in (self._passing if self.timed else ())
            if not any(time in region.slices for time in self.times)
        ]

    def _regions(self, time: int | None) -> list[_Region]:
        """The regions that pass, and last through a slice."""
        return [region for region in self._passing if time is None or time in region.slices]

    @cached_property
    def _passing(self) -> list[_Region]:
        regions, window = [], self.ground.window
        for direction, row in self.findings.passing():
            first = last = 0
            if self.timed:
                times = self.surface.indexes["time"]
                first, last = times.get_indexer([row.start, row.end], method="nearest")
            shape = shapely.make_valid(self.canvas.scaled(row.geometry))
            if self.ground.hides_sea and (ashore := (shape & window).buffer(0)).area:
                shape = ashore
            # Slivers between the parts of a window would show as spikes.
            hair = _size(shape) / 500
            shape = shape.buffer(hair, 2).buffer(-hair, 2).simplify(hair / 2) or shape
            line = shape
            if direction == "lowered":  # Dashes along the window's own edge would only blur it.
                line = shape.boundary - self._rim or shape
            text = row.label + (f": ×{ratio(row.relative_risk)}" if self._layered else "")
            regions.append(_Region(direction, text, shape, rings(line), range(first, last + 1)))
        return regions

    @property
    def _layered(self) -> bool:
        return "relative_risk" in self.surface

    @cached_property
    def _rim(self) -> shapely.Geometry:
        return self.ground.window.boundary.buffer(self.canvas.pixel / 6, quad_segs=1)

    @cached_property
    def _span(self) -> float:
        return _size(shapely.box(*self.canvas.bounds))

    @cached_property
    def close_ups(self) -> list[Panel]:
        """Enlargements of the strongest regions that the whole map is too coarse to show."""
        panels: list[Panel] = []
        wanted = self.options.close_ups and self.layers[0] != "paper"
        for region in self._regions(self.shown_time) if wanted else ():
            size, centre = (
                _size(region.shape),
                shapely.get_coordinates(region.shape.envelope.centroid),
            )
            shown = any(shapely.box(*panel.bounds).contains(region.shape) for panel in panels)
            if size < _TOO_SMALL[region.direction] * self._span and not shown:
                least = self._span / 200 if self.risk_at else 4 * self.canvas.pixel
                half = max(0.9 * size, min(1.8 * size, self._span / 50), least)
                away = [np.abs(point - centre).max() for _, point in self._landmarks]
                half = max([half, *(1.6 * far for far in away if far < 3 * half)])
                bounds = (*(centre[0] - half), *(centre[0] + half))
                title = f"Around region {region.text.partition(':')[0]}"
                panels.append(Panel(self.layers[0], bounds, title, small=True, measured=True))
        return panels[:_MOST_CLOSE_UPS]

    @cached_property
    def _landmarks(self) -> list[tuple[str, np.ndarray]]:
        return [pair for mark in self.points for pair in zip(mark.texts, mark.xy.T, strict=False)]

    def _frame(self, time: int | None) -> xr.Dataset:
        return self.surface if time is None else self.surface.isel(time=time)

    def raster(self, panel: Panel, time: int | None, detailed: bool = True) -> Raster:
        """A panel's colours. `detailed` is for a still: as sharp as can be, and with readings."""
        canvas, frame, layer = self.canvas, self._frame(time), panel.layer
        west, south, east, north = panel.bounds
        close = panel.bounds != canvas.bounds
        others = {VARIABLES[name]: NAMES[name] for name in ("low", "high") if layer == "risk"}
        others = _READINGS if layer == "paper" else others
        others = {
            v: name for v, name in others.items() if detailed and not panel.small and v in frame
        }
        if self.risk_at and layer != "paper" and (close or (detailed and not panel.small)):
            step = max(east - west, north - south) / (_FINE_PIXELS // 4 if close else _FINE_PIXELS)
            x, y = np.arange(west, east + step, step), np.arange(south, north + step, step)
            if close or step < 0.8 * canvas.pixel:
                found = self.risk_at(x, y, None if time is None else frame["time"].values[()])
                maps = {v: np.asarray(found[v], "f4").reshape(len(y), len(x)) for v in found}
                readings = {name: maps[variable] for variable, name in others.items()}
                return Raster(NAMES[layer], x, y, maps[VARIABLES[layer]], readings)
        values = canvas.values(frame, VARIABLES[layer])
        readings = {name: canvas.values(frame, variable) for variable, name in others.items()}
        ratios = np.exp(values.clip(-30, 30)) if layer == "paper" else values
        return Raster(NAMES[layer], canvas.x, canvas.y, ratios, readings)

    def overlays(self, panel: Panel, time: int | None, letter: float) -> list[Mark]:
        """The marks that change with time: as many at every time. `letter` is a letter's width."""
        canvas, frame, marks = self.canvas, self._frame(time), []
        leads = panel.layer == self.layers[0]
        if panel.layer == "paper" and "support" in frame:
            blank = canvas.poorly_supported(frame, BLANK_SUPPORT)
            marks.append(Mark("sparse", canvas.poorly_supported(frame), "Poorly supported"))
            marks.append(Mark("blank", blank, "Too few records"))
        for contour in contours_of(frame, self.options.familywise and leads):
            if panel.layer == "paper":
                marks.append(Mark(contour.role, canvas.contour(frame, contour), contour.name))
        # Regions belong to the layer whose test found them.
        regions = [] if panel.layer == "paper" and self._layered else self._regions(time)
        if self._passing:
            for direction, pen in _REGION_PENS.items():
                lines = [region.line for region in regions if region.direction == direction]
                name = f"{direction.capitalize()} risk, p ≤ 0.05"
                marks.append(Mark(pen, np.hstack(lines or [join_lines([])]), name))
            specks = [r.shape for r in regions if r.direction == "raised" and leads]
            specks = [shape.centroid for shape in specks if _size(shape) < 1.6 * letter]
            marks.append(Mark("speck", shapely.get_coordinates(specks).T, "Small raised region"))
        if leads and (self._passing or self._landmarks):
            marks.append(self._labels(panel, regions, letter))
        return marks

    @cached_property
    def _labelled_at(self) -> dict[str, int]:
        """Among small panels of several times, the one in which each region is labelled."""
        homes: dict[str, int] = {}
        for region in self._passing[:_MOST_LABELS]:
            if shown := [time for time in self.times if time in region.slices]:
                homes[region.text] = min(shown, key=list(homes.values()).count)
        return homes

    def _labels(self, panel: Panel, regions: list[_Region], letter: float) -> Mark:
        """The names of landmarks, and each region's number and own ratio."""
        frame, whole = shapely.box(*panel.bounds), panel.bounds == self.canvas.bounds
        squares = [shapely.box(*close.bounds) for close in self.close_ups if not panel.small]
        spots = {
            text: shapely.Point(point).buffer(0.6 * letter, 2)
            for text, point in self._landmarks
            if shapely.contains_xy(frame, *point) and panel.time in (None, *self._first_time)
        }
        taken = [*squares, *spots.values()]
        if panel.measured:
            bar, length = self._scale_bar(panel, letter)
            taken.append(shapely.multipoints([*bar.xy.T, *length.xy.T]).envelope.buffer(letter, 1))
        labels = Labels(panel.bounds, letter, taken, [region.shape for region in regions])
        for text, spot in spots.items():
            labels.add(text, spot, below=True)
        for region in regions[:_MOST_LABELS]:
            here = panel.time is None or self._labelled_at.get(region.text) == panel.time
            if here and (whole or frame.contains(region.shape)):
                around = next((box for box in squares if box.contains(region.shape)), region.shape)
                # An outline that ends at the window's edge does not say which side is inside.
                lowered = 1 if region.shape.intersects(self._rim) else 3
                room = lowered if region.direction == "lowered" else 20
                labels.add(region.text, around, room if around is region.shape else np.inf)
        return labels.mark()

    @property
    def _first_time(self) -> list[int]:
        return self.times[:1] if self.timed else []

    def _scale_bar(self, panel: Panel, letter: float) -> list[Mark]:
        busy = [region.shape.envelope for region in self._passing if region.direction == "raised"]
        busy += [shapely.Point(point).buffer(4 * letter, 1) for _, point in self._landmarks]
        return self.ground.scale_bar(panel.bounds, letter, shapely.union_all(busy))

    def fixtures(self, panel: Panel, letter: float) -> list[Mark]:
        """The marks that stay the same at every time."""
        marks = self.ground.marks(panel.bounds, panel.small)
        if panel.layer == self.layers[0]:
            marks += self.points
            if self.close_ups and not panel.small:
                marks.append(Mark("frame", rings([shapely.box(*c.bounds) for c in self.close_ups])))
        return marks + (self._scale_bar(panel, letter) if panel.measured else [])


def _size(shape: shapely.Geometry) -> float:
    west, south, east, north = shape.bounds
    return max(east - west, north - south)
