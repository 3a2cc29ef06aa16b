"""The whole pool in few rows, and logistic fits to it that hold each year's cases fixed."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from kernrisk.inputs.formula.parsing import parse_formula
from kernrisk.model import LogisticFit, Sample, fit_logistic
from kernrisk.study.context.files import LeftOut
from kernrisk.study.prepared import POOL_COLUMNS, Prepared


@dataclass(frozen=True, eq=False)
class Panel:
    """`rows` has the cases, then each distinct record of a school. `design` has their terms.

    `present` is rows × `years`, with a 1 where a record is in that year's pool.
    """

    rows: pd.DataFrame
    design: pd.DataFrame
    present: sparse.csr_array
    years: np.ndarray

    @classmethod
    def of(cls, prepared: Prepared) -> Self:
        pool, cases = prepared.pool, prepared.cases
        varies = "year" in parse_formula(prepared.study.formula).columns
        columns = [name for name in POOL_COLUMNS if varies or name != "year"]
        record, _ = pd.factorize(pd.util.hash_pandas_object(pool[columns], index=False))
        is_first = ~pd.Index(record).duplicated()
        records = pool[is_first].assign(case=0)
        labels = {"school_id": "str", "state": "str"}
        rows = pd.concat([cases, records.astype(labels)], ignore_index=True)
        if (shares := prepared.shares) is not None:
            kept = np.append(np.ones(len(cases), bool), is_first)
            rows = rows.join(shares[kept].reset_index(drop=True))
        year, years = pd.factorize(pool["year"].to_numpy(int), sort=True)
        present = sparse.csr_array((np.ones(len(pool)), (len(cases) + record, year)))
        return cls(rows, prepared.design(rows), present, years)

    @property
    def is_case(self) -> np.ndarray:
        return self.rows["case"].to_numpy() == 1

    @property
    def cases(self) -> pd.DataFrame:
        return self.rows[self.is_case]

    @property
    def points(self) -> np.ndarray:
        return self.rows[["x", "y"]].to_numpy(float)

    def inside(self, region: shapely.Geometry) -> np.ndarray:
        shapely.prepare(region)
        return shapely.contains_xy(region, self.points)

    def in_pool(self, year: int) -> np.ndarray:
        return self.present @ (self.years == year) > 0

    def where(self, keep: np.ndarray | pd.Series) -> Self:
        keep = np.asarray(keep, bool)
        kept = {"rows": self.rows[keep], "design": self.design[keep]}
        return replace(self, **kept, present=self.present[keep])

    def adding(self, terms: pd.DataFrame) -> Self:
        """With more terms, and without the rows that lack one. The index matches them to rows."""
        design = self.design.join(terms)
        return replace(self, design=design).where(design.notna().all(axis=1))

    def controls(self, per_case: float, odds: np.ndarray | None = None) -> np.ndarray:
        """The controls that each row stands for, when each year has them in step with its cases.

        Given `odds`, a year of riskier schools has fewer, as a level for each year would do.
        """
        counts = self.cases["year"].value_counts().reindex(self.years, fill_value=0).to_numpy()
        totals = (np.ones(len(self.rows)) if odds is None else odds) @ self.present
        weights = self.present @ np.divide(counts, totals, np.zeros(len(totals)), where=totals > 0)
        if not weights.any():
            raise LeftOut("it leaves no case with controls in its year")
        return weights * per_case * counts.sum() / weights.sum()


@dataclass(frozen=True, eq=False)
class PanelFit:
    """A fit to a panel. Its `sample` has the `used` rows: not those of years without cases."""

    panel: Panel
    sample: Sample
    used: np.ndarray
    fit: LogisticFit

    @property
    def odds(self) -> np.ndarray:
        return np.exp(self.panel.design.to_numpy(float) @ self.fit.coefficients)

    def shares(self, inside: np.ndarray) -> pd.Series:
        """For each year, the share of its pool's risk that these rows hold."""
        odds, present = self.odds, self.panel.present
        return pd.Series((odds * inside) @ present, self.panel.years) / (odds @ present)

    def cases_in(self, region: shapely.Geometry) -> pd.DataFrame:
        """The cases, with whether each is `inside`, and the `chance` of that in its year."""
        return self.cases_among(self.panel.inside(region))

    def cases_among(self, inside: np.ndarray) -> pd.DataFrame:
        """The same, for any of the panel's rows."""
        cases = self.panel.cases
        chance = cases["year"].map(self.shares(inside))
        return cases.assign(inside=inside[self.panel.is_case], chance=chance)


def fit_panel(panel: Panel, controls: np.ndarray) -> PanelFit:
    trials = panel.is_case + controls
    used = trials > 0
    design = panel.design.to_numpy(float)[used]
    if np.linalg.matrix_rank(np.linalg.qr(design, mode="r")) < design.shape[1]:
        raise LeftOut("a term is then constant, or follows from the others")
    sample = Sample(panel.is_case[used], design, panel.points[used], trials=trials[used])
    fit = fit_logistic(sample)
    if not fit.converged:
        raise LeftOut("there are too few cases to estimate every term")
    return PanelFit(panel, sample, used, fit)


def fit_pool(panel: Panel, like: PanelFit | None = None) -> PanelFit:
    """The model of the whole pool. The years' levels come from `like`, or from a first fit."""
    per_case = panel.present.sum() / max(1, panel.is_case.sum())
    like = like or fit_panel(panel, panel.controls(per_case))
    odds = pd.Series(like.odds, like.panel.rows.index)[panel.rows.index].to_numpy()
    return fit_panel(panel, panel.controls(per_case, odds))
