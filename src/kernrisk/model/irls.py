"""Fisher-orthogonalised IRLS (paper, 3.1.2), one equation a function.

Equations are named by the paper's LaTeX labels. In `refits` they run on JAX's vectors, for one fit.
In `solve` they run on NumPy's arrays of records × fits: every column is a complete fit with its own
labels and weights, and all columns go through one smoother together.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

Array: TypeAlias = Any  # NumPy's or JAX's

# An isolated case has a huge working residual, and an uncapped step overshoots and cycles.
STEP_CAP = 2.0
MAX_ITERATIONS = 300
NO_WEIGHT = 1e-36
UNDAMPED_ITERATIONS = 20
PLAIN_ITERATIONS = 200
_MOMENTUM = 0.7
_LOG_ODDS_LIMIT = 40.0
_PERFECT_FIT = {"float32": 1e-5, "float64": 1e-10}


class KernelSums(Protocol):
    def at_records(self, values: Array) -> Array: ...


class Covariates(NamedTuple):
    design: Array  # or a `Design`, which stands for one
    offset: Array
    trials: Array | None = None  # m, as one column if the fits are columns


class State(NamedTuple):
    beta: Array
    provisional: Array  # g̃
    smooth: Array  # g⊥
    log_odds: Array  # η


class Solution(NamedTuple):
    state: State
    converged: Array
    iterations: Array


class Working(NamedTuple):
    weight: Array  # w
    weighted_residual: Array  # w·u

    def stacked(self) -> Array:
        """The columns of w·u, then those of w."""
        both = self.weight.__array_namespace__().stack(self[::-1], axis=1)
        return both.reshape(len(both), -1)


class Fits(NamedTuple):
    """A block of finished fits, with what is needed to map them."""

    solution: Solution
    working: Working
    centre: Array
    residual_log_odds: Array


def working_quantities(outcome: Array, state: State, trials: Array | None = None) -> Working:
    """eq:etapw, eq:z and eq:u, for y cases among m people: the sums of what each person adds.

    w·u is formed as w·g + y(1 − p) − (m − y)p, so nothing is divided by w and nothing cancels.
    """
    xp = state.log_odds.__array_namespace__()
    odds = xp.exp(state.log_odds.clip(-_LOG_ODDS_LIMIT, _LOG_ODDS_LIMIT))
    control = 1 / (1 + odds)
    case = odds * control
    weight = case * control if trials is None else trials * case * control
    controls = (1 if trials is None else trials) - outcome
    return Working(weight, weight * state.smooth + outcome * control - controls * case)


def nadaraya_watson(sums: Array) -> Array:
    """eq:M1_tildeg and eq:M3_tildeg: Σκwu / Σκw, from the kernel sums of `Working.stacked`.

    It is zero at a row with no people in it or near it.
    """
    fits = sums.shape[-1] // 2
    return sums[..., :fits] / (sums[..., fits:] + NO_WEIGHT)


def smoothed(smoother: KernelSums, working: Working) -> Array:
    return nadaraya_watson(smoother.at_records(working.stacked())).reshape(working.weight.shape)


def weighted_least_squares(design: Array, weight: Array) -> Callable[[Array], Array]:
    """The map from Wv to (XᵀWX)⁻¹XᵀWv, with one W for each fit."""
    if hasattr(design, "least_squares"):
        return design.least_squares(weight)
    xp = weight.__array_namespace__()
    information = (design.T * weight.T[:, None]) @ design
    return lambda weighted: xp.linalg.solve(information, (weighted.T @ design)[..., None])[..., 0].T


def orthogonalise(
    provisional: Array, design: Array, weight: Array, regress: Callable[[Array], Array]
) -> Array:
    """eq:M1_orthog and eq:M3_orthog: g⊥ = g̃ − X(XᵀWX)⁻¹XᵀWg̃."""
    return provisional - design @ regress(weight * provisional)


def update_coefficients(beta: Array, working: Working, regress: Callable[[Array], Array]) -> Array:
    """eq:M1_beta_update. With z = Xβ + u and XᵀWg⊥ = 0, it is β + (XᵀWX)⁻¹XᵀWu."""
    return beta + regress(working.weighted_residual)


def capped_step(current: Array, target: Array, damping: Array | float) -> Array:
    """A step towards `target`. Neither cap nor damping moves the fixed point."""
    return current + damping * (target - current).clip(-STEP_CAP, STEP_CAP)


def linear_predictor(covariates: Covariates, beta: Array, smooth: Array) -> Array:
    """eq:M1def and eq:M3def."""
    offset = covariates.offset if smooth.ndim == 1 else covariates.offset[:, None]
    return offset + covariates.design @ beta + smooth


def starting_state(covariates: Covariates, beta: Array, fits: int) -> State:
    """The covariate-only coefficients, with no smooth."""
    xp = beta.__array_namespace__()
    beta = xp.tile(beta[:, None], (1, fits))
    zero = xp.zeros((len(covariates.design), fits), beta.dtype)
    return State(beta, zero, zero, linear_predictor(covariates, beta, zero))


def advance(
    covariates: Covariates, state: State, working: Working, target: Array, damping: Array | float
) -> State:
    """Finish an iteration, given the Nadaraya-Watson smooth `target`."""
    regress = weighted_least_squares(covariates.design, working.weight)
    provisional = capped_step(state.provisional, target, damping)
    smooth = orthogonalise(provisional, covariates.design, working.weight, regress)
    beta = update_coefficients(state.beta, working, regress)
    return State(beta, provisional, smooth, linear_predictor(covariates, beta, smooth))


def orthogonal_step(
    smoother: KernelSums, covariates: Covariates, state: State, working: Working, damping: Array
) -> State:
    return advance(covariates, state, working, smoothed(smoother, working), damping)


Step = Callable[[KernelSums, Covariates, State, Working, Array], State]


def has_settled(before: State, after: State, working: Working, tolerance: Array) -> Array:
    """Whether each fit's linear predictor and smooth, and so its coefficients, have stopped.

    Records that are fitted perfectly do not count. The log-odds of a control far from every
    case fall without end, though nothing else depends on them any more.
    """
    error = abs(working.weighted_residual - working.weight * before.smooth)
    perfect = error < _PERFECT_FIT[error.dtype.name] * working.weight.mean(axis=0)
    still = abs(after.log_odds - before.log_odds) < tolerance
    still &= abs(after.smooth - before.smooth) < tolerance
    return (perfect | still).all(axis=0) & is_sound(after)


def is_sound(state: State) -> Array:
    return (abs(state.beta) < np.inf).all(axis=0)


def unsolved(covariates: Covariates, start: Array, fits: int) -> Solution:
    xp = start.__array_namespace__()
    state = starting_state(covariates, start, fits)
    return Solution(state, xp.zeros(fits, bool), xp.zeros(fits, np.int32))


def unfinished(solution: Solution) -> Array:
    return ~solution.converged & is_sound(solution.state) & (solution.iterations < MAX_ITERATIONS)


def iterate(
    step: Step,
    smoother: KernelSums,
    covariates: Covariates,
    outcome: Array,
    solution: Solution,
    tolerance: Array,
) -> Solution:
    """One iteration of every column. Those that are still at work have all had as many."""
    before, late = solution.state, solution.iterations.max() >= UNDAMPED_ITERATIONS
    working = working_quantities(outcome, before, covariates.trials)
    after = step(smoother, covariates, before, working, (1 - 0.4 * late).astype(before.beta.dtype))
    return Solution(after, has_settled(before, after, working, tolerance), solution.iterations + 1)


def coast(earlier: State, later: State, slow: Array = True) -> State:
    """Nesterov's momentum. It leaves the fixed point alone, and hurries a fit that creeps.

    A case and a control alone together creep: each iteration parts them a little further.
    """
    return State(*(b + _MOMENTUM * (b - a) * slow for a, b in zip(earlier, later, strict=True)))


def solve(
    step: Step,
    smoother: KernelSums,
    covariates: Covariates,
    outcome: Array,
    start: Array,
    tolerance: Array,
    coast_after: int = PLAIN_ITERATIONS,
) -> Solution:
    """Iterate every column to its own convergence, and retire it from the block when it is done."""
    columns = np.arange(outcome.shape[1])
    solution, retired, order = unsolved(covariates, start, len(columns)), [], []
    earlier = solution
    while len(columns):
        ahead = solution
        if solution.iterations[0] > coast_after:
            ahead = solution._replace(state=coast(earlier.state, solution.state))
        earlier = solution
        solution = iterate(step, smoother, covariates, outcome, ahead, tolerance)
        if not (going := unfinished(solution)).all():
            retired.append(_parts(_only(solution, ~going)))
            order += list(columns[~going])
            solution = _only(solution, going)
            earlier = _only(earlier, going) if earlier.iterations[0] >= coast_after else solution
            outcome, columns = outcome.compress(going, axis=1), columns[going]
    joined = (np.concatenate(parts, axis=-1) for parts in zip(*retired, strict=True))
    return _whole([part.take(np.argsort(order), axis=-1) for part in joined])


def _only(solution: Solution, columns: np.ndarray) -> Solution:
    return _whole([part.compress(columns, axis=-1) for part in _parts(solution)])


def _parts(solution: Solution) -> tuple[np.ndarray, ...]:
    return *solution.state, solution.converged, solution.iterations


def _whole(parts: list[np.ndarray]) -> Solution:
    return Solution(State(*parts[:-2]), *parts[-2:])


def fisher_mean(values: Array, weight: Array) -> Array:
    """Σwv / Σw. Of the raw surface at the records, it is the c of eq:M1_mapped_surface."""
    return (weight * values).sum(axis=0) / weight.sum(axis=0)


def centred(
    smoother: KernelSums, covariates: Covariates, outcome: Array, solution: Solution
) -> Fits:
    """eq:M1_raw_map and eq:M1_mapped_surface at the records."""
    working = working_quantities(outcome, solution.state, covariates.trials)
    raw = smoothed(smoother, working)
    centre = fisher_mean(raw, working.weight)
    return Fits(solution, working, centre, raw - centre)
