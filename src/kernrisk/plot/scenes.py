"""Rotatable space-time scenes: exceedance iso-surfaces, and the records themselves."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from kernrisk.plot import theme
from kernrisk.plot.contours import LEVEL_SLACK, Contour, contours_of, covered
from kernrisk.plot.geometry import Canvas, Outlines, outlines_in_km, rings, time_labels, time_values
from kernrisk.plot.surface_map import SurfaceMap
from kernrisk.plot.theme import Spec

if TYPE_CHECKING:
    import plotly.graph_objects as go

_MAX_VERTICES = 35_000
# Over less time than this, ticks would fall on fractions of a year, so they are dates.
_YEARS_FOR_WHOLE_TICKS = 4
_SOLIDS = {
    "outer": {"color": theme.ORANGE, "opacity": 0.22},
    "cluster": {"color": theme.VIOLET, "opacity": 0.4},
    "inner": {"color": "#b2182b", "opacity": 1},
    "raised": {"color": "#d6604d", "opacity": 0.55},
    "lowered": {"color": "#4393c3", "opacity": 0.15},
    "peak": {"color": "#b2182b", "opacity": 1},
}
_EYES = {
    "Oblique": {"x": 0.55, "y": -1.85, "z": 0.9},
    "From above": {"x": 0, "y": -0.01, "z": 2.1},
    "From the south": {"x": 0.01, "y": -2.1, "z": 0.01},
}


def _floor(lines: np.ndarray, height: float) -> Spec:
    x, y = lines
    style = {"mode": "lines", "line": {"color": theme.MUTED, "width": 1.5}, "hoverinfo": "skip"}
    trace = {"type": "scatter3d", "x": x, "y": y, "z": np.full_like(x, height)}
    return trace | style | {"showlegend": False}


def _views() -> dict[str, Any]:
    """Buttons for set views, which are hard to reach by dragging on a phone."""
    views = {
        name: {"scene.camera.eye": eye, "scene.zaxis.visible": name != "From above"}
        for name, eye in _EYES.items()
    }
    return {
        "type": "buttons",
        "direction": "right",
        "showactive": False,
        "bordercolor": theme.RULE,
        **{"x": 0.5, "xanchor": "center", "y": 0, "yanchor": "top"},
        "buttons": [
            {"label": name, "method": "relayout", "args": [view]} for name, view in views.items()
        ],
    }


def _scene(traces: list[Any], bounds: Sequence[float], times: np.ndarray, planar: bool) -> Spec:
    west, south, east, north = bounds
    # The map fills the view, without leaving it however it is turned.
    scale = min(2.3 / np.hypot(east - west, north - south), 1.3 / (north - south))
    axis = {"showbackground": False, "showspikes": False, "gridcolor": "#aab2bb", "tickangle": 0}
    flat = {"visible": planar, "nticks": 4, "tickformat": ",~f"}
    margin = 0.01 * np.ptp(times)
    scene = {
        "xaxis": {**axis, **flat, "range": [west, east]},
        "yaxis": {**axis, **flat, "range": [south, north]},
        "zaxis": {
            **axis,
            "title": {"text": ""},  # It would run into the ticks.
            "range": [times.min() - margin, times.max() + margin],
            "tickformat": "~f",
        },
        "aspectmode": "manual",
        "aspectratio": {"x": scale * (east - west), "y": scale * (north - south), "z": 1.1},
        # Without perspective, a shape stands straight above its place on the map.
        "camera": {"eye": _EYES["Oblique"], "projection": {"type": "orthographic"}},
        "dragmode": "turntable",
    }
    return theme.spec(
        *traces,
        scene=scene,
        showlegend=True,
        legend={"x": 0.5, "xanchor": "center", "y": 1, "itemsizing": "constant"},
        updatemenus=[_views()],
        margin={"l": 0, "r": 0, "t": 30, "b": 36},
        **theme.proportions(0.68, 66),
    )


def _hover(projected: bool, time_title: str) -> str:
    place = "%{x:,.0f} km east, %{y:,.0f} km north" if projected else "x %{x:.4g}, y %{y:.4g}"
    return f"%{{fullData.name}}<br>{time_title} %{{z:.1f}}<br>{place}<extra></extra>"


def _mesh(surface: xr.Dataset, contour: Contour, axes: list[np.ndarray]) -> dict[str, Any] | None:
    """The closed boundary of the volume at or above a level, or None if nothing reaches it."""
    values = surface[contour.variable].transpose("x", "y", "time").values.astype("f4")
    values = np.nan_to_num(values)
    level = contour.level - LEVEL_SLACK
    if values.max() <= level:
        return None
    from skimage.measure import marching_cubes

    padded = np.pad(values, 1)
    vertices, faces, *_ = marching_cubes(padded, level)
    if len(vertices) > _MAX_VERTICES:
        step = int(np.ceil(np.sqrt(len(vertices) / _MAX_VERTICES)))
        vertices, faces, *_ = marching_cubes(np.pad(padded, (0, step)), level, step_size=step)
    positions = {
        name: np.interp(index - 1, np.arange(len(axis)), axis).astype("f4")
        for name, index, axis in zip("xyz", vertices.T, axes, strict=True)
    }
    corners = faces.T.astype(np.min_scalar_type(len(vertices)))
    return positions | dict(zip("ijk", corners, strict=True))


def iso_surfaces(
    surface: xr.Dataset, outlines: Outlines = None, *, familywise: bool = False
) -> "go.Figure":
    """The 0.95 and 0.995 exceedance volumes, or the family-wise one, with time rising upwards."""
    return theme.validated(volumes_spec(surface, outlines, contours_of(surface, familywise)))


def passing_regions_spec(content: SurfaceMap) -> Spec:
    """The regions that pass the test, each as its outline over its period."""
    tables = dict(content.findings.tables())
    marked = content.surface.assign({way: covered(content.surface, t) for way, t in tables.items()})
    contours = [
        Contour(way, 0.5, f"{way.capitalize()} risk, p ≤ 0.05", way)
        for way, table in tables.items()
        if len(table) or way == "raised"
    ]
    return volumes_spec(marked, content.outlines, contours)


def volumes_spec(surface: xr.Dataset, outlines: Outlines, contours: list[Contour]) -> Spec:
    canvas, times = Canvas(surface, outlines), time_values(surface["time"])
    time_title = "Year" if np.issubdtype(surface["time"].dtype, np.datetime64) else "Time"
    traces: list[Any] = [_floor(canvas.borders(), times[0])]
    unreached = []
    for contour in contours:
        mesh = _mesh(surface, contour, [canvas.x, canvas.y, times])
        if mesh is None:
            unreached += (
                [] if contour.variable in ("passing", "failing") else [contour.name.lower()]
            )
            continue
        style = {
            "lighting": {"ambient": 0.65, "diffuse": 0.6, "specular": 0.08, "roughness": 0.8},
            "hovertemplate": _hover(canvas.projected, time_title),
            **_SOLIDS[contour.role],
        }
        traces.append({"type": "mesh3d", "name": contour.name, "showlegend": True} | mesh | style)
    scene = _scene(traces, canvas.bounds, times, planar=not canvas.projected)
    dates = surface.indexes["time"]
    if isinstance(dates, pd.DatetimeIndex) and np.ptp(times) < _YEARS_FOR_WHOLE_TICKS:
        ticks = pd.date_range(dates[0], dates[-1], periods=4)
        labels = time_labels(ticks, like=dates)
        scene["layout"]["scene"]["zaxis"] |= {"tickvals": time_values(ticks), "ticktext": labels}
    if unreached:
        note = {"text": f"Nothing reaches {' or '.join(unreached)}", "x": 0.5, "y": 1}
        scene["layout"]["annotations"] = [note | {"xref": "paper", "yref": "paper"}]
    return scene


def record_cloud(records: pd.DataFrame, outlines: gpd.GeoDataFrame) -> "go.Figure":
    """Cases and controls (`case`, `date`, and `x`, `y` in km) over outlines in metres.

    Positions are rounded to 10 km and dates to a tenth of a year: the plot shows the design,
    and is no register of schools.
    """
    shapes = outlines_in_km(outlines)
    years = time_values(records["date"]).round(1)
    traces = [_floor(rings(shapes.to_numpy()), years.min())]
    for name, is_case, marker in (
        ("Control", False, {"size": 1.3, "color": theme.INK, "opacity": 0.3}),
        ("Case", True, {"size": 2.8, "color": theme.VERMILION}),
    ):
        chosen = records["case"].to_numpy(bool) == is_case
        x, y = records.loc[chosen, ["x", "y"]].to_numpy("f4").round(-1).T
        style = {"mode": "markers", "marker": marker, "hovertemplate": _hover(True, "Year")}
        places = {"x": x, "y": y, "z": years[chosen].astype("f4")}
        traces.append({"type": "scatter3d", "name": name} | places | style)
    return theme.validated(_scene(traces, shapes.total_bounds, years, planar=False))
