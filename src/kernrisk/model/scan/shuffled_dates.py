"""The null for cases alone: each case keeps its place, and the dates are dealt out again."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from kernrisk.model.conditional import stratum_numbers
from kernrisk.model.sample import Sample
from kernrisk.model.scan.nulls import LEAST_CASES, Draws, Moments
from kernrisk.model.scan.ratios import Binomials
from kernrisk.model.scan.search import Layer, Search, Table


def _exchangeable(bins: np.ndarray, stratum: np.ndarray, unit: np.ndarray) -> list[np.ndarray]:
    """Matrices of cases whose rows may swap dates: units with as many cases, in the same strata."""
    order = np.lexsort((bins, stratum, unit))
    sizes = np.bincount(unit)
    starts, found = np.cumsum(sizes) - sizes, []
    for size in np.unique(sizes):
        cases = order[starts[sizes == size, None] + np.arange(size)]
        kind = np.unique(stratum[cases], axis=0, return_inverse=True)[1].ravel()
        found += np.split(cases[np.argsort(kind, kind="stable")], np.cumsum(np.bincount(kind))[:-1])
    return [cases for cases in found if len(cases) > 1]


class ShuffledDates:
    """Dates are shuffled within strata. The dates of a unit's cases move together."""

    least_cases = LEAST_CASES

    def __init__(self, sample: Sample, search: Search) -> None:
        self._search = search
        self._rows = rows = np.repeat(np.arange(len(sample)), np.rint(sample.outcome).astype(int))
        self._site, self._bin = search.sites.of_record[rows], search.calendar.of_record[rows]
        self._stratum = stratum = stratum_numbers(sample.strata, len(sample))[rows]
        unit = np.arange(len(rows)) if sample.units is None else sample.units[rows]
        self._groups = _exchangeable(self._bin, stratum, np.unique_inverse(unit)[1])
        self.entries = len(rows)

        strata, bins = stratum.max() + 1, len(search.calendar)
        counts = np.bincount(stratum * bins + self._bin, minlength=strata * bins)
        self._totals = np.maximum(1, np.bincount(stratum))
        # strata × bins: the chance that a case is dealt a date in each bin.
        self._chances = counts.reshape(strata, bins) / self._totals[:, None]

    def _dealt(self, bins: np.ndarray) -> Draws:
        draws = len(bins)
        column = np.repeat(np.arange(draws), self.entries)
        ones = np.ones(bins.size, np.float32)
        return Draws(Table(np.tile(self._site, draws), bins.ravel(), column, ones, draws))

    def observed(self) -> Draws:
        return self._dealt(self._bin[None])

    def draw(self, draws: int, generator: np.random.Generator) -> Draws:
        bins = np.tile(self._bin, (draws, 1))
        for cases in self._groups:
            donors = generator.permuted(np.tile(np.arange(len(cases)), (draws, 1)), axis=1)
            bins[:, cases] = self._bin[cases][donors]
        return self._dealt(bins)

    def moments(self, layer: Layer) -> Iterator[Moments]:
        """The hypergeometric mean and variance, summed over strata."""
        chance = self._chances @ layer.periods.matrix(len(self._search.calendar))
        spread = chance * (1 - chance)
        by_stratum = Table(self._site, self._bin, self._stratum, np.ones(self.entries), len(chance))
        for held in self._search.lasting.keeping(layer.windows).sums(by_stratum):
            cases = held @ chance
            variance = (held * (1 - held / self._totals)) @ spread
            others = held.sum(axis=1, keepdims=True) - cases
            yield Moments(Binomials.matching(cases.ravel(), others.ravel(), variance.ravel()))

    def residuals(self, in_space: np.ndarray, bins: slice) -> Table:
        there = np.flatnonzero(in_space[self._rows])
        sites, site = np.unique_inverse(self._site[there])
        ones, (strata, every) = np.ones(len(there)), self._chances.shape
        cases = sparse.coo_array((ones, (site, self._bin[there])), (len(sites), every)).toarray()
        held = sparse.csr_array((ones, (site, self._stratum[there])), (len(sites), strata))
        excess = (cases - held @ self._chances)[:, bins]
        row, when = np.indices(excess.shape).reshape(2, -1)
        return Table(sites[row], bins.start + when, 0 * row, excess.ravel(), 1)
