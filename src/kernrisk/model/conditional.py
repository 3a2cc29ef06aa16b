"""Exact draws of cases from the logistic model, given the number of cases in each stratum.

Records are paired, then the pairs, until each stratum is one group. A group knows the
distribution of its number of cases, so a draw can share each total between the two halves.
Only groups that get a case are visited, so a draw of rare cases costs little in a large table.
Many cases are shared by rejection, at a cost that depends on the rows alone.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.special import expit

# Counts farther from their mean than this many standard deviations, and a few cases, are ignored.
_SPREAD, _SLACK = 6, 4
_LONGEST_DIRECT_SUM = 24
# With fewer groups than this, a call for each count would cost more than its arithmetic.
_FEW_GROUPS = 2048
_FEW_CASES = 20_000
# Past this many possible counts, trying a few at random is cheaper than summing over all.
_WIDE_SPAN, _TRIES_AT_ONCE = 128, 4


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


def _count_type(cases: float) -> type:
    return np.int32 if cases < 2**30 else np.int64


def _span(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, int]:
    reach = _SPREAD * np.sqrt(variance) + _SLACK
    least = np.maximum(0, mean - reach).astype(_count_type(mean.sum()))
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
    # From each count's chance to the next. Factorials of a huge size would lose every digit.
    counts = least + np.arange(width - 1)[:, None]
    with np.errstate(divide="ignore"):
        steps = np.log(np.maximum(sizes - counts, 0) / (counts + 1)) + log_odds
    logs = np.cumulative_sum(steps, axis=0, include_initial=True)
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


def _shares_by_rejection(
    chances: np.ndarray,
    halves: np.ndarray,
    spare: np.ndarray,
    guess: np.ndarray,
    reach: np.ndarray,
    generator: np.random.Generator,
) -> np.ndarray:
    """How many of the `spare` cases the left half takes. That lies within `reach` of `guess`.

    Its distribution is log-concave, so bisection finds its peak, which bounds every other weight.
    """
    last, groups = len(chances) - 1, chances.shape[1]

    def weight(count: np.ndarray, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        own, rest = (np.clip(part + 1, 0, last) * groups for part in (count, spare[which] - count))
        return chances.take(own + halves[0, which]) * chances.take(rest + halves[1, which])

    low, high = (np.clip(guess + side * reach, 0, spare).astype(np.int64) for side in (-1, 1))
    peak, beyond = low, high
    while (peak < beyond).any():
        middle = (peak + beyond) // 2
        here, ahead = weight(middle), weight(middle + 1)
        rising = np.where(here + ahead > 0, ahead > here, middle < guess) & (peak < beyond)
        peak, beyond = np.where(rising, middle + 1, peak), np.where(rising, beyond, middle)
    # The chances are in float32, so the peak is found only to rounding.
    bound, shares = 1.001 * weight(peak), peak
    waiting = np.flatnonzero(bound)
    while len(waiting):
        first, chance = generator.random((2, _TRIES_AT_ONCE, len(waiting)))
        tries = low[waiting] + (first * (high - low + 1)[waiting]).astype(np.int64)
        kept = chance * bound[waiting] < weight(tries, waiting)
        shares[waiting] = tries[kept.argmax(axis=0), np.arange(len(waiting))]
        waiting = waiting[~kept.any(axis=0)]
    return shares


class _Level(NamedTuple):
    """Groups, the pairs that they form, and the mean and variance of each one's cases."""

    groups: _Groups
    left: np.ndarray
    right: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


class _Tree:
    """The groups of some strata, numbered from 0, from whole strata down to their rows."""

    def __init__(
        self, totals: np.ndarray, log_odds: np.ndarray, sizes: np.ndarray, stratum: np.ndarray
    ) -> None:
        self._totals: np.ndarray = totals.astype(_count_type(totals.sum()))
        log_odds = tilt(log_odds, sizes, stratum, totals)
        # A very large count is cut into pieces, since all groups are stored at the widest's span.
        usual = max(4, 2 * totals.sum() / len(sizes))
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
        self._levels: list[_Level] = []
        while len(stratum) > len(totals):
            counts = np.bincount(stratum)
            rank = np.arange(len(stratum)) - (np.cumsum(counts) - counts)[stratum]
            left = np.flatnonzero(rank % 2 == 0).astype(np.int32)
            right = np.where(rank[left] + 1 < counts[stratum[left]], left + 1, len(stratum))
            self._levels.insert(
                0, _Level(groups, left, right, np.append(mean, 0), np.append(variance, 0))
            )
            mean, variance = np.add.reduceat(mean, left), np.add.reduceat(variance, left)
            groups, stratum = _merge(groups, left, right, _span(mean, variance)), stratum[left]

    def draw(self, draws: int, generator: np.random.Generator, by_rejection: bool) -> Cases:
        draw, group = np.nonzero(np.tile(self._totals, (draws, 1)))
        count = self._totals[group]
        for (chances, least), lefts, rights, mean, variance in self._levels:
            left, right = lefts[group], rights[group]
            spare = count - least[left] - least[right]
            if by_rejection and len(chances) > _WIDE_SPAN:
                part = variance[left] / (variance[left] + variance[right] + 1e-100)
                guess = mean[left] + part * (count - mean[left] - mean[right]) - least[left]
                reach = (_SPREAD + 1) * np.sqrt(part * variance[right]) + 2 * _SLACK
                halves = np.stack([left, right])
                share = _shares_by_rejection(chances, halves, spare, guess, reach, generator)
            else:
                cumulative = _cumulative_shares(chances, left, right, spare)
                target = (1 - generator.random(len(group), np.float32)) * cumulative[-1]
                share = (cumulative < target).sum(axis=0, dtype=np.int32)
            share = least[left] + share.astype(count.dtype)
            count = np.concatenate([share, count - share])
            filled = np.flatnonzero(count)
            count, group = count[filled], np.concatenate([left, right])[filled]
            draw = draw[filled % len(left)] if len(left) else draw
        return Cases(draw, self._rows[group], count)


class ConditionalNull:
    """A set of cases is drawn with a chance proportional to the product of its odds.

    Cases are drawn whole, so a stratum's fractional total is rounded. With more than `few` cases
    the distribution is the same, but a seed gives other draws from it.
    """

    def __init__(
        self,
        outcome: np.ndarray,
        log_odds: np.ndarray,
        sizes: np.ndarray,
        stratum: np.ndarray,
        few: int = _FEW_CASES,
    ) -> None:
        totals = np.rint(np.bincount(stratum, outcome))
        self._many = bool(totals.sum() > few)
        # Strata of very different sizes get trees of their own, lest all take the widest's span.
        kind = (np.log2(np.maximum(totals, 1)) // 4 * self._many)[stratum]
        self._trees = []
        for rows in (np.flatnonzero(kind == one) for one in np.unique(kind)):
            strata, within = np.unique_inverse(stratum[rows])
            self._trees.append((rows, _Tree(totals[strata], log_odds[rows], sizes[rows], within)))

    def draw(self, draws: int, generator: np.random.Generator) -> Cases:
        parts = [(rows, tree.draw(draws, generator, self._many)) for rows, tree in self._trees]
        if len(parts) == 1:
            return parts[0][1]
        placed = (cases._replace(row=rows[cases.row]) for rows, cases in parts)
        return Cases(*map(np.concatenate, zip(*placed, strict=True)))
