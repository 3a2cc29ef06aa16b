"""The two spline comparators: a logistic GAM with a thin-plate smooth, and Spatial+.

The basis is the thin-plate regression spline of Wood (2003), and smoothness maximises the
restricted likelihood (REML), as in mgcv's `gam(y ~ ... + s(u, v, k = 100), method = "REML")`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.linalg import cho_factor, cho_solve, null_space
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist
from scipy.special import expit, logit

from kernrisk.model.logistic import log_likelihood
from kernrisk.simulation.design import square_lattice

BASIS_SIZE = 100
_KNOTS_A_SIDE = 20
_PENALISED = BASIS_SIZE - 3  # a plane has no bending energy
_LOG_PENALTY_RANGE = (-12.0, 12.0)  # from all but unpenalised to a plane
_MAX_REFRESHES = 50
_STEPS_A_REFRESH = 3
_TOLERANCE = 1e-5  # on Newton's decrement: a squared distance in standard errors


@dataclass(frozen=True)
class SplineFit:
    coefficients: np.ndarray
    covariance: np.ndarray  # Bayesian, given the smoothing parameter
    log_odds: np.ndarray
    converged: bool


def _radial(points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The thin-plate kernel r² log r, up to a constant factor."""
    squared = cdist(points, knots, "sqeuclidean")
    logs = np.maximum(squared, np.finfo(float).tiny)
    return np.multiply(squared, np.log(logs, out=logs), out=logs)


@cache
def _knots_and_loadings() -> tuple[np.ndarray, np.ndarray]:
    """Combinations of radial functions whose bending energy is the sum of squared coefficients.

    Simulated locations are uniform on the square, so one lattice of knots serves every data set,
    and the eigendecomposition, which would cost more than all the fits, is done once.
    """
    knots = square_lattice(_KNOTS_A_SIDE)
    energy = _radial(knots, knots)
    values, vectors = np.linalg.eigh(energy)
    leading = vectors[:, np.argsort(-np.abs(values))[:BASIS_SIZE]]
    plane = np.column_stack([np.ones(len(knots)), knots])
    allowed = leading @ null_space(plane.T @ leading)
    bending, rotation = np.linalg.eigh(allowed.T @ energy @ allowed)
    return knots, allowed @ rotation / np.sqrt(bending)


def thin_plate_basis(points: np.ndarray) -> np.ndarray:
    """A centred basis for points in the unit square: two linear columns, then the penalised."""
    knots, loadings = _knots_and_loadings()
    basis = np.column_stack([points, _radial(points, knots) @ loadings])
    return basis - basis.mean(axis=0)


def _factor(gram: np.ndarray, log_penalty: float) -> tuple[np.ndarray, tuple, float]:
    """The ridge, the penalised information's Cholesky factor, and REML's determinant terms."""
    ridge = np.zeros(len(gram))
    ridge[-_PENALISED:] = np.exp(log_penalty)
    factor = cho_factor(gram + np.diag(ridge), check_finite=False)
    return ridge, factor, np.log(np.diag(factor[0])).sum() - _PENALISED * log_penalty / 2


def _best_log_penalty(criterion: Callable[[float], float]) -> float:
    search = minimize_scalar(
        criterion, bounds=_LOG_PENALTY_RANGE, method="bounded", options={"xatol": 0.05}
    )
    return float(search.x)


class _PenalisedLogistic:
    """Newton's method at one penalty after another, each starting where the last one ended."""

    def __init__(self, outcome: np.ndarray, columns: np.ndarray) -> None:
        self._outcome, self._columns = outcome, columns
        self.estimate = np.zeros(columns.shape[1])
        self.estimate[0] = logit(outcome.mean())
        self.log_odds = columns @ self.estimate
        self._log_likelihood = log_likelihood(outcome, self.log_odds)
        self._gram = self._information()

    def minus_reml(self, log_penalty: float) -> float:
        """Fit at this penalty, and return minus the Laplace-approximate restricted likelihood."""
        for _ in range(_MAX_REFRESHES):
            ridge, self.factor, determinants = _factor(self._gram, log_penalty)
            self.converged = not self._step(ridge)
            if self.converged:
                break
            # The information costs as much as several steps, so it serves for several.
            for _ in range(_STEPS_A_REFRESH):
                if not self._step(ridge):
                    break
            self._gram = self._information()
        return ridge @ self.estimate**2 / 2 - self._log_likelihood + determinants

    def _information(self) -> np.ndarray:
        probability = expit(self.log_odds)
        scaled = self._columns * np.sqrt(probability * (1 - probability))[:, None]
        return scaled.T @ scaled

    def _step(self, ridge: np.ndarray) -> bool:
        """Move uphill, halving a step that overshoots. False if the top is already reached."""
        score = (self._outcome - expit(self.log_odds)) @ self._columns - ridge * self.estimate
        step = cho_solve(self.factor, score, check_finite=False)
        if step @ score < _TOLERANCE:
            return False
        before = self._log_likelihood - ridge @ self.estimate**2 / 2
        while True:
            estimate = self.estimate + step
            self.log_odds = self._columns @ estimate
            self._log_likelihood = log_likelihood(self._outcome, self.log_odds)
            if not self._log_likelihood - ridge @ estimate**2 / 2 < before:
                self.estimate = estimate
                return True
            step /= 2


def fit_gam(outcome: np.ndarray, design: np.ndarray, basis: np.ndarray) -> SplineFit:
    """Penalised logistic regression on the design (intercept first) and a thin-plate basis."""
    model = _PenalisedLogistic(outcome, np.column_stack([design, basis]))
    model.minus_reml(_best_log_penalty(model.minus_reml))
    terms = design.shape[1]
    covariance = cho_solve(model.factor, np.eye(len(model.estimate), terms))[:terms]
    return SplineFit(model.estimate[:terms], covariance, model.log_odds, model.converged)


def smooth_values(values: np.ndarray, weights: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The weighted least-squares thin-plate smooth of `values`, with the error variance unknown."""
    columns = np.column_stack([np.ones(len(values)), basis])
    weighted = columns.T * weights
    gram, moments, total = weighted @ columns, weighted @ values, weights @ values**2
    freedom = len(values) - (len(gram) - _PENALISED)

    def solve(log_penalty: float) -> tuple[float, np.ndarray]:
        _, factor, determinants = _factor(gram, log_penalty)
        estimate = cho_solve(factor, moments)
        return freedom / 2 * np.log(total - moments @ estimate) + determinants, estimate

    return columns @ solve(_best_log_penalty(lambda value: solve(value)[0]))[1]


def fit_spatial_plus(
    outcome: np.ndarray, design: np.ndarray, basis: np.ndarray, gam: SplineFit, column: int
) -> SplineFit:
    """Spatial+ (Dupont, Wood and Augustin 2022): the GAM again, with one column residualised.

    The column's smooth spatial part is estimated under the Fisher weights of the fitted `gam`.
    """
    weights = expit(gam.log_odds) * expit(-gam.log_odds)
    residualised = design.copy()
    residualised[:, column] -= smooth_values(design[:, column], weights, basis)
    fit = fit_gam(outcome, residualised, basis)
    return replace(fit, converged=fit.converged and gam.converged)
