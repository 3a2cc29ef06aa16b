"""Undoing the matching, so that a bag's coefficients are the population's.

Matching gives every stratum the same odds of a case, whatever its covariates. One intercept for
all would then pull toward zero the slope of anything that differs between strata. In a bag the
log-odds are really xβ + level − log(sampling fraction), so the last two go in as an offset.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from kernrisk import model
from kernrisk.model.conditional import stratum_numbers, tilt
from kernrisk.model.matched import centre_within, fit_conditional

_CONSTANT_BELOW = 1e-12


def _constant_part(design: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """The intercept, and the other combinations of columns that vary in no stratum."""
    columns = design[:, 1:] - design[:, 1:].mean(axis=0)
    columns /= columns.std(axis=0)
    within = centre_within(columns, np.ones(len(columns)), stratum)
    values, vectors = np.linalg.eigh(within.T @ within / len(within))
    return np.column_stack([design[:, 0], columns @ vectors[:, values < _CONSTANT_BELOW]])


def stratum_levels(people: model.Sample, stratum: np.ndarray) -> np.ndarray:
    """Each stratum's log-odds beyond the covariates, from the whole population; 0 without cases.

    A term that is constant in every stratum, such as sex when matching on sex, keeps its effect.
    """
    cases = np.bincount(stratum, people.outcome)
    if len(cases) == 1:
        return np.zeros(1)
    slopes = fit_conditional(replace(people, strata=stratum)).coefficients
    explained = people.offsets + people.design[:, 1:] @ slopes
    between = replace(people, design=_constant_part(people.design, stratum), offset=explained)
    shared = model.fit_logistic(between).log_odds
    beyond = tilt(shared, people.sizes, stratum, cases) - shared
    return np.where(cases > 0, beyond[np.unique_all(stratum).indices], 0)


def given_levels(bag: model.Sample, fit: model.KernelFit) -> tuple[model.Sample, model.KernelFit]:
    """The same fit, with errors that do not take the estimated levels as known.

    What the design holds between strata, and the levels have used up, moves into the offset.
    """
    weight = bag.sizes * fit.fitted * expit(-fit.log_odds)
    stratum, root = stratum_numbers(bag.strata, len(bag)), np.sqrt(weight)[:, None]
    means = bag.design - centre_within(bag.design, weight, stratum)
    shared = _constant_part(bag.design, stratum)
    used = means - shared @ np.linalg.lstsq(root * shared, root * means)[0]
    bag = replace(bag, design=bag.design - used, offset=bag.offsets + used @ fit.coefficients)
    return bag, replace(fit, covariance=np.linalg.inv((bag.design.T * weight) @ bag.design))
