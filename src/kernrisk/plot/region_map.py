"""The map of a scan, which has no surface: its regions, and the places that it asked about."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import geopandas as gpd
import numpy as np
import shapely

from kernrisk.base.errors import InputError, Option
from kernrisk.plot.backdrop import Mark
from kernrisk.plot.content import DrawnRegion, MapContent
from kernrisk.plot.findings import Findings, is_mirror
from kernrisk.plot.geometry import Canvas, rings
from kernrisk.plot.options import MapOptions
from kernrisk.plot.panels import Panel


@dataclass(frozen=True, eq=False)
class RegionMap(MapContent):
    """Regions of every period at once. The map also takes in the shapes of `beyond`.

    `borders` are the polygons of any areas.
    """

    outlines: gpd.GeoSeries
    options: MapOptions = field(default_factory=MapOptions)
    findings: Findings = field(default_factory=Findings)
    points: Sequence[Mark] = ()
    located: bool = True
    baseline: str = ""
    borders: gpd.GeoSeries | None = None
    beyond: Sequence[shapely.Geometry] = ()

    def __post_init__(self) -> None:
        usual = MapOptions()
        for name in ("layer", "limits", "times"):
            if getattr(self.options, name) is not None and not np.array_equal(
                getattr(self.options, name), getattr(usual, name)
            ):
                raise InputError(
                    "This map shows only regions, of all times at once, so leave out ",
                    *(Option(name), ". For a smoothed map, use fit."),
                )

    def _plane(self) -> Canvas:
        shapes = [*self.outlines, *(row.geometry for _, row in self.findings.passing())]
        extent = gpd.GeoSeries([*shapes, *self.beyond], crs=self.outlines.crs)
        return Canvas.around(extent, self.outlines)

    @property
    def layers(self) -> list[str]:
        return ["regions"]

    @property
    def titles(self) -> dict[str, str]:
        return {"regions": "Regions"}

    @property
    def scale(self) -> None:
        return None

    def colours(self, panel: Panel, time: int | None, detailed: bool = True) -> None:
        return None

    @cached_property
    def _rim(self) -> shapely.Geometry:
        """A region is filled, so its outline may as well be closed."""
        return shapely.Polygon()

    @cached_property
    def _outlined(self) -> list[DrawnRegion]:
        """The strongest region is drawn even if it fails, since it is what a reader asks for."""
        drawn = [self._drawn(direction, row) for direction, row in self.findings.passing()]
        if (row := self.findings.strongest_failing()) is not None:
            text = f"{row.label}: {self.findings.p_text(row.cluster_p)}"
            drawn.insert(0, self._drawn("strongest", row)._replace(text=text))
        return drawn

    @cached_property
    def _fills(self) -> list[Mark]:
        """A low that only mirrors an excess has no colour. One inside an excess is a hole in it."""
        mirrors = {row.label for _, row in self.findings.passing() if is_mirror(row)}
        raised, lowered = (
            [
                one.shape
                for one in self._outlined
                if one.direction == way and one.label not in mirrors
            ]
            for way in ("raised", "lowered")
        )
        holes = [low for low in lowered if any(low.area < high.area for high in raised)]
        excess = shapely.union_all(raised) - shapely.union_all(holes)
        return [Mark("deficit", rings(shapely.union_all(lowered))), Mark("excess", rings(excess))]

    def overlays(self, panel: Panel, time: int | None, letter: float) -> list[Mark]:
        failing = [one.shape for one in self._outlined if one.direction == "strongest"]
        marks = [*self._fills, Mark("strongest", rings(failing), "Strongest, p > 0.05")]
        return marks + super().overlays(panel, time, letter)

    @cached_property
    def _borders(self) -> np.ndarray:
        shapes = [] if self.borders is None else self.borders.to_numpy()
        return self.canvas.scaled(np.asarray(shapes, object))

    def fixtures(self, panel: Panel, letter: float) -> list[Mark]:
        west, _, east, _ = panel.bounds
        shown = self._borders[shapely.intersects(self._borders, shapely.box(*panel.bounds))]
        borders = Mark(
            "state", rings(shapely.simplify(shown, (east - west) / 1500, preserve_topology=False))
        )
        return [
            Mark("studied", rings(self.backdrop.window)),
            borders,
            *super().fixtures(panel, letter),
        ]
