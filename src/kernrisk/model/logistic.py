"""The covariate-only logistic fit: the starting point of every fit, and the Monte Carlo null."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, log_expit

from kernrisk.model.sample import Sample

_MAX_ITERATIONS = 50
_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class LogisticFit:
    coefficients: np.ndarray
    covariance: np.ndarray
    log_odds: np.ndarray
    converged: bool
    iterations: int

    @property
    def fitted(self) -> np.ndarray:
        return expit(self.log_odds)


def log_likelihood(outcome: np.ndarray, log_odds: np.ndarray) -> float:
    """The Bernoulli log-likelihood."""
    return float(log_expit((2 * outcome - 1) * log_odds).sum())


def whitening(design: np.ndarray) -> np.ndarray:
    """The matrix A that makes the columns of XA orthogonal, each with a mean square of one.

    Fitting on XA keeps the normal equations well conditioned whatever the columns' units.
    """
    upper = np.linalg.qr(design, mode="r")
    if (
        len(design) < design.shape[1]
        or (np.abs(np.diag(upper)) <= 1e-11 * np.linalg.norm(upper, axis=0)).any()
    ):
        raise ValueError("the columns of the design are collinear")
    return solve_triangular(upper, np.eye(len(upper))) * np.sqrt(len(design))


def conditional_covariance(design: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    """(XᵀWX)⁻¹, with any smooth in `log_odds` treated as a fixed offset (paper, 3.1.4)."""
    root_weight = np.sqrt(expit(log_odds) * expit(-log_odds))
    upper = np.linalg.qr(design * root_weight[:, None], mode="r")
    if not (np.isfinite(upper).all() and np.diag(upper).all()):
        return np.full_like(upper, np.nan)
    inverse = solve_triangular(upper, np.eye(len(upper)))
    return inverse @ inverse.T


def fit_logistic(sample: Sample) -> LogisticFit:
    """Maximum likelihood by Newton's method, halving any step that lowers the likelihood."""
    basis = whitening(sample.design)
    design, outcome = sample.design @ basis, sample.outcome
    theta, log_odds = np.zeros(len(basis)), sample.offsets
    converged, iterations = False, 0
    while not converged and iterations < _MAX_ITERATIONS:
        fitted = expit(log_odds)
        information = (design.T * (fitted * expit(-log_odds))) @ design
        step = np.linalg.lstsq(information, design.T @ (outcome - fitted))[0]
        change, before = design @ step, log_likelihood(outcome, log_odds)
        converged = bool(np.abs(change).max() < _TOLERANCE)
        while log_likelihood(outcome, log_odds + change) < before - 1e-9 * (1 - before):
            step, change = step / 2, change / 2
        theta, log_odds, iterations = theta + step, log_odds + change, iterations + 1
    # Under separation the steps also vanish, but only because the weights have.
    converged &= bool(np.linalg.cond(information) < 1e12)
    covariance = conditional_covariance(sample.design, log_odds)
    return LogisticFit(basis @ theta, covariance, log_odds, converged, iterations)
