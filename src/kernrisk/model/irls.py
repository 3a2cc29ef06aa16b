"""Fisher-orthogonalised IRLS (paper, 3.1.2), one equation a function.

Arrays are records × fits: every column is a complete fit with its own labels and weights, and
all columns go through one smoother together. Equations are named by the paper's LaTeX labels.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from kernrisk.model.smoothers import Smoother

# An isolated case has a huge working residual, and an uncapped step overshoots and cycles.
STEP_CAP = 2.0
MAX_ITERATIONS = 200
_UNDAMPED_ITERATIONS = 20
_LOG_ODDS_LIMIT = 40.0
_PERFECT_FIT = {"float32": 1e-5, "float64": 1e-10}


class Covariates(NamedTuple):
    design: Array
    offset: Array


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
        return jnp.concatenate([self.weighted_residual, self.weight], axis=1)


def working_quantities(outcome: Array, state: State) -> Working:
    """eq:etapw, eq:z and eq:u. w·u is formed as w·g + (y − p), so nothing is divided by w."""
    odds = jnp.exp(jnp.clip(state.log_odds, -_LOG_ODDS_LIMIT, _LOG_ODDS_LIMIT))
    control = 1 / (1 + odds)
    case = odds * control
    weight = case * control
    return Working(weight, weight * state.smooth + jnp.where(outcome, control, -case))


def nadaraya_watson(sums: Array) -> Array:
    """eq:M1_tildeg and eq:M3_tildeg: Σκwu / Σκw, from the kernel sums of `Working.stacked`."""
    numerator, denominator = jnp.split(sums, 2, axis=-1)
    return numerator / denominator


def _column_sums(rows: Array, columns: Array) -> Array:
    # XLA would fold nearby transposes into this product and pick a kernel three times slower.
    return lax.optimization_barrier(lax.optimization_barrier(rows) @ columns)


def fisher_information(design: Array, weight: Array) -> Array:
    """XᵀWX for each fit, by whichever route has the smaller intermediate."""
    terms, columns = design.shape[1], design.T
    if 2 * weight.shape[1] <= terms:
        return jax.vmap(lambda one: (columns * one) @ design, 1)(weight)
    first, second = np.triu_indices(terms)
    place = np.empty((terms, terms), int)
    place[first, second] = place[second, first] = np.arange(len(first))
    return _column_sums(columns[first] * columns[second], weight).T[:, place]


def weighted_least_squares(design: Array, weight: Array) -> Callable[[Array], Array]:
    """The map from Wv to (XᵀWX)⁻¹XᵀWv, with one W for each fit."""
    factor = jnp.linalg.cholesky(fisher_information(design, weight))
    solve = jax.vmap(lambda lower, right: cho_solve((lower, True), right), (0, 1), 1)
    return lambda weighted: solve(factor, _column_sums(design.T, weighted))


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
    return current + damping * jnp.clip(target - current, -STEP_CAP, STEP_CAP)


def linear_predictor(covariates: Covariates, beta: Array, smooth: Array) -> Array:
    """eq:M1def and eq:M3def."""
    return covariates.offset[:, None] + covariates.design @ beta + smooth


def starting_state(covariates: Covariates, beta: Array, fits: int) -> State:
    """The covariate-only coefficients, with no smooth."""
    beta = jnp.tile(beta[:, None], (1, fits))
    zero = jnp.zeros((len(covariates.design), fits), beta.dtype)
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
    smoother: Smoother, covariates: Covariates, state: State, working: Working, damping: Array
) -> State:
    target = nadaraya_watson(smoother.at_records(working.stacked()))
    return advance(covariates, state, working, target, damping)


Step = Callable[[Smoother, Covariates, State, Working, Array], State]


def has_settled(before: State, after: State, working: Working, tolerance: Array) -> Array:
    """Whether each fit's linear predictor and smooth, and so its coefficients, have stopped.

    Records that are fitted perfectly do not count. The log-odds of a control far from every
    case fall without end, though nothing else depends on them any more.
    """
    error = jnp.abs(working.weighted_residual - working.weight * before.smooth)
    perfect = error < _PERFECT_FIT[error.dtype.name] * working.weight.mean(axis=0)
    change = jnp.maximum(
        jnp.abs(after.log_odds - before.log_odds), jnp.abs(after.smooth - before.smooth)
    )
    return jnp.where(perfect | (change < tolerance), 0.0, 1.0).sum(axis=0) == 0


def solve(
    step: Step,
    smoother: Smoother,
    covariates: Covariates,
    outcome: Array,
    start: Array,
    tolerance: Array,
) -> Solution:
    """Iterate every column to its own convergence.

    A column stops changing once it has settled, so it does not depend on its companions.
    """

    def unfinished(solution: Solution) -> Array:
        sound = jnp.isfinite(solution.state.beta).all(axis=0)
        return ~solution.converged & sound & (solution.iterations < MAX_ITERATIONS)

    def iterate(solution: Solution) -> Solution:
        before, active = solution.state, unfinished(solution)
        working = working_quantities(outcome, before)
        damping = jnp.where(solution.iterations < _UNDAMPED_ITERATIONS, 1.0, 0.6)
        after = step(smoother, covariates, before, working, damping)
        return Solution(
            jax.tree.map(lambda new, old: jnp.where(active, new, old), after, before),
            jnp.where(active, has_settled(before, after, working, tolerance), solution.converged),
            solution.iterations + active,
        )

    fits = outcome.shape[1]
    first = Solution(
        starting_state(covariates, start, fits), jnp.zeros(fits, bool), jnp.zeros(fits, jnp.int32)
    )
    return lax.while_loop(lambda solution: unfinished(solution).any(), iterate, first)


def fisher_mean(values: Array, weight: Array) -> Array:
    """Σwv / Σw. Of the raw surface at the records, it is the c of eq:M1_mapped_surface."""
    return (weight * values).sum(axis=0) / weight.sum(axis=0)
