"""The shared maps and charts, drawn for one fit of a user's table."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import plotly.graph_objects as go

from kernrisk.inputs.windows import states_under
from kernrisk.report import charts, maps, theme
from kernrisk.report.fit_text import significant
from kernrisk.report.geometry import colour_limit, time_labels
from kernrisk.result import FitResult

LISTED_REGIONS = 10
_LOSS = "Log-likelihood from the best"


def outlines(result: FitResult) -> gpd.GeoSeries:
    """The window, cut along state lines where it lies in the US."""
    states = states_under(result.window)
    if states is None:
        return result.window
    window = result.window.union_all()
    pieces = [*states.intersection(window), window.difference(states.union_all())]
    parts = gpd.GeoSeries(pieces, crs=result.window.crs).explode()
    return parts[parts.area > 0]


def map_figure(result: FitResult, familywise: bool) -> go.Figure:
    draw = maps.animation if "time" in result.surface.dims else maps.odds_map
    return draw(result.surface, outlines(result), familywise=familywise)


def peak_time(result: FitResult) -> int:
    """The time slice at which the evidence of raised risk is strongest."""
    surface = result.surface
    excess = surface["residual_log_odds"].clip(0) * np.sqrt(surface["support"])
    if "familywise_exceedance" in surface:
        evidence = surface["familywise_exceedance"]
        excess = excess.where(evidence == evidence.max())
    return int(excess.fillna(0).max(["x", "y"]).to_numpy().argmax())


def region_map(result: FitResult) -> tuple[go.Figure, str | None]:
    """The family-wise map with its regions numbered, and for space-time the time that it shows."""
    surface, regions, when = result.surface, result.regions, None
    assert regions is not None
    regions = regions.head(LISTED_REGIONS)
    if "time" in surface.dims:
        index = peak_time(result)
        surface, when = surface.isel(time=index), time_labels(surface["time"])[index]
        now = result.surface.indexes["time"][index]
        regions = regions.loc[[r.Index for r in regions.itertuples() if r.start <= now <= r.end]]
    limit = colour_limit(result.surface)
    figure = maps.odds_map(surface, outlines(result), familywise=True, limit=limit)
    scale = 1e-3 if regions.crs else 1
    for label, outline in zip(regions["region"], regions.geometry, strict=True):
        # On the region's northern edge, so that the number does not hide a small region.
        x, y = max(outline.convex_hull.exterior.coords, key=lambda corner: corner[1])
        figure.add_annotation(
            x=x * scale,
            y=y * scale,
            text=f"<b>{label}</b>",
            yanchor="bottom",
            font={"size": 11, "color": theme.INK},
            bgcolor="rgba(255,255,255,0.85)",
        )
    return figure, when


def criterion_figure(
    criterion: pd.DataFrame,
    bandwidth: float,
    time_bandwidth: float | None = None,
    units: tuple[str | None, str | None] = ("km", "days"),
) -> go.Figure:
    """The cross-validated likelihood along whichever bandwidths were searched, from its best."""
    table = criterion.assign(loss=criterion["log_likelihood"] - criterion["log_likelihood"].max())
    axes = [
        _Axis(name, title, chosen, f" {unit}" if unit else "")
        for name, title, chosen, unit in (
            ("bandwidth", "Bandwidth", bandwidth, units[0]),
            ("time_bandwidth", "Time bandwidth", time_bandwidth, units[1]),
        )
        if chosen is not None and table[name].nunique() > 1
    ]
    # The criterion plunges at small bandwidths, which would flatten the part that matters.
    widest = table.sort_values([axis.column for axis in axes])["loss"].iloc[-1]
    depth = min(max(10.0, -1.3 * widest), max(1.0, -1.05 * table["loss"].min()))
    draw = _criterion_curve if len(axes) == 1 else _criterion_surface
    return draw(table, depth, *axes)


class _Axis(NamedTuple):
    column: str
    title: str
    chosen: float
    unit: str

    def layout(self, table: pd.DataFrame) -> dict[str, Any]:
        low, high = table[self.column].agg(["min", "max"])
        title = f"{self.title} ({self.unit.strip() + ', ' if self.unit else ''}log scale)"
        margin = 0.02 * np.log10(high / low)
        span = [np.log10(low) - margin, np.log10(high) + margin]
        return charts.log_axis(title, low, high) | {"range": span, "showgrid": False}

    @property
    def choice(self) -> str:
        return f"{significant(self.chosen)}{self.unit}"


def _choice_marker(x: float, y: float, text: str) -> go.Scatter:
    marker = {"color": theme.VERMILION, "size": 11, "line": {"color": "white", "width": 1.5}}
    name = f"Chosen: {text}"
    return go.Scatter(x=[x], y=[y], mode="markers", marker=marker, name=name, hoverinfo="skip")


def _criterion_curve(table: pd.DataFrame, depth: float, axis: _Axis) -> go.Figure:
    curve = go.Scatter(
        x=table[axis.column],
        y=table["loss"],
        mode="lines+markers",
        marker={"color": theme.BLUE, "size": 5},
        showlegend=False,
        hovertemplate=f"%{{x:,.4r}}{axis.unit}: %{{y:.1f}} from the best<extra></extra>",
    )
    return theme.figure(
        curve,
        _choice_marker(axis.chosen, 0, axis.choice),
        xaxis=axis.layout(table),
        yaxis={"title": _LOSS, "range": [-depth, depth / 15]},
        showlegend=True,
        height=340,
    )


def _criterion_surface(table: pd.DataFrame, depth: float, space: _Axis, time: _Axis) -> go.Figure:
    grid = table.pivot(index=time.column, columns=space.column, values="loss")
    bar = {"title": {"text": _LOSS, "side": "right"}, "thickness": 10, "outlinewidth": 0}
    surface = go.Contour(
        x=grid.columns,
        y=grid.index,
        z=grid.to_numpy(),
        zmin=-depth,
        zmax=0,
        ncontours=14,
        colorscale=theme.SEQUENTIAL,
        line={"width": 0.5, "color": "rgba(255,255,255,0.5)"},
        colorbar=bar,
        hovertemplate=f"%{{x:,.4r}}{space.unit} and %{{y:,.4r}}{time.unit}: %{{z:.1f}} from the "
        "best<extra></extra>",
    )
    return theme.figure(
        surface,
        _choice_marker(space.chosen, time.chosen, f"{space.choice} and {time.choice}"),
        xaxis=space.layout(table),
        yaxis=time.layout(table),
        showlegend=True,
        height=420,
    )
