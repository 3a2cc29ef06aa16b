"""The reference smoother: the kernel evaluated pair by pair in float64.

The n × n matrix is never held; it is built block by block. Given a `reach`, blocks of records
farther apart than that are skipped, which makes a tiny bandwidth cheap where a grid is not.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.spatial import KDTree

BLOCK = 128


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DenseSmoother:
    points: Array
    block_pairs: Array
    pairs: Array

    @property
    def nodes(self) -> int:
        return 0

    def at_records(self, values: Array, groups: Array | None = None) -> Array:
        """Σⱼ κ(i, j) vⱼ at every record i, leaving out the records j of i's own group."""
        points, blocked = _in_blocks(self.points), _in_blocks(values)
        labels = None if groups is None else _in_blocks(groups)

        def add_pair(index: Array, sums: Array) -> Array:
            to, source = self.block_pairs[index]
            gaps = (axis[to][:, None] - axis[source] for axis in jnp.unstack(points, axis=2))
            kernel = jnp.exp(-sum(gap**2 for gap in gaps) / 2)
            if labels is not None:
                kernel = jnp.where(labels[to][:, None] == labels[source], 0, kernel)
            return sums.at[to].add(kernel @ blocked[source])

        sums = lax.fori_loop(0, self.pairs, add_pair, jnp.zeros_like(blocked))
        return sums.reshape(-1, values.shape[1])[: len(values)]

    def pixel_weights(self, axes: Sequence[np.ndarray], width: float = 1.0) -> list[np.ndarray]:
        """One matrix an axis for `slicer`, for a kernel of `width` bandwidths."""
        return [
            np.exp(-(((axis[:, None] - along) / width) ** 2) / 2)
            for axis, along in zip(axes, np.asarray(self.points).T, strict=True)
        ]

    def slicer(self, values: Array, weights: Sequence[Array]) -> Callable[[Array], Array]:
        """A function from a time slice's index to its kernel sums, y × x × columns."""

        def on_slice(index: Array) -> Array:
            near = values * weights[0][index][:, None] if len(weights) == 3 else values
            return lax.map(lambda row: weights[-1] @ (row[:, None] * near), weights[-2])

        return on_slice


def _in_blocks(values: Array) -> Array:
    padding = [(0, -len(values) % BLOCK)] + [(0, 0)] * (values.ndim - 1)
    return jnp.pad(values, padding).reshape(-1, BLOCK, *values.shape[1:])


def near_blocks(scaled: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """An order that keeps neighbours together, and the pairs of its blocks within `reach`."""
    order = KDTree(scaled, leafsize=BLOCK // 4).indices
    starts = np.arange(0, len(scaled), BLOCK)
    low = np.minimum.reduceat(scaled[order], starts)
    high = np.maximum.reduceat(scaled[order], starts)
    pairs = []
    for block in range(len(starts)):
        gap = np.maximum(0, np.maximum(low - high[block], low[block] - high))
        near = np.flatnonzero(np.linalg.norm(gap, axis=1) <= reach)
        pairs.append(np.column_stack([np.full_like(near, block), near]).astype(np.int32))
    return order, np.concatenate(pairs)


def plan_dense(scaled: np.ndarray, reach: float = np.inf) -> tuple[DenseSmoother, np.ndarray]:
    """The smoother for points in bandwidths, and the order in which it wants the records."""
    order, pairs = near_blocks(scaled, reach)
    # A power of two, so that bandwidths share compiled code.
    padded = np.resize(pairs, (1 << (len(pairs) - 1).bit_length(), 2))
    with jax.enable_x64(True):
        return DenseSmoother(*jax.device_put((scaled[order], padded, len(pairs)))), order
