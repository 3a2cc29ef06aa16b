"""The interface that both smoothers offer, and the choice between them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

import jax
import numpy as np
from jax import Array

from kernrisk.model import splines
from kernrisk.model.dense import BLOCK, near_blocks, plan_dense
from kernrisk.model.grid import plan_grid

# Past this many bandwidths the kernel is below 1e-17 of its peak.
REACH = 9.0
_SMALL_GRID = 100_000
_LARGEST_GRID = 20_000_000


class Smoother(Protocol):
    """Gaussian kernel sums of many columns at once. The kernel's peak is one."""

    @property
    def nodes(self) -> int: ...

    def at_records(self, values: Array) -> Array: ...

    def pixel_weights(self, axes: Sequence[np.ndarray], width: float = 1.0) -> list[np.ndarray]: ...

    def slicer(self, values: Array, weights: Sequence[Array]) -> Callable[[Array], Array]: ...


def grid_is_cheaper(scaled: np.ndarray) -> bool:
    """False when the bandwidth is so small beside the window that few pairs are in reach."""
    across = splines.nodes_needed(scaled)
    nodes = across.prod()
    if nodes > _LARGEST_GRID or across.max() ** 2 > _LARGEST_GRID:
        return False
    if nodes <= _SMALL_GRID:
        return True
    # A pair costs about twice a node's tap, being in float64.
    return bool(nodes * across.sum() < 2 * BLOCK**2 * len(near_blocks(scaled, REACH)[1]))


def plan_smoother(scaled: np.ndarray, *, exact: bool) -> tuple[Smoother, np.ndarray, type]:
    """A smoother for points in bandwidths, its order of the records, and its precision."""
    if not exact and grid_is_cheaper(scaled):
        return *plan_grid(scaled), np.float32
    return *plan_dense(scaled, np.inf if exact else REACH), np.float64


@contextmanager
def precision(dtype: type) -> Iterator[None]:
    """Compute in `dtype` in this thread alone, leaving the user's own JAX settings as they are."""
    with jax.enable_x64(dtype is np.float64), jax.default_matmul_precision("highest"):
        yield
