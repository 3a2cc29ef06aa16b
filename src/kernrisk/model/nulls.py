"""Case labels drawn as if the covariates were the whole story."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.special import expit

from kernrisk.model.conditional import ConditionalNull, stratum_numbers, tilt

Null = Literal["paper", "exact"]
Draw = Callable[[np.random.Generator], np.ndarray]

_TRIES_AT_ONCE = 8
# Up to this many, a seed gives the draws that it always has, at a cost that grows with the cases.
FEW_CASES = 250_000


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


def weighted_counts(outcome: np.ndarray, log_odds: np.ndarray, trials: np.ndarray) -> Draw:
    """The paper's null for counts: people drawn one by one, and a repeat drawn again.

    Cases are drawn whole. A fractional population ends in one person of less weight.
    """
    cases = max(1, min(round(outcome.sum()), int(np.ceil(trials).sum())))
    if cases > FEW_CASES:
        return first_arrivals(cases, expit(log_odds), trials)
    bounds = np.cumsum(trials * expit(log_odds))
    first_person = np.append(0, np.cumsum(np.ceil(trials)))

    def draw(generator: np.random.Generator) -> np.ndarray:
        # Those drawn so far are kept in order, before a last entry that is nobody.
        people, tries = np.array([np.inf]), np.empty((2, 0))
        while wanted := cases + 1 - len(people):
            if not tries.size:
                tries = generator.random((2, cases + 16))
            (which, who), tries = tries[:, :wanted], tries[:, wanted:]
            rows = np.searchsorted(bounds, which * bounds[-1], "right")
            drawn = np.sort(first_person[rows] + np.floor(who * trials[rows]))
            at = np.searchsorted(people, drawn)
            new = (people[at] != drawn) & (np.diff(drawn, prepend=-1) > 0)
            people = np.insert(people, at[new], drawn[new])
        return np.diff(np.searchsorted(people, first_person)).astype(float)

    return draw


def first_arrivals(cases: int, rate: np.ndarray, trials: np.ndarray) -> Draw:
    """The same draw at the cost of its rows: the first `cases` of all the people's clocks to ring.

    The number in a row that ring by a given time is binomial. If too few have rung, they are cases
    and the rest wait on. If too many have, only they remain, and an earlier time is tried.
    """
    whole, fraction = np.divmod(trials, 1)
    people = np.concatenate([whole, fraction > 0]).astype(np.int64)
    rate = np.maximum(np.concatenate([rate, rate * fraction]), 1e-200)

    def draw(generator: np.random.Generator) -> np.ndarray:
        drawn, waiting, wanted, horizon = np.zeros_like(people), people, cases, np.inf
        while wanted:
            time = (
                wanted / (waiting @ rate) if np.isinf(horizon) else horizon * wanted / waiting.sum()
            )
            chance = np.expm1(-rate * time) / np.expm1(-rate * horizon)
            rung = generator.binomial(waiting, np.minimum(chance, 1))
            if rung.sum() > wanted:
                waiting, horizon = rung, time
            else:
                drawn, waiting = drawn + rung, waiting - rung
                wanted, horizon = wanted - rung.sum(), horizon - time
        return drawn.reshape(2, -1).sum(axis=0, dtype=float)

    return draw


def tilted_probabilities(
    outcome: np.ndarray, log_odds: np.ndarray, stratum: np.ndarray
) -> np.ndarray:
    """Probabilities with the same odds ratios, that sum to the cases of each stratum 0, 1, …"""
    return expit(tilt(log_odds, np.ones(len(outcome)), stratum, np.bincount(stratum, outcome)))


def conditional_bernoulli(
    outcome: np.ndarray, log_odds: np.ndarray, strata: np.ndarray | None = None
) -> Draw:
    """Independent Bernoulli labels, given the number of cases in each stratum.

    A set of cases has probability proportional to the product of its odds, which is the logistic
    model's own distribution. Each stratum is redrawn until its count is right. Scaling a
    stratum's odds leaves that distribution alone, so they are scaled to make the count likely.
    """
    stratum = stratum_numbers(strata, len(outcome))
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


def conditional_counts(
    outcome: np.ndarray, log_odds: np.ndarray, strata: np.ndarray | None, trials: np.ndarray
) -> Draw:
    """The same distribution for counts."""
    null = ConditionalNull(
        outcome, log_odds, trials, stratum_numbers(strata, len(outcome)), FEW_CASES
    )

    def draw(generator: np.random.Generator) -> np.ndarray:
        cases = null.draw(1, generator)
        return np.bincount(cases.row, cases.number, len(outcome))

    return draw


def reassignment(
    null: Null,
    outcome: np.ndarray,
    log_odds: np.ndarray,
    strata: np.ndarray | None,
    trials: np.ndarray | None = None,
) -> Draw:
    """A draw is one label a record, or with `trials` one count."""
    if null not in ("paper", "exact"):
        raise ValueError(f"null must be 'paper' or 'exact', not {null!r}")
    if trials is not None:
        if null == "paper":
            return weighted_counts(outcome, log_odds, trials)
        return conditional_counts(outcome, log_odds, strata, trials)
    if null == "paper":
        return weighted_reassignment(outcome, log_odds)
    # Its seeded draws are those of earlier releases, which `ConditionalNull` would not repeat.
    return conditional_bernoulli(outcome, log_odds, strata)
