"""Counts that are known only to lie in a range.

The covariates are fitted to the censored likelihood by EM (Dempster, Laird and Rubin 1977). Each
hidden count is then drawn from that fit, within its range. If the covariates are the whole story,
the completed table is distributed as the true one was, so a test of it keeps its level.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_expit, logsumexp

from kernrisk.model.conditional import stratum_numbers
from kernrisk.model.matched import centre_within, fit_conditional
from kernrisk.model.sample import Sample

_MAX_ITERATIONS = 500
_TOLERANCE = 1e-6
# A slope that keeps less than this share of its information has no estimate worth the name.
_LEAST_INFORMATION = 0.02


@dataclass(frozen=True, eq=False)
class Censoring:
    """For each record, its count's range, and its mean and variance within that range.

    A count that was seen has its own value for a range, and no variance. `chance` is that of a
    hidden count's range, and `log_likelihood` that of the covariates, given what was seen.
    """

    hidden: np.ndarray
    low: np.ndarray
    high: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    chance: np.ndarray
    log_likelihood: float


def _log_chances(
    log_odds: np.ndarray, trials: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """records × counts: the binomial's logarithm at 0, 1, …, and −∞ outside each one's range."""
    counts = np.arange(int(high.max()) + 1)
    with np.errstate(divide="ignore"):
        steps = np.log(np.maximum(trials[:, None] - counts[:-1], 0) / counts[1:])
    ways = np.column_stack([np.zeros(len(trials)), steps.cumsum(axis=1)])
    logs = ways + counts * log_odds[:, None] + (trials * log_expit(-log_odds))[:, None]
    return np.where((counts >= low[:, None]) & (counts <= high[:, None]), logs, -np.inf)


def complete_counts(
    sample: Sample, low: np.ndarray, high: np.ndarray, seed: int
) -> tuple[Sample, Censoring]:
    """`low` and `high` are NaN where the count was seen. Raises if a slope has no estimate."""
    hidden, mean = ~np.isnan(low), sample.outcome.copy()
    ranges = sample.sizes[hidden], low[hidden], high[hidden]
    for _ in range(_MAX_ITERATIONS):
        log_odds = fit_conditional(replace(sample, outcome=mean)).log_odds
        logs = _log_chances(log_odds[hidden], *ranges)
        in_range = logsumexp(logs, axis=1)
        shares, counts = np.exp(logs - in_range[:, None]), np.arange(logs.shape[1])
        before, mean[hidden] = mean[hidden], shares @ counts
        if np.abs(mean[hidden] - before).max() < _TOLERANCE:
            break
    variance, chance, drawn = np.zeros(len(mean)), np.ones(len(mean)), mean.copy()
    variance[hidden] = np.maximum(shares @ counts**2 - mean[hidden] ** 2, 0)
    chance[hidden] = np.exp(in_range)
    _check_information(sample, log_odds, variance)
    # A stream of its own, so that the draw is independent of the tests' draws.
    generator = np.random.default_rng([seed, len(sample), 1977])
    drawn[hidden] = (logs + generator.gumbel(size=logs.shape)).argmax(axis=1)
    seen = (mean * log_odds + sample.sizes * log_expit(-log_odds))[~hidden].sum()
    low, high = (np.where(hidden, end, mean) for end in (low, high))
    censoring = Censoring(hidden, low, high, mean, variance, chance, seen + in_range.sum())
    return replace(sample, outcome=drawn), censoring


def _check_information(sample: Sample, log_odds: np.ndarray, variance: np.ndarray) -> None:
    """The observed information is the complete one less the hidden counts' variance."""
    weight = sample.sizes * np.exp(log_expit(log_odds) + log_expit(-log_odds))
    stratum = stratum_numbers(sample.strata, len(sample))
    slopes = centre_within(sample.design[:, 1:], weight, stratum)
    whole, lost = ((slopes.T * w) @ slopes for w in (weight, variance))
    shares = np.linalg.eigvals(np.linalg.pinv(whole) @ lost).real
    if 1 - max(shares.max(initial=0), variance.sum() / weight.sum()) < _LEAST_INFORMATION:
        raise ValueError("the counts that were seen do not determine the covariates' fit")
