"""The O(n) smoother: spread onto a grid, convolve axis by axis, interpolate back.

Records are sorted into tiles of a few cells. A chunk of neighbouring records then touches one
small box of nodes, so spreading and interpolating are matrix products that stay in cache.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kernrisk.model import splines

_TILE_CELLS = {2: 5, 3: 2}
# Grid sizes are rounded up to these, so that similar bags and bandwidths share compiled code.
_SHAPE_STEP = {2: 16, 3: 4}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GridSmoother:
    axis_weights: Array  # (records + chunk) × axes × box: weights on the nodes of the tile
    chunk_start: Array
    chunk_size: Array
    chunk_corner: Array
    chunks: Array
    convolutions: tuple[Array, ...]
    origin: Array
    chunk: int = field(metadata={"static": True})

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(matrix) for matrix in self.convolutions)

    @property
    def nodes(self) -> int:
        return math.prod(self.shape)

    def at_records(self, values: Array) -> Array:
        """Σⱼ κ(i, j) vⱼ at every record i, for each column of `values`."""
        return self._interpolate(self._convolve(self._spread(values)))

    def pixel_weights(self, axes: Sequence[np.ndarray], width: float = 1.0) -> list[np.ndarray]:
        """One matrix an axis for `slicer`, for a kernel of `width` bandwidths."""
        return [
            splines.node_to_pixel(axis - start, count, width)
            for axis, start, count in zip(axes, np.asarray(self.origin), self.shape, strict=True)
        ]

    def slicer(self, values: Array, weights: Sequence[Array]) -> Callable[[Array], Array]:
        """A function from a time slice's index to its kernel sums, y × x × columns."""
        grid = self._spread(values)
        if len(weights) == 3:
            # Only the nodes near a slice's time carry weight, but one product beats many small.
            grid = jnp.tensordot(weights[0], grid, 1)
        else:
            grid = grid[None]

        def on_slice(index: Array) -> Array:
            return jnp.tensordot(weights[-2], jnp.matmul(weights[-1], grid[index]), 1)

        return on_slice

    def _chunk_weights(self, index: Array) -> Array:
        """chunk × nodes of the box. Rows past the chunk's end are zero."""
        by_axis = lax.dynamic_slice_in_dim(self.axis_weights, self.chunk_start[index], self.chunk)
        held = (jnp.arange(self.chunk) < self.chunk_size[index]).astype(by_axis.dtype)
        return reduce(
            lambda outer, inner: (outer[:, :, None] * inner[:, None, :]).reshape(self.chunk, -1),
            jnp.unstack(by_axis, axis=1),
            held[:, None],
        )

    def _box(self, columns: int) -> tuple[int, ...]:
        return (self.axis_weights.shape[2],) * len(self.shape) + (columns,)

    def _spread(self, values: Array) -> Array:
        box = self._box(values.shape[1])
        padded = jnp.pad(values, ((0, self.chunk), (0, 0)))

        def add_chunk(index: Array, grid: Array) -> Array:
            corner = tuple(self.chunk_corner[index])
            rows = lax.dynamic_slice_in_dim(padded, self.chunk_start[index], self.chunk)
            added = (self._chunk_weights(index).T @ rows).reshape(box)
            return lax.dynamic_update_slice(
                grid, lax.dynamic_slice(grid, corner, box) + added, corner
            )

        empty = jnp.zeros((*self.shape, box[-1]), values.dtype)
        return lax.fori_loop(0, self.chunks, add_chunk, empty)

    def _convolve(self, grid: Array) -> Array:
        shape = grid.shape
        for axis, matrix in enumerate(self.convolutions):
            grid = jnp.matmul(matrix, grid.reshape(math.prod(shape[:axis]), shape[axis], -1))
        return grid.reshape(shape)

    def _interpolate(self, grid: Array) -> Array:
        box = self._box(grid.shape[-1])

        # A chunk also writes zeros past its end, which the chunks after it overwrite.
        def read_chunk(index: Array, sums: Array) -> Array:
            near = lax.dynamic_slice(grid, tuple(self.chunk_corner[index]), box)
            rows = self._chunk_weights(index) @ near.reshape(-1, box[-1])
            return lax.dynamic_update_slice_in_dim(sums, rows, self.chunk_start[index], 0)

        empty = jnp.zeros((len(self.axis_weights), box[-1]), grid.dtype)
        return lax.fori_loop(0, self.chunks, read_chunk, empty)[: -self.chunk]


def plan_grid(scaled: np.ndarray) -> tuple[GridSmoother, np.ndarray]:
    """The smoother for points in bandwidths, and the order in which it wants the records."""
    count, axes = scaled.shape
    side, step = _TILE_CELLS[axes], _SHAPE_STEP[axes]
    cell, weights = splines.place(scaled)
    tiles_across = cell.max(axis=0) // side + 1
    shape = -(-(tiles_across * side + splines.SUPPORT - 1) // step) * step

    tile = np.ravel_multi_index(tuple((cell // side).T), tiles_across)
    order = np.argsort(tile, kind="stable")
    tile, cell = tile[order], cell[order]
    rank_in_tile = np.arange(count) - np.searchsorted(tile, tile)
    per_tile = count / np.count_nonzero(rank_in_tile == 0)
    chunk = 8 if per_tile < 20 else 64
    start = np.flatnonzero(rank_in_tile % chunk == 0)

    axis_weights = np.zeros((count + chunk, axes, side + splines.SUPPORT - 1), np.float32)
    node_in_box = (cell % side)[..., None] + np.arange(splines.SUPPORT)
    np.put_along_axis(axis_weights[:count], node_in_box, weights[order], axis=2)

    most_chunks = min(count, count // chunk + int(np.prod(shape // side)))

    def padded(values: np.ndarray) -> Array:
        filled = np.zeros((most_chunks, *values.shape[1:]), np.int32)
        filled[: len(values)] = values
        return jax.device_put(filled)

    smoother = GridSmoother(
        axis_weights=jax.device_put(axis_weights),
        chunk_start=padded(start),
        chunk_size=padded(np.diff(start, append=count)),
        chunk_corner=padded(np.pad(cell[start] // side * side, ((0, 0), (0, 1)))),
        chunks=jax.device_put(np.int32(len(start))),
        convolutions=tuple(jax.device_put(np.float32(splines.node_to_node(n))) for n in shape),
        origin=jax.device_put(np.float32(scaled.min(axis=0))),
        chunk=chunk,
    )
    return smoother, order
