"""All that a scan looks through: windows in space times periods, and the sums of cases in them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from kernrisk.model.baseline import Baseline
from kernrisk.model.scan.periods import Calendar, Periods
from kernrisk.model.scan.question import Question
from kernrisk.model.scan.sites import Sites, located, summing
from kernrisk.model.scan.windows import Windows, nearest_windows, source_windows

# Windows that expect fewer cases than this are mostly empty, so only the cases are followed.
_RARE = 0.4
# Following a case costs about as much as judging this many windows.
_CASE_COST = 3
# Windows with periods are thinned until a draw costs this many windows. The budget grows quickly
# with the first cases, and slowly with very many.
_BUDGET, _PER_FIRST_CASE, _PER_LATER_CASE = 600_000, 1000, 30
_LARGEST_SET = 2_000_000
# In turn: the windows of one size that hold a record, and the steps between sizes and lengths.
_THINNINGS = (
    (16, 1, 1),
    (8, 1, 1),
    (4, 1, 1),
    (4, 1, 2),
    (2, 1, 2),
    (2, 2, 2),
    (2, 2, 4),
    (2, 3, 4),
)
_CROWDED = 0.15


class Table(NamedTuple):
    """Numbers by site, bin of time and column. A column is a draw, a covariate or a stratum."""

    site: np.ndarray
    bin: np.ndarray
    column: np.ndarray
    number: np.ndarray
    columns: int


class Values(NamedTuple):
    """A table with a number in every column, held as a row of `numbers` for each record."""

    site: np.ndarray
    bin: np.ndarray
    numbers: np.ndarray

    @property
    def columns(self) -> int:
        return self.numbers.shape[1]


@dataclass(frozen=True, eq=False)
class Layer:
    """Sets of windows, narrowest first, each of which is tried in all of the `periods`."""

    sites: Sites
    periods: Periods
    windows: list[Windows]
    cases: float
    lasting: bool = False

    def is_rare(self, windows: Windows) -> bool:
        return self.cases * windows.share * self.periods.share < _RARE

    def keeping(self, windows: list[Windows]) -> "Layer":
        return replace(self, windows=windows)

    def with_share(self, least: float) -> "Layer":
        """Without the sets that are rare, or that hold less than this share of the records."""
        wide = [w for w in self.windows if w.share * self.periods.share >= least]
        return self.keeping([w for w in wide if not self.is_rare(w)])

    def size(self, windows: Windows) -> int:
        return len(windows) * len(self.periods.first)

    def cost(self, windows: Windows) -> float:
        followed = self.cases * windows.overlap * self.periods.share * len(self.periods.first)
        return _CASE_COST * followed if self.is_rare(windows) else self.size(windows)

    def _in_periods(self, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The periods that hold each of `bins`, one after another, and how many each has."""
        if self.lasting:
            return np.zeros(len(bins), int), np.ones(len(bins), int)
        start, count = self.periods.holding(bins)
        return np.arange(count.sum()) + (start + count - np.cumsum(count)).repeat(count), count

    def by_site(self, table: Table) -> sparse.coo_array:
        """sites × (periods × columns)."""
        site, column, number = table.site, table.column, table.number.astype(np.float32)
        if not self.lasting:
            period, count = self._in_periods(table.bin)
            site, column, number = (part.repeat(count) for part in (site, column, number))
            column = period * table.columns + column
        shape = (len(self.sites), len(self.periods.first) * table.columns)
        return sparse.coo_array((number, (site, column)), shape)

    def _gathered(self, values: Values, depth: int) -> np.ndarray:
        """cells × (periods × columns)."""
        cell, periods = self.sites.cells[depth], len(self.periods.first)
        period, count = self._in_periods(values.bin)
        period += (cell * periods)[values.site].repeat(count)
        entries = np.ones(len(period), np.float32), period, np.append(0, np.cumsum(count))
        adding = sparse.csc_array(entries, ((cell.max() + 1) * periods, len(count)))
        return (adding @ values.numbers).reshape(cell.max() + 1, -1)

    def by_cell(self, table: Table | Values, stay_sparse: bool = False) -> Iterator[Any]:
        """For each set of windows, cells × (periods × columns). It is sparse while that pays."""
        if not self.windows:
            return
        depth = self.windows[0].depth if isinstance(table, Values) else self.sites.depth
        sums: Any = (
            self._gathered(table, depth) if isinstance(table, Values) else self.by_site(table)
        )
        for windows in self.windows:
            if sparse.issparse(sums):
                sums = sums.tocoo()
                cell = self.sites.parents(depth, windows.depth)
                shape = (windows.members.shape[1], sums.shape[1])
                sums = sparse.coo_array((sums.data, (cell[sums.row], sums.col)), shape)
                thin = sums.nnz < _CROWDED * shape[0] * shape[1]
                sums = sums.tocsr() if thin and (stay_sparse or self.is_rare(windows)) else sums
                sums = sums if sums.format == "csr" else sums.toarray()
            else:
                for merge in self.sites.merges[windows.depth : depth][::-1]:
                    sums = merge @ sums
            depth = windows.depth
            yield sums

    def sums(self, table: Table | Values) -> Iterator[np.ndarray]:
        """For each set of windows, (windows × periods) × columns."""
        for windows, cells in zip(self.windows, self.by_cell(table), strict=True):
            sums = windows.members @ cells
            yield (sums.toarray() if sparse.issparse(sums) else sums).reshape(-1, table.columns)


class Search:
    """The sites, the bins of time and the layers of windows that a question calls for."""

    def __init__(self, baseline: Baseline, question: Question) -> None:
        sample, self.question = baseline.sample, question
        self.points = located(sample)
        expected = sample.outcome if question.cases_alone else baseline.expected
        by_area = baseline.area is not None and not baseline.by_unit
        if question.only_timed:
            question = replace(question, long_windows=False)
        make_windows = nearest_windows if question.sources is None else source_windows
        self.sites, self._windows = make_windows(self.points, expected, by_area, question)
        self.calendar = Calendar.of(self.points, question)
        self._cases = float(expected.sum())
        self._people = np.inf if question.cases_alone else sample.sizes.sum()

        periods = self.calendar.periods(question, expected) if len(self.calendar) > 1 else []
        self.layers = self._timed_layers(periods, sample.design.shape[1])
        if not question.only_timed:
            self.layers.insert(0, self.lasting)

    @cached_property
    def lasting(self) -> Layer:
        return Layer(self.sites, self.calendar.throughout, self._windows, self._cases, True)

    def _timed_layers(self, periods: list[Periods], terms: int) -> list[Layer]:
        """As many windows as the budget allows. Those with periods are round."""
        circles = [windows for windows in self._windows if windows.is_round]
        budget = max(
            min(_BUDGET, _PER_FIRST_CASE * max(self._cases, 100)),
            _PER_LATER_CASE * min(self._cases, len(self.points)),
        )
        layers: list[Layer] = []
        for overlap, size_step, length_step in _THINNINGS:
            thinned = [windows.thinned(overlap) for windows in circles[::size_step]]
            layers = []
            for one in periods[::length_step]:
                layer = Layer(self.sites, one, thinned, self._cases)
                # A window that holds under one person cannot show anything.
                held = [w for w in thinned if self._people * w.share * one.share >= 1]
                held = [w for w in held if layer.size(w) <= _LARGEST_SET]
                layers.append(layer.keeping(held))
            cost = sum(layer.cost(windows) for layer in layers for windows in layer.windows)
            if cost * (1 + terms / 16) <= budget:
                break
        return [layer for layer in layers if layer.windows]

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray, sparse.csc_array]:
        bins = len(self.calendar)
        used, cell = np.unique_inverse(self.sites.of_record * bins + self.calendar.of_record)
        return used // bins, used % bins, summing(cell)

    def values(self, numbers: np.ndarray) -> Values:
        numbers = np.ascontiguousarray(numbers, np.float32)
        return Values(self.sites.of_record, self.calendar.of_record, numbers)

    def table(self, values: Any) -> Table:
        """The records' values (a row for each, dense or sparse) by site and bin."""
        site, bins, adding = self._cells
        sums = sparse.coo_array(adding @ values.reshape(values.shape[0], -1))
        return Table(site[sums.row], bins[sums.row], sums.col, sums.data, sums.shape[1])
