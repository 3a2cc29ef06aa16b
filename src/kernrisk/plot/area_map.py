"""A choropleth: each area in one colour, by its smoothed risk or by its own counts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from kernrisk.base.errors import InputError, Option
from kernrisk.plot.area_text import area_labels
from kernrisk.plot.backdrop import Mark
from kernrisk.plot.content import MapContent
from kernrisk.plot.findings import Findings
from kernrisk.plot.geometry import Bounds, Canvas, Outlines, rings
from kernrisk.plot.options import MapOptions
from kernrisk.plot.panels import NAMES, Fills, Panel
from kernrisk.plot.scale import Scale, area_limit

_COLUMNS = {
    "risk": "relative_risk",
    "ratio": "ratio",
    "low": "relative_risk_low",
    "high": "relative_risk_high",
}
# Rows over all frames of an animation; about 2.5 MB on the page.
_ANIMATION_ROWS = 38_000
# Borders are simplified to one part in so many of a panel's width, which no one can see.
_DETAIL = 2000


def has_polygons(areas: Any) -> bool:
    return isinstance(areas, gpd.GeoDataFrame) and bool((areas.area > 0).any())


@dataclass(frozen=True, eq=False)
class AreaMap(MapContent):
    """`areas` is a result's table of that name. `absent` says why an area may have no value."""

    areas: gpd.GeoDataFrame
    outlines: Outlines = None
    options: MapOptions = field(default_factory=MapOptions)
    findings: Findings = field(default_factory=Findings)
    points: Sequence[Mark] = ()
    located: bool = False
    baseline: str = "what the covariates predict"
    absent: str = "No data"

    @cached_property
    def _places(self) -> gpd.GeoDataFrame:
        """A row for each area that has a polygon."""
        places = self.areas.drop_duplicates("area")
        return places[places.geometry.area > 0]

    def _plane(self) -> Canvas:
        return Canvas.around(self._places.geometry, self.outlines)

    @cached_property
    def _rim(self) -> shapely.Geometry:
        """Among so many borders, an outline shows its inside only if it is closed."""
        return shapely.Polygon()

    @cached_property
    def moments(self) -> pd.Index | None:
        if "period" not in self.areas:
            return None
        return pd.Index(self.areas["period"].dropna().unique()).sort_values()

    @property
    def most_frames(self) -> int:
        return int(np.clip(_ANIMATION_ROWS / len(self._places), 6, 200))

    @cached_property
    def layers(self) -> list[str]:
        held = [
            layer
            for layer, name in _COLUMNS.items()
            if name in self.areas and (layer == "ratio" or self.areas[name].notna().any())
        ]
        if self.options.layer not in ("all", *held):
            raise InputError("This result has no smoothed map, so leave out ", Option("layer"), ".")
        return held if self.options.layer == "all" else [self.options.layer]

    @property
    def titles(self) -> dict[str, str]:
        smoothed = f"Smoothed {self.findings.ratio_name}"
        return NAMES | {"risk": smoothed}

    @property
    def scale_title(self) -> str:
        if self.layers == ["ratio"]:
            return "Cases over those expected"
        return super().scale_title

    @cached_property
    def scale(self) -> Scale:
        if self.options.limits is not None:
            return Scale.of(self.options.limits)
        values = self.areas.reindex(columns=["relative_risk", "ratio"])
        return Scale.of(area_limit(*values.to_numpy(float, na_value=np.nan).T))

    @cached_property
    def peak_time(self) -> int:
        assert self.moments is not None
        rows = self.areas[self.areas["period"].notna()]
        first = rows["region"].isin([1]).to_numpy(bool)
        rows = rows[first] if first.any() else rows
        evidence = rows.get("relative_risk_low", rows["ratio"]).fillna(0).to_numpy()
        return int(self.moments.get_indexer(rows["period"])[evidence.argmax()])

    @cached_property
    def _by_period(self) -> dict[Any, np.ndarray]:
        return self.areas.groupby("period").indices

    @cached_property
    def _labels_of_places(self) -> np.ndarray:
        return area_labels(self._places).to_numpy()

    def _rows(self, time: int | None) -> pd.DataFrame:
        """In the order of `_places`. An area with no row at this time has no values."""
        rows = pd.DataFrame(self.areas)
        if self.moments is not None:
            rows = rows.iloc[self._by_period[self.moments[time]]]
        rows = rows.set_index("area").reindex(self._places["area"])
        return rows.assign(label=self._labels_of_places)

    @cached_property
    def _cut(self) -> dict[Bounds, tuple[np.ndarray, np.ndarray]]:
        return {}

    def _within(self, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        """Which areas a panel shows, and their shapes with no more detail than it can."""
        if bounds not in self._cut:
            shapes = self.canvas.scaled(self._places.geometry.to_numpy())
            if bounds != self.canvas.bounds:
                shapes = shapely.clip_by_rect(shapes, *bounds)
            shown = np.flatnonzero(shapely.area(shapes) > 0)
            light = shapely.simplify(
                shapes[shown], (bounds[2] - bounds[0]) / _DETAIL, preserve_topology=False
            )
            self._cut[bounds] = shown, np.where(shapely.is_empty(light), shapes[shown], light)
        return self._cut[bounds]

    def colours(self, panel: Panel, time: int | None, detailed: bool = True) -> Fills:
        shown, shapes = self._within(panel.bounds)
        rows = self._rows(time).iloc[shown]
        ratios = rows[_COLUMNS[panel.layer]].to_numpy("f4", na_value=np.nan)
        return Fills(self.titles[panel.layer], shapes, ratios, rows)

    def overlays(self, panel: Panel, time: int | None, letter: float) -> list[Mark]:
        fills = self.colours(panel, time)
        unknown = Mark("unknown", rings(fills.shapes[np.isnan(fills.ratios)]), self.absent)
        return [unknown, *super().overlays(panel, time, letter)]

    def fixtures(self, panel: Panel, letter: float) -> list[Mark]:
        """The areas' own edge is truer than the basemap's coast."""
        hidden = ("surround", "coast")
        return [mark for mark in super().fixtures(panel, letter) if mark.pen not in hidden]
