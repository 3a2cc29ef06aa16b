"""Gaussian kernel sums at one bandwidth, on nodes that exist only near records.

Records are gathered in cells half a bandwidth wide, and nodes lie a bandwidth apart. The kernel
is applied along one axis at a time, as a sparse matrix, so empty ground costs nothing.
"""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np
from scipy import sparse

from kernrisk._released.grid_map.grids import Grid, ladders, renumber

_TAPS = np.arange(-2, 4, dtype=np.int32)
_SPARSE_BELOW = 0.02

_MOST_NODES = 400_000
# The ladder ends where even the busiest place has less information than this.
_LEAST_INFORMATION = 0.5
# A location alone reaches 36 nodes in space. Past this many each, finer rungs show nothing new.
_ISOLATED = 25


class Rung:
    """`keys` are the flat indices in `grid` of the nodes that sums are given for."""

    def __init__(self, grid: Grid, points: np.ndarray, halvings: int) -> None:
        self.grid, self.halvings = grid, halvings
        shape = [2 * side for side in grid.shape]
        cells = (2 * grid.position(points)).astype(np.int64)
        self.keys, self._cell = renumber(np.ravel_multi_index(tuple(cells), shape))
        self.cells = len(self.keys)
        self._steps: list[sparse.sparray] = []
        for axis in range(len(shape)):
            index = list(np.unravel_index(self.keys, shape))
            gap = _TAPS - (np.arange(2)[:, None] + 0.5) / 2
            weights = np.exp(-(gap**2) / 2).astype(np.float32)[index[axis] % 2]
            index[axis], shape[axis] = index[axis] // 2, shape[axis] // 2
            stride = int(np.prod(shape[axis + 1 :]))
            reached = np.ravel_multi_index(tuple(index), shape)[:, None] + _TAPS * np.int64(stride)
            self.keys, place = renumber(reached.ravel())
            starts = np.arange(0, weights.size + 1, len(_TAPS), dtype=np.int32)
            self._steps.append(sparse.csc_array((weights.ravel(), place, starts)))

    def __len__(self) -> int:
        return len(self.keys)

    def keeping(self, wanted: np.ndarray) -> "Rung":
        """The same rung with some of its nodes, and only the work that they need."""
        kept = copy(self)
        kept.keys, kept._steps = self.keys[wanted], []
        for step in self._steps[:0:-1]:
            step = step.tocsr()[wanted]
            wanted = np.bincount(step.indices, minlength=step.shape[1]) > 0
            kept._steps.insert(0, step.tocsc()[:, wanted])
        kept._steps.insert(0, self._steps[0][wanted])
        return kept

    def sums(self, values: np.ndarray, power: int = 1) -> np.ndarray:
        """Σκv at each node, with κ raised to `power`. `values` has a row for each record."""
        if values.ndim == 1:
            return self._blur(np.bincount(self._cell, values, self.cells), power)
        ones, starts = np.ones(len(values), np.float32), np.arange(len(values) + 1, dtype=np.int32)
        return self._blur(sparse.csc_array((ones, self._cell, starts)) @ values, power)

    def scattered_sums(
        self, row: np.ndarray, column: np.ndarray, values: np.ndarray, columns: int
    ) -> Any:
        """Σκv for columns in which few records have a value. It is sparse if it stays so."""
        place = (self._cell[row], column)
        in_cells = sparse.coo_array((values.astype(np.float32), place), (self.cells, columns))
        return self._blur(in_cells)

    def _blur(self, sums: Any, power: int = 1) -> Any:
        for step in self._steps:
            if sparse.issparse(sums):
                crowded = sums.nnz > _SPARSE_BELOW * sums.shape[0] * sums.shape[1]
                sums = sums.toarray("C") if crowded else sums.tocsc()
            sums = (step if power == 1 else step.power(power)) @ sums
        return sums


def ladder(points: np.ndarray, information: np.ndarray) -> Iterator[Rung]:
    """Rungs from a quarter of the records' width, for as long as some place can use them."""
    places = len(np.unique(points[:, 0] + np.pi * points[:, 1]))
    for grids in ladders(points):
        for halvings, grid in list(enumerate(grids))[2:]:
            rung = Rung(grid, points, halvings)
            if halvings > 2 and rung.sums(information).max() < _LEAST_INFORMATION:
                break
            yield rung
            in_space = len(np.unique(rung.keys // np.prod(grid.shape[2:], dtype=int)))
            if 3 * len(rung) > _MOST_NODES or in_space > _ISOLATED * places:
                break
