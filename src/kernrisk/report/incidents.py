"""Where and when the cases happened. No figure here names or locates a single school."""

from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
import plotly.graph_objects as go

from kernrisk.plot import theme
from kernrisk.plot.geometry import outlines_in_km, rings
from kernrisk.plot.maps import plane_axes
from kernrisk.report import publishable
from kernrisk.results.public import MIN_CASES

_MARGIN_KM = 80
_CLASSES = (1, MIN_CASES, 10, 20, np.inf)


def incident_map(cases: pd.DataFrame, outlines: gpd.GeoDataFrame) -> go.Figure:
    """Cases (`x`, `y` in km) as classes of count in square cells, over outlines in metres."""
    shapes = outlines_in_km(outlines)
    west, south, east, north = shapes.envelope.buffer(_MARGIN_KM).total_bounds
    x, y = rings(shapes.to_numpy())
    land = {"fill": "toself", "fillcolor": "#f3f4f6", "line": {"color": "#b9c0c8", "width": 0.6}}
    traces = [go.Scatter(x=x, y=y, mode="lines", hoverinfo="skip", showlegend=False, **land)]
    counts = publishable.cell_centres(cases).value_counts().sort_index()
    for (least, beyond), size in zip(pairwise(_CLASSES), (6, 11, 16, 23), strict=True):
        cells = counts[counts.between(least, beyond, inclusive="left")].reset_index()
        name = f"{least} or more" if np.isinf(beyond) else f"{least} to {beyond - 1}"
        marker = {"color": theme.VERMILION, "size": size, "opacity": 0.65}
        dots = {"mode": "markers", "marker": marker, "name": name, "hoverinfo": "name"}
        traces += [go.Scatter(x=cells["x"], y=cells["y"], **dots)] * bool(len(cells))
    return theme.figure(
        *traces,
        showlegend=True,
        legend={"y": 1},
        margin={"l": 0, "r": 0, "t": 30, "b": 0},
        **plane_axes((west, south, east, north)),
        **theme.proportions((north - south) / (east - west), 30),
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
