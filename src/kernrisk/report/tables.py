"""A study's results as tables for reading, with every cell already worded."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kernrisk.pipeline.stored import Results
from kernrisk.plot.charts import MODEL_NAMES
from kernrisk.report import paper
from kernrisk.report.display import MISSING, number, p_value
from kernrisk.report.narrative import period
from kernrisk.report.phrases import interval, states_in_brief
from kernrisk.report.study_maps import findings
from kernrisk.results.public import MIN_CASES
from kernrisk.study import Study
from kernrisk.study.demo import TRUE_COEFFICIENTS

LISTED_REGIONS = 10
REGIONS_NOTE = (
    "L marks lowered risk. Those that pass come first, up to ten in each direction, and any with "
    f"fewer than {MIN_CASES} cases is withheld. Expected cases come from the predictors alone. "
    "Each *p* allows for the search of the map. The relative risk does not, and so overstates the "
    "difference."
)
ANALYSES = {
    "baseline": "Main",
    "bandwidth_0.75": "Bandwidths × 0.75",
    "bandwidth_1.5": "Bandwidths × 1.5",
    "unrestricted": "Unrestricted",
    "one_per_school": "One incident a school",
    "grouped_time": "Grouped time",
    "whole_pool": "Whole pool",
}


def _with_error(table: pd.DataFrame) -> pd.Series:
    return table["estimate"].combine(table["se"], lambda b, se: f"{number(b, 3)} ({number(se, 3)})")


def _by_term(columns: Mapping[Any, pd.Series], labels: Mapping[str, str]) -> pd.DataFrame:
    """Columns side by side, with the first one's terms as rows."""
    terms = next(iter(columns.values())).index
    table = pd.DataFrame({name: column.reindex(terms) for name, column in columns.items()})
    return table.rename(index=labels).rename_axis("Term")


def _fits(coefficients: pd.DataFrame, model: str) -> pd.DataFrame:
    return coefficients[coefficients["model"] == model].set_index("term")


def coefficients(results: Results, labels: Mapping[str, str]) -> pd.DataFrame:
    """Both models' estimates, odds ratios and p-values. The intercept has no odds ratio."""
    columns = {}
    for model, name in MODEL_NAMES.items():
        fits = _fits(results.coefficients, model)
        ratios = np.exp(fits[["estimate", "ci_low", "ci_high"]].clip(upper=30))
        columns[name, "Estimate (SE)"] = _with_error(fits)
        columns[name, "Odds ratio (95%)"] = pd.Series(
            {
                term: f"{number(ratio)} ({interval(low, high)})"
                for term, ratio, low, high in ratios.itertuples()
                if term != "Intercept"
            },
            dtype=object,
        )
        columns[name, "p"] = fits["p"].map(p_value)
    return _by_term(columns, labels)


def odds_ratios(results: Results, labels: Mapping[str, str]) -> pd.DataFrame:
    """Both models' odds ratios with their intervals, and those of the paper's spatial model."""
    ours = coefficients(results, labels).xs("Odds ratio (95%)", axis=1, level=1).dropna(how="all")
    if results.summary["synthetic"]:
        return ours
    slope, error = paper.COEFFICIENTS["spatial"].T.to_numpy()
    ends = np.exp([slope, slope - 1.96 * error, slope + 1.96 * error]).T
    theirs = pd.Series(
        [f"{number(r)} ({interval(a, b)})" for r, a, b in ends], paper.COEFFICIENTS.index
    )
    return ours.assign(**{"The paper, spatial": theirs.rename(index=labels)})


def planted(study: Study) -> Mapping[str, float] | None:
    """The true slopes, which are known only where our own generator made the data."""
    return TRUE_COEFFICIENTS if study.demo else None


def beside_paper(
    results: Results, labels: Mapping[str, str], planted: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """Our estimates beside the paper's, and beside the `planted` ones of a synthetic study."""
    columns = {}
    for model, name in MODEL_NAMES.items():
        columns[name, "Here"] = _with_error(_fits(results.coefficients, model))
        columns[name, "Paper"] = _with_error(paper.COEFFICIENTS[model])
    if planted:
        columns["", "Planted"] = pd.Series(planted)
    return _by_term(columns, labels)


def design_beside_paper(results: Results) -> pd.DataFrame:
    summary, settings = results.summary, results.summary["parameters"]
    mean, sd = summary["bandwidth_mean"], summary["bandwidth_sd"]
    spread = MISSING if sd is None else f"{max(0, mean - 2 * sd):,.0f} to {mean + 2 * sd:,.0f} km"
    low, high = paper.BANDWIDTH_RANGE_KM
    pair = "{:,.0f} km, {:,.0f} days"
    rows = {
        "Period": (period(summary), paper.PERIOD),
        "Cases": (summary["cases"], paper.CASES),
        "Controls a case": (settings["controls_per_case"], paper.CONTROLS_PER_CASE),
        "Bags": (summary["bags"], paper.BAGS),
        "Replicates a bag": (summary["replicates"], paper.REPLICATES),
        "Spatial bandwidth, mean": (f"{mean:,.0f} km", f"{paper.BANDWIDTH_MEAN_KM:.0f} km"),
        "Mean ± 2 SD over bags": (spread, f"{low:.0f} to {high:.0f} km"),
        "Space-time bandwidths": (
            pair.format(settings["spacetime_bandwidth_km"], settings["spacetime_bandwidth_days"]),
            pair.format(paper.SPACETIME_KM, paper.SPACETIME_DAYS),
        ),
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["Here", "Paper"])


def regions(results: Results, model: str) -> pd.DataFrame:
    """The regions of one model that pass, and in each direction the strongest that do not."""
    found = findings(results, model)
    table = found.table(LISTED_REGIONS, failing=2)
    if table.empty:
        return table
    listed = pd.concat([rows for passing in (True, False) for _, rows in found.tables(passing)])
    table["States"] = table["Region"].map(listed.set_index("label")["states"].map(states_in_brief))
    # The label gives the direction and the map the size, and the page has no room for either.
    return table.drop(columns=table.filter(regex="^(Risk|Size)").columns)


def sensitivity(results: Results) -> pd.DataFrame:
    """How far each supplementary analysis lies from the main one."""
    rows = results.supplement.comparison.query("analysis != 'baseline'")
    table = pd.DataFrame(
        {
            "Analysis": rows["analysis"].map(ANALYSES).mask(rows["analysis"].duplicated(), ""),
            "Model": rows["model"].map(MODEL_NAMES),
            "Map correlation": rows["map_correlation"],
            "RMS difference": rows["map_rms_difference"],
            "Largest shift (SE)": rows["largest_shift"].map(number),
            "Failed fits": rows["nonconverged"],
        }
    )
    return table if rows["nonconverged"].any() else table.drop(columns="Failed fits")


def varied_coefficients(results: Results, labels: Mapping[str, str], varied: str) -> pd.DataFrame:
    """The main estimates beside those of one supplementary analysis, for both models."""
    table = results.supplement.coefficients
    columns = {
        (name, ANALYSES[analysis]): _with_error(_fits(table[table["analysis"] == analysis], model))
        for model, name in MODEL_NAMES.items()
        for analysis in ("baseline", varied)
    }
    return _by_term(columns, labels)


def provenance(results: Results) -> pd.DataFrame:
    """The settings, package versions and input files behind the results."""
    summary, settings = results.summary, results.summary["parameters"]
    rows = {
        "Formula": settings["formula"],
        "Seed": str(settings["seed"]),
        "Null": settings["null"],
        "Map": f"{settings['pixels']} pixels across, {settings['time_slices']} time slices",
        "Packages": ", ".join(f"{name} {release}" for name, release in summary["versions"].items()),
        "Input hashes": "; ".join(
            f"{name} {digest[:8]}" for name, digest in summary["input_hashes"].items()
        ),
    }
    return pd.DataFrame({"Item": rows.keys(), "Value": [v or MISSING for v in rows.values()]})
