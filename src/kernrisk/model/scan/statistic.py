"""One test over all places, sizes and periods: the average of the windows' likelihood ratios.

A pin-point cluster wins by one large ratio, and a broad low one by many modest ones.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from kernrisk.model.baseline import Baseline
from kernrisk.model.cores import default_threads, thread_pool
from kernrisk.model.familywise import monte_carlo_p
from kernrisk.model.scan.area_noise import AreaNoise
from kernrisk.model.scan.nulls import CovariateNull, Draws, Moments, Null
from kernrisk.model.scan.question import Question
from kernrisk.model.scan.search import Layer, Search
from kernrisk.model.scan.shuffled_dates import ShuffledDates
from kernrisk.model.scan.windows import Windows

SIDES = RAISED, LOWERED = 0, 1
# Among many windows, only what a log ratio has above this floor counts. Nearly all lie below it
# and cost one comparison, and together they add almost the same to every draw.
_FLOOR, _MANY_WINDOWS = 2.5, 5000
# A block of draws is held at once, and its windows are judged in tiles that stay in cache.
_MOST_DRAWS, _ENTRIES_PER_BLOCK, _CELLS_PER_BLOCK, _TILE = 64, 1_500_000, 12_000_000, 400_000
# Windows that hold this share of the cells are summed faster by a dense product.
_DENSE = 0.08
ROUNDING = 1e-4


class Hits(NamedTuple):
    """The windows (times periods) and draws whose ratio is over the floor."""

    window: np.ndarray
    draw: np.ndarray
    excess: np.ndarray
    log_ratio: np.ndarray


class Tested:
    """One set of windows in the periods of its layer, with what the null expects of each."""

    def __init__(
        self, layer: Layer, windows: Windows, moments: Moments, floor: float, least_cases: float
    ) -> None:
        self.windows, self.periods, self._floor = windows, layer.periods, floor
        self.binomials, self._by_refit = moments
        self._count, self._rare = len(layer.periods.first), layer.is_rare(windows)
        self._least_cases = least_cases
        self._tiles: dict[int, list[tuple[int, Any]]] = {}
        self.log_prior = np.log(windows.prior / self._count)

    @cached_property
    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The counts between which a window is under the floor."""
        cases = self.binomials.cases
        low, high = (cases + 0.99 * self.binomials.excess_at(self._floor, s) for s in (-1, 1))
        high = np.maximum(high, self._least_cases)
        return low.astype(np.float32)[:, None], high.astype(np.float32)[:, None]

    def _tiles_for(self, columns: int) -> list[tuple[int, Any]]:
        rows, members = max(1, _TILE // columns), self.windows.members
        if columns == 1:
            return [(0, members)]
        if rows not in self._tiles:
            if self.windows.overlap > _DENSE * len(self.windows):
                members = members.toarray()
            starts = range(0, len(self.windows), rows)
            self._tiles[rows] = [(start, members[start : start + rows]) for start in starts]
        return self._tiles[rows]

    def _candidates(self, cells: Any, draws: Draws) -> Iterator[tuple[np.ndarray, ...]]:
        """Positions in (windows × periods × draws), and the counts there after any refit."""
        columns = draws.cases.columns
        if self._rare:
            sums = self.windows.members @ cells
            sums = sums if sparse.issparse(sums) else sparse.csr_array(sums)
            entry = np.flatnonzero(sums.data > max(0, self._least_cases))
            row = np.searchsorted(sums.indptr, entry, "right") - 1
            yield row * sums.shape[1] + sums.indices[entry], sums.data[entry]
            return
        low, high = self._limits
        for start, members in self._tiles_for(cells.shape[1]):
            sums = (members @ cells).reshape(-1, columns)
            rows = slice(start * self._count, start * self._count + len(sums))
            if self._by_refit is not None:
                sums -= self._by_refit[rows] @ draws.refit
            beyond = sums > high[rows]
            beyond |= sums < low[rows]
            entry = np.flatnonzero(beyond)
            yield entry + rows.start * columns, sums.ravel()[entry]

    def hits(self, cells: Any, draws: Draws) -> Hits:
        position, counts = map(np.concatenate, zip(*self._candidates(cells, draws), strict=True))
        window, draw = np.divmod(position, draws.cases.columns)
        binomials = self.binomials.take(window)
        excess = counts - binomials.cases
        log_ratio = binomials.log_ratio(excess)
        kept = np.flatnonzero((log_ratio > self._floor) & ((excess > 0) | (not self._rare)))
        return Hits(window[kept], draw[kept], excess[kept], log_ratio[kept])

    def evidence(self, window: np.ndarray, log_ratio: np.ndarray) -> np.ndarray:
        """The log of what each window adds to the average."""
        with np.errstate(divide="ignore"):
            over = np.log(-np.expm1(np.minimum(0, self._floor - log_ratio)))
        return self.log_prior[window // self._count] + log_ratio + over

    def source_of(self, window: np.ndarray) -> np.ndarray:
        return self.windows.source[window // self._count]


class Scan:
    """The observed statistics and their null draws, for raised and for lowered risk.

    With `area_noise`, the null lets each area's risk differ by itself. A `search` that was made
    for the same baseline and question saves making it again.
    """

    def __init__(
        self,
        baseline: Baseline,
        replicates: int,
        seed: int | Sequence[int],
        advance: Callable[[int], None] | None = None,
        *,
        question: Question | None = None,
        area_noise: bool = False,
        search: Search | None = None,
    ) -> None:
        self.baseline, self._seed = baseline, seed
        self.search = search = search or Search(baseline, question or Question())
        self.layers, self.model = search.layers, _null_for(baseline, search, area_noise)
        if isinstance(self.model, AreaNoise) and not self.model.has_periods:
            self.layers = [search.lasting]
        sets = [(layer, windows) for layer in self.layers for windows in layer.windows]
        self.window_count = sum(layer.size(windows) for layer, windows in sets)
        self.cost = sum(layer.cost(windows) for layer, windows in sets) + 20 * self.model.entries
        floor = _FLOOR if self.window_count > _MANY_WINDOWS else 0.0
        self.tested = [
            Tested(layer, windows, moments, floor, self.model.least_cases)
            for layer in self.layers
            for windows, moments in zip(layer.windows, self.model.moments(layer), strict=True)
        ]
        self._share_the_prior([layer.lasting for layer, _ in sets])
        held = [w.members.shape[1] * len(a.periods.first) for a, w in sets if not a.is_rare(w)]
        room = min(_ENTRIES_PER_BLOCK / self.model.entries, _CELLS_PER_BLOCK / max(held, default=1))
        self._block = int(np.clip(room, 1, _MOST_DRAWS))
        sources = search.question.sources
        self._sources = 1 if sources is None else len(sources)

        self.hits = list(self._hits(self.model.observed()))
        self._observed_totals = self._totals(self.hits, 1)
        self.observed = _statistic(self._observed_totals)[:, 0]
        self._drawn, self.replicates = np.empty((2, self._sources, 0)), 0
        self.draw_up_to(replicates, advance)

    def _share_the_prior(self, lasting: list[bool]) -> None:
        """Windows that last and windows with a period have half of the weight each."""
        weights = [one.windows.prior.sum() for one in self.tested]
        totals = np.bincount(np.array(lasting, int), weights)
        for one, kind in zip(self.tested, lasting, strict=True):
            one.log_prior -= np.log(totals[int(kind)] * np.count_nonzero(totals))

    def _hits(self, draws: Draws) -> Iterator[Hits]:
        in_cells = (cells for layer in self.layers for cells in layer.by_cell(draws.cases))
        for one, cells in zip(self.tested, in_cells, strict=True):
            yield one.hits(cells, draws)

    def _totals(self, hits: Any, draws: int) -> np.ndarray:
        """sides × sources × draws: the log of the evidence, summed over windows."""
        totals = np.full(2 * self._sources * draws, -np.inf)
        for one, (window, draw, excess, log_ratio) in zip(self.tested, hits, strict=True):
            source = one.source_of(window) if self._sources > 1 else 0
            place = ((excess < 0) * self._sources + source) * draws + draw
            evidence, top = one.evidence(window, log_ratio), np.zeros(len(totals))
            np.maximum.at(top, place, evidence)
            with np.errstate(divide="ignore"):
                added = np.log(np.bincount(place, np.exp(evidence - top[place]), len(totals)))
            totals = np.logaddexp(totals, top + added)
        return totals.reshape(2, self._sources, draws)

    def judge(self, draws: Draws) -> np.ndarray:
        """sides × draws: the statistics of any other cases among the same records."""
        return _statistic(self._totals(self._hits(draws), draws.cases.columns))

    def _draw_block(self, first: int, replicates: int) -> np.ndarray:
        stream = np.random.SeedSequence(self._seed, spawn_key=(1, first))
        wanted = min(self._block, replicates - first)
        draws = self.model.draw(self._block, np.random.default_rng(stream)).first(wanted)
        return self._totals(self._hits(draws), wanted)

    def draw_up_to(self, replicates: int, advance: Callable[[int], None] | None = None) -> None:
        """A draw depends on the seed and its own number alone, however many are asked for."""
        kept = min(self.replicates, replicates) // self._block * self._block
        blocks, firsts = [self._drawn[..., :kept]], range(kept, replicates, self._block)
        with thread_pool(default_threads()) as workers:
            for block in workers.map(partial(self._draw_block, replicates=replicates), firsts):
                blocks.append(block)
                if advance:
                    advance(block.shape[2])
        self._drawn, self.replicates = np.concatenate(blocks, axis=2), replicates
        self.null = _statistic(self._drawn)

    def p_value(self, statistic: float, side: int) -> float:
        """A tie, to rounding, counts against the observed value."""
        return float(monte_carlo_p(statistic - ROUNDING, self.null[side]))

    def source_p_values(self, side: int) -> tuple[np.ndarray, np.ndarray]:
        """For each source: as if it were the only one, and allowing for the others."""
        observed = self._observed_totals[side, :, 0]
        alone = [
            monte_carlo_p(max(own, -1e30) - ROUNDING, np.maximum(null, -1e30))
            for own, null in zip(observed, self._drawn[side], strict=True)
        ]
        among = [self.p_value(np.logaddexp(0, own), side) for own in observed]
        return np.array(alone), np.array(among)


def _statistic(totals: np.ndarray) -> np.ndarray:
    """sides × draws: the log of one plus the evidence. With no floor, that is the mean ratio."""
    return np.logaddexp(0, np.logaddexp.reduce(totals, axis=1))


def _null_for(baseline: Baseline, search: Search, area_noise: bool) -> Null:
    if search.question.cases_alone:
        return ShuffledDates(baseline.sample, search)
    return AreaNoise(baseline, search) if area_noise else CovariateNull(baseline, search)
