"""Where the test's evidence lies: the strongest patch, then the strongest without it, and so on.

A patch's statistic is the whole map's once the patches before it are set aside. That can never
exceed the whole map's own, so all patches share one family-wise error rate.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from kernrisk.model.conditional import Cases
from kernrisk.model.risk.scan import Scan, Windows

# A patch ends where the root of the deviance falls to this share of its peak. Around a Gaussian
# hill that is near the circle which best sets it apart.
_EDGE = 0.6
_REACH = 16
_WELL_CENTRED = 0.35
_MOST_PATCHES = 25
_LISTED_UP_TO = 0.5


@dataclass(frozen=True, eq=False)
class Patch:
    """Ground where `height`, on nodes (x, y) from `corner`, reaches one; and for how long.

    `period` is None for a patch that lasts throughout.
    """

    height: np.ndarray
    corner: np.ndarray
    bandwidth: float
    period: tuple[float, float] | None

    @property
    def top(self) -> np.ndarray:
        node = np.unravel_index(self.height.argmax(), self.height.shape)
        return self.corner + self.bandwidth * np.array(node)

    def height_at(self, places: np.ndarray) -> np.ndarray:
        position = ((places[:, :2] - self.corner) / self.bandwidth).T
        near = ((position >= 0) & (position <= np.array(self.height.shape)[:, None] - 1)).all(0)
        heights = np.zeros(len(places))
        heights[near] = ndimage.map_coordinates(self.height, position[:, near])
        return heights

    def contains(self, points: np.ndarray) -> np.ndarray:
        inside = self.height_at(points) >= 1
        if self.period is not None:
            inside &= (points[:, 2] >= self.period[0]) & (points[:, 2] <= self.period[1])
        return inside


@dataclass(frozen=True, eq=False)
class Finding:
    """`statistic` counts all the evidence still on the map, and `own` the patch's part of it."""

    patch: Patch
    statistic: float
    own: float


def _patch_around(windows: Windows, log_ratios: np.ndarray) -> tuple[Patch, np.ndarray]:
    """The patch round the best window, and the windows in it."""
    grid = windows.rung.grid
    # A window that only grazes a cluster scores as one that is centred on it.
    roots = np.sqrt(log_ratios * np.minimum(1, windows.centred / _WELL_CENTRED))
    nodes = np.column_stack(np.unravel_index(windows.rung.keys, grid.shape))
    top = nodes[roots.argmax()]
    near = np.flatnonzero((np.abs(nodes - top) <= _REACH).all(axis=1))
    first = nodes[near].min(axis=0) - 2
    places = tuple((nodes[near] - first).T)
    height = np.zeros(nodes[near].max(axis=0) - first + 3)
    height[places] = roots[near] / (_EDGE * roots.max())
    labels, _ = ndimage.label(height >= 1)
    connected = labels == labels[tuple(top - first)]
    height = np.where(
        connected, height, np.minimum(height, 0.95) * ndimage.maximum_filter(connected, 3)
    )
    corner, period = grid.origin + first * grid.bandwidth, None
    if height.ndim == 3:
        steps = np.arange(0, height.shape[2], 0.05)
        lasting = steps[np.interp(steps, range(height.shape[2]), height.max(axis=(0, 1))) >= 1]
        start, end = corner[2] + grid.bandwidth[2] * lasting[[0, -1]]
        height, period = height.max(axis=2), (start, end)
    return Patch(height, corner[:2], grid.bandwidth[0], period), near[connected[places]]


def find_patches(scan: Scan, side: int) -> Iterator[Finding]:
    """The strongest patch, and any others with some evidence for them."""
    sample = scan.baseline.sample
    residuals = sample.outcome - scan.baseline.expected
    excess = [one.copy() for one in scan.excess]
    ratios = scan.log_ratios(excess, side)
    for number in range(_MOST_PATCHES):
        statistic = scan.average(ratios)
        if not any(map(np.any, ratios)) or (
            number and scan.p_value(statistic, side) > _LISTED_UP_TO
        ):
            return
        best = int(np.argmax([one.max() - np.log(len(one)) for one in ratios] + scan.log_shares))
        if not ratios[best].any():
            return
        patch, members = _patch_around(scan.windows[best], ratios[best])

        rows = np.flatnonzero(patch.contains(sample.points))
        set_aside = Cases(np.zeros_like(rows), rows, residuals[rows])
        residuals[rows] = 0
        for one, windows in zip(excess, scan.windows, strict=True):
            one -= windows.sums(set_aside, 1)[:, 0]
        excess[best][members] = 0
        ratios = list(map(np.minimum, ratios, scan.log_ratios(excess, side)))
        own = statistic + np.log(max(-np.expm1(scan.average(ratios) - statistic), 1e-12))
        yield Finding(patch, statistic, own)
