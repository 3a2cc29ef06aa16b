"""Charts that set a study's results beside the paper's."""

from collections.abc import Mapping

import pandas as pd
import plotly.graph_objects as go

from kernrisk.plot import theme
from kernrisk.plot.charts import GUIDE, forest_plot
from kernrisk.report import paper


def beside_paper(coefficients: pd.DataFrame, labels: Mapping[str, str]) -> go.Figure:
    """A forest plot of the spatial model here, and of the paper's for the same terms."""
    ours = coefficients[coefficients["model"] == "spatial"].assign(model="Here")
    theirs = paper.COEFFICIENTS["spatial"].rename_axis("term").reset_index()
    theirs = theirs[theirs["term"].isin(ours["term"])].assign(
        model="The paper",
        ci_low=lambda rows: rows["estimate"] - 1.96 * rows["se"],
        ci_high=lambda rows: rows["estimate"] + 1.96 * rows["se"],
    )
    return forest_plot(pd.concat([ours, theirs]), labels)


def chosen_bandwidths(bags: pd.DataFrame) -> go.Figure:
    """The bandwidth of each bag, over the paper's mean ± 2 standard deviations."""
    bandwidths = bags["bandwidth"]
    low, high = paper.BANDWIDTH_RANGE_KM
    span = [-0.5, len(bags) - 0.5]
    figure = theme.figure(
        go.Scatter(
            x=span + span[::-1],
            y=[low, low, high, high],
            mode="none",
            fill="toself",
            fillcolor=theme.translucent(theme.MUTED, 0.15),
            name="The paper: mean ± 2 SD",
            hoverinfo="skip",
        ),
        go.Scatter(
            x=bags["bag"],
            y=bandwidths,
            mode="markers",
            marker={"color": theme.BLUE, "size": 7 if len(bags) < 40 else 5},
            name="Here",
            hovertemplate="Bag %{x}: %{y:,.0f} km<extra></extra>",
        ),
        xaxis={"title": "Bag", "range": span, "dtick": max(1, len(bags) // 5)},
        yaxis={"title": "Bandwidth (km)", "range": [0, 1.12 * max(high, bandwidths.max())]},
        height=320,
    )
    return figure.add_hline(paper.BANDWIDTH_MEAN_KM, line=GUIDE)
