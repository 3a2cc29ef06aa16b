"""Case labels drawn as if the covariates were the whole story."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import expit, logit

Null = Literal["paper", "exact"]
Draw = Callable[[np.random.Generator], np.ndarray]

_TRIES_AT_ONCE = 8


def weighted_reassignment(outcome: np.ndarray, log_odds: np.ndarray) -> Draw:
    """The paper's null (3.1.4): n₁ records drawn one by one, without replacement, weighted by p.

    Taking the n₁ first arrivals of exponential clocks with rates p is the same draw.
    """
    mean_wait, cases = 1 / expit(log_odds), int(outcome.sum())

    def draw(generator: np.random.Generator) -> np.ndarray:
        labels = np.zeros(len(outcome), bool)
        arrival = generator.standard_exponential(len(outcome)) * mean_wait
        labels[np.argpartition(arrival, cases - 1)[:cases]] = True
        return labels

    return draw


def tilted_probabilities(
    outcome: np.ndarray, log_odds: np.ndarray, stratum: np.ndarray
) -> np.ndarray:
    """Probabilities with the same odds ratios, that sum to the cases of each stratum 0, 1, …"""
    cases = np.bincount(stratum, outcome)
    shifts = logit(cases / np.bincount(stratum))
    mixed = np.flatnonzero(np.isfinite(shifts))
    bracket = (shifts[mixed] - log_odds.max() - 1, shifts[mixed] - log_odds.min() + 1)

    def surplus(trial: np.ndarray, which: np.ndarray) -> np.ndarray:
        shifts[which] = trial
        return (np.bincount(stratum, expit(log_odds + shifts[stratum])) - cases)[which]

    shifts[mixed] = find_root(surplus, bracket, args=(mixed,)).x
    return expit(log_odds + shifts[stratum])


def conditional_bernoulli(
    outcome: np.ndarray, log_odds: np.ndarray, strata: np.ndarray | None = None
) -> Draw:
    """Independent Bernoulli labels, given the number of cases in each stratum.

    A set of cases has probability proportional to the product of its odds, which is the logistic
    model's own distribution. Each stratum is redrawn until its count is right. Scaling a
    stratum's odds leaves that distribution alone, so they are scaled to make the count likely.
    """
    stratum = np.zeros(len(outcome), int) if strata is None else np.unique_inverse(strata)[1]
    order = np.argsort(stratum, kind="stable")
    chance = tilted_probabilities(outcome, log_odds, stratum)[order]
    sizes, cases = np.bincount(stratum), np.bincount(stratum, outcome)

    def draw(generator: np.random.Generator) -> np.ndarray:
        labels = np.zeros(len(outcome), bool)
        waiting, rows = np.arange(len(sizes)), np.arange(len(outcome))
        while len(waiting):
            size = sizes[waiting]
            tries = generator.random((_TRIES_AT_ONCE, len(rows))) < chance[rows]
            counts = np.add.reduceat(tries, np.cumsum(size) - size, axis=1, dtype=np.int32)
            right = counts == cases[waiting]
            done = right.any(axis=0)
            if done.any():
                taken, chosen = np.repeat(done, size), np.repeat(right.argmax(axis=0), size)
                labels[order[rows[taken]]] = tries[chosen[taken], np.flatnonzero(taken)]
                waiting, rows = waiting[~done], rows[~taken]
        return labels

    return draw


def reassignment(
    null: Null, outcome: np.ndarray, log_odds: np.ndarray, strata: np.ndarray | None
) -> Draw:
    if null == "paper":
        return weighted_reassignment(outcome, log_odds)
    if null == "exact":
        return conditional_bernoulli(outcome, log_odds, strata)
    raise ValueError(f"null must be 'paper' or 'exact', not {null!r}")
