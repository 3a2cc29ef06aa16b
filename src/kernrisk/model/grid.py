"""The smoother of `sparse_grid`, laid out for JAX.

Callers write for one replicate. Under `vmap`, the replicates pass through here side by side as
columns, so that each record's weights are read once for all of them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce, wraps

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from kernrisk.model import splines
from kernrisk.model.slabs import Slabs, weighted_rows
from kernrisk.model.sparse_grid import spline_matrix

# From these many records, in space and in space-time, tiles are crowded enough to be the quicker.
_CROWDED = {2: 50_000, 3: 300_000}
# A turn of the loop over tiles costs as much as this many records.
_CHUNKS, _CHUNK_OVERHEAD = (8, 32, 64, 128, 256), 24
# An axis of more nodes than this is blurred in strips, each from the nodes within reach of it.
_LONG_AXIS, _STRIP = 128, 2 * splines.HALO


# XLA would fold a transpose into the product that it feeds, which is then twice as slow.
_apart = lax.optimization_barrier


def _in_columns(method: Callable[..., Array]) -> Callable[..., Array]:
    """Have `vmap` batch a method by adding columns to its argument."""
    batched = custom_vmap(method)

    @batched.def_vmap
    def side_by_side(replicates: int, _: list, grid: "Grid", values: Array) -> tuple[Array, bool]:
        sums = method(grid, _apart(jnp.moveaxis(values, 0, -1).reshape(values.shape[1], -1)))
        return jnp.moveaxis(sums.reshape(*sums.shape[:-1], -1, replicates), -1, 0), True

    return wraps(method)(lambda self, values: batched(self, values))


def _blur(taps: Array, lines: Array) -> Array:
    """Convolve the middle axis of three."""
    before, count, after = lines.shape
    if count > len(taps):
        padded = jnp.pad(lines, ((0, 0), (splines.HALO, splines.HALO), (0, 0)))
        halves = (padded[:, start : start + count] for start in (0, _STRIP))
        lines = jnp.concatenate([half.reshape(-1, _STRIP, after) for half in halves], axis=1)
    # Broadcasting by hand makes this a batched product, which needs no transposes.
    return (jnp.broadcast_to(taps, (len(lines), *taps.shape)) @ lines).reshape(before, count, after)


def _taps(count: int) -> np.ndarray:
    if count <= _LONG_AXIS:
        return splines.truncated(splines.node_to_node(count))
    return splines.truncated(splines.node_to_node(2 * _STRIP)[splines.HALO : -splines.HALO])


class Grid:
    """Spread onto nodes, blur axis by axis, and read back. A subclass does the first and last."""

    convolutions: tuple[Array, ...]
    shape: tuple[int, ...]

    def _spread(self, values: Array) -> Array:
        raise NotImplementedError

    def _interpolate(self, grid: Array) -> Array:
        """From a grid whose axes are (x, [t,] y, columns)."""
        raise NotImplementedError

    @property
    def nodes(self) -> int:
        return math.prod(self.shape)

    @_in_columns
    def at_nodes(self, values: Array) -> Array:
        """Each column of `values`, spread over the nodes: ([t,] y, x, columns)."""
        return self._spread(values)

    @_in_columns
    def at_records(self, values: Array) -> Array:
        """Σⱼ κ(i, j) vⱼ at every record i, for each column of `values`."""
        grid = self._spread(values)
        *others, along_x = self.convolutions
        for axis, taps in enumerate(others):
            grid = _blur(taps, grid.reshape(math.prod(self.shape[:axis]), self.shape[axis], -1))
        # Along the last axis the products would be too narrow, so it is brought to the front.
        grid = _apart(jnp.moveaxis(grid.reshape(*self.shape, -1), -2, 0))
        grid = _blur(along_x, grid.reshape(1, len(grid), -1)).reshape(grid.shape)
        return self._interpolate(grid)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RecordGrid(Grid):
    """Moves each record by itself, through the sparse matrix of `sparse_grid`."""

    to_nodes: Slabs
    first_node: Array
    weights: Array  # its nodes along x × records × its nodes along the other axes
    convolutions: tuple[Array, ...]
    shape: tuple[int, ...] = field(metadata={"static": True})

    def _spread(self, values: Array) -> Array:
        return (self.to_nodes @ values).reshape(*self.shape, -1)

    def _interpolate(self, grid: Array) -> Array:
        nodes, stride = grid.reshape(self.nodes, -1), self.nodes // len(grid)
        box = splines.box_offsets(grid.shape[1:-1]).tolist()

        def add_plane(x: Array, sums: Array) -> Array:
            first, weights = self.first_node + x * stride, self.weights[x]
            return sums + weighted_rows(
                nodes, ((first + at, weights[:, k]) for k, at in enumerate(box))
            )

        # A loop, because XLA would otherwise fuse this with its caller and be 30 times slower.
        empty = jnp.zeros((len(self.first_node), nodes.shape[1]), grid.dtype)
        return lax.fori_loop(0, splines.SUPPORT, add_plane, empty)


def _box_side(axes: int) -> int:
    return splines.TILE_CELLS[axes] + splines.SUPPORT - 1


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class GridSmoother(Grid):
    """Moves a chunk of neighbours at once, by a matrix product with their tile's box of nodes."""

    weights: Array  # (records + chunk) × the nodes of a record's box in space
    # The same in time. Their product, held for all records, would fill the memory.
    time_weights: Array | None
    chunk_start: Array
    chunk_size: Array
    chunk_corner: Array
    chunks: Array
    convolutions: tuple[Array, ...]
    chunk: int = field(metadata={"static": True})
    shape: tuple[int, ...] = field(default=(), metadata={"static": True})

    def __post_init__(self) -> None:
        # Only an axis that is blurred in strips is longer than its convolution.
        object.__setattr__(self, "shape", self.shape or tuple(map(len, self.convolutions)))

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
            added = _apart(self._rows(self.weights, index).T) @ rows.reshape(self.chunk, -1)
            added = added.reshape(len(added), -1, box[-1]).swapaxes(0, 1).reshape(box)
            return lax.dynamic_update_slice(
                grid, lax.dynamic_slice(grid, corner, box) + added, corner
            )

        empty = jnp.zeros((*self.shape, box[-1]), values.dtype)
        return lax.fori_loop(0, self.chunks, add_chunk, empty)

    def _interpolate(self, grid: Array) -> Array:
        grid, box = _apart(jnp.moveaxis(grid, 0, -2)), self._box(grid.shape[-1])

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


def _whole_strips(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(int(n if n <= _LONG_AXIS else -(-n // _STRIP) * _STRIP) for n in shape)


def grid_for(scaled: np.ndarray, shape: Sequence[int]) -> Grid:
    """A smoother with at least `shape` nodes, for points in bandwidths and in `tile_order`."""
    if len(scaled) >= _CROWDED[len(shape)]:
        return plan_grid(scaled, shape)[0]
    shape = _whole_strips(shape)
    cell, weights = splines.place(scaled)
    weights = weights.astype(np.float32)
    matrix = spline_matrix(cell, weights, shape)
    first_node = np.ravel_multi_index(tuple(np.roll(cell, 1, 1).T), np.roll(shape, 1))
    x_first = weights[:, -1].T[..., None] * splines.tensor_product(weights[:, :-1])
    arrays = jax.device_put((np.int32(first_node), x_first, tuple(map(_taps, shape))))
    first_node, x_first, convolutions = arrays
    return RecordGrid(Slabs.of(matrix.T.tocsr()), first_node, x_first, convolutions, shape)


def plan_grid(
    scaled: np.ndarray, shape: Sequence[int] | None = None
) -> tuple[GridSmoother, np.ndarray]:
    """The tiled smoother for points in bandwidths, and the order in which it wants the records."""
    count, axes = scaled.shape
    side = splines.TILE_CELLS[axes]
    cell, weights = splines.place(scaled)
    needed = cell.max(axis=0) + splines.SUPPORT if shape is None else np.array(shape)
    tiles_across = (needed - splines.SUPPORT) // side + 1
    shape = _whole_strips(tiles_across * side + splines.SUPPORT - 1)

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

    most_chunks = min(count, count // chunk + int(tiles_across.prod()))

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
        convolutions=jax.device_put(tuple(map(_taps, shape))),
        chunk=chunk,
        shape=shape,
    )
    return smoother, order
