"""Unrestricted kernel backfitting (Kelsall and Diggle 1998), the paper's main comparator."""

import numpy as np

from kernrisk.model import irls
from kernrisk.model.irls import Array, Covariates, KernelSums, State, Working

_MAX_INNER_ITERATIONS = 500


def backfit_step(
    smoother: KernelSums, covariates: Covariates, state: State, working: Working, damping: Array
) -> State:
    """One IRLS iteration, whose inner loop alternates smoothing and regression at fixed weights.

    The smoother is linear, so S(u − Xδ) = Su − (SX)δ. Smoothing u and the columns of X once
    leaves the inner loop nothing to smooth.
    """
    design, weight = covariates.design, working.weight
    terms = design @ np.eye(len(state.beta), dtype=weight.dtype)
    columns = np.concatenate(
        [weight[:, None], working.weighted_residual[:, None], terms[:, :, None] * weight[:, None]],
        axis=1,
    )
    sums = smoother.at_records(columns.reshape(len(design), -1)).reshape(columns.shape)
    smoothed = sums[:, 1:] / (sums[:, :1] + irls.NO_WEIGHT)
    # Only the smooth's level is constrained, to keep it apart from the intercept.
    smoothed -= irls.fisher_mean(smoothed, weight[:, None])
    regress = irls.weighted_least_squares(design, weight)

    def smooth_given(shift: Array) -> Array:
        return smoothed[:, 0] - np.einsum("ntf,tf->nf", smoothed[:, 1:], shift)

    def shift_given(smooth: Array) -> Array:
        return regress(working.weighted_residual - weight * smooth)

    shift, floor = np.zeros_like(state.beta), 16 * np.finfo(weight.dtype).eps
    for _ in range(_MAX_INNER_ITERATIONS):
        shift, previous = shift_given(smooth_given(shift)), shift
        if not (np.abs(shift - previous) > 1e-4 * np.abs(shift).max(axis=0) + floor).any():
            break
    smooth = irls.capped_step(state.smooth, smooth_given(shift), damping)
    beta = state.beta + shift_given(smooth)
    return State(beta, smooth, smooth, irls.linear_predictor(covariates, beta, smooth))
