"""Leave-one-out likelihood bandwidth selection (paper, 3.1.3), for h or jointly for (h, q)."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from kernrisk.model import irls, splines
from kernrisk.model.cores import default_threads, thread_pool
from kernrisk.model.fitting import covariates_of
from kernrisk.model.leave_out import DenseSums, GridSums, plan_sums
from kernrisk.model.logistic import fit_logistic, log_likelihood
from kernrisk.model.sample import Bandwidth, Sample

Limits = tuple[float, float]
Candidate = tuple[int, int]
LeaveOut = Literal["record", "location"]

_MAX_UPDATES = 15
_STABLE_WITHIN = 0.005
_TIED_LOG_LIKELIHOOD = 0.5
# Plans are kept between updates up to this many candidates × records.
_PLAN_BUDGET = 600_000
_MOST_PLANS = 24
# About how many candidates the climbs judge, for each candidate along an axis.
_USUAL_CLIMB = 5
# The most updates × records that are judged at once, over all threads.
_BATCH_BUDGET = 16_000_000
# Below this share of a record's own weight, what the others add is rounding error.
_NO_NEIGHBOURS = 1e-10


@dataclass(frozen=True, eq=False)
class Selection:
    """The chosen bandwidth, and the criterion it was chosen from.

    `log_likelihood` is len(space) × len(time); `time` is [None] for a spatial model.
    `history` holds the choice after each IRLS update.
    """

    bandwidth: Bandwidth
    space: Sequence[float]
    time: Sequence[float | None]
    log_likelihood: np.ndarray
    history: tuple[Bandwidth, ...]
    stable: bool
    at_limit: bool

    @property
    def caution(self) -> str | None:
        """What the user should be warned of, if anything."""
        if self.at_limit:
            searched = " and ".join(
                f"{axis[0]:.4g} to {axis[-1]:.4g}" for axis in (self.space, self.time) if axis[1:]
            )
            return (
                f"The best bandwidth lies at a limit of the search ({searched}). At the upper "
                "limit the data show little residual structure; at the lower, look for tied "
                "locations. Widen the limits or set the bandwidth."
            )
        if not self.stable:
            return f"The bandwidth had not settled after {len(self.history)} updates."
        return None


def cross_validated_likelihood(
    outcome: np.ndarray,
    fixed_part: np.ndarray,
    stacked: np.ndarray,
    others: np.ndarray,
    trials: np.ndarray | None = None,
) -> float:
    """eq:M1_cv. A record with no neighbour is predicted from its covariates alone."""
    informed = others[:, 1] > _NO_NEIGHBOURS * np.maximum(stacked[:, 1], stacked[:, 1].mean())
    left_out = np.divide(others[:, 0], others[:, 1], out=np.zeros(len(others)), where=informed)
    return log_likelihood(outcome, fixed_part + left_out, trials)


def is_stable(history: Sequence[Bandwidth], shortfalls: np.ndarray) -> bool:
    """Whether the last choice repeats the one before, or closes a cycle among near ties.

    `shortfalls` is how far each choice's candidate now lies below the best. On a flat ridge of
    (h, q) a few candidates take turns to win for ever.
    """
    # The first choice does not count, since the smooth has not formed yet.
    return any(
        np.allclose(history[-1].per_axis, history[earlier].per_axis, rtol=_STABLE_WITHIN, atol=0)
        and (shortfalls[earlier + 1 :] < _TIED_LOG_LIKELIHOOD).all()
        for earlier in range(1, len(history) - 1)
    )


def select_bandwidth(
    sample: Sample,
    *,
    space: float | Limits | None = None,
    time: float | Limits | None = None,
    leave_out: LeaveOut = "record",
    exact: bool = False,
    advance: Callable[[int], None] | None = None,
) -> Selection:
    """Reselect the bandwidth after each IRLS update until it is stable.

    For `space` and `time`, a number holds that bandwidth fixed, a pair limits its search, and
    None searches a range set by the extent of the points. `leave_out="location"` omits all the
    records at a location together, which tied locations call for. A row of counts is left out
    whole. `advance` is told of progress, in percent of the work that a search usually takes.
    """
    search = _Search(sample, *_candidates(sample, space, time), leave_out, exact, advance)
    history: list[Bandwidth] = []
    winners: list[int] = []
    start, candidate = search.first_update(), search.candidates[len(search.candidates) // 2]
    with thread_pool(search.threads) as workers, np.errstate(all="ignore"):
        while True:
            updates = search.look_ahead(start, history, candidate, workers)
            curves = search.judge(updates, search.candidates, workers).reshape(-1, *search.shape)
            for update, curve in zip(updates, curves, strict=True):
                best, at_limit = _maximum(curve, search.spaces, search.times)
                history.append(best)
                winners.append(int(np.nanargmax(curve)))
                stable = is_stable(history, np.nanmax(curve) - curve.flat[winners])
                if stable or len(history) == _MAX_UPDATES:
                    return Selection(
                        best, search.spaces, search.times, curve, tuple(history), stable, at_limit
                    )
                if update.guess != (candidate := search.candidates[winners[-1]]):
                    break
            start = search.after(update, best)


class _Update(NamedTuple):
    state: irls.State
    working: irls.Working
    guess: Candidate | None = None


class _Search:
    """The criterion of every candidate, after each update.

    Judging a candidate on many updates costs little more than on one. So the updates run ahead
    on guesses, found by climbing from the last choice, and all candidates are then judged on all
    of them at once. What follows a wrong guess is dropped, so the guesses decide nothing.
    """

    def __init__(
        self,
        sample: Sample,
        spaces: Sequence[float],
        times: Sequence[float | None],
        leave_out: LeaveOut,
        exact: bool,
        advance: Callable[[int], None] | None,
    ) -> None:
        self._advance, self._judged = advance, 0
        self.spaces, self.times, self.shape = spaces, times, (len(spaces), len(times))
        self.candidates = list(product(range(len(spaces)), range(len(times))))
        # Neighbours side by side keep the grid in cache.
        order = splines.tile_order(self._bandwidth((0, 0)).scale(sample.points))
        ordered = sample.take(order[sample.sizes[order] > 0])
        self._outcome, self._trials = ordered.outcome, ordered.trials
        coefficients = fit_logistic(ordered).coefficients
        self._covariates, self._start = covariates_of(ordered, coefficients, np.float64)
        self._planner = _planner(ordered.points, leave_out, exact)
        kept = _PLAN_BUDGET // len(ordered)
        self._plan = lru_cache(min(kept, _MOST_PLANS))(self._planner)
        self.threads = int(np.clip(_BATCH_BUDGET // 4 // len(ordered), 1, default_threads()))
        self._batch = max(1, _BATCH_BUDGET // len(ordered) // self.threads)

    def _bandwidth(self, candidate: Candidate) -> Bandwidth:
        return Bandwidth(self.spaces[candidate[0]], self.times[candidate[1]])

    def _update(self, state: irls.State) -> _Update:
        outcome, trials = self._outcome[:, None], self._covariates.trials
        return _Update(state, irls.working_quantities(outcome, state, trials))

    def first_update(self) -> _Update:
        return self._update(irls.starting_state(self._covariates, self._start, 1))

    def criteria(self, updates: Sequence[_Update], candidate: Candidate) -> list[float]:
        stacked = np.hstack([part for update in updates for part in update.working[::-1]])
        others = self._plan(self._bandwidth(candidate)).others(stacked)
        return [
            cross_validated_likelihood(
                self._outcome,
                (update.state.log_odds - update.state.smooth)[:, 0],
                stacked[:, 2 * index : 2 * index + 2],
                others[:, 2 * index : 2 * index + 2],
                self._trials,
            )
            for index, update in enumerate(updates)
        ]

    def judge(
        self, updates: list[_Update], candidates: list[Candidate], workers: Executor
    ) -> np.ndarray:
        """The criterion, updates × candidates."""
        judged, usual = [], len(self.candidates) + _USUAL_CLIMB * np.sqrt(len(self.candidates))
        for criteria in workers.map(partial(self.criteria, updates), candidates):
            judged.append(criteria)
            before, now = (min(99, int(100 * (self._judged + one) / usual)) for one in (0, 1))
            self._judged += 1
            if self._advance and now > before:
                self._advance(now - before)
        return np.transpose(judged)

    def _climb(
        self, update: _Update, candidate: Candidate, workers: Executor
    ) -> tuple[Candidate, Bandwidth]:
        """The nearest candidate that beats all those around it, and its refined bandwidth."""
        curve = np.full(self.shape, np.nan)
        while True:
            around = (
                near for near in self.candidates if np.abs(np.subtract(near, candidate)).max() <= 1
            )
            fresh = [near for near in around if np.isnan(curve[near])]
            for near, criterion in zip(
                fresh, self.judge([update], fresh, workers).flat, strict=True
            ):
                curve[near] = criterion
            candidate, last = self.candidates[np.nanargmax(curve)], candidate
            if candidate == last:
                return candidate, _maximum(curve, self.spaces, self.times)[0]

    def after(self, update: _Update, bandwidth: Bandwidth) -> _Update:
        target = irls.nadaraya_watson(self._planner(bandwidth).everyone(update.working.stacked()))
        return self._update(irls.advance(self._covariates, *update[:2], target, 1.0))

    def look_ahead(
        self, update: _Update, history: list[Bandwidth], candidate: Candidate, workers: Executor
    ) -> list[_Update]:
        """This update and those that follow, as far as the search seems likely to go."""
        guesses = list(history)
        updates: list[_Update] = []
        while len(updates) + 1 < self._batch and len(guesses) + 1 < _MAX_UPDATES:
            candidate, guess = self._climb(update, candidate, workers)
            guesses.append(guess)
            updates.append(update._replace(guess=candidate))
            if is_stable(guesses, np.zeros(len(guesses))):
                return updates
            update = self.after(update, guess)
        return [*updates, update]


def _planner(
    points: np.ndarray, leave_out: LeaveOut, exact: bool
) -> Callable[[Bandwidth], DenseSums | GridSums]:
    if leave_out not in ("record", "location"):
        raise ValueError(f"leave_out must be 'record' or 'location', not {leave_out!r}")
    groups = None
    if leave_out == "location":
        groups = np.unique(points[:, :2], axis=0, return_inverse=True)[1]
    return lambda bandwidth: plan_sums(bandwidth.scale(points), groups, exact)


def _candidates(
    sample: Sample, space: float | Limits | None, time: float | Limits | None
) -> tuple[Sequence[float], Sequence[float | None]]:
    # A few stray points should not set the scale of the search.
    points, levels = sample.points, [0.999, 0.001]
    if sample.trials is None:
        ends = np.quantile(points, levels, axis=0)
    else:
        ends = np.quantile(points, levels, axis=0, weights=sample.trials, method="inverted_cdf")
    extent = ends[0] - ends[1]
    diameter = float(np.hypot(*extent[:2]))
    if points.shape[1] == 2:
        if time is not None:
            raise ValueError("a time bandwidth needs points with times")
        return _log_spaced(space, (diameter / 128, diameter / 2), 3), [None]
    return (
        _log_spaced(space, (diameter / 64, diameter / 2), 2),
        _log_spaced(time, (extent[2] / 32, extent[2]), 2),
    )


def _log_spaced(choice: float | Limits | None, default: Limits, per_doubling: int) -> list[float]:
    """Candidates evenly spaced on the log scale."""
    if choice is not None and not isinstance(choice, Sequence):
        return [float(choice)]
    low, high = choice or default
    if not 0 < low < high < np.inf:
        raise ValueError(f"cannot search for a bandwidth from {low:g} to {high:g}")
    steps = max(4, round(per_doubling * np.log2(high / low)))
    return np.geomspace(low, high, steps + 1).tolist()


def _maximum(
    curve: np.ndarray, spaces: Sequence[float], times: Sequence[float | None]
) -> tuple[Bandwidth, bool]:
    """The best candidate, refined along each axis, and whether it lies on the search's edge."""
    row, column = np.unravel_index(np.nanargmax(curve), curve.shape)
    at_limit = any(
        len(axis) > 1 and index in (0, len(axis) - 1)
        for axis, index in ((spaces, row), (times, column))
    )
    time = None if times[0] is None else _vertex(np.array(times), curve[row], int(column))
    return Bandwidth(_vertex(np.array(spaces), curve[:, column], int(row)), time), at_limit


def _vertex(axis: np.ndarray, heights: np.ndarray, best: int) -> float:
    """The top of the parabola, in the log of the bandwidth, through the best three candidates."""
    if not 0 < best < len(axis) - 1:
        return float(axis[best])
    below, top, above = heights[best - 1 : best + 2]
    curvature = 2 * top - below - above
    shift = (above - below) / (2 * curvature) if curvature > 0 else 0.0
    return float(axis[best] * (axis[1] / axis[0]) ** shift)
