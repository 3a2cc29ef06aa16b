"""One test over all places and scales: the average of local likelihood ratios.

Every node of every rung is a window. Its cases are set against the baseline's by a binomial
deviance, and the likelihood ratios are averaged, first within a rung and then over rungs. A
pin-point cluster wins by one large ratio, and a broad low one by many modest ones.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from kernrisk._released.grid_scan.deviance import Binomials, log_ratio, log_totals
from kernrisk._released.grid_scan.rungs import Rung, ladder
from kernrisk.model.baseline import Baseline
from kernrisk.model.conditional import Cases, ConditionalNull
from kernrisk.model.cores import default_threads, thread_pool
from kernrisk.model.familywise import monte_carlo_p
from kernrisk.model.scan.units import UnitNull

SIDES = RAISED, LOWERED = 0, 1
# A block of draws holds every case of each, so a table of very many cases gets smaller blocks.
_MOST_DRAWS, _CASES_PER_BLOCK = 50, 3_000_000
_TILE = 2048
_LEAST_EXPECTED = 0.05
# A window is kept if its most extreme outcome would give this log likelihood ratio, which is
# about what it takes to reject alone. A tiny table, which has few windows, needs less.
_WORTH_TESTING = 10.0
# Σκ²w / Σκw is a half amid even records, and small where a window only grazes them.
_LEAST_CENTRED = 0.2
_LEAST_FREE = 0.1
_ROUNDING = 1e-4
# The widest windows hold most of the records, so they count for less.
_WIDEST_SHARE = 0.4


class Null(Protocol):
    def draw(self, draws: int, generator: np.random.Generator) -> Cases: ...


def null_of(baseline: Baseline) -> Null:
    sample = baseline.sample
    if baseline.by_unit:
        return UnitNull(baseline)
    return ConditionalNull(sample.outcome, baseline.fit.linear, sample.sizes, baseline.stratum)


class Refit(NamedTuple):
    """A Newton step from the observed fit to each draw's: slopes, and cases by stratum."""

    slopes: np.ndarray
    levels: np.ndarray | None


class Windows:
    """The nodes of one rung that are worth testing, with their moments under the null."""

    def __init__(self, rung: Rung, baseline: Baseline) -> None:
        weight = baseline.weight
        expected, information = rung.sums(baseline.expected), rung.sums(weight)
        skew, variance = rung.sums(weight * baseline.chance), rung.sums(weight, 2)
        cases, controls, scale, _ = Binomials.matching(information, variance, skew)
        centred = 1 / scale
        if baseline.by_unit:
            # Moved cases may outnumber the records where they land, so counts have no ceiling.
            scale, controls = scale * (1 + cases / controls), np.full(len(rung), 1e12)
        utmost = scale * np.maximum(
            controls * np.log1p(controls / cases), cases * np.log1p(cases / controls)
        )
        needed = min(_WORTH_TESTING, weight.sum())
        kept = (expected > _LEAST_EXPECTED) & (centred > _LEAST_CENTRED) & (utmost > needed)
        self.rung = rung = rung.keeping(kept)
        self.centred, self._expected = centred[kept], expected[kept].astype(np.float32)

        free, stratum = baseline.free_weight, baseline.stratum
        self._by_slope = rung.sums(baseline.directions * free[:, None].astype(np.float32))
        roots = np.sqrt(np.bincount(stratum, free) + 1e-30)
        records = np.arange(len(free))
        by_level = rung.scattered_sums(records, stratum, free / roots[stratum], len(roots))
        self._by_level = by_level if baseline.by_unit else None
        taken = (self._by_slope**2).sum(axis=1) + (by_level**2).sum(axis=1)
        left = np.maximum(rung.sums(free, 2) - taken, _LEAST_FREE * variance[kept])
        scale = (scale * variance)[kept] / left / baseline.dispersion
        upper = self.centred * variance[kept] / rung.sums(weight, 3)
        null = np.array([cases[kept], controls[kept], scale, upper], np.float32)
        self.null = Binomials(*null)

    def __len__(self) -> int:
        return len(self.rung)

    def sums(self, cases: Cases, columns: int) -> np.ndarray:
        sums = self.rung.scattered_sums(cases.row, cases.draw, cases.number, columns)
        return sums.toarray("C") if sparse.issparse(sums) else sums

    def excess(self, cases: Cases, refit: Refit) -> np.ndarray:
        """windows × draws: the cases, less those expected after the refit."""
        excess = self.sums(cases, refit.slopes.shape[1])
        excess -= self._expected[:, None]
        if len(refit.slopes):
            excess -= self._by_slope @ refit.slopes
        if refit.levels is not None:
            excess -= self._by_level @ refit.levels
        return excess

    def log_mean_ratio(self, excess: np.ndarray, compiled: bool = False) -> np.ndarray:
        """sides × draws, from `excess` for a full block of draws. It is never `compiled`."""
        totals = []
        for first in range(0, len(self), _TILE):
            tile = np.s_[first : first + _TILE]
            totals.append(log_totals(excess[tile], self.null.take((tile, None))))
        return np.logaddexp.reduce(np.array(totals, float)) - np.log(len(self))


def _log_shares(rungs: Sequence[Rung]) -> np.ndarray:
    """Each rung's weight in the average. Those with times share a half among them."""
    shares = np.array([_WIDEST_SHARE if rung.halvings == 2 else 1 for rung in rungs])
    timed = np.array([len(rung.grid.shape) - 2 for rung in rungs], int)
    totals = np.bincount(timed, shares)
    return np.log(shares / totals[timed] / np.count_nonzero(totals))


class Scan:
    """The observed statistics and their null draws, for raised and for lowered risk."""

    def __init__(
        self,
        baseline: Baseline,
        replicates: int,
        seed: int | Sequence[int],
        advance: Callable[[int], None] | None = None,
    ) -> None:
        self.baseline, self._null, self._seed = baseline, null_of(baseline), seed
        rungs = ladder(baseline.sample.points, baseline.weight)
        self.windows = [found for rung in rungs if len(found := Windows(rung, baseline))]
        self.log_shares = _log_shares([windows.rung for windows in self.windows])
        outcome = baseline.sample.outcome
        rows = np.flatnonzero(outcome)
        observed = Cases(np.zeros_like(rows), rows, outcome[rows])
        placed = max(1, min(outcome.sum(), len(outcome)))
        self._draws = int(np.clip(_CASES_PER_BLOCK // placed, 1, _MOST_DRAWS))
        self._at_fit = baseline.expected @ baseline.directions
        refit = self._refit(observed, 1)
        self.excess = [windows.excess(observed, refit)[:, 0] for windows in self.windows]
        self.observed = np.array([self.average(self.log_ratios(self.excess, s)) for s in SIDES])

        blocks = [np.empty((2, 0))]
        with thread_pool(default_threads()) as workers:
            firsts = range(0, replicates, self._draws)
            for first, block in zip(firsts, workers.map(self._block, firsts), strict=True):
                blocks.append(block[:, : replicates - first])
                if advance:
                    advance(blocks[-1].shape[1])
        self.null = np.hstack(blocks)

    def log_ratios(self, excess: Sequence[np.ndarray], side: int) -> list[np.ndarray]:
        """Each rung's one-sided log likelihood ratios, for one table's excess cases."""
        sign = 1 if side == RAISED else -1
        pairs = zip(excess, self.windows, strict=True)
        return [np.maximum(0, sign * log_ratio(one, windows.null)) for one, windows in pairs]

    def average(self, log_ratios: Sequence[np.ndarray]) -> float:
        """The statistic: the log of the weighted mean ratio. With no window it is zero."""
        means = [logsumexp(ratios.astype(float)) - np.log(len(ratios)) for ratios in log_ratios]
        return float(logsumexp(means + self.log_shares)) if means else 0.0

    def p_value(self, statistic: float, side: int) -> float:
        """A tie, to rounding, counts against the observed value."""
        return float(monte_carlo_p(statistic - _ROUNDING, self.null[side]))

    def _refit(self, cases: Cases, draws: int) -> Refit:
        baseline = self.baseline
        shape = (draws, len(baseline.sample))
        placed = sparse.csr_array((cases.number.astype(np.float32), cases[:2]), shape)
        slopes = (placed @ baseline.directions - self._at_fit).T.astype(np.float32)
        if not baseline.by_unit:
            return Refit(slopes, None)
        roots = np.sqrt(np.bincount(baseline.stratum, baseline.free_weight) + 1e-30)
        place = baseline.stratum[cases.row] * draws + cases.draw
        totals = np.bincount(place, cases.number, len(roots) * draws).reshape(-1, draws)
        totals -= np.bincount(baseline.stratum, baseline.expected)[:, None]
        return Refit(slopes, (totals / roots[:, None]).astype(np.float32))

    def _block(self, first: int) -> np.ndarray:
        stream = np.random.SeedSequence(self._seed, spawn_key=(1, first))
        cases = self._null.draw(self._draws, np.random.default_rng(stream))
        refit = self._refit(cases, self._draws)
        means = [
            share + windows.log_mean_ratio(windows.excess(cases, refit))
            for share, windows in zip(self.log_shares, self.windows, strict=True)
        ]
        return logsumexp(means, axis=0) if means else np.zeros((2, self._draws))
