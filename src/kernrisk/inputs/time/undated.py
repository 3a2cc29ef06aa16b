"""Controls without dates. They are at risk throughout, so they are spread over the period.

Each gets a pseudo-date. Neighbours get dates far apart, so that every locality has controls at
every time, with less noise than independent draws would add. A row that counts more controls than
there are time steps has a share of them at every step, so no case is without people at risk.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from kernrisk.base.errors import Option
from kernrisk.inputs.options import Reading
from kernrisk.inputs.outcome import Outcome
from kernrisk.model import Sample

_GOLDEN_STEP = (np.sqrt(5) - 1) / 2
# Steps are made coarser if rows of counts would become more records than this.
_MOST_RECORDS = 1_000_000
_FEWEST_STEPS, _MOST_STEPS = 4, 4000
# Times that have no step of their own, or too fine a one, get at most this many.
_ROUNDED_STEPS = 200
_FEW_ROWS = 10


def controls_are_undated(outcome: Outcome, times: pd.Series, cautions: list[str]) -> bool:
    """Whether no row of controls alone has a time, and some case has."""
    alone = (outcome.cases == 0) & (outcome.controls > 0)
    of_controls, of_cases = times[alone], times[outcome.cases > 0]
    # Among dated rows of counts, a few without cases may just have lost their times.
    if not len(of_controls) or len(of_controls) < min(_FEW_ROWS, (outcome.controls > 0).sum() / 2):
        return False
    # Rows of counts that have cases have controls too.
    dated = times[outcome.controls > 0]
    if of_controls.count() and dated.min() == dated.max() and of_cases.nunique() > 2:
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


def common_steps(sample: Sample, times: np.ndarray, trend: str, cautions: list[str]) -> np.ndarray:
    """The times, rounded if the rows of counts cannot be spread over all their steps."""
    recorded, controls = np.unique(times[sample.outcome > 0]), np.ceil(sample.controls)
    steps = _steps(recorded, trend)
    count = _ROUNDED_STEPS if steps is None else len(steps)
    budget = max(_MOST_RECORDS, _FEWEST_STEPS * len(sample))
    if np.minimum(controls, count).sum() <= budget and (
        steps is not None or controls.max() <= count
    ):
        return times
    count = min(count, _ROUNDED_STEPS)
    while np.minimum(controls, count).sum() > budget:
        count -= 1
    cautions.append(
        f"The cases' times were rounded to {count} equal steps, so that each place's people can be "
        "at risk at every one. For other steps, round the times yourself."
    )
    width = (recorded[-1] - recorded[0]) / (count - 1)
    width = np.ceil(width) if not (recorded % 1).any() and width > 1 else width
    return recorded[0] + width * np.round((times - recorded[0]) / width)


def date_controls(
    sample: Sample, times: np.ndarray, trend: str, seed: int
) -> tuple[Sample, np.ndarray, np.ndarray]:
    """The sample in space and time, each new record's row in the old, and which stands for it.

    `sample` is in space, in an order that does not depend on the table's. A row of counts becomes
    a record of its cases at their time, and records of its controls at several.
    """
    from scipy.spatial import KDTree

    cases = np.flatnonzero(sample.outcome > 0)
    recorded = np.unique(times[cases])
    steps = _steps(recorded, trend)
    shares = np.maximum(np.ceil(sample.controls), sample.outcome == 0).astype(int)
    # The leaves of a k-d tree put neighbours next to one another.
    walk = KDTree(sample.points, leafsize=2).indices
    walk = walk[shares[walk] > 0]
    phase = (np.random.default_rng(seed).random() + _GOLDEN_STEP * np.arange(len(walk))) % 1
    large = shares[walk] > (_ROUNDED_STEPS if steps is None else len(steps))

    counts = shares[walk[~large]]
    controls = np.repeat(walk[~large], counts)
    step = np.arange(len(controls)) - np.repeat(np.cumsum(counts) - counts, counts)
    quantiles = (np.repeat(phase[~large], counts) + step) / shares[controls]
    if trend == "mapped":
        dates = _evenly(recorded, quantiles)
    else:
        dates = _as_the_cases(sample, times, controls, quantiles)
    people = sample.controls[controls] / shares[controls]
    if large.any():
        steps = np.linspace(recorded[0], recorded[-1], _ROUNDED_STEPS) if steps is None else steps
        parts = _divide(sample, times, walk[large], phase[large], steps, trend)
        row, at = np.nonzero(parts)
        controls, dates = np.append(controls, walk[large][row]), np.append(dates, steps[at])
        people = np.append(people, parts[row, at])

    rows = np.concatenate([cases, controls])
    outcome = np.where(np.arange(len(rows)) < len(cases), sample.outcome[rows], 0)
    trials = None if sample.trials is None else np.concatenate([sample.outcome[cases], people])
    points = np.column_stack([sample.points[rows], np.concatenate([times[cases], dates])])
    dated = replace(sample.take(rows), outcome=outcome, trials=trials, points=points)
    return dated, rows, np.unique(rows, return_index=True)[1]


def _steps(recorded: np.ndarray, trend: str) -> np.ndarray | None:
    """The times that controls can be given, unless there are too many."""
    if trend != "mapped":
        return recorded if len(recorded) <= _MOST_STEPS else None
    steps = np.unique(_evenly(recorded, (np.arange(2 * _MOST_STEPS) + 0.5) / (2 * _MOST_STEPS)))
    return steps if len(steps) <= _MOST_STEPS else None


def _divide(
    sample: Sample,
    times: np.ndarray,
    rows: np.ndarray,
    phase: np.ndarray,
    steps: np.ndarray,
    trend: str,
) -> np.ndarray:
    """rows × steps: equal parts of the controls, or parts like the cases'. Whole people stay so."""
    weights = np.ones((len(rows), len(steps)))
    if trend != "mapped":
        cases = np.flatnonzero(sample.outcome > 0)
        at = np.minimum(np.searchsorted(steps, times[cases]), len(steps) - 1)
        weights[:] = np.bincount(at, sample.outcome[cases], len(steps))
        strata = np.zeros(len(sample), int) if sample.strata is None else sample.strata
        for stratum in np.intersect1d(strata[rows], strata[cases]):
            own = sample.outcome[cases] * (strata[cases] == stratum)
            weights[strata[rows] == stratum] = np.bincount(at, own, len(steps))
    people, ends = sample.controls[rows, None], weights.cumsum(axis=1)
    ends = people * (ends / ends[:, -1:])
    ends = np.where(people % 1 == 0, np.minimum(np.floor(ends + phase[:, None]), people), ends)
    return np.diff(ends, prepend=0)


def _evenly(recorded: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Uniform over the period, in the cases' own steps if they have any: days, months or years."""
    gaps = np.diff(recorded)
    if len(gaps) > 1 and gaps.max() < 1.2 * gaps.min():
        return recorded[(quantiles * len(recorded)).astype(int)]
    span = recorded[-1] - recorded[0]
    if not (gaps % 1).any() and span <= 2**53:
        step = np.gcd.reduce(gaps.astype(np.int64)) if len(gaps) > 1 else 1
    elif span < _MOST_STEPS * (step := gaps.min()) and _are_whole(gaps / step):
        step = span / round(span / step)
    else:
        return recorded[0] + quantiles * span
    return recorded[0] + step * np.floor(quantiles * (round(span / step) + 1))


def _are_whole(numbers: np.ndarray) -> bool:
    return len(numbers) > 1 and np.allclose(numbers, numbers.round(), rtol=0, atol=1e-6)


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
