"""The map of a smooth surface: the relative risk, its limits, and the paper's model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.plot.backdrop import Mark
from kernrisk.plot.content import DrawnRegion, MapContent
from kernrisk.plot.contours import contours_of, covered
from kernrisk.plot.findings import Findings
from kernrisk.plot.geometry import BLANK_SUPPORT, Canvas, Outlines
from kernrisk.plot.options import MapOptions
from kernrisk.plot.panels import NAMES, VARIABLES, Panel, Raster
from kernrisk.plot.scale import Scale, colour_limit, risk_limit

if TYPE_CHECKING:
    import xarray as xr

_READINGS = {
    "exceedance": "Pointwise exceedance",
    "support": "Expected cases nearby",
}
_FINE_PIXELS = 256
# Pixels over all frames of an animation; about 2.5 MB on the page.
_ANIMATION_PIXELS = 480_000


@dataclass(frozen=True, eq=False)
class SurfaceMap(MapContent):
    """`risk_at(x, y, time)` gives the risk between the surface's pixels.

    A `coarse` surface is drawn as the flat cells that it is, and is never enlarged.
    """

    surface: xr.Dataset
    outlines: Outlines = None
    options: MapOptions = field(default_factory=MapOptions)
    findings: Findings = field(default_factory=Findings)
    points: Sequence[Mark] = ()
    located: bool = False
    baseline: str = "what the covariates predict"
    risk_at: Callable[[np.ndarray, np.ndarray, Any], Any] | None = None
    coarse: bool = False

    def _plane(self) -> Canvas:
        return Canvas(self.surface, self.outlines)

    @property
    def _support(self) -> np.ndarray | None:
        if "support" not in self.surface:
            return None
        support = self.surface["support"].transpose(..., "y", "x").values
        return support.mean(axis=0) if self.timed else support

    @property
    def _finest_detail(self) -> float:
        return super()._finest_detail if self.risk_at else 4 * self.canvas.pixel

    @property
    def _enlarges(self) -> bool:
        return super()._enlarges and self.layers[0] != "paper" and not self.coarse

    @property
    def _has_risk(self) -> bool:
        return "relative_risk" in self.surface

    @property
    def moments(self) -> pd.Index | None:
        return self.surface.indexes["time"] if "time" in self.surface.dims else None

    @property
    def most_frames(self) -> int:
        pixels = len(self.canvas.x) * len(self.canvas.y)
        return max(8, int(_ANIMATION_PIXELS / pixels / (0.75 + len(self.layers) / 4)))

    @cached_property
    def layers(self) -> list[str]:
        held = [layer for layer, variable in VARIABLES.items() if variable in self.surface]
        if self.options.layer == "ratio":
            raise InputError(
                "Observed over expected is mapped only by area. Give the fit polygons, as ",
                Option("areas"),
                ", or choose another layer.",
            )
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
        if self._has_risk:
            raised = [row for direction, row in self.findings.passing() if direction == "raised"]
            peaks = [getattr(row, "peak_odds_multiplier", 1) for row in raised[:1]]
            limits.append(risk_limit(self.surface["relative_risk"].values, peaks))
        return Scale.of(max(limits))

    @property
    def scale_title(self) -> str:
        if self.layers[0] == "paper":
            return "Residual odds multiplier (1 = the average of the smooth)"
        return super().scale_title

    @cached_property
    def peak_time(self) -> int:
        surface = self.surface.transpose("time", "y", "x")
        if self._has_risk:
            evidence = surface["relative_risk_low"].values
        else:
            evidence = (
                surface["residual_log_odds"].values.clip(0) * surface["support"].values ** 0.5
            )
        if len(regions := dict(self.findings.tables()).get("raised", ())):
            evidence = np.where(covered(surface, regions.head(1)).values, evidence, -1)
        return int(np.nan_to_num(evidence, nan=-1).max(axis=(1, 2)).argmax())

    def _frame(self, time: int | None) -> xr.Dataset:
        return self.surface if time is None else self.surface.isel(time=time)

    def colours(self, panel: Panel, time: int | None, detailed: bool = True) -> Raster:
        canvas, frame, layer = self.canvas, self._frame(time), panel.layer
        name = NAMES[layer] if layer == "paper" else self.titles[layer]
        west, south, east, north = panel.bounds
        close = panel.bounds != canvas.bounds
        others = {VARIABLES[end]: NAMES[end] for end in ("low", "high") if layer == "risk"}
        others = _READINGS if layer == "paper" else others
        others = {
            v: text for v, text in others.items() if detailed and not panel.small and v in frame
        }
        if self.risk_at and layer != "paper" and (close or (detailed and not panel.small)):
            step = max(east - west, north - south) / (_FINE_PIXELS // 4 if close else _FINE_PIXELS)
            x, y = np.arange(west, east + step, step), np.arange(south, north + step, step)
            if close or step < 0.8 * canvas.pixel:
                found = self.risk_at(x, y, None if time is None else frame["time"].values[()])
                maps = {v: np.asarray(found[v], "f4").reshape(len(y), len(x)) for v in found}
                readings = {text: maps[variable] for variable, text in others.items()}
                return Raster(name, x, y, maps[VARIABLES[layer]], readings)
        values = canvas.values(frame, VARIABLES[layer], carried=not self.coarse)
        readings = {text: canvas.values(frame, variable) for variable, text in others.items()}
        ratios = np.exp(values.clip(-30, 30)) if layer == "paper" else values
        return Raster(name, canvas.x, canvas.y, ratios, readings, smooth=not self.coarse)

    def _shown_in(self, panel: Panel, time: int | None) -> list[DrawnRegion]:
        """Regions belong to the layer whose test found them."""
        return [] if panel.layer == "paper" and self._has_risk else self._regions(time)

    def overlays(self, panel: Panel, time: int | None, letter: float) -> list[Mark]:
        canvas, frame, marks = self.canvas, self._frame(time), []
        if panel.layer == "paper":
            if "support" in frame:
                blank = canvas.poorly_supported(frame, BLANK_SUPPORT)
                marks.append(Mark("sparse", canvas.poorly_supported(frame), "Poorly supported"))
                marks.append(Mark("blank", blank, "Too few records"))
            for contour in contours_of(
                frame, self.options.familywise and self.layers[0] == "paper"
            ):
                marks.append(Mark(contour.role, canvas.contour(frame, contour), contour.name))
        return marks + super().overlays(panel, time, letter)
