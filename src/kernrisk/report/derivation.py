"""Charts and figures of accuracy for the notebook that derives the model."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from kernrisk.plot import theme


def bound(errors: np.ndarray) -> str:
    """The least power of ten above every error, as inline mathematics."""
    largest = max(float(np.nanmax(np.abs(errors))), np.finfo(float).eps)
    return f"$10^{{{int(np.floor(np.log10(largest))) + 1}}}$"


def convergence_figure(changes: Sequence[float]) -> go.Figure:
    """The largest change in any record's log-odds, at each iteration."""
    return theme.figure(
        go.Scatter(
            x=np.arange(1, len(changes) + 1),
            y=changes,
            mode="lines+markers",
            hovertemplate="Iteration %{x}: %{y:.1e} log-odds<extra></extra>",
        ),
        xaxis={"title": "Iteration", "dtick": 2},
        yaxis={"title": "Largest change in log-odds", "type": "log", "exponentformat": "power"},
        height=300,
    )


def agreement_figure(exact: np.ndarray, smoothed: np.ndarray) -> go.Figure:
    """The fitted smooth against the exact root of the local score equation, at the records."""
    ends = [float(exact.min()), float(exact.max())]
    return theme.figure(
        go.Scatter(
            x=ends, y=ends, mode="lines", line={"color": theme.MUTED, "width": 1}, hoverinfo="skip"
        ),
        go.Scatter(
            x=exact.astype(np.float32),
            y=smoothed.astype(np.float32),
            mode="markers",
            marker={"color": theme.translucent(theme.BLUE, 0.5), "size": 4},
            hovertemplate="Exact %{x:.2f}, smoothed %{y:.2f} log-odds<extra></extra>",
        ),
        xaxis={"title": "Root of the local score (log-odds)"},
        yaxis={"title": "Weighted average (log-odds)"},
        height=300,
        showlegend=False,
    )


def peaks_figure(null_peaks: np.ndarray, observed: float) -> go.Figure:
    """The whole-map statistic of each replicate, and that of the observed map."""
    low, high = min(observed, null_peaks.min()), max(observed, null_peaks.max())
    figure = theme.figure(
        go.Histogram(
            x=null_peaks.astype(np.float32),
            marker={"color": theme.BLUE, "line": {"color": "white", "width": 1}},
            hovertemplate="%{y} replicates at %{x}<extra></extra>",
        ),
        title="The statistic in each replicate",
        xaxis={"title": "Log of the average likelihood ratio", "range": [low - 0.5, high + 0.5]},
        yaxis={"title": "Replicates"},
        height=300,
    )
    return figure.add_vline(
        observed,
        line={"color": theme.VERMILION, "width": 2},
        annotation={"text": "Observed "},
        annotation_position="top left",
    )
