"""The interface that both smoothers offer, and the choice between them."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from kernrisk.model import splines
from kernrisk.model.dense import BLOCK, DenseSmoother, Patch, near_blocks
from kernrisk.model.sparse_grid import SparseGrid

# Past this many bandwidths the kernel is below 1e-17 of its peak.
REACH = 9.0
# And past this many, below 3e-11, which is lost in float32.
SHORT_REACH = 7.0
_SMALL_GRID = 100_000
_LARGEST_GRID = 20_000_000


class Smoother(Protocol):
    """Gaussian kernel sums of many columns at once. The kernel's peak is one."""

    @property
    def nodes(self) -> int: ...

    def at_records(self, values: np.ndarray) -> np.ndarray: ...

    def at_pixels(
        self, values: np.ndarray, axes: Sequence[np.ndarray], wanted: np.ndarray | None = None
    ) -> Iterator[Patch]:
        """Places (y × x) that are not `wanted` may be left out."""


def grid_is_cheaper(scaled: np.ndarray) -> bool:
    """False when the bandwidth is so small beside the window that few pairs are in reach."""
    across = splines.nodes_needed(scaled)
    nodes = across.prod()
    if nodes > _LARGEST_GRID or across.max() ** 2 > _LARGEST_GRID:
        return False
    if nodes <= _SMALL_GRID:
        return True
    # A pair costs about twice a node's tap.
    pairs_as_dear = nodes * across.sum() / 2
    # Records that share a box this small are all in reach, which often settles it at once.
    boxes = tuple(((scaled - splines.corners(scaled)[0]) * np.sqrt(3) / REACH).astype(int).T)
    crowds = np.bincount(np.ravel_multi_index(boxes, [axis.max() + 1 for axis in boxes]))
    if pairs_as_dear < crowds @ crowds:
        return True
    return bool(pairs_as_dear < BLOCK**2 * len(near_blocks(scaled, REACH)[1]))


def plan_smoother(scaled: np.ndarray, *, exact: bool) -> tuple[Smoother, np.ndarray, type]:
    """A smoother for points in bandwidths, its order of the records, and its precision."""
    order = splines.tile_order(scaled)
    if not exact and grid_is_cheaper(scaled):
        return SparseGrid(scaled[order], np.float32), order, np.float32
    return DenseSmoother(scaled[order], np.inf if exact else REACH), order, np.float64
