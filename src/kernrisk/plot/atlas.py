"""What the panels of a map figure hold, whichever library draws them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from kernrisk.base.errors import InputError, Option
from kernrisk.plot.contours import contours_of, covered
from kernrisk.plot.findings import Findings, ratio
from kernrisk.plot.geometry import BLANK_SUPPORT, Bounds, Canvas, Outlines, rings, time_labels
from kernrisk.plot.ground import Ground, Mark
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
_TOO_SMALL = 0.06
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
    """One layer within `bounds`. `time` indexes a slice; without it, the figure's own is shown."""

    layer: str
    bounds: Bounds
    title: str = ""
    small: bool = False
    time: int | None = None


@dataclass(frozen=True, eq=False)
class Atlas:
    """A surface, with all that may be drawn over it.

    `points` are records and landmarks. `located` asks for coasts, borders and degrees. `baseline`
    says what a relative risk of 1 means. `risk_at(points, time)` gives the risk between pixels.
    """

    surface: xr.Dataset
    outlines: Outlines = None
    options: MapOptions = field(default_factory=MapOptions)
    findings: Findings = field(default_factory=Findings)
    points: Sequence[Mark] = ()
    located: bool = False
    baseline: str = "as the covariates predict"
    risk_at: Callable[[np.ndarray, Any], Any] | None = None

    @cached_property
    def canvas(self) -> Canvas:
        return Canvas(self.surface, self.outlines)

    @cached_property
    def ground(self) -> Ground:
        support = None
        if "support" in self.surface:
            support = self.surface["support"].transpose(..., "y", "x").to_numpy()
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
        if self.layers[0] == "paper":
            return Scale.of(colour_limit(self.surface))
        peaks = [r.peak_odds_multiplier for way, r in self.findings.passing() if way == "raised"]
        return Scale.of(risk_limit(self.surface["relative_risk"].to_numpy(), peaks[:1]))

    @property
    def scale_title(self) -> str:
        if self.layers[0] == "paper":
            return "Residual odds multiplier (1 = the average of the smooth)"
        return f"Relative risk (1 = {self.baseline})"

    @cached_property
    def time_labels(self) -> list[str]:
        return time_labels(self.surface["time"])

    @cached_property
    def peak_time(self) -> int:
        """The slice with the strongest evidence of raised risk, in the first region if any."""
        surface = self.surface
        if "relative_risk_low" in surface:
            evidence = surface["relative_risk_low"]
        else:
            evidence = surface["residual_log_odds"].clip(0) * np.sqrt(surface["support"])
        if len(regions := dict(self.findings.tables()).get("raised", ())):
            evidence = evidence.where(covered(surface, regions.head(1)), -1)
        return int(evidence.fillna(-1).max(["x", "y"]).to_numpy().argmax())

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

    def _regions(self, time: int | None) -> list[tuple[str, Any, shapely.Geometry]]:
        """The regions that pass and last through a slice, with their outlines on the canvas."""
        return [entry[:3] for entry in self._outlined if time is None or time in entry[3]]

    @cached_property
    def _outlined(self) -> list[tuple[str, Any, shapely.Geometry, range]]:
        entries = []
        for direction, region in self.findings.passing():
            first = last = 0
            if self.timed:
                times = self.surface.indexes["time"]
                first, last = times.get_indexer([region.start, region.end], method="nearest")
            outline = shapely.make_valid(self.canvas.scaled(region.geometry))
            if self.ground.hides_sea and (ashore := outline & self.ground.window).area:
                outline = ashore
            entries.append((direction, region, outline, range(first, last + 1)))
        return entries

    @cached_property
    def close_ups(self) -> list[Panel]:
        """Enlargements of the strongest regions that the whole map is too coarse to show."""
        west, south, east, north = self.canvas.bounds
        span = max(east - west, north - south)
        panels: list[Panel] = []
        wanted = self.options.close_ups and self.layers[0] != "paper"
        for _, region, outline in self._regions(self.peak_time if self.timed else None):
            left, bottom, right, top = outline.bounds
            size = max(right - left, top - bottom)
            shown = any(shapely.box(*panel.bounds).contains(outline) for panel in panels)
            if wanted and size < _TOO_SMALL * span and not shown:
                half = max(1.8 * size, span / 200 if self.risk_at else 4 * self.canvas.pixel)
                x, y = (left + right) / 2, (bottom + top) / 2
                bounds = (x - half, y - half, x + half, y + half)
                panels.append(Panel(self.layers[0], bounds, f"Around region {region.label}", True))
        return panels[:_MOST_CLOSE_UPS]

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
                places = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
                found = self.risk_at(places, None if time is None else frame["time"].to_numpy()[()])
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
        if not self._outlined or (panel.layer == "paper" and "relative_risk" in self.surface):
            return marks
        regions = self._regions(time)
        for direction, pen in _REGION_PENS.items():
            outlines = np.array([shape for way, _, shape in regions if way == direction], object)
            marks.append(Mark(pen, rings(outlines), f"{direction.capitalize()} risk, p ≤ 0.05"))
        return [*marks, self._labels(panel, regions if leads else [], letter)]

    def _labels(self, panel: Panel, regions: list[Any], letter: float) -> Mark:
        """Each region's number and own ratio, beside it where that hides least."""
        frame = shapely.box(*panel.bounds)
        taken = [shapely.box(*close.bounds) for close in self.close_ups if close != panel]
        taken = [box for box in taken if not box.contains(frame)] if not panel.small else []
        taken += [box for _, box in self._landmark_labels(panel, letter)]
        outlines = shapely.union_all([outline for *_, outline in regions])
        places, texts = [], []
        for _, region, outline in regions[: _MOST_LABELS // 2 if panel.small else _MOST_LABELS]:
            if not frame.contains(outline.representative_point()):
                continue
            text = region.label
            if hasattr(region, "relative_risk"):
                text += f": ×{ratio(region.relative_risk)}"
            around = next((box for box in taken if box.contains(outline)), outline)
            box = _beside(around, len(text), letter, frame, shapely.union_all(taken), outlines)
            taken.append(box)
            places.append(box.centroid.coords[0])
            texts.append(text)
        return Mark("label", np.array(places).reshape(-1, 2).T, texts=tuple(texts))

    def _landmark_labels(self, panel: Panel, letter: float) -> list[tuple[str, Any]]:
        """Each landmark's name, and the box that holds it."""
        if panel.layer != self.layers[0] or (panel.small and panel.bounds == self.canvas.bounds):
            return []
        frame = shapely.box(*panel.bounds)
        labels: list[tuple[str, Any]] = []
        outlines = shapely.union_all([outline for *_, outline in self._regions(None)])
        for mark in self.points:
            spots = shapely.buffer(shapely.points(mark.xy.T[: len(mark.texts)]), 0.6 * letter)
            for text, spot in zip(mark.texts, spots, strict=True):
                if frame.contains(spot.centroid):
                    taken = shapely.union_all([*spots, *(box for _, box in labels)])
                    labels.append(
                        (text, _beside(spot, len(text), letter, frame, taken, outlines, 1))
                    )
        return labels

    def fixtures(self, panel: Panel, letter: float, measured: bool) -> list[Mark]:
        """The marks that stay the same at every time. `measured` adds a scale bar."""
        marks = self.ground.marks(panel.bounds, panel.small)
        close = panel.bounds != self.canvas.bounds
        if panel.layer == self.layers[0]:
            marks += [Mark(mark.pen, mark.xy, mark.name) for mark in self.points]
            if self.close_ups and not close and not panel.small:
                marks.append(Mark("frame", rings([shapely.box(*c.bounds) for c in self.close_ups])))
        names = self._landmark_labels(panel, letter)
        if names:
            places = np.array([box.centroid.coords[0] for _, box in names]).T
            marks.append(Mark("label", places, texts=tuple(text for text, _ in names)))
        if measured or close:
            busy = [
                outline.convex_hull.buffer(3 * letter, 2) for *_, outline in self._regions(None)
            ]
            busy += [box for _, box in names]
            marks += self.ground.scale_bar(panel.bounds, letter, shapely.union_all(busy))
        return marks


def _beside(
    shape: Any, letters: int, letter: float, frame: Any, taken: Any, busy: Any, first: int = 0
) -> Any:
    """A label's box at the side of `shape`: clear of `taken`, and if it can be, of `busy`."""
    corners = shapely.get_coordinates(shape.convex_hull.segmentize(shape.convex_hull.length / 16))
    reach = np.array([(letters / 2 + 0.4) * letter, 1.2 * letter])
    ways = np.roll(
        [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)], -first, 0
    )
    middle = np.array(shape.centroid.coords[0])
    boxes = []
    for way in ways:
        aside = np.abs((corners - middle) @ [way[1], -way[0]])
        centre = corners[(corners @ way - 0.1 * aside).argmax()] + way * reach
        centre = np.clip(centre, frame.bounds[:2] + reach, frame.bounds[2:] - reach)
        boxes.append(shapely.box(*(centre - reach), *(centre + reach)))
    return min(
        boxes, key=lambda box: round((4 * (box & taken).area + (box & busy).area) / box.area, 1)
    )
