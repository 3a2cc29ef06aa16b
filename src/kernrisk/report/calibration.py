"""Figures, tables and computed prose for the calibration study of the map's tests."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from kernrisk.plot import theme
from kernrisk.report.display import MISSING, number
from kernrisk.report.simulation import read_run

_ARM = ["model", "null", "bags", "units"]
_FEWEST_STUDIES = 100
_MODELS = {
    "spatial": "Space",
    "spatial_by_location": "Space, h chosen by location",
    "spatial_fixed": "Space, h fixed",
    "spacetime": "Space-time",
    "counts": "Counts by area",
    "one_to_one": "One to one, strong predictors",
    "matched_sets": "Matched sets",
}
_TESTS = {
    "pointwise": "Share of pixels at 0.95",
    "anywhere_95": "0.95 somewhere",
    "global": "Raised risk",
    "lowered": "Lowered risk",
    "located": "Found in place",
}
_FAMILYWISE = ["global", "lowered"]
_MARKERS = {
    "anywhere_95": (theme.VERMILION, "square"),
    "global": (theme.BLUE, "circle"),
    "lowered": (theme.GREEN, "diamond"),
}
_TRUTHS = {
    "no_effect": ("No effect", theme.INK),
    "hot_spot": ("Lasting hot spot", theme.BLUE),
    "emerging": ("Emerging hot spot", theme.VERMILION),
}


@dataclass(frozen=True)
class CalibrationResults:
    summary: pd.DataFrame
    decisions: pd.DataFrame
    settings: dict[str, Any]

    @property
    def fits(self) -> int:
        return int(self.decisions["fits"].sum())

    @property
    def nonconverged(self) -> int:
        return int(self.decisions["nonconverged"].sum())

    def studies(self, truth: str) -> int:
        return int(self.rates(truth)["datasets"].max())

    def rates(self, truth: str) -> pd.DataFrame:
        return self.summary[self.summary["truth"] == truth]

    def rate(self, truth: str, model: str, test: str) -> float:
        """A rate on the most records that `model` was tried with, its cases taken one by one."""
        rates = self.rates(truth)
        chosen = (rates["model"] == model) & (rates["test"] == test) & (rates["null"] == "paper")
        return float(rates[chosen & ~rates["units"]].sort_values("bags")["rate"].iloc[-1])


def load_calibration(folder: Path | str) -> CalibrationResults:
    tables, settings = read_run(Path(folder), ["summary", "decisions"], "run_calibration")
    # Release 5cf9517 had no arm with units.
    summary, decisions = (table.assign(units=table.get("units", False)) for table in tables)
    return CalibrationResults(summary, decisions, settings)


def _arm_label(model: str, null: str, bags: int, units: bool, joint: str = ", ") -> str:
    if model in ("counts", "one_to_one", "matched_sets"):
        return _MODELS[model]
    how = "exact null" if null == "exact" else "one bag" if bags == 1 else "whole population"
    return _MODELS[model] + joint + how + (", by unit" if units else "")


def _percent(rate: float) -> str:
    return f"{number(100 * rate, 1).removesuffix('.0')}%"


def _limit(rate: float) -> str:
    """An end of an interval in per cent, with a decimal where it may be set against the level."""
    return number(100 * rate, 1 if 0 < rate < 0.0995 else 0)


def rates_table(results: CalibrationResults, truth: str) -> pd.DataFrame:
    """Each arm's rates under one truth, in per cent, with their 95% intervals."""
    planted = truth in ("hot_spot", "emerging")
    tests = ["global", "located"] if planted else [test for test in _TESTS if test != "located"]
    rows = []
    for arm, rates in results.rates(truth).groupby(_ARM, sort=False):
        cells = {
            row.test: f"{_percent(row.rate)} ({_limit(row.ci_low)}–{_limit(row.ci_high)})"
            for row in rates.itertuples()
        }
        rows.append(
            {"Analysis": _arm_label(*arm)}
            | {_TESTS[test]: cells.get(test, MISSING) for test in tests}
        )
    return pd.DataFrame(rows)


def power_table(results: CalibrationResults) -> pd.DataFrame:
    """The rates of both hot spots, side by side."""
    tables = {
        _TRUTHS[truth][0]: rates_table(results, truth)
        .set_index("Analysis")
        .map(lambda cell: cell.partition(" ")[0])
        for truth in ("hot_spot", "emerging")
    }
    return pd.concat(tables, axis="columns").fillna(MISSING)


def repeats_table(results: CalibrationResults) -> pd.DataFrame:
    """The family-wise error with a few repeated cases and with many."""
    tables = []
    for truth, count in results.settings["repeats"].items():
        table = rates_table(results, truth)[["Analysis", _TESTS["global"]]]
        table.insert(0, "Repeats", [f"{count} cases", *[""] * (len(table) - 1)])
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def errors_figure(results: CalibrationResults) -> go.Figure:
    """How often each rule flags something where there is nothing, with 95% intervals."""
    rates = results.rates("no_effect")
    rates = rates.assign(row=rates.groupby(_ARM, sort=False).ngroup())
    traces = []
    for place, (test, (colour, symbol)) in enumerate(_MARKERS.items()):
        cells = rates[rates["test"] == test]
        traces.append(
            go.Scatter(
                x=cells["rate"],
                y=cells["row"] + 0.17 * (place - 1),
                error_x={
                    "array": cells["ci_high"] - cells["rate"],
                    "arrayminus": cells["rate"] - cells["ci_low"],
                    "width": 0,
                    "thickness": 1.5,
                },
                mode="markers",
                marker={"color": colour, "symbol": symbol, "size": 8},
                name=_TESTS[test],
                hovertemplate=f"{_TESTS[test]}: %{{x:.1%}} of studies<extra></extra>",
            )
        )
    arms = rates[_ARM].drop_duplicates().itertuples(index=False)
    labels = [_arm_label(model, null, bags, units, "<br>") for model, null, bags, units in arms]
    figure = theme.figure(
        *traces,
        xaxis={"title": "Studies with a false alarm", "range": [-0.02, 1.02], "tickformat": ".0%"},
        yaxis={
            "tickvals": np.arange(len(labels)),
            "ticktext": labels,
            "range": [len(labels) - 0.5, -0.5],
            "showgrid": False,
            "minor": {
                "tickvals": np.arange(len(labels)) + 0.5,
                "gridcolor": theme.RULE,
                "showgrid": True,
            },
        },
        height=460,
    )
    level = results.settings["level"]
    return figure.add_vline(level, line={"color": theme.MUTED, "dash": "dot", "width": 1})


def p_values_figure(results: CalibrationResults) -> list[go.Figure]:
    """The global test's rate of rejection at every level, in space and in space-time."""
    levels = np.linspace(0, 0.25, 101)
    papers = results.decisions.query("null == 'paper' and not units")
    panels = []
    for model in ("spatial", "spacetime"):
        figure = theme.figure(
            title=_MODELS[model],
            xaxis={"title": "Level of the test"},
            yaxis={"title": "Studies that reject", "range": [0, 1.02], "tickformat": ".0%"},
            legend={"y": -0.25, "yanchor": "top"},
            height=380,
        )
        valid = theme.translucent(theme.MUTED, 0.15)
        figure.add_scatter(
            x=levels,
            y=levels,
            fill="tozeroy",
            fillcolor=valid,
            mode="none",
            hoverinfo="skip",
            showlegend=False,
        )
        shown = papers[(papers["model"] == model) & papers["truth"].isin(_TRUTHS)]
        for (truth, bags), studies in shown.groupby(["truth", "bags"], sort=False):
            name, colour = _TRUTHS[truth]
            figure.add_scatter(
                x=levels,
                y=(studies["global_p"].to_numpy() <= levels[:, None] + 1e-9).mean(axis=1),
                mode="lines",
                line={"color": colour, "shape": "hv", "dash": "dot" if bags == 1 else "solid"},
                name=name,
                legendgroup=name,
                showlegend=name not in [trace.name for trace in figure.data],
                hovertemplate=f"{name}: %{{y:.1%}} at %{{x:.3f}}<extra></extra>",
            )
        panels.append(figure)
    return panels


def verdict_text(results: CalibrationResults, truth: str) -> str:
    """Which family-wise error rates, if any, are above the level beyond Monte Carlo error."""
    rates, level = results.rates(truth), results.settings["level"]
    rates = rates[rates["test"].isin(_FAMILYWISE)]
    text = (
        f"Over {results.studies(truth):,} studies, the {len(rates)} rates of false alarm "
        f"run from {_percent(min(rates.rate))} to {_percent(max(rates.rate))}. "
    )
    high = [
        f"{_TESTS[row.test].lower()} in “{_arm_label(*(getattr(row, key) for key in _ARM))}” "
        f"({_percent(row.rate)})"
        for row in rates[rates["ci_low"] > level].itertuples()
    ]
    if high:
        text += f"The 95% interval lies wholly above {_percent(level)} for {'; '.join(high)}."
        if results.studies("no_effect") < _FEWEST_STUDIES:
            text += " So few studies can mislead: [the full run](../docs/calibration.md) has more."
        return text
    return text + (
        f"None has a 95% interval wholly above {_percent(level)}, though at this size the "
        f"intervals reach as far as {_percent(rates['ci_high'].max())}."
    )


def summary_text(results: CalibrationResults) -> str:
    """A short paragraph: the test's error beside that of the pointwise contours, and its power."""
    studies, level = results.studies("no_effect"), results.settings["level"]

    def both(truth: str, test: str) -> str:
        rates = (_percent(results.rate(truth, model, test)) for model in ("spatial", "spacetime"))
        return "{} of spatial maps and {} of space-time maps".format(*rates)

    text = (
        f"In synthetic studies with no residual risk, the pointwise 0.95 contour appeared on "
        f"{both('no_effect', 'anywhere_95')}. In {studies:,} such studies, the test of the whole "
        f"map, at the {_percent(level)} level, raised a false alarm on "
        f"{both('no_effect', 'global')}. "
    )
    if studies < _FEWEST_STUDIES:
        return text + "This run is too small to measure error or power well; `make full` runs 400."
    return text + (
        f"It found a mild lasting hot spot on {both('hot_spot', 'global')}, and a strong emerging "
        f"one on {both('emerging', 'global')}."
    )
