"""Leave-one-out likelihood bandwidth selection (paper, 3.1.3), for h or jointly for (h, q)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Literal

import jax
import numpy as np

from kernrisk.model import irls
from kernrisk.model.leave_out import DenseSums, GridSums, plan_sums
from kernrisk.model.logistic import fit_logistic, log_likelihood, whitening
from kernrisk.model.sample import Bandwidth, Sample
from kernrisk.model.smoothers import precision

Limits = tuple[float, float]
LeaveOut = Literal["record", "location"]

_MAX_UPDATES = 15
_STABLE_WITHIN = 0.005
_TIED_LOG_LIKELIHOOD = 0.5
# Plans are kept between updates up to this many candidates × records.
_PLAN_BUDGET = 600_000
# Below this share of a record's own weight, what the others add is rounding error.
_NO_NEIGHBOURS = 1e-10

_working = jax.jit(irls.working_quantities)
_advance = jax.jit(irls.advance)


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
    outcome: np.ndarray, fixed_part: np.ndarray, stacked: np.ndarray, others: np.ndarray
) -> float:
    """eq:M1_cv. A record with no neighbour is predicted from its covariates alone."""
    informed = others[:, 1] > _NO_NEIGHBOURS * np.maximum(stacked[:, 1], stacked[:, 1].mean())
    left_out = np.divide(others[:, 0], others[:, 1], out=np.zeros(len(others)), where=informed)
    return log_likelihood(outcome, fixed_part + left_out)


def is_stable(history: Sequence[Bandwidth], shortfalls: np.ndarray) -> bool:
    """Whether the last choice repeats the one before, or closes a cycle among near ties.

    `shortfalls` is how far each choice's rung now lies below the best. On a flat ridge of (h, q)
    a few rungs take turns to win for ever.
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
) -> Selection:
    """Reselect the bandwidth after each IRLS update until it is stable.

    For `space` and `time`, a number holds that bandwidth fixed, a pair limits its search, and
    None searches a range set by the extent of the points. `leave_out="location"` omits all the
    records at a location together, which tied locations call for.
    """
    spaces, times = _candidates(sample.points, space, time)
    plan = _planner(sample.points, leave_out, exact)
    candidates = [Bandwidth(h, q) for h, q in product(spaces, times)]
    if len(candidates) * len(sample) <= _PLAN_BUDGET:
        plan = cache(plan)

    basis = whitening(sample.design)
    outcome = sample.outcome[:, None] == 1
    history: list[Bandwidth] = []
    best_rungs: list[int] = []
    with precision(np.float64):
        covariates = irls.Covariates(*jax.device_put((sample.design @ basis, sample.offsets)))
        start = jax.device_put(np.linalg.solve(basis, fit_logistic(sample).coefficients))
        state = irls.starting_state(covariates, start, 1)
        while True:
            working = _working(outcome, state)
            stacked = np.hstack([working.weighted_residual, working.weight])
            fixed_part = (np.asarray(state.log_odds) - np.asarray(state.smooth))[:, 0]
            curve = np.reshape(
                [
                    cross_validated_likelihood(
                        sample.outcome, fixed_part, stacked, plan(candidate).others(stacked)
                    )
                    for candidate in candidates
                ],
                (len(spaces), len(times)),
            )
            best, at_limit = _maximum(curve, spaces, times)
            history.append(best)
            best_rungs.append(int(np.nanargmax(curve)))
            stable = is_stable(history, np.nanmax(curve) - curve.flat[best_rungs])
            if stable or len(history) == _MAX_UPDATES:
                return Selection(best, spaces, times, curve, tuple(history), stable, at_limit)
            sums = plan(best).everyone(stacked)
            state = _advance(covariates, state, working, sums[:, :1] / sums[:, 1:], 1.0)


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
    points: np.ndarray, space: float | Limits | None, time: float | Limits | None
) -> tuple[Sequence[float], Sequence[float | None]]:
    # A few stray points should not set the scale of the search.
    extent = np.subtract(*np.quantile(points, [0.999, 0.001], axis=0))
    diameter = float(np.hypot(*extent[:2]))
    if points.shape[1] == 2:
        if time is not None:
            raise ValueError("a time bandwidth needs points with times")
        return _ladder(space, (diameter / 128, diameter / 2), 3), [None]
    return (
        _ladder(space, (diameter / 64, diameter / 2), 2),
        _ladder(time, (extent[2] / 32, extent[2]), 2),
    )


def _ladder(choice: float | Limits | None, default: Limits, per_doubling: int) -> list[float]:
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


def _vertex(ladder: np.ndarray, heights: np.ndarray, best: int) -> float:
    """The top of the parabola, in the log of the bandwidth, through the best three rungs."""
    if not 0 < best < len(ladder) - 1:
        return float(ladder[best])
    below, top, above = heights[best - 1 : best + 2]
    curvature = 2 * top - below - above
    shift = (above - below) / (2 * curvature) if curvature > 0 else 0.0
    return float(ladder[best] * (ladder[1] / ladder[0]) ** shift)
