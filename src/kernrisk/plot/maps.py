"""Maps of the residual odds multiplier: one surface, still frames, or an animation."""

from collections.abc import Mapping, Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import plotly.graph_objects as go
import xarray as xr
from plotly.colors import sample_colorscale

from kernrisk.plot import theme
from kernrisk.plot.contours import contours_of
from kernrisk.plot.geometry import Canvas, Outlines, colour_limit, colour_ticks, time_labels

# Pixels over all frames of an animation; about 3 MB on the page.
_ANIMATION_PIXELS = 480_000
_NO_HOVER = {"mode": "lines", "hoverinfo": "skip"}
_LINES = {
    "outer": {"color": theme.INK, "width": 1.2, "dash": "4px,3px"},
    "cluster": {"color": theme.VIOLET, "width": 2.6, "dash": "solid"},
    "inner": {"color": theme.INK, "width": 1.8, "dash": "solid"},
}


def _heatmap(canvas: Canvas, frame: xr.Dataset, limit: float, detailed: bool) -> go.Heatmap:
    # Cells hold the multiplier itself, for the hover text, so the colour stops carry the log.
    shares = np.linspace(0, 1, 33)
    stops = (limit ** (2 * shares) - 1) / (limit**2 - 1)
    colours = sample_colorscale(list(theme.DIVERGING), shares)
    hover = ["Odds multiplier %{z:.2f}×"]
    extras = {
        "exceedance": "Pointwise exceedance %{customdata[#]:.3f}",
        "familywise_exceedance": "Family-wise exceedance %{customdata[#]:.3f}",
        "support": "%{customdata[#]:.1f} expected cases nearby",
    }
    shown = [name for name in extras if detailed and name in frame]
    hover += [extras[name].replace("#", str(index)) for index, name in enumerate(shown)]
    hover.append("%{x:,.0f} km east, %{y:,.0f} km north" if canvas.projected else "x %{x}, y %{y}")
    return go.Heatmap(
        x=canvas.x,
        y=canvas.y,
        z=np.exp(canvas.values(frame, "residual_log_odds").clip(-30, 30)),
        customdata=np.dstack([canvas.values(frame, name) for name in shown]) if shown else None,
        zmin=1 / limit,
        zmax=limit,
        zsmooth="best",
        colorscale=list(zip(stops.round(9), colours, strict=True)),
        showscale=False,
        hoverongaps=False,
        hovertemplate="<br>".join(hover) + "<extra></extra>",
    )


def _overlays(canvas: Canvas, frame: xr.Dataset, familywise: bool) -> list[go.Scatter]:
    """The hatching and contours of one map."""
    traces = []
    if "support" in frame:
        x, y = canvas.poorly_supported(frame)
        hatch = {"shape": "/", "size": 6, "solidity": 0.12, "fgcolor": theme.MUTED}
        style = {"fill": "toself", "fillpattern": {**hatch, "bgcolor": "rgba(255,255,255,0.45)"}}
        traces.append(
            go.Scatter(x=x, y=y, name="Poorly supported", line_width=0, **style, **_NO_HOVER)
        )
    for contour in contours_of(frame, familywise):
        x, y = canvas.contour(frame, contour)
        traces.append(
            go.Scatter(x=x, y=y, name=contour.name, line=_LINES[contour.role], **_NO_HOVER)
        )
    return traces


def _is_drawn(trace: Any) -> bool:
    return bool(np.isfinite(np.asarray(trace.x, dtype=float)).any())


def _outline_traces(canvas: Canvas) -> list[go.Scatter]:
    if canvas.window.is_empty:
        return []
    plain = {"showlegend": False, **_NO_HOVER}
    (outer_x, outer_y), (x, y) = canvas.surround(), canvas.borders()
    return [
        go.Scatter(x=outer_x, y=outer_y, fill="toself", fillcolor="white", line_width=0, **plain),
        go.Scatter(x=x, y=y, line={"color": "rgba(60,70,82,0.5)", "width": 0.6}, **plain),
    ]


def _colour_bar(limit: float) -> go.Scatter:
    positions, labels = colour_ticks(limit)
    bar = {
        "orientation": "h",
        "len": 0.7,
        "thickness": 10,
        "outlinewidth": 0,
        "y": 0,
        "yref": "container",
        "yanchor": "bottom",
        "ypad": 8,
        "tickvals": positions,
        "ticktext": labels,
        "tickangle": 0,
    }
    scale = {"cmin": positions[0], "cmax": positions[-1], "colorscale": list(theme.DIVERGING)}
    marker = {"color": [0], "colorbar": bar, **scale}
    return go.Scatter(x=[None], y=[None], mode="markers", marker=marker, showlegend=False)


def _under_map(margin: int) -> dict[str, Any]:
    """A bottom margin with the colour bar's title in it. Plotly's own slips onto the bar."""
    title = {"text": "Residual odds multiplier", "font": {"size": 12}, "yshift": 38 - margin}
    place = {"xref": "paper", "yref": "paper", "x": 0.5, "y": 0, "yanchor": "bottom"}
    return {"margin_b": margin, "annotations": [title | place]}


def plane_axes(bounds: Sequence[float], visible: bool = False) -> dict[str, Any]:
    """Axes of equal scale over (west, south, east, north)."""
    west, south, east, north = bounds
    axis = {"visible": visible, "constrain": "domain", "showgrid": False, "showline": True}
    return {
        "xaxis": {**axis, "range": [west, east]},
        "yaxis": {**axis, "range": [south, north], "scaleanchor": "x", "ticks": "outside"},
    }


def _map(
    canvas: Canvas, frame: xr.Dataset, limit: float, familywise: bool, detailed: bool
) -> go.Figure:
    return theme.figure(
        _heatmap(canvas, frame, limit, detailed),
        *_overlays(canvas, frame, familywise),
        *_outline_traces(canvas),
        _colour_bar(limit),
        legend={"x": 0.5, "xanchor": "center", "y": 1, "traceorder": "reversed"},
        margin={"l": 0, "r": 0, "t": 30},
        **_under_map(56 if canvas.projected else 84),
        **plane_axes(canvas.bounds, visible=not canvas.projected),
        **theme.proportions(min(canvas.aspect, 0.9), 110),
    )


def odds_map(
    surface: xr.Dataset,
    outlines: Outlines = None,
    *,
    familywise: bool = False,
    limit: float | None = None,
) -> go.Figure:
    """A (y, x) surface on a log colour scale from 1/limit to limit, with exceedance contours.

    `outlines` are polygons whose union is the window. The legend names only what is drawn.
    """
    canvas = Canvas(surface, outlines)
    figure = _map(canvas, surface, limit or colour_limit(surface), familywise, detailed=True)
    figure.update_traces(showlegend=False, selector=lambda trace: not _is_drawn(trace))
    return figure.update_layout(showlegend=True)


def number_regions(figure: go.Figure, regions: gpd.GeoDataFrame) -> go.Figure:
    """Write each `region`'s number on a map, at its northern edge so that it hides nothing."""
    scale = 1e-3 if regions.crs else 1
    for label, outline in zip(regions["region"], regions.geometry, strict=True):
        x, y = max(outline.convex_hull.exterior.coords, key=lambda corner: corner[1])
        figure.add_annotation(
            x=x * scale,
            y=y * scale,
            text=f"<b>{label}</b>",
            font={"size": 11, "color": theme.INK},
            bgcolor="rgba(255,255,255,0.85)",
        )
    return figure


def _key(figures: list[go.Figure], limit: float) -> go.Figure:
    """The legend and colour bar that several small maps share."""
    marks = {t.name: t for figure in figures for t in figure.data if t.name and _is_drawn(t)}
    return theme.figure(
        *(go.Scatter(mark, x=[None], y=[None]) for mark in marks.values()),
        _colour_bar(limit).update(marker_colorbar={"lenmode": "pixels", "len": 280}),
        showlegend=True,
        legend={"x": 0.5, "xanchor": "center", "y": 1, "yref": "container", "yanchor": "top"},
        legend_traceorder="reversed",
        xaxis_visible=False,
        yaxis_visible=False,
        margin={"l": 0, "r": 0, "t": 0},
        **_under_map(56),
        height=110 if len(marks) > 1 else 90,
        meta={"key": True},
    )


def panels(
    surfaces: Mapping[str, xr.Dataset], outlines: Outlines = None, limit: float | None = None
) -> list[go.Figure]:
    """Small titled maps of (y, x) surfaces on one colour scale, and last their key."""
    limit = limit or colour_limit(*surfaces.values())
    canvas = Canvas(next(iter(surfaces.values())), outlines)
    figures = []
    for title, surface in surfaces.items():
        figure = _map(canvas, surface, limit, familywise=False, detailed=False)
        figure.data, figure.layout.annotations = figure.data[:-1], ()
        figure.update_layout(title_text=title, showlegend=False, margin_b=0)
        figures.append(figure.update_layout(theme.proportions(min(canvas.aspect, 0.9), 32)))
    return [*figures, _key(figures, limit)]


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


def _playback(labels: list[str], opening: int) -> dict[str, Any]:
    def timing(milliseconds: int) -> dict[str, Any]:
        frame = {"duration": milliseconds, "redraw": True}
        return {"frame": frame, "transition": {"duration": 0}, "mode": "immediate"}

    play = {"label": "Play", "args": [None, {**timing(180), "fromcurrent": True}]}
    pause = {"label": "Pause", "args": [[None], timing(0)]}
    below = {"x": 0, "xanchor": "left", "y": 0, "yanchor": "top"}
    buttons = {
        "type": "buttons",
        "direction": "right",
        "showactive": False,
        "bordercolor": theme.MUTED,
        "pad": {"t": 22},
        "buttons": [{"method": "animate", **button} for button in (play, pause)],
    }
    slider = {
        "active": opening,
        "pad": {"t": 4, "l": 135, "r": 20},
        "currentvalue": {"xanchor": "right", "font": {"size": 15, "color": theme.INK}},
        "font": {"size": 11, "color": theme.MUTED},
        "bgcolor": theme.RULE,
        "bordercolor": theme.MUTED,
        "minorticklen": 0,
        "ticklen": 4,
        "steps": [{"method": "animate", "label": t, "args": [[t], timing(0)]} for t in labels],
    }
    return {"updatemenus": [{**buttons, **below}], "sliders": [{**slider, **below}]}


def animation(
    surface: xr.Dataset, outlines: Outlines = None, *, familywise: bool = False
) -> go.Figure:
    """A (time, y, x) surface with a play button and a slider, thinned in time if it is large.

    It opens on the best-supported frame, and plays from the first.
    """
    canvas, limit = Canvas(surface, outlines), colour_limit(surface)
    slices = surface.sizes["time"]
    count = min(slices, max(8, _ANIMATION_PIXELS // (len(canvas.x) * len(canvas.y))))
    surface = surface.isel(time=np.linspace(0, slices - 1, count).round().astype(int))
    labels = time_labels(surface["time"])
    frames = []
    for index, label in enumerate(labels):
        frame = surface.isel(time=index)
        changing = [
            go.Heatmap(z=_heatmap(canvas, frame, limit, detailed=False).z),
            *(go.Scatter(x=trace.x, y=trace.y) for trace in _overlays(canvas, frame, familywise)),
        ]
        frames.append(go.Frame(name=label, data=changing, traces=list(range(len(changing)))))
    opening = int(surface["support"].sum(["x", "y"]).to_numpy().argmax())
    figure = _map(canvas, surface.isel(time=opening), limit, familywise, detailed=False)
    figure.frames = frames
    figure.update_layout(**_playback(labels, opening), **_under_map(150))
    return figure.update_layout(theme.proportions(min(canvas.aspect, 0.9), 200))
