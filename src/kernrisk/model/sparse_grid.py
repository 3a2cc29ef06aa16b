"""The O(n) smoother: spread onto a grid, convolve axis by axis, interpolate back.

Spreading and interpolating are products with one sparse matrix, so nothing is compiled.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from kernrisk.model import splines
from kernrisk.model.dense import Patch

# A tap beyond this many cells is below 1e-17 of the peak.
_HALO = 16
_STRIP = 16
_BAND = splines.node_to_node(_STRIP + 2 * _HALO)[_HALO:-_HALO]
_BAND[_BAND[0, 0] > _BAND] = 0
_RECORDS_AT_ONCE = 32_768
# A larger matrix is not held, but built again part by part each time it is used.
_MOST_BYTES = 300_000_000


def convolve(grid: np.ndarray) -> np.ndarray:
    """Blur every axis but the last, in strips, each from the nodes within reach of it."""
    band = _BAND.astype(grid.dtype)
    for axis, count in enumerate(grid.shape[:-1]):
        lines = grid.reshape(math.prod(grid.shape[:axis]), count, -1)
        blurred = np.empty_like(lines)
        for start in range(0, count, _STRIP):
            low, high = max(0, start - _HALO), min(count, start + _STRIP + _HALO)
            taps = band[: count - start, low - start + _HALO : high - start + _HALO]
            np.matmul(taps, lines[:, low:high], out=blurred[:, start : start + _STRIP])
        grid = blurred.reshape(grid.shape)
    return grid


def spline_matrix(cell: np.ndarray, weights: np.ndarray, shape: Sequence[int]) -> sparse.csr_array:
    """records × nodes: the tensor product of each record's weights along the axes."""
    count, axes, support = weights.shape
    box = np.ravel_multi_index(tuple(np.indices((support,) * axes).reshape(axes, -1)), shape)
    nodes = np.ravel_multi_index(tuple(cell.T), shape).astype(np.int32)[:, None] + np.int32(box)
    starts = np.arange(count + 1, dtype=np.int32) * box.size
    product = splines.tensor_product(weights)
    return sparse.csr_array((product.ravel(), nodes.ravel(), starts), (count, math.prod(shape)))


class SparseGrid:
    """Kernel sums over points in bandwidths."""

    def __init__(self, points: np.ndarray, dtype: type = np.float64) -> None:
        self.cell, weights = splines.place(points)
        self.weights = weights.astype(dtype, copy=False)
        self.shape = tuple(int(count) for count in self.cell.max(axis=0) + splines.SUPPORT)
        self.nodes = math.prod(self.shape)
        self._origin = points.min(axis=0)
        entries = len(points) * splines.SUPPORT ** len(self.shape)
        held = entries * (self.weights.itemsize + 4) <= _MOST_BYTES
        self._matrix = spline_matrix(self.cell, self.weights, self.shape) if held else None

    def _parts(self) -> Iterator[tuple[slice, slice, sparse.csr_array]]:
        """Runs of records, the run of nodes that each touches, and the matrix between them."""
        if self._matrix is not None:
            yield slice(None), slice(None), self._matrix
            return
        layer = self.nodes // self.shape[0]
        for start in range(0, len(self.cell), _RECORDS_AT_ONCE):
            rows = slice(start, start + _RECORDS_AT_ONCE)
            cell = self.cell[rows].copy()
            low, high = cell[:, 0].min(), cell[:, 0].max() + splines.SUPPORT
            cell[:, 0] -= low
            matrix = spline_matrix(cell, self.weights[rows], (high - low, *self.shape[1:]))
            yield rows, slice(low * layer, high * layer), matrix

    def _spread(self, values: np.ndarray) -> np.ndarray:
        if self._matrix is not None:
            return (self._matrix.T @ values).reshape(*self.shape, -1)
        grid = np.zeros((self.nodes, values.shape[1]), values.dtype)
        for rows, nodes, matrix in self._parts():
            grid[nodes] += matrix.T @ values[rows]
        return grid.reshape(*self.shape, -1)

    def at_records(self, values: np.ndarray) -> np.ndarray:
        """Σⱼ κ(i, j) vⱼ at every record i, for each column of `values`."""
        grid = convolve(self._spread(values)).reshape(self.nodes, -1)
        sums = [matrix @ grid[nodes] for _, nodes, matrix in self._parts()]
        return sums[0] if len(sums) == 1 else np.concatenate(sums)

    def at_pixels(self, values: np.ndarray, axes: Sequence[np.ndarray]) -> Iterator[Patch]:
        """The sums on a lattice, time slice by time slice."""
        *along_time, along_y, along_x = (
            splines.node_to_pixel(axis - start, count, 1.0).astype(values.dtype)
            for axis, start, count in zip(axes, self._origin, self.shape, strict=True)
        )
        for taps in (*along_time, along_y, along_x):
            taps[taps < _BAND[0, 0]] = 0
        grid = np.ascontiguousarray(np.moveaxis(self._spread(values), -1, -3))
        planes = np.tensordot(along_time[0], grid, 1) if along_time else grid[None]
        for index, plane in enumerate(planes):
            rows = (plane.reshape(-1, self.shape[-1]) @ along_x.T).reshape(*plane.shape[:2], -1)
            yield (slice(index, index + 1),), (along_y @ rows)[:, None]
