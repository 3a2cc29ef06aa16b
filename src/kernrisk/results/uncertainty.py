"""The coefficients' errors, where the paper's formula for them does not hold.

That formula takes each count as seen and as independent of the others, and any levels of the
periods as known. Suppression, overdispersion and a removed trend each break one of these.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from kernrisk.inputs.records import Records
from kernrisk.inputs.time.periods import number_periods
from kernrisk.model import Estimates, Sample
from kernrisk.model.baseline import Baseline
from kernrisk.model.matched import centre_within, fit_conditional
from kernrisk.model.robust import RobustEstimates, jackknife


class Inference(NamedTuple):
    """`effective_slopes` is Takeuchi's penalty, tr(JV): the slopes' number if the model holds.

    `plain_errors` are what the errors would be if overdispersion were ignored.
    """

    estimates: Estimates | RobustEstimates
    effective_slopes: float | None = None
    plain_errors: np.ndarray | None = None


def allow_for_design(
    records: Records, estimates: Estimates | RobustEstimates, noisy: Baseline | None
) -> Inference:
    """`noisy` is given if its areas are overdispersed. Each is then a cluster of its records.

    An area's noise grows with the square of its size, so no one factor corrects the errors of
    unequal areas, as quasi-likelihood would have it. The jackknife assumes no such rule.
    """
    censoring, sample = records.censoring, records.sample
    adjusted = noisy is not None or censoring is not None or records.detrended
    if not adjusted or not len(estimates.estimate):
        return Inference(estimates)
    seen = sample if censoring is None else replace(sample, outcome=censoring.mean)
    design, log_odds, coefficients = _covariates_alone(seen, records)
    weights = seen.sizes * expit(log_odds) * expit(-log_odds)
    estimate, residuals = estimates.estimate, seen.outcome - seen.sizes * expit(log_odds)
    if censoring is not None:
        # The fit saw drawn counts. This takes out their noise, and the information they feign.
        estimate = estimate + coefficients - _covariates_alone(sample, records)[2]
        weights = np.maximum(weights - censoring.lost, 0)
    information = (design.T * weights) @ design
    independent = np.linalg.inv(information)
    if records.clusters is None:
        # Bags add the noise of sampling controls.
        independent = _at_least(independent, estimates.covariance)
    clusters = records.clusters if records.clusters is not None or noisy is None else noisy.area
    if clusters is None:
        return Inference(Estimates(estimate, independent))
    robust = jackknife(estimate, design, weights, residuals, clusters)
    if records.clusters is None:
        robust = replace(robust, covariance=_at_least(robust.covariance, independent))
    slopes = slice(0 if records.matched else 1, None)
    ratios = np.linalg.solve(independent[slopes, slopes], robust.covariance[slopes, slopes])
    penalty = float(np.trace(ratios))
    if noisy is None:
        return Inference(robust)
    return Inference(
        robust, penalty if np.isfinite(penalty) else None, independent.diagonal() ** 0.5
    )


def _covariates_alone(sample: Sample, records: Records) -> tuple[np.ndarray, ...]:
    """The design whose information counts, and the log-odds and coefficients of its fit."""
    levels = sample.strata
    if not records.matched:
        levels = number_periods(sample.points) if records.detrended else np.zeros(len(sample), int)
    fit = fit_conditional(replace(sample, strata=levels))
    weights = sample.sizes * expit(fit.log_odds) * expit(-fit.log_odds)
    slopes = sample.design[:, 1:]
    within = centre_within(slopes, weights, np.asarray(levels))
    if records.matched:
        return within, fit.log_odds, fit.coefficients
    level = np.average(fit.log_odds - sample.offsets - slopes @ fit.coefficients, weights=weights)
    design = np.column_stack([sample.design[:, 0], within + weights @ slopes / weights.sum()])
    return design, fit.log_odds, np.append(level, fit.coefficients)


def _at_least(covariance: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Raise any variance that is below its floor. One that is unknown stays so."""
    shortfall = np.maximum(least.diagonal() - covariance.diagonal(), 0)
    scale = np.sqrt(1 + np.nan_to_num(shortfall / covariance.diagonal()))
    return covariance * np.outer(scale, scale)
