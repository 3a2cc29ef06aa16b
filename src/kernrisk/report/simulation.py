"""Figures, tables and computed prose for the simulation study."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy.spatial import KDTree

from kernrisk.base.errors import InputError
from kernrisk.plot import theme
from kernrisk.report.display import number
from kernrisk.report.unit_square import square_maps
from kernrisk.simulation import FORMAT_VERSION, design
from kernrisk.simulation.findings import FAILS, HOLDS, UNCLEAR, judge_findings, paper_summary

METHODS = {
    "orthogonal": "Orthogonal kernel",
    "unrestricted": "Unrestricted kernel",
    "gam": "Spatial GAM",
    "spatial_plus": "Spatial+",
    "glm": "Covariates only",
}
_TARGETS = {
    "orthogonal": ("Fisher-orthogonal target", theme.VERMILION, "solid", "circle"),
    "original": ("Original coefficient", theme.BLUE, "dash", "diamond"),
}
_SIDE = 50


@dataclass(frozen=True)
class SimulationResults:
    summary: pd.DataFrame
    recovery: pd.DataFrame
    estimates: pd.DataFrame

    @property
    def datasets(self) -> int:
        """Data sets a scenario."""
        return int(self.summary["datasets"].max())


def read_run(
    folder: Path, names: list[str], maker: str
) -> tuple[list[pd.DataFrame], dict[str, Any]]:
    """The named CSV files and the settings in a folder that the function `maker` wrote."""
    remedy = f"Run `make`, or kernrisk.simulation.{maker}."
    try:
        tables = [pd.read_csv(folder / f"{name}.csv") for name in names]
        settings = json.loads((folder / "run.json").read_text(encoding="utf-8"))
        newer = settings["format_version"] > FORMAT_VERSION
    except FileNotFoundError as error:
        raise InputError(f"{error.filename} is missing. {remedy}") from None
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"A file in {folder} is damaged ({error}). {remedy}") from None
    if newer:
        raise InputError(f"{folder} was written by a newer kernrisk. Upgrade to read it.")
    return tables, settings


def load_simulation(folder: Path | str) -> SimulationResults:
    tables, _ = read_run(Path(folder), ["summary", "recovery", "estimates"], "run_simulation")
    return SimulationResults(*tables)


def _field_maps(fields: Mapping[str, design.Field], unit: str) -> list[go.Figure]:
    lattice = design.square_lattice(_SIDE)
    values = {name: field(lattice).reshape(_SIDE, _SIDE) for name, field in fields.items()}
    return square_maps(values, unit)


def ingredients_figure() -> list[go.Figure]:
    """The three standardised patterns from which every scenario is made."""
    patterns = {"Trend, T": design.trend, "Local, L": design.local, "Omitted, O": design.omitted}
    return _field_maps(patterns, "standard deviations")


def fields_figure() -> list[go.Figure]:
    """The true residual field of each scenario, on one colour scale."""
    fields = {name: scenario.field for name, scenario in design.SCENARIOS.items()}
    return _field_maps(fields, "log-odds")


def record_fields_figure(points: np.ndarray, fields: Mapping[str, np.ndarray]) -> list[go.Figure]:
    """Fields that are known only at the records, centred and on one colour scale."""
    nearest = KDTree(points).query(design.square_lattice(_SIDE))[1].reshape(_SIDE, _SIDE)
    return square_maps({name: (g - g.mean())[nearest] for name, g in fields.items()}, row=3)


def one_dataset_table(estimates: pd.DataFrame, orthogonal: float, original: float) -> pd.DataFrame:
    """Each method's `estimate` and `se` in one data set, against both targets."""
    estimate, reach = estimates["estimate"], 1.96 * estimates["se"]
    words = {True: "yes", False: "no"}
    return pd.DataFrame(
        {
            "Method": estimates.index,
            "Estimate": estimate,
            "Standard error": estimates["se"],
            "Covers the orthogonal": ((estimate - orthogonal).abs() <= reach).map(words),
            "Covers the original": ((estimate - original).abs() <= reach).map(words),
        }
    ).reset_index(drop=True)


def nearer_text(estimates: pd.DataFrame, orthogonal: float, original: float) -> str:
    """Which target each method's `estimate` lies nearer to."""
    estimate = estimates["estimate"]
    is_orthogonal = (estimate - orthogonal).abs() < (estimate - original).abs()
    groups = {"original": estimate[~is_orthogonal], "Fisher-orthogonal": estimate[is_orthogonal]}
    return " ".join(
        f"Nearer the {target} one: {', '.join(group.index)}."
        for target, group in groups.items()
        if len(group)
    )


def _gaps(results: SimulationResults) -> pd.Series:
    fits = results.estimates
    return (fits["orthogonal_target"] - fits["original_target"]).groupby(fits["scenario"]).mean()


def design_table(results: SimulationResults) -> pd.DataFrame:
    gaps = _gaps(results)
    return pd.DataFrame(
        {
            "Scenario": name,
            "Residual field": scenario.description,
            "σ": number(scenario.noise_sd, 1),
            "a": scenario.strength,
            "Gap here": gaps[name],
            "Gap in the paper": scenario.implied_gap,
        }
        for name, scenario in design.SCENARIOS.items()
    )


def _by_scenario_and_method(traces: list[go.Scatter], **xaxis: object) -> go.Figure:
    """One row a method, in one band a scenario. Traces place their points with `_rows`."""
    every = pd.MultiIndex.from_product([design.SCENARIOS, METHODS], names=["scenario", "method"])
    cells = every.to_frame()
    figure = theme.figure(
        *traces,
        xaxis=xaxis,
        yaxis={
            "tickvals": _rows(cells),
            "ticktext": cells["method"].map(METHODS),
            "range": [_rows(cells).max() + 0.8, -1.6],
        },
        height=620,
    )
    for name, row in _rows(cells).groupby(level="scenario").min().items():
        figure.add_annotation(
            text=f"<b>{name}</b>", x=0, xref="paper", xanchor="right", y=row - 0.95
        )
    return figure


def _rows(cells: pd.DataFrame) -> pd.Series:
    band = cells["scenario"].map(list(design.SCENARIOS).index)
    return band * (len(METHODS) + 1.5) + cells["method"].map(list(METHODS).index)


def estimands_figure(results: SimulationResults) -> go.Figure:
    """Where each method's estimates fall, between the two coefficients it might be estimating."""
    fits = results.estimates[results.estimates["converged"]]
    by_cell = fits.groupby(["scenario", "method"], sort=False)["estimate"]
    cells = pd.DataFrame(
        {"mean": by_cell.mean(), "low": by_cell.quantile(0.1), "high": by_cell.quantile(0.9)}
    ).reset_index()
    extent = _rows(cells).groupby(cells["scenario"]).agg(["min", "max"]) + np.array([-0.6, 0.6])

    traces = []
    for target, (label, colour, dash, _) in _TARGETS.items():
        value = fits.groupby("scenario")[f"{target}_target"].mean()
        traces.append(
            go.Scatter(
                x=[x for name in extent.index for x in (value[name], value[name], None)],
                y=[y for low, high in extent.to_numpy() for y in (low, high, None)],
                mode="lines",
                line={"color": colour, "dash": dash, "width": 2},
                name=label,
                hovertemplate=f"{label}: %{{x:.3f}}<extra></extra>",
            )
        )
    spread = {"array": cells["high"] - cells["mean"], "arrayminus": cells["mean"] - cells["low"]}
    traces.append(
        go.Scatter(
            x=cells["mean"],
            y=_rows(cells),
            error_x=spread | {"width": 0, "thickness": 1.5, "color": theme.MUTED},
            mode="markers",
            marker={"color": theme.INK, "size": 8},
            showlegend=False,
            hovertemplate="Mean estimate %{x:.3f}<extra></extra>",
        )
    )
    return _by_scenario_and_method(traces, title="Spatial coefficient")


def coverage_figure(results: SimulationResults) -> go.Figure:
    """Coverage of each target by the 95% Wald interval; the paper's figures are hollow."""
    traces = []
    for target, (label, colour, _, symbol) in _TARGETS.items():
        for source, table in {"here": results.summary, "paper": paper_summary()}.items():
            cells = table[table["target"] == target]
            traces.append(
                go.Scatter(
                    x=cells["coverage"],
                    y=_rows(cells) + (0.17 if target == "original" else -0.17),
                    mode="markers",
                    marker={
                        "color": colour,
                        "size": 8,
                        "symbol": symbol if source == "here" else f"{symbol}-open",
                    },
                    name=f"{label}, {source}",
                    hovertemplate=f"{label}, {source}: %{{x:.3f}}<extra></extra>",
                )
            )
    figure = _by_scenario_and_method(traces, title="Coverage", range=[-0.03, 1.03])
    return figure.add_vline(0.95, line={"color": theme.MUTED, "dash": "dot", "width": 1})


def comparison_table(results: SimulationResults, target: str) -> pd.DataFrame:
    """Bias (coverage) for one target, with each of our rows above the paper's."""
    rows = []
    for method, label in METHODS.items():
        for source, table in {"here": results.summary, "paper": paper_summary()}.items():
            cells = table[(table["target"] == target) & (table["method"] == method)]
            rows.append(
                {"Method": label if source == "here" else "", "Source": source}
                | {
                    cell["scenario"]: f"{number(cell['bias'], 3)} ({number(cell['coverage'], 3)})"
                    for cell in cells.to_dict("records")
                }
            )
    return pd.DataFrame(rows)


def _with_errors(table: pd.DataFrame, measures: dict[str, str]) -> pd.DataFrame:
    text = {
        label: [
            f"{number(value, 3)} ± {number(error, 3)}"
            for value, error in zip(table[name], table[f"{name}_mcse"], strict=True)
        ]
        for name, label in measures.items()
    }
    scenario = table["scenario"].mask(table["scenario"].duplicated(), "")
    return pd.DataFrame({"Scenario": scenario, "Method": table["method"].map(METHODS), **text})


def performance_table(results: SimulationResults, target: str) -> pd.DataFrame:
    """Every measure for one target, ± its Monte Carlo standard error."""
    measures = {"bias": "Bias", "rmse": "RMSE", "mean_se": "Mean SE", "coverage": "Coverage"}
    return _with_errors(results.summary[results.summary["target"] == target], measures)


def recovery_table(results: SimulationResults) -> pd.DataFrame:
    measures = {
        "linear_predictor": "Linear predictor",
        "original_field": "Original field",
        "orthogonal_field": "Orthogonal field",
    }
    return _with_errors(results.recovery, measures).assign(Converged=results.recovery["converged"])


def findings_table(results: SimulationResults) -> pd.DataFrame:
    names = {"finding": "The paper finds", "verdict": "Here", "reading": "Read as"}
    names["figures"] = "Our figures"
    findings = judge_findings(results.summary, results.recovery)
    findings["verdict"] = findings["verdict"].str.replace(" ", "\N{NO-BREAK SPACE}")
    return findings[list(names)].rename(columns=names)


def _mid_sentence(claim: str) -> str:
    return claim if claim.startswith(METHODS["spatial_plus"]) else claim[0].lower() + claim[1:]


def summary_text(results: SimulationResults) -> str:
    """One paragraph on the proposed estimator, and on which of the paper's findings hold."""
    ours = results.summary[results.summary["method"] == "orthogonal"].set_index("target")

    def span(target: str, measure: str) -> str:
        values = ours.loc[target, measure]
        return f"{number(values.min(), 3)} to {number(values.max(), 3)}"

    findings = judge_findings(results.summary, results.recovery)
    counts = findings["verdict"].value_counts()
    text = (
        f"Over {results.datasets:,} synthetic data sets in each of four scenarios, the orthogonal "
        f"kernel estimator had a bias of {span('orthogonal', 'bias')} for the Fisher-orthogonal "
        f"coefficient, and its 95% intervals had a coverage of {span('orthogonal', 'coverage')}. "
        f"For the coefficient that generated the data, its bias was {span('original', 'bias')} "
        f"and its coverage {span('original', 'coverage')}. Of the {len(findings)} findings that "
        f"we draw from the paper's study, our results bear out {counts.get(HOLDS, 0)}, contradict "
        f"{counts.get(FAILS, 0) or 'none'} and leave {counts.get(UNCLEAR, 0) or 'none'} too close "
        "to call at this size."
    )
    if failed := findings.loc[findings["verdict"] == FAILS, "finding"].tolist():
        claims = ", or that ".join(map(_mid_sentence, failed))
        text += f" Unlike the paper, we do not find in every scenario that {claims}."
    return text
