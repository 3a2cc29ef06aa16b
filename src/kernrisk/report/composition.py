"""Tables, maps and neutral wording for the other codings of a school's composition."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import xarray as xr

from kernrisk.geo.states import state_names
from kernrisk.pipeline.extension import Extension
from kernrisk.pipeline.stored import Results
from kernrisk.plot import maps
from kernrisk.plot.findings import Findings
from kernrisk.report import publishable, study_maps
from kernrisk.report.display import p_value
from kernrisk.report.evidence import Estimate, Excess
from kernrisk.report.extension import left_out
from kernrisk.report.phrases import joined, states_in_brief
from kernrisk.study import states
from kernrisk.study.context.composition import LABELS, PAPER
from kernrisk.study.context.named_places import NAMED_PLACES

EXPLORATORY = (
    "This analysis is exploratory. These three codings were tried roughly, and their results seen, "
    "before it was written, so the paper's terms remain those of the main analysis."
)
CARE = (
    "A school's composition marks segregation and disinvestment, and perhaps differences in how "
    "fully incidents are reported. The data say where incidents happened, and nothing of who "
    "caused them. Nor is the adjusted map the truer one: adjusting for composition may also absorb "
    "real regional conditions that share its geography."
)
RATIOS_NOTE = (
    "Cases over those expected under each coding of composition. The 95% intervals allow for "
    "repeated incidents at a school, but take the expected cases as known, and the places as "
    "chosen in advance. They take the national total as fixed too, so a wide region's is narrower "
    "than in the main analysis."
)
_SCOPES = {"national": "Over all states", "within_states": "Within states"}
_SHARES = {"hispanic": "Share Hispanic", "black": "Share Black"}


def is_made(extension: Extension) -> bool:
    return not extension.table("composition_tests").empty


def _estimates(rows: pd.DataFrame, column: str = "estimate") -> list[str]:
    return [f"{Estimate(*ends)}" for ends in rows[[column, "ci_low", "ci_high"]].to_numpy()]


def _region_names(results: Results) -> dict[str, str]:
    """Of the regions that pass, by label."""
    names = {}
    for _, region in study_maps.findings(results, "spatial").passing():
        largest = ", ".join(region.states.split()[:3])
        names[region.label] = (
            f"Region {region.label} ({largest}{'…' * (region.states.count(' ') > 2)})"
        )
    return names


def summary(extension: Extension, results: Results) -> str:
    """What the shares do to the strongest region, in words that suit any result."""
    if not is_made(extension):
        return left_out(extension, "composition")
    table, sentences = extension.table("composition"), []
    if "1" in _region_names(results):
        rows = table[table["region"] == "1"].set_index("model")
        before, after = (Excess.of(rows.loc[name]).ratio for name in (PAPER, "both"))
        sentences.append(
            f"The strongest region's relative risk is {before:95} under the study's terms, and "
            f"{after} when the shares of Hispanic and Black pupils are added to them."
        )
    return " ".join([*sentences, EXPLORATORY, CARE, left_out(extension, "composition")]).strip()


def ratios_table(extension: Extension, results: Results) -> pd.DataFrame:
    """Cases over expected under each model: in the regions that pass, then in fixed places."""
    names = _region_names(results) | {"fixed": "The fixed outline"}
    names |= {name: place.label for name, place in NAMED_PLACES.items()}
    places = extension.table("composition_places").rename(columns={"place": "region"})
    rows: dict[str, dict[str, object]] = {}
    for table in (extension.table("composition"), places):
        for _, row in publishable.counted(table).iterrows():
            cells = rows.setdefault(row["region"], {"Cases": row["observed"]})
            cells[LABELS[row["model"]]] = f"{Excess.of(row).ratio}".replace(" to ", "–")
    shown = {label: rows[name] for name, label in names.items() if name in rows}
    return pd.DataFrame.from_dict(shown, orient="index").rename_axis("Place")


def tests_table(extension: Extension) -> pd.DataFrame:
    """A column for each model: its whole-map tests, and how it fares on later incidents."""
    tests = extension.table("composition_tests").set_index("model")
    rows = {
        label: [Findings(replicates=n).p_cell(p) for n, p in tests[["replicates", name]].to_numpy()]
        for name, label in (("global_p", "Raised risk, p"), ("global_p_low", "Lowered risk, p"))
    }
    cells = pd.DataFrame(rows, tests.index)
    if len(later := extension.table("composition_replication")):
        cells["Later incidents in the fixed outline, over expected"] = _estimates(
            later, "relative_risk"
        )
        cells["Their one-sided p"] = list(later["p"].map(p_value))
    gains = {"terms": "Held-out gain from the added shares", "map": "Further gain from the map"}
    for name, label in (
        gains.items() if len(scores := extension.table("composition_scores")) else ()
    ):
        scored = scores[scores["gain"] == name]
        cells[label] = pd.Series(_estimates(scored), scored["model"])
    return cells.rename(index=LABELS).T.rename_axis(index=" ", columns=None)


def slopes_table(extension: Extension) -> pd.DataFrame:
    table = extension.table("composition_slopes")
    ratios = np.exp(table[["estimate", "ci_low", "ci_high"]])
    added = np.where(table["model"] == "both", ", with the other", ", alone")
    cells = table.assign(text=_estimates(ratios), term=table["term"].map(_SHARES) + added)
    cells = cells.pivot_table("text", "term", "scope", aggfunc="first", sort=False)
    return cells.rename(columns=_SCOPES).rename_axis(index="Added term", columns=None)


def regions_table(extension: Extension) -> pd.DataFrame:
    """The regions that pass against each model with an added share."""
    table = extension.table("composition_regions")
    if table.empty:
        return table
    table = publishable.counted(table[table["model"] != PAPER])
    return pd.DataFrame(
        {
            "Model": table["model"].map(LABELS).mask(table["model"].duplicated(), ""),
            "Risk": table["direction"],
            "Cases": table["observed"],
            "Expected": table["expected"].round().astype(int),
            "States": table["states"].fillna("").map(states_in_brief),
        }
    )


def largest_states(region: pd.Series, most: int = 4) -> str:
    return joined(state_names()[code] for code in region["states"].split()[:most])


def _surfaces(extension: Extension, models: list[str]) -> dict[str, xr.Dataset]:
    return {LABELS[name]: extension.surface(f"composition-{name}") for name in models}


def map_panels(extension: Extension, results: Results, models: list[str]) -> list[go.Figure]:
    marks = study_maps.outline_marks(results, extension)
    return maps.panels(_surfaces(extension, models), states(), layer="risk", marks=marks)


def map_still(extension: Extension, results: Results, models: list[str]) -> bytes:
    marks = study_maps.outline_marks(results, extension)
    return study_maps.stills_side_by_side(_surfaces(extension, models), "risk", marks)
