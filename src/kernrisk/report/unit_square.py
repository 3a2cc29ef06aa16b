"""Small maps of the unit square, where the synthetic examples live."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import plotly.graph_objects as go
from contourpy import contour_generator

from kernrisk.plot import theme
from kernrisk.results.export import LEVEL_SLACK

_NARROW = 225  # the height of a panel in a row of three
_AXIS = {
    "range": [0, 1],
    "constrain": "domain",
    "showgrid": False,
    "showline": True,
    "mirror": True,
    "showticklabels": False,
    "ticks": "",
}


def _square(*traces: Any, title: str, height: int, **layout: Any) -> go.Figure:
    return theme.figure(
        *traces,
        title=title,
        xaxis=_AXIS,
        yaxis=_AXIS | {"scaleanchor": "x"},
        height=height,
        # One margin with or without a colour bar, so that neighbouring squares are one size.
        margin={"l": 4, "r": 50, "t": 30, "b": 4},
        **layout,
    ).update_layout(title_xref="paper")


def _centres(values: np.ndarray) -> np.ndarray:
    return (np.arange(len(values)) + 0.5) / len(values)


def square_maps(
    maps: Mapping[str, np.ndarray],
    unit: str = "log-odds",
    limit: float | None = None,
    *,
    row: int | None = None,
) -> list[go.Figure]:
    """One titled panel for each square array (y × x), all coloured from −limit to limit.

    `row` is the number of panels in the figure, if it holds others beside these.
    """
    limit = limit or max(float(np.nanmax(np.abs(values))) for values in maps.values())
    return [
        _square(
            go.Heatmap(
                x=_centres(values),
                y=_centres(values),
                z=values.astype(np.float32),
                zmin=-limit,
                zmax=limit,
                zsmooth="best",
                colorscale=list(theme.DIVERGING),
                colorbar={"thickness": 8, "outlinewidth": 0, "len": 0.8, "xpad": 4},
                hovertemplate=f"%{{z:.2f}} {unit} at (%{{x:.2f}}, %{{y:.2f}})<extra></extra>",
            ),
            title=title,
            height=_NARROW if (row or len(maps)) == 3 else 300,
            showlegend=False,
        )
        for title, values in maps.items()
    ]


def outline(figure: go.Figure, values: np.ndarray, level: float, dash: str = "solid") -> go.Figure:
    """Draw on a map the edge of the area where `values` reach `level`."""
    # Monte Carlo proportions are discrete, and may sit exactly on the level.
    lines = contour_generator(_centres(values), _centres(values), values).lines(level - LEVEL_SLACK)
    for line in lines:
        x, y = np.asarray(line, np.float32).T
        style = {"color": theme.INK, "width": 1.5, "dash": dash}
        figure.add_scatter(x=x, y=y, mode="lines", line=style, hoverinfo="skip")
    return figure


def records_map(points: np.ndarray, outcome: np.ndarray) -> go.Figure:
    """Controls as small grey dots, under the cases."""
    groups = [
        ("Control", 0, theme.translucent(theme.MUTED, 0.5), 2.5),
        ("Case", 1, theme.VERMILION, 4),
    ]
    traces = (
        go.Scatter(
            x=points[outcome == label, 0].astype(np.float32),
            y=points[outcome == label, 1].astype(np.float32),
            mode="markers",
            marker={"color": colour, "size": size},
            hovertemplate=f"{name} at (%{{x:.2f}}, %{{y:.2f}})<extra></extra>",
        )
        for name, label, colour, size in groups
    )
    return _square(*traces, title="Cases and controls", height=_NARROW, showlegend=False)
