"""How much of the map rests on describing a school's pupils by the share who are White alone.

Each model adds other shares to the study's terms. They mark where schools stand in a segregated
country, and the data say nothing of who caused an incident.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from kernrisk.geo.risk import RiskLayer, risk_layer
from kernrisk.geo.surfaces import METRES_PER_KM, coefficient_table, make_lattice
from kernrisk.inputs.options import Reading
from kernrisk.inputs.records import Records, load_records
from kernrisk.model.matched import fit_conditional
from kernrisk.model.robust import cluster_robust_matched
from kernrisk.study.context.files import LeftOut
from kernrisk.study.context.named_places import NAMED_PLACES
from kernrisk.study.context.panel import Panel, PanelFit
from kernrisk.study.context.regional import FEWEST_CLUSTERS, robust_estimates
from kernrisk.study.geography import CRS, states
from kernrisk.study.schools import FURTHER_SHARES

PAPER = "paper"
MODELS = {PAPER: [], "hispanic": ["hispanic"], "black": ["black"], "both": ["hispanic", "black"]}
LABELS = {
    PAPER: "The paper's terms",
    "hispanic": "With the share Hispanic",
    "black": "With the share Black",
    "both": "With both shares",
}
# A slope is for this difference in a share.
STEP = 0.1
# With more of the cases lost than this, the models would no longer describe the study.
_MOST_LOST = 0.25
# A map is read at points, so its own pixels are of no use.
_FEW_PIXELS = 16


def panels(panel: Panel) -> dict[str, Panel]:
    """Each model's panel. All have the same schools: those with both counts."""
    shares = panel.rows.reindex(columns=list(FURTHER_SHARES)).astype(float) / STEP
    counted = shares.notna().all(axis=1)
    if not counted.any():
        raise LeftOut("the study's school files do not count Hispanic and Black pupils")
    if (lost := 1 - counted[panel.is_case].mean()) > _MOST_LOST:
        raise LeftOut(f"{lost:.0%} of the cases lack a count of Hispanic or of Black pupils")
    same_schools = panel.where(counted)
    return {name: same_schools.adding(shares[terms]) for name, terms in MODELS.items()}


def mean_shares(panel: Panel) -> pd.DataFrame:
    """The mean of each added share over the schools of each `place` that the paper names."""
    schools = panel.rows.drop_duplicates("school_id", keep="last")
    place = {state: name for name, one in NAMED_PLACES.items() for state in one.states}
    by_place = schools.groupby(schools["state"].map(place).rename("place"))
    return by_place[list(FURTHER_SHARES)].mean().reset_index()


@dataclass(frozen=True, eq=False)
class SchoolMap:
    """The map and test that `kernrisk.fit` gives a table of schools, without the paper's model."""

    fitted: PanelFit
    replicates: int
    seed: int

    @cached_property
    def _terms(self) -> pd.DataFrame:
        design = self.fitted.panel.design[self.fitted.used].iloc[:, 1:]
        names = [name if name.isidentifier() else f"term_{n}" for n, name in enumerate(design)]
        return design.set_axis(names, axis=1)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each record of a school, with its `cases` and its `school_years`.

        A year counts in proportion to its level of risk, which takes the national trend out.
        """
        sample, rows = self.fitted.sample, self.fitted.panel.rows[self.fitted.used]
        records = self._terms.join([rows["school_id"], rows[["x", "y"]] * METRES_PER_KM])
        counts = records.assign(cases=sample.outcome, school_years=sample.controls)
        table = counts.groupby(list(records), as_index=False, sort=False).sum()
        # A case whose record is in no year's pool stands for one school-year.
        return table.assign(school_years=table["school_years"].replace(0, 1))

    @property
    def formula(self) -> str:
        return f"cases ~ {' + '.join(self._terms) or 1}"

    @property
    def options(self) -> dict[str, Any]:
        places = {"x": "x", "y": "y", "crs": CRS, "window": states(), "outside": "keep"}
        return places | {"expected": "school_years", "unit": "school_id"}

    @cached_property
    def _records(self) -> Records:
        return load_records(self.table, self.formula, Reading(**self.options), False, [])

    @cached_property
    def layer(self) -> RiskLayer:
        records = self._records
        return risk_layer(
            records.sample, make_lattice(records.window, _FEW_PIXELS, None), records.window,
            replicates=self.replicates, seed=self.seed, crs=records.plane.crs,
            states=states().to_crs(records.plane.crs),
        )  # fmt: skip

    def risk_at(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The relative risk and its limits at points in km."""
        return self.layer.field.at(self._records.plane.project(points * METRES_PER_KM))


def slopes(fitted: PanelFit, terms: list[str]) -> pd.DataFrame:
    """The added `terms` in log-odds, over all states and within them, with states as clusters."""
    panel = fitted.panel
    state = panel.rows["state"]
    if panel.cases["state"].nunique() < FEWEST_CLUSTERS:
        raise LeftOut(f"the cases are in fewer than {FEWEST_CLUSTERS} states")
    # A state without a case says nothing of the slopes within states.
    informs = np.flatnonzero(state[fitted.used].isin(panel.cases["state"]))
    codes = pd.factorize(state[fitted.used])[0]
    sample = replace(fitted.sample, strata=codes).take(informs)
    within = cluster_robust_matched(sample, fit_conditional(sample), codes[informs])
    tables = {
        "national": coefficient_table(robust_estimates(fitted, state), panel.design.columns),
        "within_states": coefficient_table(within, panel.design.columns[1:]),
    }
    table = pd.concat(tables, names=["scope"]).reset_index("scope")
    return table[table["term"].isin(terms)]
