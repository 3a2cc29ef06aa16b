"""The reference smoother: the kernel evaluated pair by pair.

Records are taken in small blocks of neighbours. Given a `reach`, a block is paired only with the
records that near to it, which makes a tiny bandwidth cheap where a grid is not.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from scipy.spatial import KDTree

BLOCK = 128
_LEAF = 64
_TILE = 16
# A larger kernel is not held, but built again block by block each time it is used.
_MOST_BYTES = 500_000_000

# Part of a map: where it lies in times × y × x, and its sums, columns × times × y × x.
Patch = tuple[tuple[slice, ...], np.ndarray]


def _within(
    reach: float, box: Sequence[np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Which of the boxes from `low` to `high`, each axes × boxes, are in reach of `box`."""
    gap = np.maximum(0, np.maximum(low - box[1][:, None], box[0][:, None] - high))
    return np.flatnonzero((gap * gap).sum(axis=0) <= reach**2)


def _bounds(ordered: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
    return [edge.reduceat(ordered, starts).T.copy() for edge in (np.minimum, np.maximum)]


def near_blocks(scaled: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """An order that keeps neighbours together, and the pairs of its blocks within `reach`."""
    order = KDTree(scaled, leafsize=BLOCK // 4).indices
    low, high = _bounds(scaled[order], np.arange(0, len(scaled), BLOCK))
    near = [_within(reach, box, low, high) for box in zip(low.T, high.T, strict=True)]
    blocks = np.repeat(np.arange(len(near)), [len(some) for some in near])
    return order, np.column_stack([blocks, np.concatenate(near)])


def _leaves(node: KDTree.node) -> list[np.ndarray]:
    if isinstance(node, KDTree.leafnode):
        # Tied points cannot be split by the tree.
        return np.array_split(node.idx, -(-len(node.idx) // _LEAF))
    return _leaves(node.less) + _leaves(node.greater)


class DenseSmoother:
    """Kernel sums over points in bandwidths, leaving out the records of one's own `groups`."""

    nodes = 0

    def __init__(
        self,
        points: np.ndarray,
        reach: float = np.inf,
        dtype: type = np.float64,
        groups: np.ndarray | None = None,
        most_bytes: int | None = None,
    ) -> None:
        self._axes, self._reach, self._groups = points.T.copy(), reach, groups
        self._dtype = dtype
        # The least exponent. Far smaller weights would be subnormal numbers, which are slow.
        self._floor = 0.6 * np.log(np.finfo(dtype).tiny)
        leaves = _leaves(KDTree(points, leafsize=_LEAF).tree)
        starts = np.cumsum([0, *map(len, leaves[:-1])])
        low, high = _bounds(points[np.concatenate(leaves)], starts)
        self._blocks = []
        for rows, *box in zip(leaves, low.T, high.T, strict=True):
            near = np.concatenate([leaves[leaf] for leaf in _within(reach, box, low, high)])
            at = self._axes.take(near, axis=1)
            self._blocks.append((rows, near[_within(reach, box, at, at)].astype(np.int32)))
        pairs = sum(len(rows) * len(near) for rows, near in self._blocks)
        held = pairs * np.dtype(dtype).itemsize <= (most_bytes or _MOST_BYTES)
        self._kernels = [self._kernel(*block) for block in self._blocks] if held else None

    def _gaussian(self, exponent: np.ndarray) -> np.ndarray:
        weights: np.ndarray = exponent.astype(self._dtype, copy=False)
        np.putmask(weights, weights < self._floor, -np.inf)
        return np.exp(weights, out=weights)

    def _kernel(self, rows: np.ndarray, near: np.ndarray) -> np.ndarray:
        # −|a − b|²/2 = a·b − |a|²/2 − |b|²/2 is one matrix product. Centring keeps its digits.
        a, b = (self._axes.take(some, axis=1) - self._axes[:, rows[:1]] for some in (rows, near))
        left = np.vstack([a, -(a * a).sum(axis=0) / 2, np.ones(len(rows))])
        right = np.vstack([b, np.ones(len(near)), -(b * b).sum(axis=0) / 2])
        kernel = self._gaussian(left.T @ right)
        if self._groups is not None:
            shared = np.flatnonzero(np.isin(self._groups[near], self._groups[rows]))
            kernel[:, shared] *= self._groups[rows, None] != self._groups[near[shared]]
        return kernel

    def at_records(self, values: np.ndarray) -> np.ndarray:
        """Σⱼ κ(i, j) vⱼ at every record i, for each column of `values`."""
        sums = np.empty_like(values)
        kernels = self._kernels or (self._kernel(*block) for block in self._blocks)
        for (rows, near), kernel in zip(self._blocks, kernels, strict=True):
            sums[rows] = kernel @ values.take(near, axis=0)
        return sums

    def at_pixels(
        self, values: np.ndarray, axes: Sequence[np.ndarray], wanted: np.ndarray | None = None
    ) -> Iterator[Patch]:
        """The sums on a lattice, tile by tile, but for tiles that are unwanted or out of reach."""
        *times, y, x = axes
        places = self._axes[-2:]
        for top, left in product(range(0, len(y), _TILE), range(0, len(x), _TILE)):
            tile = np.s_[:, top : top + _TILE, left : left + _TILE]
            if wanted is not None and not wanted[tile[1:]].any():
                continue
            ys, xs = y[tile[1]], x[tile[2]]
            box = np.array([[ys.min(), xs.min()], [ys.max(), xs.max()]])
            near = _within(self._reach, list(box), places, places)
            if not len(near):
                continue
            near = near[np.argsort(self._axes[0, near])]
            along_y, along_x = (
                (-((at[near, None] - axis) ** 2) / 2).astype(self._dtype)
                for at, axis in zip(places, (ys, xs), strict=True)
            )
            kernel = self._gaussian(along_y[:, :, None] + along_x[:, None]).reshape(len(near), -1)
            if times:
                sums = self._in_slices(values[near], kernel, self._axes[0, near], times[0])
            else:
                sums = values[near].T @ kernel
            yield tile, sums.reshape(values.shape[1], -1, len(ys), len(xs))

    def _in_slices(
        self, values: np.ndarray, kernel: np.ndarray, sorted_times: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        in_time = self._gaussian(-((times[:, None] - sorted_times) ** 2) / 2)
        spans = np.searchsorted(sorted_times, times[:, None] + [-self._reach, self._reach])
        sums = np.empty((values.shape[1], len(times), kernel.shape[1]), values.dtype)
        for index, (first, last) in enumerate(spans):
            weighted = values[first:last].T * in_time[index, first:last]
            np.matmul(weighted, kernel[first:last], out=sums[:, index])
        return sums
