"""Counts that are known only to lie in a range.

The covariates are fitted to the censored likelihood by EM (Dempster, Laird and Rubin 1977). Each
hidden count is then drawn from that fit, within its range. If the covariates are the whole story,
the completed table is distributed as the true one was, so a test of it keeps its level. Counts
that vary more than chance allows are drawn with that noise too, as negative binomials: without
it, small areas would be given too many cases.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, gammaln, log_expit, logsumexp, softmax

from kernrisk.model.conditional import stratum_numbers
from kernrisk.model.matched import centre_within, fit_conditional
from kernrisk.model.sample import Sample

_MAX_ITERATIONS = 500
_TOLERANCE = 1e-6
# The noise and the covariates are fitted in turn this often.
_ROUNDS = 4
# Twice the gain in log-likelihood that shows noise: a one-sided test at 5%.
_NOISE_SHOWN = 2.706
_LOG_NOISE_LIMITS = (-12.0, 3.0)
# A slope that keeps less than this share of its information has no estimate worth the name.
_LEAST_INFORMATION = 0.02


@dataclass(frozen=True, eq=False)
class Censoring:
    """For each record, its count's range, its mean within that, and the information that is lost.

    A count that was seen has its own value for a range, and loses none. `chance` is that of a
    hidden count's range, and `log_likelihood` that of the covariates, given what was seen.
    """

    hidden: np.ndarray
    low: np.ndarray
    high: np.ndarray
    mean: np.ndarray
    lost: np.ndarray
    chance: np.ndarray
    log_likelihood: float


class _Ranges:
    """The hidden counts of a sample. Arrays are records × the counts 0, 1, …"""

    def __init__(self, sample: Sample, low: np.ndarray, high: np.ndarray) -> None:
        self.hidden = hidden = ~np.isnan(low)
        self._sample, self._trials = sample, sample.sizes[hidden, None]
        self.counts = counts = np.arange(int(high[hidden].max()) + 1)
        with np.errstate(divide="ignore"):
            steps = np.log(np.maximum(self._trials - counts[:-1], 0) / counts[1:])
        ways = np.column_stack([np.zeros(hidden.sum()), steps.cumsum(axis=1)])
        allowed = (counts >= low[hidden, None]) & (counts <= high[hidden, None])
        self._log_ways = np.where(allowed, ways, -np.inf)

    def log_chances(self, log_odds: np.ndarray, noise: float) -> np.ndarray:
        """The logarithm of each count's chance, and −∞ outside the range."""
        own = log_odds[self.hidden, None]
        binomial = self._log_ways + self.counts * own + self._trials * log_expit(-own)
        return binomial + _log_mixing(self.counts, self._trials * expit(own), noise)

    def fit_noise(self, log_odds: np.ndarray) -> float:
        """The variance of the factor by which each row's risk strays; 0 unless it shows."""
        from scipy.optimize import minimize_scalar

        seen = ~self.hidden & (self._sample.sizes > 0)
        cases, means = self._sample.outcome[seen], (self._sample.sizes * expit(log_odds))[seen]

        def deviance(noise: float) -> float:
            in_range = logsumexp(self.log_chances(log_odds, noise), axis=1)
            return -2 * (in_range.sum() + _log_mixing(cases, means, noise).sum())

        best = minimize_scalar(lambda log: deviance(np.exp(log)), bounds=_LOG_NOISE_LIMITS)
        return float(np.exp(best.x)) if deviance(0) - best.fun > _NOISE_SHOWN else 0.0


def _log_mixing(counts: np.ndarray, means: np.ndarray, noise: float) -> np.ndarray:
    """The log of a negative binomial's chance over the Poisson's. Its variance is μ + noise·μ²."""
    if not noise:
        return np.zeros_like(means)
    shape = 1 / noise
    rising = gammaln(counts + shape) - gammaln(shape) - counts * np.log(shape + means)
    return rising - shape * np.log1p(noise * means) + means


def complete_counts(
    sample: Sample, low: np.ndarray, high: np.ndarray, seed: int
) -> tuple[Sample, Censoring]:
    """`low` and `high` are NaN where the count was seen. Raises if a slope has no estimate."""
    ranges, mean, noise = _Ranges(sample, low, high), sample.outcome.copy(), 0.0
    hidden = ranges.hidden
    for turn in range(_ROUNDS):
        for _ in range(_MAX_ITERATIONS):
            log_odds = fit_conditional(replace(sample, outcome=mean)).log_odds
            logs = ranges.log_chances(log_odds, noise)
            before, mean[hidden] = mean[hidden], softmax(logs, axis=1) @ ranges.counts
            if np.abs(mean[hidden] - before).max() < _TOLERANCE:
                break
        if turn == _ROUNDS - 1 or not (found := ranges.fit_noise(log_odds)):
            break
        noise = found
    lost, chance, drawn = np.zeros(len(mean)), np.ones(len(mean)), mean.copy()
    variance = np.maximum(softmax(logs, axis=1) @ ranges.counts**2 - mean[hidden] ** 2, 0)
    lost[hidden] = variance / (1 + noise * (sample.sizes * expit(log_odds))[hidden])
    _check_information(sample, log_odds, lost)
    chance[hidden] = np.exp(logsumexp(logs, axis=1))
    # A stream of its own, so that the draw is independent of the tests' draws.
    generator = np.random.default_rng([seed, len(sample), len(logs)])
    drawn[hidden] = (logs + generator.gumbel(size=logs.shape)).argmax(axis=1)
    likelihood = (mean * log_odds + sample.sizes * log_expit(-log_odds))[~hidden].sum()
    likelihood += logsumexp(ranges.log_chances(log_odds, 0), axis=1).sum()
    low, high = (np.where(hidden, end, mean) for end in (low, high))
    censoring = Censoring(hidden, low, high, mean, lost, chance, float(likelihood))
    return replace(sample, outcome=drawn), censoring


def _check_information(sample: Sample, log_odds: np.ndarray, lost: np.ndarray) -> None:
    weight = sample.sizes * np.exp(log_expit(log_odds) + log_expit(-log_odds))
    stratum = stratum_numbers(sample.strata, len(sample))
    slopes = centre_within(sample.design[:, 1:], weight, stratum)
    whole, missing = ((slopes.T * w) @ slopes for w in (weight, lost))
    shares = np.linalg.eigvals(np.linalg.pinv(whole) @ missing).real
    if 1 - max(shares.max(initial=0), lost.sum() / weight.sum()) < _LEAST_INFORMATION:
        raise ValueError("the counts that were seen do not determine the covariates' fit")
