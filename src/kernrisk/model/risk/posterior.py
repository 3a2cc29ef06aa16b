"""What a fit of the risk map gives: the field, and the risks of whole areas."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from kernrisk.model.baseline import Baseline
from kernrisk.model.risk.field import AreaEffects, Chances, RiskField, named
from kernrisk.model.risk.solution import Solution
from kernrisk.model.risk.tabulation import tabulate

_CHANCE_BINS = 64


@dataclass(frozen=True, eq=False)
class Posterior:
    """The risk map's posterior. `overdispersed` says that the areas' own noise is beyond doubt."""

    baseline: Baseline
    solution: Solution
    overdispersed: bool

    @cached_property
    def field(self) -> RiskField:
        """Ratios of risks for a whole population, and otherwise of odds."""
        field = tabulate(self.solution)
        if self.baseline.area is not None:
            field = replace(field, areas=self._area_effects(field))
        if self.baseline.sample.whole_population:
            field = replace(field, chances=self._chances())
        return field

    @property
    def area_sd(self) -> float:
        """The standard deviation of an area's own noise in log odds, at one time."""
        return float(np.sqrt(self.solution.laplace.variances[-2:].sum()))

    @cached_property
    def dispersion(self) -> float | None:
        """Pearson's statistic by area, after the covariates and the smooth, over its freedom."""
        solution, laplace = self.solution, self.solution.laplace
        cells, effects = laplace.cells, solution.effects
        if cells.area is None or self.baseline.area is None:
            return None
        chance = expit(cells.log_odds + solution.log_risk - effects.lasting - effects.own)
        excess = np.bincount(cells.area, cells.cases - cells.people * chance)
        weight = np.bincount(cells.area, cells.people * chance * (1 - chance))
        # Without the noise, whose mean risk is above one, the level must be set again.
        excess -= weight * excess.sum() / weight.sum()
        used = weight > 1e-9 * weight.mean()
        lasting = [not scale.grid.dated for scale in laplace.smooth.scales]
        fitted = laplace.freedom()[:-2][lasting].sum() + sum(s.chance.sum() for s in solution.spots)
        freedom = used.sum() - 1 - self._covariates_between(self.baseline.area) - fitted
        return float((excess[used] ** 2 / weight[used]).sum() / max(freedom, 1))

    def _covariates_between(self, area: np.ndarray) -> float:
        """The degrees of freedom that the covariates take from the areas' totals."""
        baseline = self.baseline
        weight = np.bincount(area, baseline.free_weight) + 1e-100
        sums = (np.bincount(area, baseline.free_weight * v) for v in baseline.directions.T)
        return sum(float((column**2 / weight).sum()) for column in sums)

    def by_group(self, group: np.ndarray) -> dict[str, np.ndarray]:
        """The risk of each group of records, numbered from 0, with its areas' own noise.

        A group's log odds ratio is the mean of its records', weighted by their information.
        """
        summary = self.solution.averages(self._shares(group))
        logs = [summary.mean, summary.mean - summary.below, summary.mean + summary.above]
        if self.baseline.sample.whole_population:
            people, log_odds = self.baseline.sample.sizes + 1e-100, self.baseline.fit.log_odds
            log_odds = log_odds.clip(-200, 200)
            expected = np.bincount(group, people * expit(log_odds))
            cases = [np.bincount(group, people * expit(log_odds + log[group])) for log in logs]
            with np.errstate(invalid="ignore"):
                risks = np.array(cases) / expected
        else:
            risks = np.exp(logs)
        empty = np.bincount(group) == 0
        columns = named(risks) | {"probability_raised": summary.raised}
        return {name: np.where(empty, np.nan, values) for name, values in columns.items()}

    def _shares(
        self, group: np.ndarray, rows: np.ndarray | slice = slice(None)
    ) -> sparse.csr_array:
        """groups × cells: the share of each group's information, among the records in `rows`."""
        cells, weight = self.solution.laplace.cells, self.baseline.weight[rows] + 1e-100
        entries = weight / np.bincount(group, weight)[group], (group, cells.of_record[rows])
        return sparse.csr_array(entries, shape=(group.max() + 1, len(cells)))

    def _area_effects(self, field: RiskField) -> AreaEffects:
        """What makes the field give each area's own posterior at its place.

        With times that is the area's lasting noise, at the time when it has most information.
        """
        cells, points = self.solution.laplace.cells, self.baseline.sample.points
        order = np.lexsort((*points.T[2:], -cells.information[cells.of_record].astype("f4")))
        ordered = points[order, 0] + 1j * points[order, 1]
        rows = order[np.unique(ordered, return_index=True)[1]]
        if len(rows) > len(cells):  # People with places of their own: one stands for each cell.
            rows = rows[np.unique(cells.of_record[rows], return_index=True)[1]]
        shares = self._shares(np.arange(len(rows)), rows)
        exact = self.solution.averages(shares, own_noise=not cells.frame.dated)
        sums = np.column_stack([exact.mean, np.log(exact.below), np.log(exact.above)])
        return AreaEffects(points[rows, :2], (sums - field.sums(points[rows])).astype(np.float32))

    def _chances(self) -> Chances:
        """The population in narrow bins of its baseline log odds, each with its expected cases."""
        log_odds, sample = self.baseline.fit.log_odds.clip(-60, 30), self.baseline.sample
        # People far rarer than the commonest all respond to an odds ratio in the same way.
        edges = np.linspace(max(log_odds.min(), log_odds.max() - 12), log_odds.max(), _CHANCE_BINS)
        bins = np.searchsorted(edges, log_odds)
        people = np.bincount(bins, sample.sizes)
        cases = np.bincount(bins, sample.sizes * expit(log_odds))[people > 0]
        return Chances(logit(cases / people[people > 0]), people[people > 0])
