"""What a null must give the scan, and the usual one: cases placed as the covariates predict."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from kernrisk.model.baseline import Baseline
from kernrisk.model.conditional import Cases, ConditionalNull
from kernrisk.model.scan.ratios import POISSON, Binomials
from kernrisk.model.scan.search import Layer, Search, Table
from kernrisk.model.scan.units import UnitNull

# Refitting the covariates moves a window by about its share of the records for each slope.
_NEGLIGIBLE_LEVERAGE = 0.005


class Draws(NamedTuple):
    """Cases in columns. `refit` is directions × draws: each one's step from the observed fit."""

    cases: Table
    refit: np.ndarray | None = None

    def first(self, draws: int) -> "Draws":
        if draws == self.cases.columns:
            return self
        site, bins, column, number, _ = self.cases
        kept = column < draws
        cases = Table(site[kept], bins[kept], column[kept], number[kept], draws)
        return Draws(cases, None if self.refit is None else self.refit[:, :draws])


class Moments(NamedTuple):
    """A set of windows under the null. `by_refit` turns a refit into their expected cases."""

    binomials: Binomials
    by_refit: Any = None


class Null(Protocol):
    """`entries` is about the length of one draw's table."""

    entries: int
    least_cases: float

    def observed(self) -> Draws: ...

    def draw(self, draws: int, generator: np.random.Generator) -> Draws: ...

    def moments(self, layer: Layer) -> Iterator[Moments]: ...

    def residuals(self, in_space: np.ndarray, bins: slice) -> Table:
        """The excess cases at the places of the records `in_space`, during `bins`."""


# One case is no cluster, however unlikely it was.
LEAST_CASES = 1.5


class CovariateNull:
    """Exact draws given each stratum's cases, or by unit. Each is refitted by one Newton step."""

    least_cases = LEAST_CASES

    def __init__(self, baseline: Baseline, search: Search) -> None:
        self._baseline, self._search, sample = baseline, search, baseline.sample
        self._sampler = (
            UnitNull(baseline)
            if baseline.by_unit
            else ConditionalNull(
                sample.outcome, baseline.fit.linear, sample.sizes, baseline.stratum
            )
        )
        self.entries = int(max(1, min(sample.outcome.sum(), len(sample))))
        free, stratum = baseline.free_weight, baseline.stratum
        levels = (1 / np.sqrt(np.bincount(stratum, free) + 1e-30))[stratum]
        self._levels = sparse.csr_array((levels, stratum, np.arange(len(sample) + 1)))
        self._at_fit = baseline.expected @ baseline.directions, baseline.expected @ self._levels
        controls = sample.sizes - baseline.expected
        self._plain = search.values(np.column_stack([baseline.expected, controls, free]))
        self._by_level = search.table(self._levels.multiply(free[:, None]).tocsr())
        self._by_slope = None
        if baseline.directions.shape[1]:
            self._by_slope = search.values(baseline.directions * free[:, None].astype(np.float32))

    def _placed(self, cases: Cases, draws: int) -> Draws:
        search, baseline = self._search, self._baseline
        site, bins = search.sites.of_record[cases.row], search.calendar.of_record[cases.row]
        table = Table(site, bins, cases.draw, cases.number, draws)
        if self._by_slope is None and not baseline.by_unit:
            return Draws(table)
        shape = (draws, len(baseline.sample))
        placed = sparse.csr_array((cases.number.astype(np.float32), cases[:2]), shape)
        steps = [placed @ baseline.directions - self._at_fit[0]]
        # Only draws by unit can change a stratum's number of cases.
        if baseline.by_unit:
            steps.append((placed @ self._levels).toarray() - self._at_fit[1])
        return Draws(table, np.ascontiguousarray(np.hstack(steps).T, np.float32))

    def observed(self) -> Draws:
        outcome = self._baseline.sample.outcome
        rows = np.flatnonzero(outcome)
        return self._placed(Cases(np.zeros_like(rows), rows, outcome[rows]), 1)

    def draw(self, draws: int, generator: np.random.Generator) -> Draws:
        return self._placed(self._sampler.draw(draws, generator), draws)

    def moments(self, layer: Layer) -> Iterator[Moments]:
        baseline, strata = self._baseline, self._by_level.columns
        slopes = baseline.directions.shape[1]
        wide = layer.with_share(_NEGLIGIBLE_LEVERAGE / slopes if slopes else np.inf)
        by_slopes = wide.sums(self._by_slope) if self._by_slope and wide.windows else iter(())
        parts = (layer.windows, layer.sums(self._plain), layer.by_cell(self._by_level, strata > 8))
        for windows, plain, in_cells in zip(*parts, strict=True):
            cases, controls, variance = plain.T
            by_refit = None
            if not layer.is_rare(windows):
                by_level = (windows.members @ in_cells).reshape(-1, strata)
                by_refit = next(by_slopes) if windows in wide.windows else None
                variance = variance - (by_level**2).sum(axis=1)
                if by_refit is not None:
                    variance -= np.einsum("ij,ij->i", by_refit, by_refit)
                if baseline.by_unit:
                    by_refit = (
                        np.zeros((len(cases), slopes), "f4") if by_refit is None else by_refit
                    )
                    if sparse.issparse(by_level):
                        by_refit = sparse.hstack([sparse.csr_array(by_refit), by_level], "csr")
                    else:
                        by_refit = np.hstack([by_refit, by_level])
            if baseline.by_unit:
                # Moved cases may outnumber the records where they land, so counts have no ceiling.
                controls = np.full(len(cases), POISSON)
            binomials = Binomials.matching(cases, controls, variance)
            yield Moments(binomials._replace(scale=binomials.scale / baseline.dispersion), by_refit)

    def residuals(self, in_space: np.ndarray, bins: slice) -> Table:
        search, baseline = self._search, self._baseline
        when = search.calendar.of_record
        rows = np.flatnonzero(in_space & (when >= bins.start) & (when < bins.stop))
        excess = baseline.sample.outcome[rows] - baseline.expected[rows]
        return Table(search.sites.of_record[rows], when[rows], 0 * rows, excess, 1)
