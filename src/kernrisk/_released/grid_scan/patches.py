"""Where the test's evidence lies: the strongest patch, then the strongest without it, and so on.

A patch's own evidence is what the average likelihood ratio loses when its excess is set aside.
That can never exceed the whole map's statistic, so all patches share one family-wise error rate.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from kernrisk._released.grid_scan.statistic import RAISED, Scan, Windows
from kernrisk.model.conditional import Cases
from kernrisk.model.risk.field import RiskField
from kernrisk.model.scan.regions import LISTED_UP_TO, Finding, Patch

# A patch ends where the root of the deviance falls to this share of its peak. Around a Gaussian
# hill that is near the circle which best sets it apart.
_EDGE = 0.6
_LEAST_RADIUS, _REACH = 1.4, 16
_PIXELS_PER_NODE = 6
_WELL_CENTRED = 0.45
# Where the map shows a patch, the patch also ends where the map falls to this share of its top.
_MAP_EDGE, _SHOWN = 0.15, 0.15
_MOST_PATCHES = 25


def _piece_at(height: np.ndarray, top: tuple[int, ...]) -> np.ndarray:
    """The heights, with every piece that reaches one levelled except that at `top`."""
    labels, _ = ndimage.label(height >= 1)
    piece = labels == labels[top]
    return np.where(piece, height, np.minimum(height, 0.95) * ndimage.maximum_filter(piece, 5))


def _patch_around(windows: Windows, roots: np.ndarray) -> tuple[Patch, np.ndarray]:
    """The patch round the best window, and the windows in it."""
    grid = windows.rung.grid
    nodes = np.column_stack(np.unravel_index(windows.rung.keys, grid.shape))
    top = nodes[roots.argmax()]
    near = np.flatnonzero((np.abs(nodes - top) <= _REACH).all(axis=1))
    first = nodes[near].min(axis=0) - 2
    places = tuple((nodes[near] - first).T)
    height = np.zeros(nodes[near].max(axis=0) - first + 3)
    height[places] = roots[near] / (_EDGE * roots.max())
    height = _piece_at(height, tuple(top - first))
    members = near[height[places] >= 1]

    corner, period = grid.origin + first * grid.bandwidth, None
    if height.ndim == 3:
        steps = np.arange(0, height.shape[2], 0.05)
        lasting = steps[np.interp(steps, range(height.shape[2]), height.max(axis=(0, 1))) >= 1]
        start, end = corner[2] + grid.bandwidth[2] * lasting[[0, -1]]
        height, period = height.max(axis=2), (start, end)
    # Where few windows were worth testing, the patch is still no smaller than the best of them.
    gaps = np.indices(height.shape) - (top - first)[:2, None, None]
    height = np.maximum(height, np.exp((_LEAST_RADIUS**2 - (gaps**2).sum(axis=0)) / 4))
    x, y = (
        np.arange((used.min() - 1) * _PIXELS_PER_NODE, (used.max() + 1) * _PIXELS_PER_NODE + 1)
        / _PIXELS_PER_NODE
        for used in np.nonzero(height >= 1)
    )
    fine = ndimage.map_coordinates(height, np.meshgrid(x, y, indexing="ij"))
    step = grid.bandwidth[0]
    return Patch(corner[0] + step * x, corner[1] + step * y, fine, step, period), members


def _trimmed(patch: Patch, field: RiskField, sign: int, points: np.ndarray) -> Patch:
    """A window scores on empty ground beside a cluster, too. The map tells the two apart."""
    broad = [layer for layer in field.layers if layer.grid.bandwidth[0] > patch.bandwidth / 5]
    places = np.stack(np.meshgrid(patch.x, patch.y, indexing="ij"), axis=-1).reshape(-1, 2)
    moments: list[list[float]] = [[]]
    if points.shape[1] == 3:
        start, end = np.clip(
            patch.period or (-np.inf, np.inf), points[:, 2].min(), points[:, 2].max()
        )
        moments = np.linspace(start, end, 11)[1::2, None].tolist()
    slices = (np.hstack([places, np.tile(moment, (len(places), 1))]) for moment in moments)
    shown = sign * np.mean([type(field)(field.level, broad).estimate(s) for s in slices], axis=0)
    shown = shown.reshape(patch.height.shape)
    top = shown[patch.height >= 1].max()
    if top < _SHOWN:
        return patch
    height = np.minimum(patch.height, 1 + shown / top - _MAP_EDGE)
    # The map's own detail must not leave pinholes.
    holes = ndimage.binary_fill_holes(height >= 1) & (height < 1)
    return replace(patch, height=np.where(holes, patch.height, height))


def find_patches(scan: Scan, side: int, field: RiskField) -> Iterator[Finding]:
    """The strongest patch, and any others with some evidence for them."""
    sample, sign = scan.baseline.sample, 1 if side == RAISED else -1
    residuals = sample.outcome - scan.baseline.expected
    excess = [one.copy() for one in scan.excess]
    ratios = scan.log_ratios(excess, side)
    for number in range(_MOST_PATCHES):
        statistic = scan.average(ratios)
        weak = number and scan.p_value(statistic, side) > LISTED_UP_TO
        if weak or not any(map(np.any, ratios)):
            return
        # A window that only grazes a cluster scores as one that is centred on it.
        roots = [
            np.sqrt(one) * np.minimum(1, windows.centred / _WELL_CENTRED)
            for one, windows in zip(ratios, scan.windows, strict=True)
        ]
        # Some allowance for a fine rung's many windows, but not so much as to blur a cluster.
        best = int(
            np.argmax([r.max() ** 2 - np.log(len(r)) / 2 if r.any() else -np.inf for r in roots])
        )
        patch, members = _patch_around(scan.windows[best], roots[best])
        rows = np.flatnonzero(patch.contains(sample.points))
        trimmed = _trimmed(patch, field, sign, sample.points)
        left = rows[trimmed.contains(sample.points[rows])]
        if sign * residuals[left].sum() > sign * residuals[rows].sum() / 2:
            patch, rows = trimmed, left

        set_aside = Cases(np.zeros_like(rows), rows, residuals[rows])
        residuals[rows] = 0
        for one, windows in zip(excess, scan.windows, strict=True):
            one -= windows.sums(set_aside, 1)[:, 0]
        excess[best][members] = 0
        before, ratios = ratios, list(map(np.minimum, ratios, scan.log_ratios(excess, side)))
        # The log of what each window's ratio has lost.
        with np.errstate(divide="ignore"):
            lost = [
                old + np.log(-np.expm1(new - old)) for old, new in zip(before, ratios, strict=True)
            ]
        own = scan.average(lost)
        yield Finding(patch, own if number else statistic, own)
