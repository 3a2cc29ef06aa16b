"""Refits and likelihood ratios as JAX programs, for work large enough to repay compiling them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from kernrisk.model import irls
from kernrisk.model.grid import plan_grid
from kernrisk.model.irls import Covariates, Fits, Solution
from kernrisk.model.risk.deviance import log_totals

log_totals_by_draw = jax.jit(jax.vmap(log_totals, (1, None), 1))


@contextmanager
def precision(dtype: type) -> Iterator[None]:
    """Compute in `dtype` in this thread alone, leaving the user's own JAX settings as they are."""
    with jax.enable_x64(dtype is np.float64), jax.default_matmul_precision("highest"):
        yield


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


def least_squares(design: Array, weight: Array) -> Callable[[Array], Array]:
    factor = jnp.linalg.cholesky(fisher_information(design, weight))
    solve = jax.vmap(lambda lower, right: cho_solve((lower, True), right), (0, 1), 1)
    return lambda weighted: solve(factor, _column_sums(design.T, weighted))


def solve(
    step: irls.Step,
    smoother: irls.KernelSums,
    covariates: Covariates,
    outcome: Array,
    start: Array,
    tolerance: float,
) -> Solution:
    """`irls.solve` with shapes that never change: a settled column stays, but stands still."""

    def iterate(before: Solution) -> Solution:
        after = irls.iterate(step, smoother, covariates, outcome, before, tolerance)
        return jax.tree.map(partial(jnp.where, irls.unfinished(before)), after, before)

    first = irls.unsolved(covariates, start, outcome.shape[1])
    return lax.while_loop(lambda solution: irls.unfinished(solution).any(), iterate, first)


@jax.jit
def _fit_block(
    smoother: irls.KernelSums,
    covariates: Covariates,
    outcome: Array,
    start: Array,
    tolerance: float,
) -> Fits:
    solution = solve(irls.orthogonal_step, smoother, covariates, outcome, start, tolerance)
    return irls.centred(smoother, covariates, outcome, solution)


def block_fitter(
    points: np.ndarray, covariates: Covariates, start: np.ndarray, tolerance: float
) -> Callable[[np.ndarray], Fits]:
    """From outcomes to orthogonal fits in float32. The points are in `splines.tile_order`."""
    with precision(np.float32):
        smoother, _ = plan_grid(points)
        covariates, start = jax.device_put((covariates, start))

    def fit(outcomes: np.ndarray) -> Fits:
        with precision(np.float32):
            return jax.device_get(_fit_block(smoother, covariates, outcomes, start, tolerance))

    return fit
