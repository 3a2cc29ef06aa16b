"""Where the test's evidence lies: the strongest patch, then the strongest without it, and so on.

A patch is the ground that most of the likely windows share. Its own evidence is that of the
windows which owe most of their excess to it. A patch's statistic never exceeds the whole map's,
so all patches share one family-wise error rate.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from kernrisk.model.scan.statistic import RAISED, Scan
from kernrisk.model.scan.windows import Ellipses

_MOST_PATCHES = 50
LISTED_UP_TO = 0.5
# A quiet map has less evidence than all but this share of the draws.
_QUIET = 0.05
# These many windows stand for all the likely ones, and their outline is traced on these pixels.
_LIKELY, _PIXELS = 60, 96
# Windows this far under the best, in log evidence, play no part in an outline.
_UNLIKELY = 12.0
# The shared ground must explain this much of its windows' evidence.
_FAIR_SHARE = 0.8
# A core is this many times narrower than its patch. A mean ratio of 20 is strong evidence.
_NARROWER, _STRONG = 3.0, np.log(20)


@dataclass(frozen=True, eq=False)
class Patch:
    """Ground where `height`, on the axes `x` and `y`, reaches one; and for how long.

    `bandwidth` is about half its radius. `period` is None for a patch that lasts throughout.
    """

    x: np.ndarray
    y: np.ndarray
    height: np.ndarray
    bandwidth: float
    period: tuple[float, float] | None

    @property
    def top(self) -> np.ndarray:
        across, up = np.unravel_index(self.height.argmax(), self.height.shape)
        return np.array([self.x[across], self.y[up]])

    def contains(self, points: np.ndarray) -> np.ndarray:
        inside = np.ones(len(points), bool)
        limits = np.array([self.x[[0, -1]], self.y[[0, -1]], self.period or (-np.inf, np.inf)])
        for along, (low, high) in zip(points.T, limits, strict=False):
            inside &= (along >= low) & (along <= high)
        position = (points[inside, :2] - (self.x[0], self.y[0])) / (self.x[1] - self.x[0])
        inside[inside] = ndimage.map_coordinates(self.height, position.T, order=1) >= 1
        return inside


@dataclass(frozen=True, eq=False)
class Finding:
    """A patch, its `own` evidence, and the `statistic` of a quiet map that held only it."""

    patch: Patch
    statistic: float
    own: float


class _Cylinders(NamedTuple):
    """Windows with their first and last bins."""

    ellipses: Ellipses
    first: np.ndarray
    last: np.ndarray

    def take(self, index: np.ndarray) -> "_Cylinders":
        return _Cylinders(self.ellipses.take(index), self.first[index], self.last[index])

    def hold(self, points: np.ndarray, bins: np.ndarray) -> np.ndarray:
        during = (self.first[:, None] <= bins) & (bins <= self.last[:, None])
        return during & (self.ellipses.reach(points) <= 1)


def _systematic(logs: np.ndarray) -> np.ndarray:
    """A sample in proportion to the evidence, with nothing random in it."""
    cumulative = np.cumsum(np.exp(logs - logs.max()))
    return np.searchsorted(cumulative, (np.arange(_LIKELY) + 0.5) / _LIKELY * cumulative[-1])


class _Left(NamedTuple):
    """The excess that is left in each window, set by set, and the log of each one's evidence."""

    excess: list[np.ndarray]
    logs: np.ndarray

    @property
    def statistic(self) -> float:
        return float(np.logaddexp.reduce(self.logs, initial=0))


class _Step(NamedTuple):
    """A patch, its log evidence and expected cases, the windows it explains, and what is left."""

    finding: Finding
    evidence: float
    size: float
    windows: np.ndarray
    left: _Left


class _Evidence:
    """The windows that speak for one side."""

    def __init__(self, scan: Scan, side: int) -> None:
        self._scan, self._sign = scan, 1 if side == RAISED else -1
        ours = [self._sign * hits.excess > 0 for hits in scan.hits]
        self._windows = [hits.window[kept] for hits, kept in zip(scan.hits, ours, strict=True)]
        parts = []
        for one, windows in zip(scan.tested, self._windows, strict=True):
            place, period = np.divmod(windows, len(one.periods.first))
            bins = one.periods.first[period], one.periods.last[period]
            parts.append((*one.windows.ellipses.take(place), *bins, one.binomials.cases[windows]))
        centre, form, first, last, self._sizes = map(np.concatenate, zip(*parts, strict=True))
        self._cylinders = _Cylinders(Ellipses(centre, form), first, last)
        excess = [hits.excess[kept] for hits, kept in zip(scan.hits, ours, strict=True)]
        self.whole = _Left(excess, self._logs(excess))

    def _logs(self, excess: list[np.ndarray]) -> np.ndarray:
        parts = zip(self._scan.tested, self._windows, excess, strict=True)
        return np.concatenate(
            [
                one.evidence(at, one.binomials.take(at).log_ratio(left) * (self._sign * left > 0))
                for one, at, left in parts
            ]
        )

    def _holding_likeliest(self, logs: np.ndarray) -> np.ndarray:
        """The likely windows that hold the likeliest place and time."""
        likely = np.flatnonzero(logs > logs.max() - _UNLIKELY)
        cylinders = self._cylinders.take(likely)
        some = cylinders.take(_systematic(logs[likely]))
        middles = (some.first + some.last) // 2
        best = [some.hold(some.ellipses.centre, middles).sum(axis=0).argmax()]
        return likely[cylinders.hold(some.ellipses.centre[best], middles[best])[:, 0]]

    def step(self, left: _Left, largest: float = np.inf) -> _Step | None:
        """The likeliest patch among windows that expect at most so many cases."""
        logs = np.where(self._sizes <= largest, left.logs, -np.inf)
        if not np.isfinite(logs).any():
            return None
        likely = self._holding_likeliest(logs)
        chosen = likely[_systematic(logs[likely])]
        shared = self._set_aside(left, chosen)
        if shared.evidence > np.logaddexp.reduce(logs[likely]) + np.log(_FAIR_SHARE):
            return shared
        # The windows disagree, and what they share holds too few of their cases.
        best = self._set_aside(left, np.full(_LIKELY, chosen[logs[chosen].argmax()]))
        return max(shared, best, key=lambda step: step.evidence)

    def _set_aside(self, left: _Left, chosen: np.ndarray) -> _Step:
        scan, calendar = self._scan, self._scan.search.calendar
        ellipses, firsts, lasts = self._cylinders.take(chosen)
        first, last = np.sort(firsts)[_LIKELY // 2], np.sort(lasts)[_LIKELY // 2]
        lasting = first == 0 and last == len(calendar) - 1
        period = None if lasting else (calendar.starts[first], calendar.ends[last])
        patch = _shared_ground(ellipses, period)

        in_space = patch.contains(scan.search.points[:, :2])
        residuals = scan.model.residuals(in_space, slice(first, last + 1))
        sums = (one for layer in scan.layers for one in layer.sums(residuals))
        parts = zip(left.excess, self._windows, sums, strict=True)
        excess = [before - taken[windows, 0] for before, windows, taken in parts]
        logs = np.minimum(left.logs, self._logs(excess))
        logs[chosen] = -np.inf
        # A wide window that merely includes the patch speaks for more than the patch.
        ours = self._sign * (2 * np.concatenate(excess) - np.concatenate(left.excess)) < 0
        ours[chosen] = True
        before, after = left.logs[ours], logs[ours]
        with np.errstate(divide="ignore"):
            top = before.max()
            lost = top + np.log((np.exp(before - top) - np.exp(after - top)).sum())
        own = float(np.logaddexp(0, lost))
        return _Step(
            Finding(patch, own, own),
            lost,
            np.median(self._sizes[chosen]),
            ours,
            _Left(excess, logs),
        )

    def best_step(self, left: _Left) -> _Step | None:
        """One wide window can span several clusters and the ordinary ground between them.

        So a core with strong evidence of its own is taken first, if nothing strong is left without
        it, or if it and a second core explain more than the wide patch does.
        """
        wide = self.step(left)
        if wide is None:
            return None
        narrow = self._sizes <= wide.size / _NARROWER
        if np.logaddexp.reduce(left.logs[narrow], initial=0) < _STRONG:
            return wide
        core = self.step(left, wide.size / _NARROWER)
        if core is None or core.finding.own < _STRONG:
            return wide
        as_two = core.finding.own + np.logaddexp.reduce(core.left.logs[narrow], initial=0)
        rest = np.logaddexp.reduce(core.left.logs[wide.windows], initial=0)
        beyond = np.logaddexp.reduce(wide.left.logs[narrow], initial=0)
        return core if rest < _STRONG or as_two > wide.finding.own + beyond else wide


def _shared_ground(ellipses: Ellipses, period: tuple[float, float] | None) -> Patch:
    """Where half of the ellipses reach. The mean of the middle third is a smoother median."""
    axes = np.linalg.inv(ellipses.form)
    half = np.linalg.norm(axes, axis=1)
    low = np.quantile(ellipses.centre - half, 1 / 3, axis=0)
    high = np.quantile(ellipses.centre + half, 2 / 3, axis=0)
    step = (high - low).max() / _PIXELS
    x, y = (np.arange(a - 2 * step, b + 3 * step, step) for a, b in zip(low, high, strict=True))
    pixels = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    # In parts that stay in cache.
    parts = (ellipses.reach(part).T.copy() for part in np.array_split(pixels, 32))
    middle = slice(_LIKELY // 3, -(_LIKELY // 3))
    reach = np.concatenate([np.sort(part)[:, middle].mean(axis=1) for part in parts])
    radius = np.median(np.sqrt(np.abs(np.linalg.det(axes))))
    return Patch(x, y, 2 - reach.reshape(len(x), len(y)), radius / 2, period)


def find_patches(scan: Scan, side: int) -> Iterator[Finding]:
    """The strongest patch, and any others with some evidence for them."""
    if not scan.tested:
        return
    evidence = _Evidence(scan, side)
    left, quiet = evidence.whole, -np.inf
    # Many windows add up to some evidence on any map, and the draws include theirs.
    if scan.replicates and (usual := np.quantile(scan.null[side], _QUIET)) > 0:
        quiet = usual + np.log(-np.expm1(-usual))
    for number in range(_MOST_PATCHES):
        weak = number and scan.p_value(left.statistic, side) > LISTED_UP_TO
        if weak or (step := evidence.best_step(left)) is None:
            return
        left = step.left
        own = np.logaddexp(step.evidence, quiet)
        statistic = min(scan.observed[side], np.logaddexp(0, own))
        yield replace(step.finding, statistic=float(statistic))
