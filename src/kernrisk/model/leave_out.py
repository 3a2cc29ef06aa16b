"""Kernel sums without each record's own group, for cross-validation."""

from functools import cached_property

import numpy as np

from kernrisk.model import splines
from kernrisk.model.dense import DenseSmoother
from kernrisk.model.smoothers import REACH, grid_is_cheaper
from kernrisk.model.sparse_grid import SparseGrid, spline_matrix

# A search keeps many kernels at once, so each is held only if it is small.
_MOST_BYTES = 20_000_000
_MOST_NODES_BY_COLUMNS = 8_000_000


class DenseSums:
    """One's own group is never added, so nothing cancels, and float32 serves unless exact."""

    def __init__(self, scaled: np.ndarray, groups: np.ndarray | None, reach: float) -> None:
        self._scaled, self._reach = scaled, reach
        self._groups = np.arange(len(scaled)) if groups is None else groups
        self._dtype = np.float64 if np.isinf(reach) else np.float32

    @cached_property
    def _others(self) -> DenseSmoother:
        return DenseSmoother(self._scaled, self._reach, self._dtype, self._groups, _MOST_BYTES)

    def everyone(self, values: np.ndarray) -> np.ndarray:
        smoother = DenseSmoother(self._scaled, self._reach, self._dtype, None, _MOST_BYTES)
        return smoother.at_records(values.astype(self._dtype)).astype(float)

    def others(self, values: np.ndarray) -> np.ndarray:
        return self._others.at_records(values.astype(self._dtype)).astype(float)


class GridSums:
    """Subtracting one's own weight cancels badly for isolated records, so this is in float64."""

    def __init__(self, scaled: np.ndarray, groups: np.ndarray | None) -> None:
        self._grid, self._groups = SparseGrid(scaled), groups

    def everyone(self, values: np.ndarray) -> np.ndarray:
        width = max(2, _MOST_NODES_BY_COLUMNS // self._grid.nodes)
        parts = np.split(values, range(width, values.shape[1], width), axis=1)
        return np.hstack([self._grid.at_records(np.ascontiguousarray(part)) for part in parts])

    def others(self, values: np.ndarray) -> np.ndarray:
        sums = self.everyone(values)
        sums -= self._own_group(values)
        return sums

    @cached_property
    def _own_weight(self) -> np.ndarray:
        return self._grid.own_weight(slice(None) if self._groups is None else slice(-2, None))

    def _own_group(self, values: np.ndarray) -> np.ndarray:
        if self._groups is None:
            return self._own_weight[:, None] * values
        # A group shares a location, so only its times differ: give each group a time axis.
        timed = len(self._grid.shape) == 3
        times, cell, weights = 1, self._groups[:, None], np.ones((len(values), 1, 1))
        if timed:
            times = self._grid.shape[0]
            in_time, weights = splines.place(self._grid.points[:, :1])
            cell = cell * times + in_time
        member = spline_matrix(cell, weights, ((self._groups.max() + 1) * times,))
        own = np.empty_like(values)
        for column, value in enumerate(values.T):
            totals = (member.T @ value).reshape(-1, times)
            own[:, column] = (
                member @ (totals @ splines.node_to_node(times) if timed else totals).ravel()
            )
        return self._own_weight[:, None] * own


def plan_sums(scaled: np.ndarray, groups: np.ndarray | None, exact: bool) -> DenseSums | GridSums:
    """`groups` numbers the locations to leave out whole; None leaves out one record at a time."""
    if not exact and grid_is_cheaper(scaled):
        return GridSums(scaled, groups)
    return DenseSums(scaled, groups, np.inf if exact else REACH)
