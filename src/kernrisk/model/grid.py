"""The smoother of `sparse_grid`, laid out for JAX.

Records are sorted into tiles of a few cells. A chunk of neighbouring records then touches one
small box of nodes, so spreading and interpolating are matrix products that stay in cache.
"""

import math
from dataclasses import dataclass, field
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kernrisk.model import splines

# Grid sizes are rounded up to these, so that similar bags and bandwidths share compiled code.
_SHAPE_STEP = {2: 16, 3: 4}
# A turn of the loop costs as much as this many records.
_CHUNKS, _CHUNK_OVERHEAD = (8, 32, 64, 128, 256), 24


def _box_side(axes: int) -> int:
    return splines.TILE_CELLS[axes] + splines.SUPPORT - 1


def _transposed(matrix: Array) -> Array:
    """A transpose kept apart from the product it feeds, which on a CPU is then twice as fast."""
    return lax.optimization_barrier(matrix.T)


def _along_y_and_x(along_y: Array, along_x: Array, plane: Array) -> Array:
    # Broadcasting by hand makes this a batched product, which needs no transposes.
    rows = jnp.broadcast_to(along_x, (len(plane), *along_x.shape)) @ plane
    return jnp.tensordot(along_y, rows, 1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GridSmoother:
    weights: Array  # (records + chunk) × the nodes of a record's box in space
    # The same in time. Their product, held for all records, would fill the memory.
    time_weights: Array | None
    chunk_start: Array
    chunk_size: Array
    chunk_corner: Array
    chunks: Array
    convolutions: tuple[Array, ...]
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

    def _rows(self, values: Array, index: Array) -> Array:
        return lax.dynamic_slice_in_dim(values, self.chunk_start[index], self.chunk)

    def _box(self, columns: int) -> tuple[int, ...]:
        return (_box_side(len(self.shape)),) * len(self.shape) + (columns,)

    def _spread(self, values: Array) -> Array:
        box = self._box(values.shape[1])
        padded = jnp.pad(values, ((0, self.chunk), (0, 0)))

        def add_chunk(index: Array, grid: Array) -> Array:
            corner = tuple(self.chunk_corner[index])
            in_chunk = jnp.arange(self.chunk)[:, None] < self.chunk_size[index]
            rows = jnp.where(in_chunk, self._rows(padded, index), 0)
            if self.time_weights is not None:
                rows = self._rows(self.time_weights, index)[:, :, None] * rows[:, None]
            added = _transposed(self._rows(self.weights, index)) @ rows.reshape(self.chunk, -1)
            added = added.reshape(len(added), -1, box[-1]).swapaxes(0, 1).reshape(box)
            return lax.dynamic_update_slice(
                grid, lax.dynamic_slice(grid, corner, box) + added, corner
            )

        empty = jnp.zeros((*self.shape, box[-1]), values.dtype)
        return lax.fori_loop(0, self.chunks, add_chunk, empty)

    def _convolve(self, grid: Array) -> Array:
        *along_time, along_y, along_x = self.convolutions
        in_space = partial(_along_y_and_x, along_y, along_x)
        if not along_time:
            return in_space(grid)
        return lax.map(in_space, jnp.tensordot(along_time[0], grid, 1))

    def _interpolate(self, grid: Array) -> Array:
        box = self._box(grid.shape[-1])

        # A chunk also writes past its end, which the chunks after it overwrite.
        def read_chunk(index: Array, sums: Array) -> Array:
            near = lax.dynamic_slice(grid, tuple(self.chunk_corner[index]), box)
            near = near.reshape(-1, self.weights.shape[1], box[-1]).swapaxes(0, 1)
            rows = self._rows(self.weights, index) @ near.reshape(len(near), -1)
            if self.time_weights is not None:
                in_time = self._rows(self.time_weights, index).T[:, :, None]
                rows = reduce(jnp.add, map(jnp.multiply, in_time, jnp.split(rows, len(in_time), 1)))
            return lax.dynamic_update_slice_in_dim(sums, rows, self.chunk_start[index], 0)

        empty = jnp.zeros((len(self.weights), box[-1]), grid.dtype)
        return lax.fori_loop(0, self.chunks, read_chunk, empty)[: -self.chunk]


def plan_grid(scaled: np.ndarray) -> tuple[GridSmoother, np.ndarray]:
    """The smoother for points in bandwidths, and the order in which it wants the records."""
    count, axes = scaled.shape
    side, step = splines.TILE_CELLS[axes], _SHAPE_STEP[axes]
    cell, weights = splines.place(scaled)
    tiles_across = cell.max(axis=0) // side + 1
    shape = -(-(tiles_across * side + splines.SUPPORT - 1) // step) * step

    tile = np.ravel_multi_index(tuple((cell // side).T), tiles_across)
    order = np.argsort(tile, kind="stable")
    tile, cell = tile[order], cell[order]
    rank_in_tile = np.arange(count) - np.searchsorted(tile, tile)
    sizes = np.diff(np.flatnonzero(rank_in_tile == 0), append=count)
    chunk = min(_CHUNKS, key=lambda size: np.ceil(sizes / size).sum() * (size + _CHUNK_OVERHEAD))
    start = np.flatnonzero(rank_in_tile % chunk == 0)

    axis_weights = np.zeros((count + chunk, axes, _box_side(axes)), np.float32)
    node_in_box = (cell % side)[..., None] + np.arange(splines.SUPPORT)
    np.put_along_axis(axis_weights[:count], node_in_box, weights[order], axis=2)

    most_chunks = min(count, count // chunk + int(np.prod(shape // side)))

    def padded(values: np.ndarray) -> Array:
        filled = np.zeros((most_chunks, *values.shape[1:]), np.int32)
        filled[: len(values)] = values
        return jax.device_put(filled)

    smoother = GridSmoother(
        weights=jax.device_put(splines.tensor_product(axis_weights[:, -2:])),
        time_weights=jax.device_put(axis_weights[:, 0]) if axes == 3 else None,
        chunk_start=padded(start),
        chunk_size=padded(np.diff(start, append=count)),
        chunk_corner=padded(np.pad(cell[start] // side * side, ((0, 0), (0, 1)))),
        chunks=jax.device_put(np.int32(len(start))),
        convolutions=tuple(jax.device_put(np.float32(splines.node_to_node(n))) for n in shape),
        chunk=chunk,
    )
    return smoother, order
