"""The covariate-only logistic fit: the starting point of every fit, and the Monte Carlo null."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, logit

from kernrisk.model.design import Design, upper_factor
from kernrisk.model.design import whitening as whitening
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


def log_likelihood(
    outcome: np.ndarray, log_odds: np.ndarray, trials: np.ndarray | None = None
) -> float:
    """The Bernoulli log-likelihood, summed over the `trials` people of each record."""
    sizes = 1 if trials is None else trials
    # −log(1 + e^η) for everyone, and η more for a case, in a form that cannot overflow.
    softplus = np.maximum(log_odds, 0) + np.log1p(np.exp(-np.abs(log_odds)))
    return float((outcome * log_odds - sizes * softplus).sum())


def conditional_covariance(
    design: np.ndarray, log_odds: np.ndarray, trials: np.ndarray | None = None
) -> np.ndarray:
    """(XᵀWX)⁻¹, with any smooth in `log_odds` treated as a fixed offset (paper, 3.1.4)."""
    sizes = 1 if trials is None else trials
    upper = upper_factor(design, sizes * expit(log_odds) * expit(-log_odds))
    if not (np.isfinite(upper).all() and np.diag(upper).all()):
        return np.full_like(upper, np.nan)
    inverse = solve_triangular(upper, np.eye(len(upper)))
    return inverse @ inverse.T


def fit_logistic(sample: Sample) -> LogisticFit:
    """Maximum likelihood by Newton's method, halving any step that lowers the likelihood."""
    design, outcome, sizes = Design(sample.design), sample.outcome, sample.sizes
    # Start from the overall odds, which for rare cases are many steps from even.
    level = logit(outcome.sum() / sizes.sum()) - np.average(sample.offsets, weights=sizes)
    ones = np.ones(len(sample))
    theta = np.linalg.solve(design.information(ones), design.column_sums(level * ones))
    log_odds = sample.offsets + design @ theta
    best = log_likelihood(outcome, log_odds, sizes)
    converged, iterations = False, 0
    while not converged and iterations < _MAX_ITERATIONS:
        fitted = expit(log_odds)
        information = design.information(sizes * fitted * expit(-log_odds))
        step = np.linalg.lstsq(information, design.column_sums(outcome - sizes * fitted))[0]
        change, lowest = design @ step, best - 1e-9 * (1 - best)
        converged = bool(np.abs(change).max() < _TOLERANCE)
        while (best := log_likelihood(outcome, log_odds + change, sizes)) < lowest:
            step, change = step / 2, change / 2
        theta, log_odds, iterations = theta + step, log_odds + change, iterations + 1
    # Under separation the steps also vanish, but only because the weights have.
    converged &= bool(np.linalg.cond(information) < 1e12)
    covariance = conditional_covariance(sample.design, log_odds, sample.trials)
    return LogisticFit(design.basis @ theta, covariance, log_odds, converged, iterations)
