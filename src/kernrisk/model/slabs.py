"""A sparse matrix whose product with a block of columns is quick in JAX.

XLA scatters slowly on a CPU, but gathers whole rows at speed. So the rows are sorted by length and
cut into slabs, each padded to its longest row. This is the sliced ELLPACK layout.
"""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import sparse

# One step of the product takes this many entries from each of this many rows.
_ENTRIES, _ROWS = 8, 256
_USUAL_LONGEST_ROW = 32_768


def _rows_at(values: Array, index: Array) -> Array:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def weighted_rows(values: Array, picks: Iterable[tuple[Array, Array]]) -> Array:
    """Σ weight × values[index]. Written out term by term, it compiles to one loop."""
    return reduce(jnp.add, (weight[:, None] * _rows_at(values, index) for index, weight in picks))


class Slabs(NamedTuple):
    columns: Array  # steps × rows × entries
    weights: Array
    first_row: Array  # of each step's slab
    steps: Array
    rank: Array  # each row's place when sorted

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Slabs":
        lengths = np.diff(matrix.indptr)
        order = np.argsort(-lengths, kind="stable")
        rank = np.argsort(order).astype(np.int32)
        steps = -(-lengths[order[::_ROWS]] // _ENTRIES)
        # There is room for any matrix of this size, so that all of them share compiled code.
        longest = max(min(matrix.shape[1], _USUAL_LONGEST_ROW), lengths.max())
        room = (matrix.nnz // _ROWS + longest) // _ENTRIES + len(steps) + 2

        slot = np.arange(matrix.nnz, dtype=np.int32) - np.repeat(matrix.indptr[:-1], lengths)
        start = ((np.cumsum(steps) - steps)[rank // _ROWS] * _ROWS + rank % _ROWS) * _ENTRIES
        slot += slot // _ENTRIES * (_ENTRIES * (_ROWS - 1)) + np.repeat(start, lengths)
        columns = np.zeros((room, _ROWS, _ENTRIES), np.int32)
        weights = np.zeros(columns.shape, np.float32)
        columns.ravel()[slot], weights.ravel()[slot] = matrix.indices, matrix.data
        first_row = np.resize(
            np.repeat(np.arange(len(steps), dtype=np.uint32) * _ROWS, steps), room
        )
        return cls(*jax.device_put((columns, weights, first_row, np.uint32(steps.sum()), rank)))

    def __matmul__(self, values: Array) -> Array:
        def add_step(step: Array, sums: Array) -> Array:
            columns, weights, first = self.columns[step], self.weights[step], self.first_row[step]
            picks = ((columns[:, k], weights[:, k]) for k in range(_ENTRIES))
            slab = lax.dynamic_slice_in_dim(sums, first, _ROWS) + weighted_rows(values, picks)
            return lax.dynamic_update_slice_in_dim(sums, slab, first, 0)

        empty = jnp.zeros((len(self.rank) + _ROWS, values.shape[1]), values.dtype)
        return _rows_at(lax.fori_loop(np.uint32(0), self.steps, add_step, empty), self.rank)
