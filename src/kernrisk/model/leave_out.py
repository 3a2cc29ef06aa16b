"""Kernel sums without each record's own group, for cross-validation.

Subtracting a record's own weight cancels badly for isolated records, so this is in float64.
A search tries many bandwidths on two columns each, so the grid is a sparse matrix here:
nothing is compiled for a bandwidth that is used once.
"""

from functools import cached_property

import jax
import numpy as np
from scipy import sparse

from kernrisk.model import splines
from kernrisk.model.dense import DenseSmoother, plan_dense
from kernrisk.model.smoothers import REACH, grid_is_cheaper, precision

_dense_sums = jax.jit(DenseSmoother.at_records)


class DenseSums:
    def __init__(self, scaled: np.ndarray, groups: np.ndarray | None, reach: float) -> None:
        self._smoother, self._order = plan_dense(scaled, reach)
        self._groups = (np.arange(len(scaled)) if groups is None else groups)[self._order]

    def _sums(self, values: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
        sums = np.empty_like(values)
        with precision(np.float64):
            sums[self._order] = _dense_sums(self._smoother, values[self._order], groups)
        return sums

    def everyone(self, values: np.ndarray) -> np.ndarray:
        return self._sums(values, None)

    def others(self, values: np.ndarray) -> np.ndarray:
        return self._sums(values, self._groups)


class GridSums:
    def __init__(self, scaled: np.ndarray, groups: np.ndarray | None) -> None:
        self._cell, self._weights = splines.place(scaled)
        self._groups = groups
        self._shape = tuple(self._cell.max(axis=0) + splines.SUPPORT)
        self._spline = _spline_matrix(self._cell, self._weights, self._shape)

    def everyone(self, values: np.ndarray) -> np.ndarray:
        grid = (self._spline.T @ values).T.reshape(-1, *self._shape)
        for count in self._shape:
            # Each product moves its axis to the end, so the order comes back.
            grid = np.tensordot(grid, splines.node_to_node(count), (1, 0))
        return self._spline @ grid.reshape(len(grid), -1).T

    def others(self, values: np.ndarray) -> np.ndarray:
        return self.everyone(values) - self._own_group(values)

    @cached_property
    def _diagonal(self) -> np.ndarray:
        """The operator's own weight of a record on itself, by axis. It is near one, not one."""
        through = self._weights.reshape(-1, splines.SUPPORT) @ splines.node_to_node(splines.SUPPORT)
        return np.einsum("nak,nak->na", through.reshape(self._weights.shape), self._weights)

    def _own_group(self, values: np.ndarray) -> np.ndarray:
        if self._groups is None:
            return self._diagonal.prod(axis=1)[:, None] * values
        # A group shares a location, so only its times differ: give each group a time axis.
        timed = len(self._shape) == 3
        times = self._shape[0] if timed else 1
        cell = self._groups[:, None] * times + (self._cell[:, :1] if timed else 0)
        weights = self._weights[:, :1] if timed else np.ones((len(values), 1, 1))
        member = _spline_matrix(cell, weights, ((self._groups.max() + 1) * times,))
        totals = (member.T @ values).reshape(-1, times, values.shape[1])
        if timed:
            totals = splines.node_to_node(times) @ totals
        in_space = self._diagonal[:, -2:].prod(axis=1)
        return in_space[:, None] * (member @ totals.reshape(-1, values.shape[1]))


def _spline_matrix(
    cell: np.ndarray, weights: np.ndarray, shape: tuple[int, ...]
) -> sparse.csr_array:
    """records × nodes: the tensor product of each record's weights along the axes."""
    count, axes, support = weights.shape
    product = splines.tensor_product(weights)
    box = np.ravel_multi_index(tuple(np.indices((support,) * axes).reshape(axes, -1)), shape)
    nodes = np.ravel_multi_index(tuple(cell.T), shape).astype(np.int32)[:, None] + np.int32(box)
    starts = np.arange(count + 1, dtype=np.int32) * box.size
    return sparse.csr_array((product.ravel(), nodes.ravel(), starts), (count, int(np.prod(shape))))


def plan_sums(scaled: np.ndarray, groups: np.ndarray | None, exact: bool) -> DenseSums | GridSums:
    """`groups` numbers the locations to leave out whole; None leaves out one record at a time."""
    if not exact and grid_is_cheaper(scaled):
        return GridSums(scaled, groups)
    return DenseSums(scaled, groups, np.inf if exact else REACH)
