"""The covariate-only model with a level for each stratum or matched set.

Small sets use the conditional likelihood, as R's `clogit` does, since fitting a level for each
would bias the slopes. In a large set the two agree, and its level is fitted.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, log_expit, logit

from kernrisk.model.conditional import stratum_numbers, tilt
from kernrisk.model.design import cross_product
from kernrisk.model.logistic import LogisticFit
from kernrisk.model.sample import Sample

_MOST_PEOPLE, _MOST_CASES = 2000, 200
_MAX_ITERATIONS = 40
_TOLERANCE = 1e-7
_LOG_ODDS_LIMIT = 30.0
_IMPOSSIBLE = -1e30


class _Sets(NamedTuple):
    """Sets with the same number of cases. `rows` is members × sets, padded with −1."""

    rows: np.ndarray
    cases: int


class _Score(NamedTuple):
    log_likelihood: float
    information: np.ndarray
    expected: np.ndarray


@dataclass(frozen=True, eq=False)
class ConditionalFit(LogisticFit):
    """`linear` is Xβ with any offset: the log-odds, up to each set's unknown level."""

    log_likelihood: float
    linear: np.ndarray


def _means(values: np.ndarray, weight: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    members = sparse.csc_array((weight, stratum, np.arange(len(weight) + 1)))
    return members @ values / np.maximum(np.bincount(stratum, weight), 1e-300)[:, None]


def centre_within(values: np.ndarray, weight: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    """Each column less its weighted mean in the record's stratum."""
    centred = _means(values, weight, stratum).take(stratum, axis=0)
    return np.subtract(values, centred, out=centred)


def _small_sets(sample: Sample, stratum: np.ndarray, small: np.ndarray) -> Iterator[_Sets]:
    """A count stands as that many members."""
    rows = np.flatnonzero(small[stratum])
    rows = rows[np.argsort(stratum[rows], kind="stable")]
    rows = np.repeat(rows, sample.sizes[rows].astype(int))
    people = np.bincount(stratum[rows], minlength=len(small))
    cases, first = np.bincount(stratum, sample.outcome), np.cumsum(people) - people
    kinds = np.column_stack([cases, np.ceil(np.log2(np.maximum(people, 1)))])
    for kind in np.unique(kinds[small], axis=0):
        sets = np.flatnonzero(small & (kinds == kind).all(axis=1))
        rank = np.arange(people[sets].max())[:, None]
        members = rows.take(first[sets] + rank, mode="clip")
        yield _Sets(np.where(rank < people[sets], members, -1), int(kind[0]))


def _subset_sums(log_odds: np.ndarray, cases: int) -> np.ndarray:
    """[j, k, set]: the log of the sum, over k of the first j members, of their odds' product."""
    sums = np.full((len(log_odds) + 1, cases + 1, log_odds.shape[1]), _IMPOSSIBLE)
    sums[:, 0] = 0
    for k in range(cases):
        np.logaddexp.accumulate(sums[:-1, k] + log_odds, out=sums[1:, k + 1])
    return sums


def _conditional(sets: _Sets, design: np.ndarray, linear: np.ndarray) -> _Score:
    """The likelihood's denominator, the variance of Xᵀy, and each member's chance."""
    log_odds, values = np.where(sets.rows < 0, _IMPOSSIBLE, linear[sets.rows]), design[sets.rows]
    before, after = (_subset_sums(odds, sets.cases) for odds in (log_odds, log_odds[::-1]))
    total = before[-1, -1]
    # [j, k, set]: the chance that member j is a case, with k cases ahead of it.
    joint = np.exp(before[:-1, :-1] + log_odds[:, None] + after[-2::-1, -2::-1] - total)
    chance = joint.sum(axis=1)
    flat = values.reshape(chance.size, design.shape[1])
    mean = np.einsum("js,jsp->sp", chance, values)
    information = (flat.T * chance.ravel()) @ flat - mean.T @ mean
    # [j, set]: the mean of Xᵀy over the members ahead of j, given that k of them are cases.
    ahead = np.zeros(values.shape)
    for k in range(1, sets.cases):
        is_last = np.exp(before[:-2, k - 1] + log_odds[:-1] - before[-1, k])[..., None]
        sums = np.cumsum(is_last * (ahead + values)[:-1], axis=0)
        ahead[1:] = sums / np.maximum(np.cumsum(is_last, axis=0), 1e-300)
        pairs = flat.T @ (joint[:, k, :, None] * ahead).reshape(flat.shape)
        information += pairs + pairs.T
    expected = np.bincount(sets.rows.ravel() + 1, chance.ravel(), len(linear) + 1)[1:]
    return _Score(-total.sum(), information, expected)


def _profiled(
    outcome: np.ndarray,
    sizes: np.ndarray,
    design: np.ndarray,
    linear: np.ndarray,
    stratum: np.ndarray,
    log_odds: np.ndarray,
) -> _Score:
    """The same for large sets, whose `log_odds` have each one's level at its best."""
    expected = sizes * expit(log_odds)
    weight = expected * expit(-log_odds)
    means = _means(design, weight, stratum)
    information = cross_product(design, weight) - (means.T * np.bincount(stratum, weight)) @ means
    fit = outcome @ (log_odds - linear) + sizes @ log_expit(-log_odds)
    return _Score(fit, information, expected)


class _Likelihood:
    def __init__(self, sample: Sample, design: np.ndarray, stratum: np.ndarray) -> None:
        self._sample, self._design = sample, design
        people, cases = np.bincount(stratum, sample.sizes), np.bincount(stratum, sample.outcome)
        whole = np.bincount(stratum, sample.sizes % 1 + sample.outcome % 1) == 0
        mixed = (cases > 0) & (cases < people)
        small = mixed & whole & (people <= _MOST_PEOPLE) & (cases <= _MOST_CASES)
        self._informative = mixed[stratum]
        self._sets = list(_small_sets(sample, stratum, small))
        self._rest = np.flatnonzero((mixed & ~small)[stratum])
        self._rest_stratum = stratum_numbers(stratum[self._rest], 0)
        self._rest_design = design if len(self._rest) == len(design) else design[self._rest]
        # The large sets' levels move little from one step to the next.
        self._levels = np.zeros(len(self._rest))

    def __call__(self, beta: np.ndarray) -> _Score:
        sample, rest = self._sample, self._rest
        linear = sample.offsets + self._design @ beta
        fit = (sample.outcome * self._informative) @ linear
        information, expected = np.zeros((len(beta),) * 2), sample.outcome * ~self._informative
        for sets in self._sets:
            part = _conditional(sets, self._design, linear)
            fit, information = fit + part.log_likelihood, information + part.information
            expected += part.expected
        if len(rest):
            outcome, sizes, linear = sample.outcome[rest], sample.sizes[rest], linear[rest]
            stratum = self._rest_stratum
            log_odds = tilt(linear + self._levels, sizes, stratum, np.bincount(stratum, outcome))
            self._levels = log_odds - linear
            part = _profiled(outcome, sizes, self._rest_design, linear, stratum, log_odds)
            fit, information = fit + part.log_likelihood, information + part.information
            expected[rest] = part.expected
        return _Score(fit, information, expected)


def fit_conditional(sample: Sample) -> ConditionalFit:
    """The slopes given each of `sample.strata`'s cases; there is no intercept.

    `log_odds` is that of each record's chance of being a case, given its set. A slope that the
    sets absorb stays at zero, with no variance, and the fit then counts as not converged.
    """
    stratum = stratum_numbers(sample.strata, len(sample))
    design = centre_within(sample.design[:, 1:], sample.sizes, stratum)
    spreads = sample.design[:, 1:].std(axis=0)
    design /= np.where(spreads > 0, spreads, 1)
    values, vectors = np.linalg.eigh(design.T @ design / len(design))
    kept = values > 1e-12
    basis = vectors[:, kept] / np.sqrt(values[kept])
    design = design @ basis
    basis /= np.where(spreads > 0, spreads, 1)[:, None]

    likelihood, beta = _Likelihood(sample, design, stratum), np.zeros(kept.sum())
    score, converged, iterations = likelihood(beta), not len(beta), 0
    while not converged and iterations < _MAX_ITERATIONS:
        step = np.linalg.lstsq(score.information, design.T @ (sample.outcome - score.expected))[0]
        converged = bool(np.abs(step).max() < _TOLERANCE)
        floor = score.log_likelihood - 1e-9 * (1 + abs(score.log_likelihood))
        while (trial := likelihood(beta + step)).log_likelihood < floor and step.any():
            step /= 2
        beta, score, iterations = beta + step, trial, iterations + 1
    # Under separation the steps also vanish, but only because the information has.
    converged &= bool(kept.all() and (np.linalg.eigvalsh(score.information) > 1e-6).all())
    chance = np.divide(score.expected, sample.sizes, np.zeros(len(sample)), where=sample.sizes > 0)
    log_odds = np.clip(logit(chance.clip(0, 1)), -_LOG_ODDS_LIMIT, _LOG_ODDS_LIMIT)
    covariance = basis @ np.linalg.pinv(score.information) @ basis.T
    more = (score.log_likelihood, sample.offsets + design @ beta)
    return ConditionalFit(basis @ beta, covariance, log_odds, converged, iterations, *more)


def given_sets(sample: Sample) -> Sample:
    """The sample with its covariates and sets as an offset, ready for a kernel smooth."""
    fit = fit_conditional(sample)
    intercept = sample.design[:, :1]
    return replace(sample, design=intercept, offset=fit.log_odds, draw_log_odds=fit.linear)
