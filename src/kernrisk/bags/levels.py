"""Undoing the matching, so that a bag's coefficients are the population's.

Matching gives every stratum the same odds of a case, whatever its covariates. One intercept for
all would then pull toward zero the slope of anything that differs between strata. In a bag the
log-odds are really xβ + level − log(sampling fraction), so the last two go in as an offset.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, log_expit, logit

from kernrisk import model

_MAX_ITERATIONS = 50
_TOLERANCE = 1e-6
_ALIASED_BELOW = 1e-10
_BLOCK_ROWS = 100_000


class _Scatter:
    """A weighted design, split into its strata's `means` and the information `within` them.

    `constant` spans the combinations of columns that vary in no stratum, the intercept among them.
    """

    def __init__(self, design: np.ndarray, stratum: np.ndarray, weight: np.ndarray) -> None:
        members = csr_array((weight, (stratum, np.arange(len(stratum)))))
        self.weight = members.sum(axis=1)
        self.means = members @ design / np.maximum(self.weight, 1e-300)[:, None]
        self.within = np.zeros((design.shape[1],) * 2)
        for first in range(0, len(design), _BLOCK_ROWS):
            rows = slice(first, first + _BLOCK_ROWS)
            centred = design[rows] - self.means[stratum[rows]]
            self.within += (centred.T * weight[rows]) @ centred
        centre = np.average(self.means, axis=0, weights=self.weight)
        spread = np.diag(self.within) + self.weight @ (self.means - centre) ** 2
        scale = np.sqrt(np.maximum(spread, _ALIASED_BELOW * self.weight @ self.means**2) + 1e-300)
        values, vectors = np.linalg.eigh(self.within / np.outer(scale, scale))
        vectors, varies = vectors / scale[:, None], values > _ALIASED_BELOW
        self.constant = vectors[:, ~varies]
        self.inverse = vectors[:, varies] / values[varies] @ vectors[:, varies].T


def _fit_within(
    people: model.Sample, stratum: np.ndarray, has_cases: np.ndarray
) -> tuple[np.ndarray, np.ndarray, _Scatter]:
    """Slopes, and an intercept a stratum, by Newton's method with the intercepts eliminated."""
    design, cases, sizes = people.design, people.outcome, people.sizes * has_cases[stratum]

    def likelihood(log_odds: np.ndarray) -> float:
        return float(cases @ log_odds + sizes @ log_expit(-log_odds))

    share = np.bincount(stratum, cases) / np.bincount(stratum, people.sizes).clip(1e-300)
    slopes, intercepts = np.zeros(design.shape[1]), logit(np.where(has_cases, share, 0.5))
    intercepts -= people.offsets.mean()
    log_odds = people.offsets + intercepts[stratum]
    for _ in range(_MAX_ITERATIONS):
        fitted = expit(log_odds)
        scatter = _Scatter(design, stratum, sizes * fitted * (1 - fitted))
        residual = cases - sizes * fitted
        surplus = np.bincount(stratum, residual)
        step = scatter.inverse @ (residual @ design - surplus @ scatter.means)
        shift = surplus / np.maximum(scatter.weight, 1e-300) - scatter.means @ step
        change, before, length = design @ step + shift[stratum], likelihood(log_odds), 1.0
        while likelihood(log_odds + length * change) < before - 1e-9 * (1 - before):
            length /= 2
        slopes, intercepts = slopes + length * step, intercepts + length * shift
        log_odds = log_odds + length * change
        if np.abs(change[sizes > 0]).max() < _TOLERANCE:
            break
    return slopes, intercepts, scatter


def stratum_levels(people: model.Sample, stratum: np.ndarray) -> np.ndarray:
    """Each stratum's log-odds beyond the covariates, from the whole population; 0 without cases.

    A term that is constant in every stratum, such as sex when matching on sex, keeps its effect.
    """
    has_cases = np.bincount(stratum, people.outcome) > 0
    if len(has_cases) == 1:
        return np.zeros(1)
    slopes, intercepts, scatter = _fit_within(people, stratum, has_cases)
    explained = people.offsets + people.design @ slopes
    between = replace(people, design=people.design @ scatter.constant, offset=explained)
    shared = scatter.means @ scatter.constant @ model.fit_logistic(between).coefficients
    return np.where(has_cases, intercepts - shared, 0)


def given_levels(bag: model.Sample, fit: model.KernelFit) -> tuple[model.Sample, model.KernelFit]:
    """The same fit, with errors that do not take the estimated levels as known.

    What the design holds between strata, and the levels have used up, moves into the offset.
    """
    weight = bag.sizes * fit.fitted * expit(-fit.log_odds)
    stratum = np.unique_inverse(np.asarray(bag.strata))[1]
    scatter = _Scatter(bag.design, stratum, weight)
    root, shared = np.sqrt(scatter.weight)[:, None], scatter.means @ scatter.constant
    kept = shared @ np.linalg.lstsq(root * shared, root * scatter.means)[0]
    used = (scatter.means - kept)[stratum]
    bag = replace(bag, design=bag.design - used, offset=bag.offsets + used @ fit.coefficients)
    return bag, replace(fit, covariance=np.linalg.inv((bag.design.T * weight) @ bag.design))
