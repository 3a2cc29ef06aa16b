"""Windows in time: periods of every length at any date, or those that reach the last date."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernrisk.model.scan.question import Question

_MOST_BINS = 400
# Every length up to this is tried for a recent period, and then each a third longer.
_EVERY_LENGTH, _GROWTH = 4, 4 / 3
# Months differ in length, so a time counts as a whole step earlier if it is nearly so.
_SLACK = 0.2


class Periods(NamedTuple):
    """Runs of bins from `first` to `last`, both rising, with about this `share` of the time."""

    first: np.ndarray
    last: np.ndarray
    share: float

    def holding(self, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each bin, the first period that holds it, and how many do."""
        every = np.arange(bins.max(initial=0) + 1)
        start = np.searchsorted(self.last, every)
        count = np.maximum(0, np.searchsorted(self.first, every, "right") - start)
        return start[bins], count[bins]

    def matrix(self, bins: int) -> np.ndarray:
        """bins × periods."""
        every = np.arange(bins)[:, None]
        return ((self.first <= every) & (every <= self.last)).astype(float)


def natural_step(times: np.ndarray) -> float:
    """The unit in which the times were recorded: a day, a week or a month, say."""
    gaps = np.diff(np.unique(times))
    if not len(gaps):
        return 1.0
    if gaps.max() < (1 + _SLACK) * gaps.min():
        return float(gaps.mean())
    if (gaps % 1 == 0).all() and gaps.max() < 2**53:
        return float(np.gcd.reduce(gaps.astype(np.int64)))
    return float(gaps.min())


@dataclass(frozen=True, eq=False)
class Calendar:
    """Each record's bin, and the first and last time of each bin."""

    of_record: np.ndarray
    starts: np.ndarray
    ends: np.ndarray
    step: float

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def throughout(self) -> Periods:
        return Periods(np.array([0]), np.array([len(self) - 1]), 1.0)

    @classmethod
    def of(cls, points: np.ndarray, question: Question) -> "Calendar":
        if points.shape[1] == 2:
            return cls(np.zeros(len(points), int), np.array([-np.inf]), np.array([np.inf]), 1.0)
        times, time = np.unique_inverse(points[:, 2])
        unit = natural_step(times)
        step = question.step or unit
        end = times[-1] if question.end is None else question.end
        steps_back = np.floor((end - times + _SLACK * min(unit, step)) / step)
        if question.recent is not None:
            # The bins are the lengths that are tried. All that went before is one more.
            lengths = _recent_lengths(question, step)
            passed = np.searchsorted(lengths, steps_back, "right")
            bins = len(lengths) - passed
            starts = np.append(times[0], end - lengths[::-1] * step + min(unit, step))
            np.minimum.at(starts, bins, times)
            ends = np.append(starts[1:] - min(unit, step), end)
            return cls(bins[time], starts, ends, step)
        bins = np.arange(len(times)) if question.step is None else np.unique_inverse(-steps_back)[1]
        bins = bins // int(np.ceil((bins[-1] + 1) / _MOST_BINS))
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
        return cls(bins[time], times[firsts], times[np.append(firsts[1:], 0) - 1], step)

    def periods(self, question: Question, weight: np.ndarray) -> list[Periods]:
        """Sets of periods of one length, up to half of the time. Recent ones are a single set."""
        bins = len(self)
        if question.recent is not None:
            share = weight[self.of_record > 0].sum() / weight.sum()
            return [Periods(np.arange(1, bins), np.full(bins - 1, bins - 1), share / 2)]
        found = []
        for length in np.unique(np.outer(2 ** np.arange(10), [1, 3])):
            first = np.arange(bins - length, -1, -max(1, length // 3))[::-1]
            if 2 * length > bins + (length == 1 < bins):
                break
            first = np.unique(np.append(0, first))
            lasts = self.ends[first + length - 1] - self.starts[first] + self.step
            slack = _SLACK * self.step
            wanted = (lasts >= question.min_duration - slack) & (
                lasts <= question.max_duration + slack
            )
            if wanted.any():
                found.append(Periods(first[wanted], first[wanted] + length - 1, length / bins))
        return found


def _recent_lengths(question: Question, step: float) -> np.ndarray:
    assert question.recent is not None
    longest = max(1, int(question.recent / step + _SLACK))
    lengths = [min(longest, max(1, int(np.ceil(question.min_duration / step - _SLACK))))]
    while lengths[-1] < longest:
        grown = lengths[-1] + 1 if lengths[-1] < _EVERY_LENGTH else round(lengths[-1] * _GROWTH)
        lengths.append(min(longest, grown))
    return np.array(lengths)
