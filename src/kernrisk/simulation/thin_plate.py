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
from scipy.special import expit, logit, xlogy

from kernrisk.model.logistic import log_likelihood
from kernrisk.simulation.design import square_lattice

BASIS_SIZE = 100
_KNOTS_A_SIDE = 20
_PENALISED = BASIS_SIZE - 3  # a plane has no bending energy
_LOG_PENALTY_RANGE = (-12.0, 12.0)  # from all but unpenalised to a plane
_MAX_STEPS = 50
_TOLERANCE = 1e-7  # on Newton's decrement: a squared distance in standard errors


@dataclass(frozen=True)
class SplineFit:
    coefficients: np.ndarray
    covariance: np.ndarray  # Bayesian, given the smoothing parameter
    fitted: np.ndarray  # probabilities
    converged: bool


def _radial(points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The thin-plate kernel r² log r, up to a constant factor."""
    squared = cdist(points, knots, "sqeuclidean")
    return xlogy(squared, squared)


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
        criterion, bounds=_LOG_PENALTY_RANGE, method="bounded", options={"xatol": 0.02}
    )
    return float(search.x)


def fit_gam(outcome: np.ndarray, design: np.ndarray, basis: np.ndarray) -> SplineFit:
    """Penalised logistic regression on the design (intercept first) and a thin-plate basis."""
    columns = np.column_stack([design, basis])
    estimate = np.zeros(columns.shape[1])
    estimate[0] = logit(outcome.mean())

    def misfit(theta: np.ndarray, ridge: np.ndarray) -> float:
        return ridge @ theta**2 / 2 - log_likelihood(outcome, columns @ theta)

    def solve(log_penalty: float) -> tuple[float, tuple, bool]:
        """Newton's method from the last estimate, then minus the Laplace-approximate REML."""
        nonlocal estimate
        for _ in range(_MAX_STEPS):
            probability = expit(columns @ estimate)
            scaled = columns * np.sqrt(probability * (1 - probability))[:, None]
            ridge, factor, determinants = _factor(scaled.T @ scaled, log_penalty)
            score = columns.T @ (outcome - probability) - ridge * estimate
            step = cho_solve(factor, score, check_finite=False)
            before = misfit(estimate, ridge)
            if converged := bool(step @ score < _TOLERANCE):
                break
            while misfit(estimate + step, ridge) > before:
                step /= 2
            estimate = estimate + step
        return before + determinants, factor, converged

    _, factor, converged = solve(_best_log_penalty(lambda value: solve(value)[0]))
    terms = design.shape[1]
    covariance = cho_solve(factor, np.eye(len(estimate), terms))[:terms]
    return SplineFit(estimate[:terms], covariance, expit(columns @ estimate), converged)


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
    weights = gam.fitted * (1 - gam.fitted)
    residualised = design.copy()
    residualised[:, column] -= smooth_values(design[:, column], weights, basis)
    fit = fit_gam(outcome, residualised, basis)
    return replace(fit, converged=fit.converged and gam.converged)
