"""Exact draws of cases from the logistic model, given the number of cases in each stratum.

Records are paired, then the pairs, until each stratum is one group. A group knows the
distribution of its number of cases, so a draw can share each total between the two halves.
Only groups that get a case are visited, so a draw of rare cases costs little in a large table.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, log_expit

# Counts farther from their mean than this many standard deviations, and a few cases, are ignored.
_SPREAD, _SLACK = 6, 4
_LONGEST_DIRECT_SUM = 24
# With fewer groups than this, a call for each count would cost more than its arithmetic.
_FEW_GROUPS = 2048


class Cases(NamedTuple):
    """This `number` of cases falls on record `row` in draw number `draw`."""

    draw: np.ndarray
    row: np.ndarray
    number: np.ndarray


class _Groups(NamedTuple):
    """The chances (counts × groups) of `least`, `least` + 1, … cases. The last group is empty."""

    chances: np.ndarray
    least: np.ndarray


def stratum_numbers(strata: np.ndarray | None, records: int) -> np.ndarray:
    return np.zeros(records, int) if strata is None else np.unique_inverse(strata)[1]


def tilt(
    log_odds: np.ndarray, sizes: np.ndarray, stratum: np.ndarray, totals: np.ndarray
) -> np.ndarray:
    """Log-odds shifted in each stratum, so that its expected cases are its entry of `totals`."""
    people = np.bincount(stratum, sizes)
    mixed = (totals > 0) & (totals < people)
    shift = np.where(mixed, 0.0, np.where(totals > 0, 1e3, -1e3))
    longest = np.full(len(totals), 8.0)
    step = np.zeros(len(totals))
    for _ in range(200):
        chance = expit(log_odds + shift[stratum])
        expected = np.bincount(stratum, sizes * chance)
        slope = np.bincount(stratum, sizes * chance * (1 - chance))
        with np.errstate(all="ignore"):
            # Newton's step for the log-odds of the total, which is nearly linear in the shift.
            gap = np.log(totals / expected * (people - expected) / (people - totals))
            newton = gap * expected * (1 - expected / people) / slope
        newton = np.where(np.isfinite(newton), newton, np.sign(totals - expected) * 8) * mixed
        longest = np.where(newton * step < 0, np.abs(step) / 2, longest)
        step = np.clip(newton, -longest, longest)
        shift += step
        if np.abs(step).max() < 1e-9:
            break
    return log_odds + shift[stratum]


def _span(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, int]:
    reach = _SPREAD * np.sqrt(variance) + _SLACK
    least = np.maximum(0, mean - reach).astype(np.int32)
    return least, int((mean + reach - least).max()) + 2


def _with_empty(chances: np.ndarray, least: np.ndarray) -> _Groups:
    """Rows of zeros at both ends stand for every count outside the span."""
    padded = np.zeros((len(chances) + 2, len(least) + 1), np.float32)
    padded[1:-1, :-1], padded[1, -1] = chances, 1
    return _Groups(padded, np.append(least, np.int32(0)))


def _binomials(log_odds: np.ndarray, sizes: np.ndarray, span: tuple[np.ndarray, int]) -> _Groups:
    """The binomial's formula also serves a fractional size, up to the next whole number."""
    least, width = span
    if (sizes == 1).all():
        return _with_empty(np.stack([expit(-log_odds), expit(log_odds)]), least * 0)
    counts = least + np.arange(width)[:, None]
    spare = sizes - counts
    logs = counts * log_expit(log_odds) + spare * log_expit(-log_odds) - gammaln(counts + 1)
    logs = np.where(spare > -1, logs - gammaln(np.maximum(spare, -1) + 1), -np.inf)
    chances = np.exp(logs - logs.max(axis=0))
    return _with_empty(chances / chances.sum(axis=0), least)


def _convolve(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    length = 2 * len(first) - 1
    if len(first) > _LONGEST_DIRECT_SUM:
        spectra = [np.fft.rfft(part.astype(float), length, axis=0) for part in (first, second)]
        sums = np.fft.irfft(spectra[0] * spectra[1], length, axis=0)
        return np.where(sums > 1e-14, sums, 0)
    sums = np.zeros((length, first.shape[1]), np.float32)
    for count, chance in enumerate(first):
        sums[count : count + len(second)] += chance * second
    return sums


def _merge(
    groups: _Groups, left: np.ndarray, right: np.ndarray, span: tuple[np.ndarray, int]
) -> _Groups:
    sums = _convolve(groups.chances[1:-1, left], groups.chances[1:-1, right])
    lowest, (least, width) = groups.least[left] + groups.least[right], span
    if len(sums) <= width:
        return _with_empty(sums, lowest)
    skipped = np.clip(least - lowest, 0, len(sums) - width)
    kept = np.take_along_axis(sums, skipped + np.arange(width)[:, None], axis=0)
    return _with_empty(kept, lowest + skipped)


def _cumulative_shares(
    chances: np.ndarray, left: np.ndarray, right: np.ndarray, spare: np.ndarray
) -> np.ndarray:
    """counts × groups: the weight of `left` taking at most so many of the `spare` cases."""
    counts = np.arange(1, min(len(chances) - 1, spare.max(initial=0) + 2))
    starts = np.arange(len(chances)) * chances.shape[1]

    def weight(count: np.ndarray) -> np.ndarray:
        rest = starts.take(spare + (2 - count), mode="clip")
        return chances.take(starts[count] + left) * chances.take(rest + right)

    if len(left) < _FEW_GROUPS:
        return weight(counts[:, None]).cumsum(axis=0)
    return np.array(list(accumulate(map(weight, counts))))


class ConditionalNull:
    """A set of cases is drawn with a chance proportional to the product of its odds.

    Cases are drawn whole, so a stratum's fractional total is rounded.
    """

    def __init__(
        self, outcome: np.ndarray, log_odds: np.ndarray, sizes: np.ndarray, stratum: np.ndarray
    ) -> None:
        totals = np.rint(np.bincount(stratum, outcome))
        self._totals = totals.astype(np.int32)
        log_odds = tilt(log_odds, sizes, stratum, totals)
        # A very large count is cut into pieces, since all groups are stored at the widest's span.
        usual = max(4, 2 * totals.sum() / len(outcome))
        pieces = np.maximum(1, sizes * expit(log_odds) // usual).astype(int)
        order = np.argsort(stratum, kind="stable")
        self._rows = rows = np.repeat(order, pieces[order])
        each = sizes[rows] // pieces[rows]
        is_first = np.diff(rows, prepend=-1) != 0
        sizes = np.where(is_first, sizes[rows] - each * (pieces[rows] - 1), each)
        log_odds, stratum = log_odds[rows], stratum[rows]

        mean = sizes * expit(log_odds)
        variance = mean * expit(-log_odds)
        groups = _binomials(log_odds, sizes, _span(mean, variance))
        self._levels: list[tuple[_Groups, np.ndarray, np.ndarray]] = []
        while len(stratum) > len(totals):
            counts = np.bincount(stratum)
            rank = np.arange(len(stratum)) - (np.cumsum(counts) - counts)[stratum]
            left = np.flatnonzero(rank % 2 == 0).astype(np.int32)
            right = np.where(rank[left] + 1 < counts[stratum[left]], left + 1, len(stratum))
            self._levels.insert(0, (groups, left, right))
            mean, variance = np.add.reduceat(mean, left), np.add.reduceat(variance, left)
            groups, stratum = _merge(groups, left, right, _span(mean, variance)), stratum[left]

    def draw(self, draws: int, generator: np.random.Generator) -> Cases:
        draw, group = np.nonzero(np.tile(self._totals, (draws, 1)))
        count = self._totals[group]
        for (chances, least), lefts, rights in self._levels:
            left, right = lefts[group], rights[group]
            spare = count - least[left] - least[right]
            cumulative = _cumulative_shares(chances, left, right, spare)
            target = (1 - generator.random(len(group), np.float32)) * cumulative[-1]
            share = least[left] + (cumulative < target).sum(axis=0, dtype=np.int32)
            count = np.concatenate([share, count - share])
            filled = np.flatnonzero(count)
            count, group = count[filled], np.concatenate([left, right])[filled]
            draw = draw[filled % len(left)] if len(left) else draw
        return Cases(draw, self._rows[group], count)
