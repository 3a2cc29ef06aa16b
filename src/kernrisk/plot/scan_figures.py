"""The shared maps and the charts, drawn for one scan."""

from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from kernrisk.base.errors import InputError, Option
from kernrisk.geo.projection import parse_crs, transform
from kernrisk.plot import interactive, result_text, scan_charts, scan_text, theme
from kernrisk.plot.area_map import AreaMap, has_polygons
from kernrisk.plot.backdrop import Mark
from kernrisk.plot.content import MapContent
from kernrisk.plot.fit_figures import point_marks, why_absent
from kernrisk.plot.geometry import Canvas, rings
from kernrisk.plot.options import MapOptions
from kernrisk.plot.protocol import Scanned
from kernrisk.plot.region_map import RegionMap
from kernrisk.plot.theme import Spec

if TYPE_CHECKING:
    import plotly.graph_objects as go

_MOST_NAMED = 12


def _sources(result: Scanned) -> tuple[list[Mark], list[shapely.Geometry]]:
    """The given places and their reach: as marks, and as shapes that a map should take in."""
    if (sources := result.sources) is None:
        return [], []
    places, scale = sources[["x", "y"]].to_numpy(float), Canvas.around(result.window).scale
    if result.window.crs is not None:
        source = parse_crs(result.summary["parameters"]["crs"])
        places = transform(places, source, result.window.crs)
    centres = shapely.points(places * scale)
    reaches = shapely.buffer(centres, np.nan_to_num(sources["reach"].to_numpy(float), posinf=0))
    names = tuple(sources["source"].astype(str))
    named = len(names) <= _MOST_NAMED and names != ("Source 1",)
    marks = [
        Mark("reach", rings(reaches), "Reach of the search"),
        Mark("landmark", places.T * scale, "Given place", names if named else ("",) * len(names)),
    ]
    return marks, [*shapely.points(places), *shapely.transform(reaches, lambda xy: xy / scale)]


def map_of(result: Scanned, options: MapOptions) -> MapContent:
    """A choropleth if areas have ratios for the time in question, and otherwise the regions."""
    if options.familywise:
        raise InputError("A scan's regions are family-wise. Leave out ", Option("familywise"), ".")
    marks, places = _sources(result)
    found, areas = scan_text.findings_of(result), result.areas
    marks, baseline = point_marks(result, options) + marks, result_text.baseline(result)
    borders = None
    if areas is not None and has_polygons(areas):
        rated = not (scan_text.is_cases_alone(result) or scan_text.is_recent(result))
        if rated and options.choropleth:
            absent = why_absent(result)
            return AreaMap(areas, result.window, options, found, marks, True, baseline, absent)
        borders = areas.drop_duplicates("area").geometry
    return RegionMap(result.window, options, found, marks, True, baseline, borders, places)


def map_figure(result: Scanned, **options: Any) -> "go.Figure":
    """The interactive map. `options` are those of `MapOptions`."""
    return theme.validated(interactive.figure_spec(map_of(result, MapOptions.of(options))))


def series_spec(result: Scanned) -> Spec:
    if result.series is None or result.series.empty:
        raise InputError(
            "There are no cases over time to draw: the scan had no ", Option("time"),
            ", found no region, or withholds them.",
        )  # fmt: skip
    return scan_charts.series_spec(result.series, scan_text.findings_of(result))


def distance_spec(result: Scanned) -> Spec:
    if result.sources is None or result.by_distance is None or result.by_distance.empty:
        raise InputError(
            "There is no risk by distance to draw: the scan had no ", Option("near"),
            ", or withholds its counts.",
        )  # fmt: skip
    found, unit = scan_text.findings_of(result), result.summary["distance_unit"]
    return scan_charts.distance_spec(result.sources, result.by_distance, found, unit)
