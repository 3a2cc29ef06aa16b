"""Quadratic B-splines on an endless grid, of which only the wanted nodes are ever listed."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from kernrisk.model.splines import tensor_product

# A node's key packs its index along each axis in this many bits, with time last.
_BITS = 21
_MIDDLE = 1 << (_BITS - 1)


def key_steps(offsets: np.ndarray) -> np.ndarray:
    """What moving by each row of `offsets`, in nodes, adds to a key."""
    return offsets @ (1 << _BITS * np.arange(offsets.shape[1])[::-1])


def node_keys(indices: np.ndarray) -> np.ndarray:
    return key_steps(indices + _MIDDLE)


def node_indices(keys: np.ndarray, axes: int) -> np.ndarray:
    return (keys[:, None] >> _BITS * np.arange(axes)[::-1]) % (1 << _BITS) - _MIDDLE


def distinct(keys: np.ndarray) -> np.ndarray:
    """As `np.unique`, which hashes integers, and is several times slower for it."""
    keys = np.sort(keys, axis=None)
    return keys[np.diff(keys, prepend=-1) > 0]


def find(keys: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place of each of `wanted` in the sorted `keys`, and whether it is really there."""
    place = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return place, keys[place] == wanted


def spline(gap: np.ndarray) -> np.ndarray:
    """A spline's height at `gap` nodes from its centre."""
    gap = np.abs(gap)
    return np.where(gap < 0.5, 0.75 - gap**2, np.maximum(0, 1.5 - gap) ** 2 / 2)


@dataclass(frozen=True, eq=False)
class Grid:
    """Nodes `bandwidth` apart along the two `axes`, and in time if it has a third entry."""

    centre: np.ndarray
    axes: np.ndarray
    bandwidth: np.ndarray

    def spaced(self, space: float, time: float | None = None) -> "Grid":
        return replace(self, bandwidth=np.array([space, space, time][: 2 + (time is not None)]))

    @property
    def dated(self) -> bool:
        return len(self.bandwidth) == 3

    @cached_property
    def neighbours(self) -> np.ndarray:
        """The steps from a node's key to those of the splines that reach its cell."""
        return key_steps(np.array(list(product((-1, 0, 1), repeat=len(self.bandwidth)))))

    def position(self, points: np.ndarray) -> np.ndarray:
        """Points (x, y[, t]) in nodes. A spatial grid ignores their times."""
        position = points[:, : len(self.bandwidth)] - self.centre[: len(self.bandwidth)]
        position[:, :2] = position[:, :2] @ self.axes
        return (position / self.bandwidth).clip(16 - _MIDDLE, _MIDDLE - 16)

    def points(self, position: np.ndarray) -> np.ndarray:
        """The inverse of `position`."""
        points = position * self.bandwidth
        points[:, :2] = points[:, :2] @ self.axes.T
        return points + self.centre[: len(self.bandwidth)]

    def touched(self, points: np.ndarray) -> np.ndarray:
        """The keys of the splines that reach any of the points."""
        cells = distinct(node_keys(np.rint(self.position(points)).astype(np.int64)))
        return distinct(cells[:, None] + self.neighbours)


@dataclass(frozen=True, eq=False)
class Splines:
    """The splines of `grid` at the nodes with the sorted `keys`."""

    grid: Grid
    keys: np.ndarray

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def indices(self) -> np.ndarray:
        return node_indices(self.keys, len(self.grid.bandwidth))

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells that the splines reach, and each one's splines, or −1 if not listed."""
        steps = self.grid.neighbours[:, None]
        cells, cell = np.unique_inverse(self.keys - steps)
        place = np.full((len(cells), len(steps)), -1, np.int32)
        place[cell, np.arange(len(steps))[:, None]] = np.arange(len(self))
        return cells, place

    def basis(self, points: np.ndarray) -> sparse.csr_array:
        """points × splines: the height of each."""
        cells, place = self._cells
        position = self.grid.position(points)
        nearest = np.rint(position)
        cell, reached = find(cells, node_keys(nearest.astype(np.int64)))
        columns, gap = place[cell[reached]], (position - nearest)[reached]
        along = np.stack([(0.5 - gap) ** 2 / 2, 0.75 - gap**2, (0.5 + gap) ** 2 / 2], axis=-1)
        heights = tensor_product(along) if len(along) else np.empty(0)
        listed = np.flatnonzero(columns >= 0)
        starts = np.append(0, np.cumsum(reached) * columns.shape[1])
        starts = np.searchsorted(listed, starts).astype(np.int32)
        entries = heights.take(listed), columns.take(listed), starts
        return sparse.csr_array(entries, shape=(len(points), len(self)))

    def in_space(self) -> tuple["Splines", np.ndarray]:
        """The spatial factors of dated splines, and which of them each spline has."""
        keys, place = np.unique_inverse(self.keys >> _BITS)
        return Splines(self.grid.spaced(self.grid.bandwidth[0]), keys), place


def joint_basis(scales: list[Splines], points: np.ndarray) -> sparse.csr_array:
    """A column of ones, and then the basis of each scale."""
    ones = sparse.csr_array(np.ones((len(points), 1)))
    return sparse.hstack([ones, *(scale.basis(points) for scale in scales)], format="csr")


def time_basis(grid: Grid, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the nodes in time that reach `times`, and times × those nodes: heights."""
    position = (times - grid.centre[2]) / grid.bandwidth[2]
    nodes = np.arange(round(position.min()) - 1, round(position.max()) + 2)
    return nodes, spline(position[:, None] - nodes)
