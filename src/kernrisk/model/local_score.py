"""The local score equation solved exactly, and the density ratio that it generalises."""

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.spatial.distance import cdist
from scipy.special import expit, logit, logsumexp, softmax

from kernrisk.model.sample import Bandwidth, Sample

_PAIRS_AT_ONCE = 2_000_000


def _log_kernels(sample: Sample, bandwidth: Bandwidth, at: np.ndarray) -> np.ndarray:
    return -cdist(bandwidth.scale(at), bandwidth.scale(sample.points), "sqeuclidean") / 2


def _batches(sample: Sample, at: np.ndarray | None) -> list[np.ndarray]:
    targets = sample.points if at is None else np.asarray(at, dtype=float)
    return np.array_split(targets, -(-len(targets) * len(sample) // _PAIRS_AT_ONCE))


def solve_local_score(
    sample: Sample, coefficients: np.ndarray, bandwidth: Bandwidth, at: np.ndarray | None = None
) -> np.ndarray:
    """eq:M1_local_score: the g̃(s) with Σκ(s − sᵢ)[yᵢ − mᵢ expit(xᵢᵀβ + g̃(s))] = 0.

    It is solved at each row of `at`, or at the records. Where the kernel weight of all cases, or
    of all controls, is lost to rounding, the root is infinite.
    """
    at, sample = sample.points if at is None else at, sample.take(sample.sizes > 0)
    fixed_part = sample.offsets + sample.design @ coefficients

    def roots(targets: np.ndarray) -> np.ndarray:
        kernel = softmax(_log_kernels(sample, bandwidth, targets), axis=1)

        def score(smooth: np.ndarray, row: np.ndarray) -> np.ndarray:
            log_odds = fixed_part + smooth[:, None]
            residual = sample.outcome * expit(-log_odds) - sample.controls * expit(log_odds)
            return (kernel[row] * residual).sum(axis=1)

        # Were all xᵀβ equal, the root would be the local log-odds less that value.
        root = logit(np.clip((kernel @ sample.outcome) / (kernel @ sample.sizes), 0, 1))
        rows = np.flatnonzero(np.isfinite(root))
        bracket = (root[rows] - fixed_part.max() - 1, root[rows] - fixed_part.min() + 1)
        root[rows] = find_root(score, bracket, args=(rows,)).x
        return root

    return np.concatenate([roots(targets) for targets in _batches(sample, at)])


def log_density_ratio(
    sample: Sample, bandwidth: Bandwidth, at: np.ndarray | None = None
) -> np.ndarray:
    """eq:denrat: log f̂₁/f̂₀. With an intercept alone it equals β₀ + g̃ − log(n₁/n₀)."""
    cases, controls = sample.outcome, sample.controls

    def log_ratio(targets: np.ndarray) -> np.ndarray:
        kernels = _log_kernels(sample, bandwidth, targets)
        return logsumexp(kernels, axis=1, b=cases) - logsumexp(kernels, axis=1, b=controls)

    ratios = np.concatenate([log_ratio(targets) for targets in _batches(sample, at)])
    return ratios - np.log(cases.sum() / controls.sum())
