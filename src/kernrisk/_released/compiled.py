"""What `model.compiled` offered while JAX fitted a block of replicates as columns."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kernrisk.model import irls
from kernrisk.model.compiled import precision
from kernrisk.model.grid import plan_grid
from kernrisk.model.irls import Covariates, Fits, Solution
from kernrisk.model.risk.deviance import log_totals

least_squares = irls.weighted_least_squares
log_totals_by_draw = jax.jit(jax.vmap(log_totals, (1, None), 1))


def fisher_information(design: Array, weight: Array) -> Array:
    """XᵀWX for each fit."""
    return jnp.einsum("ni,nj,nf->fij", design, design, weight)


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
