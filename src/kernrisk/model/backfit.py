"""Unrestricted kernel backfitting (Kelsall and Diggle 1998), the paper's main comparator."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kernrisk.model import irls
from kernrisk.model.irls import Array, Covariates, KernelSums, State, Working

_MAX_INNER_ITERATIONS = 500


def _while_loop(going: Callable, step: Callable, value: Any) -> Any:
    while going(value):
        value = step(value)
    return value


def backfit_step(
    smoother: KernelSums,
    covariates: Covariates,
    state: State,
    working: Working,
    damping: Array,
    while_loop: Callable = _while_loop,
) -> State:
    """One IRLS iteration, whose inner loop alternates smoothing and regression at fixed weights.

    The smoother is linear, so S(u − Xδ) = Su − (SX)δ. Smoothing u and the columns of X once
    leaves the inner loop nothing to smooth. JAX brings its own `while_loop`.
    """
    design, weight = covariates.design, working.weight
    xp = weight.__array_namespace__()
    terms = design @ xp.eye(len(state.beta), dtype=weight.dtype)
    weighted_terms = xp.einsum("nt,n...->nt...", terms, weight)
    columns = xp.concatenate(
        [weight[:, None], working.weighted_residual[:, None], weighted_terms], axis=1
    )
    sums = smoother.at_records(columns.reshape(len(design), -1)).reshape(columns.shape)
    smoothed = sums[:, 1:] / (sums[:, :1] + irls.NO_WEIGHT)
    # Only the smooth's level is constrained, to keep it apart from the intercept.
    smoothed -= irls.fisher_mean(smoothed, weight[:, None])
    regress = irls.weighted_least_squares(design, weight)

    def smooth_given(shift: Array) -> Array:
        return smoothed[:, 0] - xp.einsum("nt...,t...->n...", smoothed[:, 1:], shift)

    def shift_given(smooth: Array) -> Array:
        return regress(working.weighted_residual - weight * smooth)

    def moving(turn: tuple) -> Array:
        count, previous, shift = turn
        least = 1e-4 * abs(shift).max(axis=0) + 16 * np.finfo(weight.dtype).eps
        return (count < _MAX_INNER_ITERATIONS) & (abs(shift - previous) > least).any()

    def alternate(turn: tuple) -> tuple:
        count, _, shift = turn
        return count + 1, shift, shift_given(smooth_given(shift))

    zero = xp.zeros_like(state.beta)
    *_, shift = while_loop(moving, alternate, alternate((0, zero, zero)))
    smooth = irls.capped_step(state.smooth, smooth_given(shift), damping)
    beta = state.beta + shift_given(smooth)
    return State(beta, smooth, smooth, irls.linear_predictor(covariates, beta, smooth))
