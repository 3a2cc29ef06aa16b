"""Controls without dates. They are at risk throughout, so they are spread over the period.

Each gets a pseudo-date. Neighbours get dates far apart, so that every locality has controls at
every time, with less noise than independent draws would add.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from kernrisk.base.errors import Option
from kernrisk.inputs.options import Reading
from kernrisk.inputs.outcome import Outcome
from kernrisk.model import Sample

_GOLDEN_STEP = (np.sqrt(5) - 1) / 2
# A row that counts many controls is spread over as many dates as these two limits allow.
_MOST_DATES = 48
_MOST_RECORDS = 250_000
_FEWEST_DATES = 4
_FEW_ROWS = 10


def controls_are_undated(outcome: Outcome, times: pd.Series, cautions: list[str]) -> bool:
    """Whether no row of controls alone has a time, and some case has."""
    alone = (outcome.cases == 0) & (outcome.controls > 0)
    of_controls, of_cases = times[alone], times[outcome.cases > 0]
    # Among dated rows of counts, a few without cases may just have lost their times.
    if not len(of_controls) or len(of_controls) < min(_FEW_ROWS, (outcome.controls > 0).sum() / 2):
        return False
    if of_controls.count() and of_controls.min() == of_controls.max() and of_cases.nunique() > 2:
        cautions.append(
            f"Every control has the same time in column {times.name!r}. If they are at risk "
            "throughout, leave those cells empty."
        )
    return bool(of_cases.count() and not of_controls.count())


def cautions(sample: Sample, reading: Reading, matched: bool) -> list[str]:
    """What is done to the controls of `sample`, and whether any seem to be counted twice."""
    done = "spread evenly over the period"
    other = f"mapped. To take it out, give {Option('time_trend', 'removed')}"
    if reading.time_trend == "removed":
        done = "given the time of their set's case" if matched else "given times like the cases'"
        other = f"removed. To map it, give {Option('time_trend', 'mapped')}"
    found = [
        f"The controls have no time in column {reading.time!r}, so they are at risk throughout. "
        f"They were {done}, so the overall rise and fall of cases in time is {other}."
    ]
    mixed = (sample.outcome > 0) & (sample.controls > 0)
    rows = np.column_stack([part[mixed] for part in (sample.points, sample.design, sample.sizes)])
    if repeats := pd.DataFrame(rows).duplicated().sum():
        found.append(
            f"{repeats:,} dated row(s) repeat the place and population of another, and each "
            "population was counted. If they are the same people, write cbind(cases, controls) "
            "and give each place's controls once, in a row without a time."
        )
    return found


def date_controls(
    sample: Sample, times: np.ndarray, trend: str, seed: int
) -> tuple[Sample, np.ndarray, np.ndarray]:
    """The sample in space and time, each new record's row in the old, and which stands for it.

    `sample` is in space, in an order that does not depend on the table's. A row of counts becomes
    a record of its cases at their time, and records of its controls at several.
    """
    from scipy.spatial import KDTree

    cases = np.flatnonzero(sample.outcome > 0)
    most = np.clip(_MOST_RECORDS // len(sample), _FEWEST_DATES, _MOST_DATES)
    shares = np.clip(np.ceil(sample.controls), sample.outcome == 0, most).astype(int)
    # The leaves of a k-d tree put neighbours next to one another.
    walk = KDTree(sample.points, leafsize=2).indices
    walk = walk[shares[walk] > 0]
    phase = (np.random.default_rng(seed).random() + _GOLDEN_STEP * np.arange(len(walk))) % 1
    counts = shares[walk]
    controls = np.repeat(walk, counts)
    step = np.arange(len(controls)) - np.repeat(np.cumsum(counts) - counts, counts)
    quantiles = (np.repeat(phase, counts) + step) / shares[controls]
    if trend == "mapped":
        dates = _evenly(np.unique(times[cases]), quantiles)
    else:
        dates = _as_the_cases(sample, times, controls, quantiles)

    rows = np.concatenate([cases, controls])
    is_case = np.arange(len(rows)) < len(cases)
    outcome = np.where(is_case, sample.outcome[rows], 0)
    trials = None
    if sample.trials is not None:
        people = _divide(sample.controls[controls], shares[controls], step)
        trials = np.concatenate([sample.outcome[cases], people])
    points = np.column_stack([sample.points[rows], np.concatenate([times[cases], dates])])
    dated = replace(sample.take(rows), outcome=outcome, trials=trials, points=points)
    return dated, rows, np.unique(rows, return_index=True)[1]


def _divide(people: np.ndarray, shares: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Nearly equal parts, which are whole where `people` are."""
    whole = np.floor(people * (step + 1) / shares) - np.floor(people * step / shares)
    return np.where(people % 1 == 0, whole, people / shares)


def _evenly(recorded: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Uniform over the period, in the cases' own steps if they have any: days, months or years."""
    gaps = np.diff(recorded)
    if len(gaps) > 1 and gaps.max() < 1.2 * gaps.min():
        return recorded[(quantiles * len(recorded)).astype(int)]
    span = recorded[-1] - recorded[0]
    if (gaps % 1 != 0).any() or span > 2**53:
        return recorded[0] + quantiles * span
    step = np.gcd.reduce(gaps.astype(np.int64)) if len(gaps) > 1 else 1
    return recorded[0] + step * np.floor(quantiles * (span / step + 1))


def _as_the_cases(
    sample: Sample, times: np.ndarray, controls: np.ndarray, quantiles: np.ndarray
) -> np.ndarray:
    """Quantiles of the cases' times: those of the control's own stratum, if it has a case."""
    cases = np.flatnonzero(sample.outcome > 0)
    dates = np.empty(len(controls))
    for groups in (np.zeros(len(sample), int), *([] if sample.strata is None else [sample.strata])):
        ranked = cases[np.lexsort([times[cases], groups[cases]])]
        totals = np.bincount(groups, sample.outcome)
        own = groups[controls]
        targets = (np.cumsum(totals) - totals)[own] + quantiles * totals[own]
        chosen = np.searchsorted(np.cumsum(sample.outcome[ranked]), targets, side="right")
        found = times[ranked[np.minimum(chosen, len(ranked) - 1)]]
        dates = np.where(totals[own] > 0, found, dates)
    return dates
