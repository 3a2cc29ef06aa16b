"""Standard errors that allow for dependence within clusters, however few and unequal these are.

The covariance is the one-step jackknife over clusters (CR3). Each coefficient has a t distribution
with Satterthwaite's degrees of freedom, which fall when a few clusters hold most of the
information on it. docs/context.md gives the equations and the simulated coverage.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import expit, stdtr, stdtrit

from kernrisk.model.sample import Sample

# Clusters are taken in blocks of about this many numbers, which bounds the memory.
_BLOCK = 2_000_000
# A cluster with this much leverage determines some combination of the coefficients by itself.
_FULL_LEVERAGE = 1 - 1e-7


class _Fit(Protocol):
    @property
    def coefficients(self) -> np.ndarray: ...
    @property
    def covariance(self) -> np.ndarray: ...
    @property
    def log_odds(self) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class RobustEstimates:
    """Coefficients with t inference. One that rests on a single cluster has NaN for its error."""

    estimate: np.ndarray
    covariance: np.ndarray
    degrees_of_freedom: np.ndarray
    clusters: int

    @property
    def se(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    @property
    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """The 95% interval."""
        reach = stdtrit(self.degrees_of_freedom, 0.975) * self.se
        return self.estimate - reach, self.estimate + reach

    @property
    def p(self) -> np.ndarray:
        return 2 * stdtr(self.degrees_of_freedom, -np.abs(self.estimate) / self.se)


def cluster_robust(sample: Sample, fit: _Fit, clusters: np.ndarray) -> RobustEstimates:
    """Robust inference for a logistic or a kernel fit. `clusters` has a label for each record.

    A smooth is no longer taken as known: it goes back into the working residuals.
    """
    fitted = expit(fit.log_odds)
    weights = sample.sizes * fitted * expit(-fit.log_odds)
    smooth = fit.log_odds - sample.offsets - sample.design @ fit.coefficients
    residuals = sample.outcome - sample.sizes * fitted + weights * smooth
    return jackknife(fit.coefficients, sample.design, weights, residuals, clusters)


def cluster_robust_matched(sample: Sample, fit: _Fit, clusters: np.ndarray) -> RobustEstimates:
    """The same for a conditional fit to the matched sets in `sample.strata`.

    `fit` has no intercept, and its log-odds are of being a case given the set.
    """
    sets, codes = _codes(np.asarray(sample.strata)), _codes(clusters)
    if len(np.unique(sets * (codes.max() + 1) + codes)) > sets.max() + 1:
        raise ValueError("each matched set must lie within one cluster")
    fitted = expit(fit.log_odds)
    weights = sample.sizes * fitted * (1 - fitted)
    design = sample.design[:, -len(fit.coefficients) :]
    totals = np.column_stack([np.bincount(sets, weights * column) for column in design.T])
    centred = design - (totals / np.maximum(np.bincount(sets, weights), 1e-300)[:, None])[sets]
    residuals = sample.outcome - sample.sizes * fitted
    return jackknife(fit.coefficients, centred, weights, residuals, codes, fit.covariance)


def cluster_mean(values: np.ndarray, clusters: np.ndarray) -> RobustEstimates:
    """The mean of `values`, as one coefficient."""
    mean, ones = values.mean(keepdims=True), np.ones(len(values))
    return jackknife(mean, ones[:, None], ones, values - mean, clusters)


def pool_robust(bags: Sequence[RobustEstimates]) -> RobustEstimates:
    """The paper's T = Ū + (1 + 1/K)D, with a robust Ū. Bags share cases, so they add no freedom."""
    estimates = np.array([bag.estimate for bag in bags])
    deviations = estimates - estimates.mean(axis=0)
    between = deviations.T @ deviations / max(1, len(bags) - 1)
    within = np.mean([bag.covariance for bag in bags], axis=0)
    return RobustEstimates(
        estimates.mean(axis=0),
        within + (1 + 1 / len(bags)) * between,
        np.mean([bag.degrees_of_freedom for bag in bags], axis=0),
        min(bag.clusters for bag in bags),
    )


def jackknife(
    estimate: np.ndarray,
    design: np.ndarray,
    weights: np.ndarray,
    residuals: np.ndarray,
    clusters: np.ndarray,
    bread: np.ndarray | None = None,
) -> RobustEstimates:
    """For estimates that solve Xᵀr = 0, with the information XᵀWX or else the inverse of `bread`.

    The design is first turned so that XᵀWX = I. Cluster g then has the information H and the
    score s, and leaving it out moves the estimates by (I − H)⁻¹s.
    """
    codes = _codes(clusters)
    if len(codes) != len(design) or codes.max() < 1:
        raise ValueError("clusters must label each record, and there must be at least two")
    information = design.T @ (design * weights[:, None])
    turn = np.linalg.inv(np.linalg.cholesky(information)).T
    back = turn if bread is None else bread @ information @ turn
    terms = len(estimate)
    covariance, cross = np.zeros((terms, terms)), np.zeros((terms, terms, terms))
    trace, squares, alone = np.zeros((3, terms))
    for rows in _blocks(codes, terms):
        turned = design[rows] @ turn
        scores = residuals[rows][:, None, :] @ turned
        leverage, axes = _spectrum(turned * np.sqrt(weights[rows])[..., None])
        full = leverage > _FULL_LEVERAGE
        gain = 1 / np.where(full, np.inf, 1 - leverage)
        along = axes @ back.T
        moves = scores @ back.T + (scores @ axes.mT * (gain - 1)[:, None, :]) @ along
        covariance += moves[:, 0].T @ moves[:, 0]
        alone += np.einsum("gk,gkj->j", full, along**2)

        # Each variance is a quadratic form in the residuals; these give tr(A) and tr(A²).
        own = np.einsum("gk,gkj->gj", leverage * gain**2, along**2)
        shared = (along * (leverage * gain)[..., None]).mT @ axes
        lost = (shared**2).sum(axis=-1)
        trace += (own - lost).sum(axis=0)
        squares += (own * (own - 2 * lost)).sum(axis=0)
        cross += shared.transpose(1, 2, 0) @ shared.transpose(1, 0, 2)
    known = alone < 1e-6 * (back**2).sum(axis=1)
    freedom = np.full(terms, np.nan)
    freedom[known] = trace[known] ** 2 / (squares + (cross**2).sum(axis=(1, 2)))[known]
    covariance[~np.outer(known, known)] = np.nan
    return RobustEstimates(estimate, covariance, freedom, int(codes.max()) + 1)


def _codes(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]


def _blocks(codes: np.ndarray, terms: int) -> Iterator[np.ndarray]:
    """Row numbers, as matrices of clusters × records, with clusters of one size in each."""
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        firsts, step = starts[sizes == size], max(1, _BLOCK // (terms * max(size, terms)))
        for at in range(0, len(firsts), step):
            yield order[firsts[at : at + step, None] + np.arange(size)]


def _spectrum(stack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues of each XᵀX and, as rows, its eigenvectors; no more than X has rows."""
    if stack.shape[1] < stack.shape[2]:
        _, singular, axes = np.linalg.svd(stack, full_matrices=False)
        return singular**2, axes
    values, vectors = np.linalg.eigh(stack.mT @ stack)
    return values, vectors.mT
