"""Where and when the cases happened. No figure here names or locates a single school."""

import geopandas as gpd
import pandas as pd
import plotly.graph_objects as go

from kernrisk.plot import theme
from kernrisk.plot.geometry import outlines_in_km, rings
from kernrisk.plot.maps import plane_axes

_MARGIN_KM = 40


def incident_map(cases: pd.DataFrame, outlines: gpd.GeoDataFrame) -> go.Figure:
    """Cases (`x`, `y` in km), to the nearest 10 km, over outlines in metres."""
    shapes = outlines_in_km(outlines)
    west, south, east, north = shapes.envelope.buffer(_MARGIN_KM).total_bounds
    x, y = rings(shapes.to_numpy())
    land = {"fill": "toself", "fillcolor": "#f3f4f6", "line": {"color": "#b9c0c8", "width": 0.6}}
    points = cases[["x", "y"]].round(-1)
    return theme.figure(
        go.Scatter(x=x, y=y, mode="lines", hoverinfo="skip", **land),
        go.Scatter(
            x=points["x"],
            y=points["y"],
            mode="markers",
            marker={"color": theme.VERMILION, "size": 5, "opacity": 0.5},
            hovertemplate="%{x:,.0f} km east, %{y:,.0f} km north<extra></extra>",
        ),
        showlegend=False,
        margin={"l": 0, "r": 0, "t": 0, "b": 0},
        **plane_axes((west, south, east, north)),
        **theme.proportions((north - south) / (east - west)),
    )


def monthly_counts(cases: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp) -> go.Figure:
    """Cases in each month of the study, with their mean over the 12 months to date."""
    months = pd.period_range(start, end, freq="M")
    counts = cases["date"].dt.to_period("M").value_counts().reindex(months, fill_value=0)
    dates = months.to_timestamp()
    return theme.figure(
        go.Bar(
            x=dates,
            y=counts,
            name="Incidents in the month",
            marker={"color": "#e3a074", "line": {"width": 0}},
            hovertemplate="%{x|%B %Y}: %{y} incidents<extra></extra>",
        ),
        go.Scatter(
            x=dates,
            y=counts.rolling(12).mean(),
            name="Mean of the last 12 months",
            mode="lines",
            line={"color": theme.INK, "width": 1.5},
            hovertemplate="Year to %{x|%B %Y}: %{y:.1f} incidents a month<extra></extra>",
        ),
        bargap=0,
        yaxis_title="Incidents a month",
        height=270,
    )
