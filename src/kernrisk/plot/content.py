"""What every map figure holds, whatever colours it and whichever library draws it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import shapely

from kernrisk.base.errors import InputError, Option
from kernrisk.plot.backdrop import Backdrop, Mark
from kernrisk.plot.findings import Findings, ratio
from kernrisk.plot.geometry import Canvas, Outlines, join_lines, longer_side, rings, time_labels
from kernrisk.plot.labels import Labelled, label_panel
from kernrisk.plot.options import MapOptions
from kernrisk.plot.panels import NAMES, Fills, Panel, Raster
from kernrisk.plot.scale import Scale

_REGION_PENS = {"raised": "cluster", "lowered": "lowered"}
MOST_LABELS, _MOST_CLOSE_UPS, _TIME_PANELS = 8, 2, 6
# A region narrower than this share of the map is enlarged.
_TOO_SMALL = {"raised": 0.06, "strongest": 0.03, "lowered": 0.025}


class DrawnRegion(NamedTuple):
    """A region on the canvas. `slices` are those that it lasts through."""

    direction: str
    label: str
    text: str
    shape: shapely.Geometry
    line: np.ndarray
    slices: range


class MapContent(ABC):
    """The regions, close-ups, labels and times of a map. A subclass gives its colours.

    `points` are records and landmarks. `located` asks for coasts, borders and degrees. `baseline`
    says what a ratio of 1 means.
    """

    outlines: Outlines
    options: MapOptions
    findings: Findings
    points: Sequence[Mark]
    located: bool
    baseline: str

    @property
    @abstractmethod
    def layers(self) -> list[str]:
        """The layers to show, the leading one first."""

    @property
    @abstractmethod
    def scale(self) -> Scale | None:
        """The colour scale, if there are colours."""

    @abstractmethod
    def colours(
        self, panel: Panel, time: int | None, detailed: bool = True
    ) -> Raster | Fills | None:
        """A panel's colours. `detailed` is for a still: as sharp as can be, and with readings."""

    @abstractmethod
    def _plane(self) -> Canvas: ...

    @property
    def moments(self) -> pd.Index | None:
        """The time of each slice, if there are times."""
        return None

    @property
    def peak_time(self) -> int:
        """The slice with the strongest evidence of raised risk, in the first region if any."""
        return 0

    @property
    def most_frames(self) -> int:
        """How many slices an animation can hold, and stay light."""
        return 1

    @property
    def _support(self) -> np.ndarray | None:
        """A (y, x) map of where the records are."""
        return None

    @property
    def _enlarges(self) -> bool:
        return self.options.close_ups

    @property
    def _finest_detail(self) -> float:
        """Half the width of the narrowest close-up worth drawing."""
        return self._span / 200

    @cached_property
    def canvas(self) -> Canvas:
        canvas = self._plane()
        return canvas if self.timed else canvas.with_room_for_scale_bar()

    @cached_property
    def backdrop(self) -> Backdrop:
        located = self.located and self.options.basemap
        return Backdrop(self.canvas, located, self.options.distance_unit, self._support)

    def showing(self, *layers: str) -> Self:
        """The same map with these layers, on the backdrop that has been worked out already."""
        other = copy(self)
        for name in ("scale", "close_ups"):
            vars(other).pop(name, None)
        vars(other).update(layers=list(layers), canvas=self.canvas, backdrop=self.backdrop)
        return other

    @property
    def timed(self) -> bool:
        return self.moments is not None

    @property
    def titles(self) -> dict[str, str]:
        """What heads each layer's panel."""
        return NAMES | {"risk": self.findings.ratio_name.capitalize(), "paper": "Fixed bandwidth"}

    @property
    def scale_title(self) -> str:
        return f"{self.findings.ratio_name.capitalize()} (1 = {self.baseline})"

    @cached_property
    def time_labels(self) -> list[str]:
        labels = time_labels(self.moments)
        named = isinstance(self.moments, pd.DatetimeIndex) or self.findings.counts_years
        return labels if named else [f"Time {label}" for label in labels]

    @property
    def shown_time(self) -> int | None:
        """The slice that a figure opens on."""
        if not self.timed:
            return None
        return self.peak_time if self.peak_time in self.times else self.times[-1]

    @cached_property
    def times(self) -> list[int]:
        """The slices for small panels: those asked for, or even steps that take in the peak."""
        index = self.moments
        assert index is not None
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
            region.label
            for region in (self._outlined if self.timed else ())
            if not any(time in region.slices for time in self.times)
        ]

    def _regions(self, time: int | None) -> list[DrawnRegion]:
        """The regions that last through a slice."""
        return [region for region in self._outlined if time is None or time in region.slices]

    @cached_property
    def _outlined(self) -> list[DrawnRegion]:
        return [self._drawn(direction, row) for direction, row in self.findings.passing()]

    def _slices(self, row: Any) -> range:
        if self.moments is None:
            return range(1)
        first, last = self.moments.get_indexer([row.start, row.end], method="nearest")
        return range(first, last + 1)

    def _drawn(self, direction: str, row: Any) -> DrawnRegion:
        shape = shapely.make_valid(self.canvas.scaled(row.geometry))
        if self.backdrop.hides_sea and (ashore := (shape & self.backdrop.window).buffer(0)).area:
            shape = ashore
        # Slivers between the parts of a study area would show as spikes.
        hair = longer_side(shape) / 500
        light = shape.simplify(hair / 4)
        shape = light.buffer(hair, 2).buffer(-hair, 2).simplify(hair / 2) or shape
        line = shape
        if direction == "lowered":  # Dashes along the study area's own edge would only blur it.
            line = shape.boundary - self._rim or shape
        own = getattr(row, "relative_risk", np.nan)
        text = row.label if pd.isna(own) else f"{row.label}: ×{ratio(own)}"
        return DrawnRegion(direction, row.label, text, shape, rings(line), self._slices(row))

    @cached_property
    def _rim(self) -> shapely.Geometry:
        reach = max(self.canvas.pixel / 6, self._span / 750)
        return self.backdrop.window.boundary.buffer(reach, quad_segs=1)

    @cached_property
    def _span(self) -> float:
        return longer_side(shapely.box(*self.canvas.bounds))

    @cached_property
    def close_ups(self) -> list[Panel]:
        """Enlargements of the strongest regions that the whole map is too coarse to show."""
        panels: list[Panel] = []
        for region in self._regions(self.shown_time) if self._enlarges else ():
            size = longer_side(region.shape)
            centre = shapely.get_coordinates(region.shape.envelope.centroid)
            shown = any(shapely.box(*panel.bounds).contains(region.shape) for panel in panels)
            if size < _TOO_SMALL[region.direction] * self._span and not shown:
                half = max(1.1 * size, min(1.8 * size, self._span / 50), self._finest_detail)
                away = [np.abs(point - centre).max() for _, point in self._landmarks]
                half = max([half, *(1.6 * far for far in away if far < 3 * half)])
                bounds = (*(centre[0] - half), *(centre[0] + half))
                title = f"Around region {region.label}"
                panels.append(Panel(self.layers[0], bounds, title, small=True, measured=True))
        return panels[:_MOST_CLOSE_UPS]

    @cached_property
    def _landmarks(self) -> list[tuple[str, np.ndarray]]:
        return [pair for mark in self.points for pair in zip(mark.texts, mark.xy.T, strict=False)]

    def _shown_in(self, panel: Panel, time: int | None) -> list[DrawnRegion]:
        return self._regions(time)

    def overlays(self, panel: Panel, time: int | None, letter: float) -> list[Mark]:
        """The marks that change with time: as many at every time. `letter` is a letter's width."""
        marks, leads, regions = [], panel.layer == self.layers[0], self._shown_in(panel, time)
        if self.findings.passing():
            for direction, pen in _REGION_PENS.items():
                lines = [region.line for region in regions if region.direction == direction]
                name = f"{direction.capitalize()} risk, p ≤ 0.05"
                marks.append(Mark(pen, np.hstack(lines or [join_lines([])]), name))
            specks = [r.shape for r in regions if r.direction == "raised" and leads]
            specks = [shape.centroid for shape in specks if longer_side(shape) < 1.6 * letter]
            marks.append(Mark("speck", shapely.get_coordinates(specks).T, "Small raised region"))
        if leads and (self._outlined or self._landmarks):
            marks += self._labels(panel, regions, letter)
        return marks

    @cached_property
    def _labelled_at(self) -> dict[str, int]:
        """Among small panels of several times, the one in which each region is labelled."""
        homes: dict[str, int] = {}
        for region in self._outlined[:MOST_LABELS]:
            if shown := [time for time in self.times if time in region.slices]:
                homes[region.label] = min(shown, key=list(homes.values()).count)
        return homes

    def _labels(self, panel: Panel, regions: list[DrawnRegion], letter: float) -> list[Mark]:
        frame, whole = shapely.box(*panel.bounds), panel.bounds == self.canvas.bounds
        named = [
            # An outline that ends at the study area's edge does not say which side is inside.
            Labelled(r.text, r.shape, r.direction == "lowered" and r.shape.intersects(self._rim))
            for r in regions[:MOST_LABELS]
            if (panel.time is None or self._labelled_at.get(r.label) == panel.time)
            and (whole or frame.contains(r.shape))
        ]
        return label_panel(
            panel.bounds,
            letter,
            named,
            landmarks=self._landmarks if panel.time is None or panel.time == self.times[0] else [],
            squares=[] if panel.small else [close.bounds for close in self.close_ups],
            fixed=self._scale_bar(panel, letter),
            busy=[region.shape for region in regions],
            coloured=self.backdrop.window,
        )

    def _scale_bar(self, panel: Panel, letter: float) -> list[Mark]:
        if not panel.measured:
            return []
        busy = [r.shape.envelope for r in self._outlined if r.direction != "lowered"]
        busy += [shapely.Point(point).buffer(4 * letter, 1) for _, point in self._landmarks]
        bar, length = self.backdrop.scale_bar(panel.bounds, letter, shapely.union_all(busy))
        return [Mark("casing", bar.xy), bar, length]

    def fixtures(self, panel: Panel, letter: float) -> list[Mark]:
        """The marks that stay the same at every time."""
        marks = self.backdrop.marks(panel.bounds, panel.small)
        if panel.layer == self.layers[0]:
            marks += self.points
            if self.close_ups and not panel.small:
                marks.append(Mark("frame", rings([shapely.box(*c.bounds) for c in self.close_ups])))
        return marks + self._scale_bar(panel, letter)
