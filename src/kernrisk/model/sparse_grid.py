"""The O(n) smoother: spread onto a grid, convolve axis by axis, interpolate back.

Spreading and interpolating are products with one sparse matrix, so nothing is compiled.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from kernrisk.model import splines
from kernrisk.model.dense import Patch
from kernrisk.model.splines import HALO

_STRIP = 16
_BAND = splines.truncated(splines.node_to_node(_STRIP + 2 * HALO)[HALO:-HALO], np.float64)
_RECORDS_AT_ONCE = 4096
# A larger matrix is not held, but built again part by part each time it is used.
_MOST_BYTES = 150_000_000


def convolve(grid: np.ndarray) -> np.ndarray:
    """Blur every axis but the last, in strips, each from the nodes within reach of it."""
    band = _BAND.astype(grid.dtype)
    for axis, count in enumerate(grid.shape[:-1]):
        lines = grid.reshape(math.prod(grid.shape[:axis]), count, -1)
        blurred = np.empty_like(lines)
        for start in range(0, count, _STRIP):
            low, high = max(0, start - HALO), min(count, start + _STRIP + HALO)
            taps = band[: count - start, low - start + HALO : high - start + HALO]
            np.matmul(taps, lines[:, low:high], out=blurred[:, start : start + _STRIP])
        grid = blurred.reshape(grid.shape)
    return grid


def spline_matrix(cell: np.ndarray, weights: np.ndarray, shape: Sequence[int]) -> sparse.csr_array:
    """records × nodes: the tensor product of each record's weights along the axes."""
    count, _, support = weights.shape
    box = splines.box_offsets(shape, support)
    nodes = np.ravel_multi_index(tuple(cell.T), shape).astype(np.int32)[:, None] + np.int32(box)
    starts = np.arange(count + 1, dtype=np.int32) * box.size
    product = splines.tensor_product(weights)
    return sparse.csr_array((product.ravel(), nodes.ravel(), starts), (count, math.prod(shape)))


class SparseGrid:
    """Kernel sums over points in bandwidths."""

    def __init__(self, points: np.ndarray, dtype: type = np.float64) -> None:
        corners = splines.corners(points)
        self.points, self._origin, self._dtype = points, corners[0], dtype
        self.shape = tuple(int(count) for count in splines.nodes_needed(corners))
        self.nodes = math.prod(self.shape)
        entries = len(points) * splines.SUPPORT ** len(self.shape)
        held = entries * (np.dtype(dtype).itemsize + 4) <= _MOST_BYTES
        self._held = [self._part(slice(None))] if held else None

    def _runs(self) -> list[slice]:
        starts = range(0, len(self.points), _RECORDS_AT_ONCE)
        return [slice(start, start + _RECORDS_AT_ONCE) for start in starts]

    def _part(self, rows: slice) -> tuple[slice, tuple[slice, ...], sparse.csr_array]:
        """A run of records, the box of nodes that it touches, and the matrix between them."""
        cell, weights = splines.place(self.points[rows], self._origin)
        low = np.array([along.min() for along in cell.T])
        high = np.array([along.max() for along in cell.T]) + splines.SUPPORT
        matrix = spline_matrix(cell - low, weights.astype(self._dtype, copy=False), high - low)
        return rows, tuple(map(slice, low, high)), matrix

    def _spread(self, values: np.ndarray) -> np.ndarray:
        if self._held:
            return (self._held[0][-1].T @ values).reshape(*self.shape, -1)
        grid = np.zeros((*self.shape, values.shape[1]), values.dtype)
        for rows, box, matrix in map(self._part, self._runs()):
            grid[box] += (matrix.T @ values[rows]).reshape(grid[box].shape)
        return grid

    def at_records(self, values: np.ndarray) -> np.ndarray:
        """Σⱼ κ(i, j) vⱼ at every record i, for each column of `values`."""
        grid = convolve(self._spread(values))
        parts = self._held or map(self._part, self._runs())
        sums = [matrix @ grid[box].reshape(-1, values.shape[1]) for _, box, matrix in parts]
        return sums[0] if len(sums) == 1 else np.concatenate(sums)

    def own_weight(self, axes: slice) -> np.ndarray:
        placed = (
            splines.place(self.points[rows, axes], self._origin[axes]) for rows in self._runs()
        )
        return np.concatenate([splines.own_weight(weights) for _, weights in placed])

    def to_pixels(self, axes: Sequence[np.ndarray], shape: Sequence[int]) -> list[np.ndarray]:
        """For each axis, the weights (pixels × nodes) from a grid of `shape` to a lattice."""
        return [
            splines.truncated(splines.node_to_pixel(axis - start, count, 1.0), self._dtype)
            for axis, start, count in zip(axes, self._origin, shape, strict=True)
        ]

    def at_pixels(
        self, values: np.ndarray, axes: Sequence[np.ndarray], wanted: np.ndarray | None = None
    ) -> Iterator[Patch]:
        """The sums on a lattice, time slice by time slice."""
        *along_time, along_y, along_x = self.to_pixels(axes, self.shape)
        grid = np.ascontiguousarray(np.moveaxis(self._spread(values), -1, -3))
        planes = np.tensordot(along_time[0], grid, 1) if along_time else grid[None]
        for index, plane in enumerate(planes):
            rows = (plane.reshape(-1, self.shape[-1]) @ along_x.T).reshape(*plane.shape[:2], -1)
            yield (slice(index, index + 1),), (along_y @ rows)[:, None]
