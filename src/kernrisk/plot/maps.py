"""Any surface as Plotly figures: small panels, or an animation."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import plotly.graph_objects as go
import xarray as xr

from kernrisk.plot import interactive, theme
from kernrisk.plot.backdrop import Mark
from kernrisk.plot.geometry import Outlines, time_labels
from kernrisk.plot.options import MapOptions
from kernrisk.plot.scale import colour_limit
from kernrisk.plot.surface_map import SurfaceMap


def plane_axes(bounds: Sequence[float], visible: bool = False) -> dict[str, Any]:
    """Axes of equal scale over (west, south, east, north)."""
    west, south, east, north = bounds
    axis = {"visible": visible, "constrain": "domain", "showgrid": False, "showline": True}
    return {
        "xaxis": {**axis, "range": [west, east]},
        "yaxis": {**axis, "range": [south, north], "scaleanchor": "x", "ticks": "outside"},
    }


def panels(
    surfaces: Mapping[str, xr.Dataset],
    outlines: Outlines = None,
    limit: float | None = None,
    *,
    layer: str = "paper",
    marks: Sequence[Mark] = (),
) -> list[go.Figure]:
    """Small titled maps of (y, x) surfaces on one colour scale, and last their key."""
    if not all("exceedance" in surface for surface in surfaces.values()):
        # Contours on some maps alone would look like a difference between them.
        surfaces = {t: s.drop_vars("exceedance", errors="ignore") for t, s in surfaces.items()}
    contents = [SurfaceMap(s, outlines, MapOptions(layer, limit)) for s in surfaces.values()]
    options = MapOptions(layer, max(content.scale.high for content in contents))
    figures = []
    keys: dict[str, theme.Spec] = {}
    for title, surface in surfaces.items():
        content = SurfaceMap(surface, outlines, options, points=marks)
        spec = interactive.figure_spec(content, detailed=False)
        traces, layout = spec["data"][:-1], spec["layout"]
        keys |= {t["name"]: t | {"x": [None], "y": [None]} for t in traces if t.get("showlegend")}
        below = 18 * bool(content.backdrop.ticks)
        layout |= {"title": {"text": title}, "annotations": [], "showlegend": False}
        layout |= theme.proportions(layout["meta"]["aspect"], 32 + below)
        layout["margin"] |= {"t": 30, "b": below}
        figures.append(theme.figure(*traces, **layout))
    bar, heading = interactive.colour_bar(content.scale, content.scale_title)
    key = theme.figure(
        *keys.values(),
        bar,
        showlegend=True,
        legend=interactive.LEGEND,
        annotations=[heading],
        xaxis_visible=False,
        yaxis_visible=False,
        margin={"l": 0, "r": 0, "t": 68, "b": 0, "autoexpand": False},
        height=80 + 20 * ((len(keys) + 1) // 2),
        meta={"key": True},
    )
    return [*figures, key]


def still_frames(surface: xr.Dataset, outlines: Outlines = None) -> list[go.Figure]:
    """Panels of an early, a middle and a late time slice, on the animation's colour scale."""
    labels = time_labels(surface["time"])
    indices = (round(share * (len(labels) - 1)) for share in (0.2, 0.55, 0.9))
    stills = {labels[index]: surface.isel(time=index) for index in indices}
    return panels(stills, outlines, colour_limit(surface))


def by_period(surface: xr.Dataset, end: pd.Timestamp) -> dict[str, xr.Dataset]:
    """The slices of a surface whose times open periods of whole years, named by those years."""
    firsts = list(surface["time"].dt.year.to_numpy())
    lasts = [year - 1 for year in firsts[1:]] + [end.year]
    return {
        str(first) if first == last else f"{first}–{last}": surface.isel(time=index)
        for index, (first, last) in enumerate(zip(firsts, lasts, strict=True))
    }


def animation(
    surface: xr.Dataset, outlines: Outlines = None, *, familywise: bool = False
) -> go.Figure:
    """A (time, y, x) surface with a play button and a slider, thinned in time if it is large.

    It opens on the best-supported frame, and plays from the first.
    """
    opening = int(surface["support"].sum(["x", "y"]).to_numpy().argmax())
    content = SurfaceMap(surface, outlines, MapOptions("paper", None, familywise=familywise))
    return theme.validated(interactive.figure_spec(content, opening=opening))
