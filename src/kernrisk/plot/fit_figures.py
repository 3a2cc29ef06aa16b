"""The shared maps and charts, drawn for one fit of a user's table."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.plot import charts, fit_text, interactive, theme
from kernrisk.plot.area_map import AreaMap, has_polygons
from kernrisk.plot.backdrop import Mark
from kernrisk.plot.content import MapContent
from kernrisk.plot.geometry import Canvas
from kernrisk.plot.options import MapOptions
from kernrisk.plot.protocol import Fit, Tested
from kernrisk.plot.surface_map import SurfaceMap
from kernrisk.plot.theme import Spec

if TYPE_CHECKING:
    import plotly.graph_objects as go


def point_marks(result: Tested, options: MapOptions) -> list[Mark]:
    """The records and landmarks that the options ask for."""
    if options.records is None and options.landmarks is None:
        return []
    from kernrisk.plot.points import landmark_marks, record_marks

    parameters, canvas, points = result.summary["parameters"], Canvas.around(result.window), []
    for given, marks in ((options.records, record_marks), (options.landmarks, landmark_marks)):
        points += [] if given is None else marks(given, parameters, canvas)
    return points


def why_absent(result: Tested) -> str:
    """Why an area may have no value."""
    return "Withheld" if "public" in result.summary else "No data"


def map_of(result: Fit, options: MapOptions) -> MapContent:
    """A choropleth if the fit has polygons, and otherwise its smooth surface."""
    if not (has_polygons(result.areas) and options.choropleth) or options.layer == "paper":
        return surface_map_of(result, options)
    return AreaMap(
        result.areas,
        result.window,
        options,
        fit_text.findings_of(result),
        point_marks(result, options),
        located=True,
        baseline=fit_text.baseline(result),
        absent=why_absent(result),
    )


def surface_map_of(result: Fit, options: MapOptions) -> SurfaceMap:
    def risk_at(x: np.ndarray, y: np.ndarray, time: Any) -> Any:
        if isinstance(time, np.datetime64):
            time = (time - pd.Timestamp(result.summary["epoch"]).asm8) / np.timedelta64(1, "D")
        return result.field.on_lattice((y, x) if time is None else (np.array([time]), y, x))

    return SurfaceMap(
        result.surface,
        result.window,
        options,
        fit_text.findings_of(result),
        point_marks(result, options),
        located=True,
        baseline=fit_text.baseline(result),
        risk_at=None if result.field is None else risk_at,
        coarse="public" in result.summary,
    )


def map_figure(result: Fit, familywise: bool = False, **options: Any) -> "go.Figure":
    """The interactive map. `options` are those of `MapOptions`."""
    chosen = MapOptions.of({"familywise": familywise, **options})
    return theme.validated(interactive.figure_spec(map_of(result, chosen)))


def null_spec(result: Tested) -> Spec:
    if result.null_draws is None or result.null_draws.empty:
        raise InputError(
            "This result holds no null draws. Run it again, with ",
            Option("replicates"),
            " above 0.",
        )
    return charts.null_draws(result.null_draws, result.summary)


def null_figure(result: Tested) -> "go.Figure":
    """The evidence over the whole map in each replicate, against that in the data."""
    return theme.validated(null_spec(result))


def criterion_spec(
    criterion: pd.DataFrame,
    bandwidth: float,
    time_bandwidth: float | None,
    units: tuple[str | None, str | None],
) -> Spec:
    if time_bandwidth is None or criterion["time_bandwidth"].nunique() == 1:
        chosen, curve = bandwidth, charts.curves_spec(criterion, units[0], "Bandwidth")
    elif criterion["bandwidth"].nunique() == 1:
        along = criterion.assign(bandwidth=criterion["time_bandwidth"])
        chosen, curve = time_bandwidth, charts.curves_spec(along, units[1], "Time bandwidth")
    else:
        return charts.joint_spec(criterion, {"Chosen": (bandwidth, time_bandwidth)}, units)
    point = {"type": "scatter", "x": [chosen], "y": [0], "mode": "markers", "name": "Chosen"}
    curve["data"].append(point | {"marker": {"color": theme.VERMILION, "size": 10}})
    curve["layout"]["showlegend"] = True
    return curve


def criterion_figure(
    criterion: pd.DataFrame,
    bandwidth: float,
    time_bandwidth: float | None,
    units: tuple[str | None, str | None],
) -> "go.Figure":
    """The cross-validated likelihood along whichever bandwidths were searched."""
    return theme.validated(criterion_spec(criterion, bandwidth, time_bandwidth, units))
