"""Unrestricted kernel backfitting (Kelsall and Diggle 1998), the paper's main comparator."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from kernrisk.model import irls
from kernrisk.model.irls import Covariates, State, Working
from kernrisk.model.smoothers import Smoother

_MAX_INNER_ITERATIONS = 500


def backfit_step(
    smoother: Smoother, covariates: Covariates, state: State, working: Working, damping: Array
) -> State:
    """One IRLS iteration, whose inner loop alternates smoothing and regression at fixed weights.

    The smoother is linear, so S(u − Xδ) = Su − (SX)δ. Smoothing u and the columns of X once
    leaves the inner loop nothing to smooth.
    """
    design, weight = covariates.design, working.weight
    columns = jnp.concatenate(
        [
            weight[:, None],
            working.weighted_residual[:, None],
            design[:, :, None] * weight[:, None],
        ],
        axis=1,
    )
    sums = smoother.at_records(columns.reshape(len(design), -1)).reshape(columns.shape)
    smoothed = sums[:, 1:] / sums[:, :1]
    # Only the smooth's level is constrained, to keep it apart from the intercept.
    smoothed -= irls.fisher_mean(smoothed, weight[:, None])
    regress = irls.weighted_least_squares(design, weight)

    def smooth_given(shift: Array) -> Array:
        return smoothed[:, 0] - (smoothed[:, 1:] * shift).sum(axis=1)

    def shift_given(smooth: Array) -> Array:
        return regress(working.weighted_residual - weight * smooth)

    def moving(inner: tuple[Array, Array, Array]) -> Array:
        shift, previous, count = inner
        floor = 16 * jnp.finfo(shift.dtype).eps
        still = jnp.abs(shift - previous) <= 1e-4 * jnp.abs(shift).max(axis=0) + floor
        return (count == 0) | (~still.all() & (count < _MAX_INNER_ITERATIONS))

    def alternate(inner: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        shift, _, count = inner
        return shift_given(smooth_given(shift)), shift, count + 1

    zero = jax.tree.map(jnp.zeros_like, state.beta)
    shift, _, _ = lax.while_loop(moving, alternate, (zero, zero, jnp.int32(0)))
    smooth = irls.capped_step(state.smooth, smooth_given(shift), damping)
    beta = state.beta + shift_given(smooth)
    return State(beta, smooth, smooth, irls.linear_predictor(covariates, beta, smooth))
