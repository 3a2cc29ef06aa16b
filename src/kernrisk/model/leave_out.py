"""Kernel sums without each record's own group, for cross-validation."""

from functools import cached_property

import numpy as np

from kernrisk.model import splines
from kernrisk.model.dense import DenseSmoother
from kernrisk.model.smoothers import REACH, grid_is_cheaper
from kernrisk.model.sparse_grid import SparseGrid, spline_matrix


class DenseSums:
    """One's own group is never added, so nothing cancels, and float32 serves unless exact."""

    def __init__(self, scaled: np.ndarray, groups: np.ndarray | None, reach: float) -> None:
        self._scaled, self._reach = scaled, reach
        self._groups = np.arange(len(scaled)) if groups is None else groups
        self._dtype = np.float64 if np.isinf(reach) else np.float32

    @cached_property
    def _others(self) -> DenseSmoother:
        return DenseSmoother(self._scaled, self._reach, self._dtype, self._groups)

    def everyone(self, values: np.ndarray) -> np.ndarray:
        smoother = DenseSmoother(self._scaled, self._reach, self._dtype)
        return smoother.at_records(values.astype(self._dtype)).astype(float)

    def others(self, values: np.ndarray) -> np.ndarray:
        return self._others.at_records(values.astype(self._dtype)).astype(float)


class GridSums:
    """Subtracting one's own weight cancels badly for isolated records, so this is in float64."""

    def __init__(self, scaled: np.ndarray, groups: np.ndarray | None) -> None:
        self._grid, self._groups = SparseGrid(scaled), groups

    def everyone(self, values: np.ndarray) -> np.ndarray:
        return self._grid.at_records(values)

    def others(self, values: np.ndarray) -> np.ndarray:
        sums = self.everyone(values)
        sums -= self._own_group(values)
        return sums

    @cached_property
    def _diagonal(self) -> np.ndarray:
        """The operator's own weight of a record on itself, by axis. It is near one, not one."""
        weights = self._grid.weights
        through = weights.reshape(-1, splines.SUPPORT) @ splines.node_to_node(splines.SUPPORT)
        return np.einsum("nak,nak->an", through.reshape(weights.shape), weights, order="C")

    def _own_group(self, values: np.ndarray) -> np.ndarray:
        if self._groups is None:
            return self._diagonal.prod(axis=0)[:, None] * values
        # A group shares a location, so only its times differ: give each group a time axis.
        grid = self._grid
        timed = len(grid.shape) == 3
        times = grid.shape[0] if timed else 1
        cell = self._groups[:, None] * times + (grid.cell[:, :1] if timed else 0)
        weights = grid.weights[:, :1] if timed else np.ones((len(values), 1, 1))
        member = spline_matrix(cell, weights, ((self._groups.max() + 1) * times,))
        own = np.empty_like(values)
        for column, value in enumerate(values.T):
            totals = (member.T @ value).reshape(-1, times)
            own[:, column] = (
                member @ (totals @ splines.node_to_node(times) if timed else totals).ravel()
            )
        return self._diagonal[-2:].prod(axis=0)[:, None] * own


def plan_sums(scaled: np.ndarray, groups: np.ndarray | None, exact: bool) -> DenseSums | GridSums:
    """`groups` numbers the locations to leave out whole; None leaves out one record at a time."""
    if not exact and grid_is_cheaper(scaled):
        return GridSums(scaled, groups)
    return DenseSums(scaled, groups, np.inf if exact else REACH)
