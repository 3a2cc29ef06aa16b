"""The records' places, gathered in cells that are halved until they are single places.

A wide window is made of a few coarse cells and a narrow one of a few fine cells. So every window
costs about the same, and the whole scan is nearly linear in the records.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from kernrisk.model.sample import Sample

# At depth k a cell should weigh 2⁻ᵏ. It is halved if that brings it nearer, on a log scale.
_HEAVY = np.sqrt(2)


def located(sample: Sample) -> np.ndarray:
    """The records' points. Those of one area lie together, so that no window splits it."""
    if sample.areas is None:
        return sample.points
    points, area, people = sample.points.copy(), sample.areas, sample.sizes + 1e-12
    some_row = np.zeros(area.max() + 1, int)
    some_row[area] = np.arange(len(area))
    for along in points.T[:2]:
        # Measured from one of the area's rows, so that rows which agree are not moved by rounding.
        start = along[some_row][area]
        moved = np.bincount(area, people * (along - start))[area] / np.bincount(area, people)[area]
        along[:] = start + moved
    return points


def distinct_places(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct (x, y), and the number of each point's."""
    places, place = np.unique_inverse(points[:, 0] + 1j * points[:, 1])
    return np.column_stack([places.real, places.imag]), place


def summing(group: np.ndarray) -> sparse.csc_array:
    """groups × members: the matrix that adds up the members of each group."""
    ones, starts = np.ones(len(group), np.float32), np.arange(len(group) + 1, dtype=np.int32)
    return sparse.csc_array((ones, group.astype(np.int32), starts))


@dataclass(frozen=True, eq=False)
class Sites:
    """The finest cells. `of_record` numbers each record's, `cells[k]` each one's at depth k."""

    of_record: np.ndarray
    cells: list[np.ndarray]

    def __len__(self) -> int:
        return len(self.cells[-1])

    @property
    def depth(self) -> int:
        return len(self.cells) - 1

    def parents(self, fine: int, coarse: int) -> np.ndarray:
        """For each cell of depth `fine`, the cell of depth `coarse` that holds it."""
        parent = np.empty(self.cells[fine].max() + 1, np.int32)
        parent[self.cells[fine]] = self.cells[coarse]
        return parent

    @cached_property
    def merges(self) -> list[sparse.csr_array]:
        """`merges[k]` adds the cells of depth k + 1 up to those of depth k."""
        return [summing(self.parents(depth + 1, depth)).tocsr() for depth in range(self.depth)]


def halve_places(places: np.ndarray, weight: np.ndarray, depth: int) -> list[np.ndarray]:
    """Each place's cell at depths 0 to `depth`. A cell is cut across its longer side.

    The weights sum to one. Cells that are numbered alike lie near one another.
    """
    order, cell = np.arange(len(places)), np.zeros(len(places), int)
    depths = [cell]
    for level in range(1, depth + 1):
        starts = np.flatnonzero(np.diff(cell, prepend=-1))
        held = places[order]
        low = np.minimum.reduceat(held, starts)
        extent = np.maximum.reduceat(held, starts) - low
        across = (held - low[cell]) / (extent[cell] + 1e-300)
        along = np.where((extent[:, 0] >= extent[:, 1])[cell], across[:, 0], across[:, 1])
        order = order[np.argsort(cell + along / 2, kind="stable")]

        own = weight[order]
        totals = np.bincount(cell, own)
        before = np.cumsum(own) - own / 2 - (np.cumsum(totals) - totals)[cell]
        second = (before > (0.5 + 1e-9) * totals[cell]) & (totals > _HEAVY / 2**level)[cell]
        cell = np.cumsum(np.diff(2 * cell + second, prepend=-1) > 0) - 1
        depths.append(np.empty_like(cell))
        depths[-1][order] = cell
    if len(places) <= 2 ** (depth + 1):
        depths[-1][order] = np.arange(len(places))
    return depths
