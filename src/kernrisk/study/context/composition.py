"""How much of the map rests on describing a school's pupils by the share who are White alone.

Each model adds other shares to the study's terms. They mark where schools stand in a segregated
country, and the data say nothing of who caused an incident.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from kernrisk.api.fitting import fit
from kernrisk.api.scanning import scan
from kernrisk.geo.surfaces import METRES_PER_KM, coefficient_table
from kernrisk.model.matched import fit_conditional
from kernrisk.model.robust import cluster_robust_matched
from kernrisk.results.fit import FitResult
from kernrisk.results.scan_result import ScanResult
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
    """One model's map and test, from `kernrisk.fit` and `kernrisk.scan` on a table of schools.

    The paper's model comes with any fit. It is of no use here, so its `bandwidth` is given.
    """

    fitted: PanelFit
    bandwidth: float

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
    def _options(self) -> dict[str, Any]:
        places = {"x": "x", "y": "y", "crs": CRS, "window": states(), "outside": "keep"}
        return places | {"expected": "school_years", "unit": "school_id", "progress": False}

    @cached_property
    def mapped(self) -> FitResult:
        return fit(
            self.table, self.formula, bandwidth=self.bandwidth, replicates=0, **self._options
        )

    def risk_at(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The relative risk and its limits at points in km."""
        places = pd.DataFrame(points * METRES_PER_KM, columns=["x", "y"])
        # The relative risk is against what the covariates predict, whatever their values.
        predicted = self.mapped.predict(places.assign(**self._terms.iloc[0]))
        return {name: risk.to_numpy() for name, risk in predicted.filter(like="risk").items()}

    def test(self, replicates: int, seed: int) -> ScanResult:
        return scan(self.table, self.formula, replicates=replicates, seed=seed, **self._options)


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
