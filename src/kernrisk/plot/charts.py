"""Charts of coefficients, marginal effects and bandwidths."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kernrisk.plot import theme
from kernrisk.plot.findings import Findings
from kernrisk.plot.theme import Spec

if TYPE_CHECKING:
    import plotly.graph_objects as go

MODEL_NAMES = {"spatial": "Spatial", "spacetime": "Space-time"}
_SYMBOLS = ("circle", "diamond", "square")
GUIDE = {"color": theme.MUTED, "width": 1, "dash": "dot"}


def _scatter(**trace: Any) -> Spec:
    return {"type": "scatter", **trace}


def log_axis(title: str, low: float, high: float, most: int = 7) -> dict[str, Any]:
    """A logarithmic axis with round ticks, written in full: no more than `most` if that can be."""
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for steps in ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,)):
        ticks = np.outer(decades, steps).ravel()
        ticks = ticks[(ticks >= low / 1.2) & (ticks <= high * 1.2)]
        if len(ticks) <= most:
            break
    ticks = ticks[:: 1 + len(ticks) // 8]
    text = [f"{tick:,g}" for tick in ticks]
    return {
        "type": "log",
        "title": {"text": title},
        "tickvals": ticks,
        "ticktext": text,
        "tickangle": 0,
    }


def forest_plot(coefficients: pd.DataFrame, labels: Mapping[str, str] | None = None) -> "go.Figure":
    """Odds ratios and 95% intervals of all terms but the intercept, a series for each `model`."""
    table = coefficients[coefficients["term"] != "Intercept"]
    terms = list(table["term"].unique())
    series = list(table.groupby("model", sort=False)) if "model" in table else [("", table)]
    traces, ends = [], [1.0]
    for index, (name, rows) in enumerate(series):
        ratio, low, high = np.exp(rows[["estimate", "ci_low", "ci_high"]].clip(-30, 30).T.values)
        ends += [*low, *high]
        colour = theme.CATEGORICAL[index]
        traces.append(
            _scatter(
                x=ratio,
                y=rows["term"].map(terms.index) + 0.24 * (index - (len(series) - 1) / 2),
                error_x={"array": high - ratio, "arrayminus": ratio - low, "width": 0},
                customdata=np.column_stack([low, high]),
                mode="markers",
                marker={"color": colour, "size": 8, "symbol": _SYMBOLS[index]},
                name=MODEL_NAMES.get(str(name), name),
                hovertemplate="Odds ratio %{x:.2f} (%{customdata[0]:.2f} to %{customdata[1]:.2f})",
            )
        )
    names = [theme.plain((labels or {}).get(term, term)) for term in terms]
    rows_axis = {"tickvals": list(range(len(terms))), "ticktext": names}
    figure = theme.figure(
        *traces,
        xaxis=log_axis("Odds ratio (log scale)", np.nanmin(ends), np.nanmax(ends)),
        yaxis=rows_axis | {"range": [len(terms) - 0.5, -0.5]},
        showlegend=len(series) > 1,
        height=110 + 36 * len(terms),
    )
    return figure.add_vline(1, line=GUIDE)


def marginal_effect(effects: pd.DataFrame, predictor: str, title: str) -> "go.Figure":
    """One predictor's odds ratio in each model, with its pointwise 95% band."""
    curves = effects[effects["predictor"] == predictor]
    traces = []
    for index, (model, curve) in enumerate(curves.groupby("model", sort=False)):
        colour = theme.CATEGORICAL[index]
        band = _scatter(
            x=np.concatenate([curve["value"], curve["value"][::-1]]),
            y=np.concatenate([curve["ci_high"], curve["ci_low"][::-1]]),
            mode="none",
            fill="toself",
            fillcolor=theme.translucent(colour, 0.13),
            hoverinfo="skip",
            showlegend=False,
        )
        line = _scatter(
            x=curve["value"],
            y=curve["odds_ratio"],
            customdata=curve[["ci_low", "ci_high"]],
            mode="lines",
            line={"color": colour, "dash": "dash" if index else "solid"},
            name=MODEL_NAMES[str(model)],
            hovertemplate=f"{theme.plain(title)} %{{x:.2f}}<br>Odds ratio %{{y:.2f}} "
            "(%{customdata[0]:.2f} to %{customdata[1]:.2f})",
        )
        traces += [band, line]
    figure = theme.figure(
        *traces,
        xaxis_title=theme.plain(title),
        yaxis=log_axis("Odds ratio (log scale)", curves["ci_low"].min(), curves["ci_high"].max()),
        legend_traceorder="normal",
        height=320,
    )
    return figure.add_hline(1, line=GUIDE)


def bandwidth_axis(title: str, unit: str | None, values: Any, most: int = 7) -> dict[str, Any]:
    scale = f"{unit}, log scale" if unit else "log scale"
    return log_axis(f"{title} ({scale})", np.nanmin(values), np.nanmax(values), most)


def bandwidth_curves(
    curves: pd.DataFrame, unit: str | None = "km", title: str = "Bandwidth"
) -> "go.Figure":
    """The cross-validation criterion, of each `bag` if there are any, measured from its peak."""
    return theme.validated(curves_spec(curves, unit, title))


def curves_spec(curves: pd.DataFrame, unit: str | None, title: str) -> Spec:
    curves = curves if "bag" in curves else curves.assign(bag=0)
    loss = curves["log_likelihood"] - curves.groupby("bag")["log_likelihood"].transform("max")
    bags = curves.assign(loss=loss).sort_values("bandwidth").groupby("bag")
    x, y = (
        np.concatenate([np.append(bag[name], np.nan) for _, bag in bags], dtype="f4")
        for name in ("bandwidth", "loss")
    )
    # The criterion plunges at small bandwidths, which would flatten the part that matters.
    depth = max(10.0, -1.15 * bags["loss"].last().min())
    colour = theme.translucent(theme.BLUE, max(0.15, len(bags) ** -0.3))
    return theme.spec(
        _scatter(
            x=x,
            y=y,
            mode="lines",
            showlegend=False,
            line={"color": colour, "width": 1.3},
            hovertemplate=f"%{{x:,.4~r}} {unit or ''}: %{{y:.1f}} from the best<extra></extra>",
        ),
        xaxis=bandwidth_axis(title, unit, x),
        yaxis={"title": {"text": "Log-likelihood from the best"}, "range": [-depth, depth / 20]},
        height=320,
    )


def joint_criterion(
    criterion: pd.DataFrame,
    marks: Mapping[str, tuple[float, float]] | None = None,
    units: tuple[str | None, str | None] = ("km", "days"),
) -> "go.Figure":
    """The criterion over (h, q), measured from its peak, with up to three named pairs marked."""
    return theme.validated(joint_spec(criterion, marks, units))


def joint_spec(
    criterion: pd.DataFrame,
    marks: Mapping[str, tuple[float, float]] | None,
    units: tuple[str | None, str | None],
) -> Spec:
    grid = criterion.pivot(index="time_bandwidth", columns="bandwidth", values="log_likelihood")
    loss = grid.to_numpy() - np.nanmax(grid)
    depth = max(1.0, -np.quantile(loss[np.isfinite(loss)], 0.25))
    step = min((0.2, 0.5, 1, 2, 5, 10, 20, 50, 100), key=lambda size: abs(size - depth / 8))
    space, time = (unit or "" for unit in units)
    where = f"h = %{{x:,.4~r}} {space}, q = %{{y:,.4~r}} {time}"
    title = {"text": "Log-likelihood from the best", "side": "right"}
    surface = dict(  # noqa: C408
        type="contour",
        x=grid.columns.to_numpy(),
        y=grid.index.to_numpy(),
        z=loss,
        contours={"start": -8 * step, "end": -step / 2, "size": step},
        colorscale=theme.SEQUENTIAL,
        line={"color": "rgba(255,255,255,0.35)"},
        colorbar={"title": title, "thickness": 10, "outlinewidth": 0},
        hovertemplate=f"{where}<br>%{{z:.1f}} from the best<extra></extra>",
    )
    fills, outline = ("white", theme.VERMILION, theme.SKY), {"color": theme.INK, "width": 1.5}
    points = [
        _scatter(
            x=[h],
            y=[q],
            name=name,
            mode="markers",
            marker={"symbol": symbol, "size": 12, "color": fill, "line": outline},
            cliponaxis=False,
            hovertemplate=where,
        )
        for (name, (h, q)), symbol, fill in zip(
            (marks or {}).items(), _SYMBOLS, fills, strict=False
        )
    ]
    axes = {}
    for axis, label, unit, searched in (
        ("x", "Spatial bandwidth", units[0], grid.columns),
        ("y", "Temporal bandwidth", units[1], grid.index),
    ):
        shown = [*searched, *(point[axis][0] for point in points)]
        extent = np.log10([min(shown), max(shown)])
        axes[f"{axis}axis"] = bandwidth_axis(label, unit, shown, most=4) | {"range": list(extent)}
    return theme.spec(surface, *points, showlegend=True, height=400, **axes)


def null_draws(table: pd.DataFrame, facts: Mapping[str, Any]) -> Spec:
    """Histograms of the null `peak` and `trough`. `facts` has the observed ones, and their p."""
    tests = {
        "raised": (table["peak"], facts["peak"], facts["global_p"]),
        "lowered": (table.get("trough"), facts.get("trough"), facts.get("global_p_low")),
    }
    tests = {name: test for name, test in tests.items() if test[2] is not None}
    wording = Findings(replicates=len(table), least_p=facts.get("least_p"))
    traces = []
    axes: dict[str, Spec] = {}
    for index, (name, (draws, observed, p)) in enumerate(tests.items()):
        suffix, draws = str(index + 1) * bool(index), np.asarray(draws, dtype=float)
        counts, edges = np.histogram(draws[np.isfinite(draws)], int(np.sqrt(len(draws))) + 3)
        on = {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"}
        bars = {"x": (edges[1:] + edges[:-1]) / 2, "y": counts, "width": np.diff(edges)}
        marker = {"color": "#aab2bb", "line": {"color": "#8b939c", "width": 1}}
        hover = "%{y} replicates near %{x:.2f}<extra></extra>"
        traces += [
            {"type": "bar", "marker": marker, "hovertemplate": hover} | bars | on,
            _scatter(
                x=[observed] * 2,
                y=[0, int(counts.max())],
                mode="lines+text",
                text=["", f"Observed, {wording.p_text(p)}"],
                textposition="top left" if observed > edges.mean() else "top right",
                line={"color": (theme.VERMILION, theme.BLUE)[index % 2], "width": 2.5},
                hovertemplate="Observed %{x:.2f}<extra></extra>",
                **on,
            ),
        ]
        top = 1 - index / len(tests)
        title = {"text": f"Evidence of {name} risk, whole map"}
        low, high = min(edges[0], observed), max(edges[-1], observed)
        span = [low - (high - low) / 30, high + (high - low) / 30]
        axes[f"xaxis{suffix}"] = {"title": title, "anchor": f"y{suffix}", "range": span}
        axes[f"yaxis{suffix}"] = {
            "title": {"text": "Replicates"},
            "range": [0, 1.25 * counts.max()],
            "domain": [top - 0.68 / len(tests), top],
        }
    margin = {"t": 10, "b": 0}
    return theme.spec(*traces, showlegend=False, margin=margin, height=200 * len(tests), **axes)
