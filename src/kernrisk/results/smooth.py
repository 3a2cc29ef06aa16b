"""The paper's residual log-odds at any point, from arrays that hold no list of the records."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial.distance import cdist

from kernrisk.model.sample import Bandwidth, Lattice
from kernrisk.model.splines import cubic_weights

# Nodes are a third of a bandwidth apart, which reproduces the kernel to about 1e-4 of its peak.
_PER_BANDWIDTH = 3
# Spreading and reading by cubic B-splines each add a variance of a third of a node.
_BLUR = np.sqrt(_PER_BANDWIDTH**2 - 2 / 3)
_MARGIN = 6 * _PER_BANDWIDTH
_TILE = {2: 512, 3: 96}
# Up to this, summing a tile's pairs is cheaper than blurring it.
_PAIRS_PER_NODE = 4
# As on the map: all records together must weigh as much as one that is four bandwidths away.
_LEAST_WEIGHT = np.exp(-8.0)


@dataclass(frozen=True, eq=False)
class GridSmooth:
    """One table's surface (eq:M1_mapped_surface), as Σκwu / Σκw less a constant.

    `sums` has the columns w·u, w and 1, gathered on the occupied `nodes` of a grid, in order.
    """

    origin: np.ndarray
    spacing: np.ndarray
    nodes: np.ndarray
    sums: np.ndarray

    @classmethod
    def gather(
        cls, points: np.ndarray, bandwidth: Bandwidth, weighted: np.ndarray, weight: np.ndarray
    ) -> "GridSmooth":
        spacing = bandwidth.per_axis / _PER_BANDWIDTH
        origin = np.floor(points.min(axis=0) / spacing - 2) * spacing
        fraction, corner = np.modf((points - origin) / spacing)
        shape = corner.max(axis=0).astype(int) + 3
        strides = np.cumprod([1, *shape[:0:-1]])[::-1]
        cells, cell = np.unique_inverse((corner.astype(int) - 1) @ strides)
        flat = cells
        for stride in strides:
            # Several times faster than np.unique, which hashes.
            flat = np.sort(flat[:, None] + stride * np.arange(4), axis=None)
            flat = flat[np.diff(flat, prepend=-1) > 0]
        sums, taps = np.zeros((len(flat), 3)), cubic_weights(fraction).T.copy()
        for steps in itertools.product(range(4), repeat=len(shape)):
            share = np.prod([taps[step][axis] for axis, step in enumerate(steps)], axis=0)
            gathered = [np.bincount(cell, share * v) for v in (weighted, weight, 1.0)]
            sums[np.searchsorted(flat, cells + strides @ steps)] += np.column_stack(gathered)
        nodes = np.array(np.unravel_index(flat, tuple(shape)), np.int32)
        return cls(origin, spacing, nodes, sums.astype(np.float32))

    def at(self, points: np.ndarray) -> np.ndarray:
        """NaN where no record is near. The grid is taken a tile at a time."""
        place = (points - self.origin) / self.spacing
        dimensions, values = place.shape[1], np.full(len(points), np.nan)
        near = (place > -_MARGIN) & (place < self.nodes.max(axis=1) + _MARGIN)
        rows = np.flatnonzero(near.all(axis=1))
        tiles = pd.DataFrame(place[rows] // _TILE[dimensions]).groupby(list(range(dimensions)))
        for members in tiles.indices.values():
            here = rows[members]
            numerator, denominator, records = self._kernel_sums(place[here])
            values[here] = numerator / np.where(
                (records > _LEAST_WEIGHT) & (denominator > 0), denominator, np.nan
            )
        return values

    def _kernel_sums(self, place: np.ndarray) -> list[np.ndarray]:
        low = place.min(axis=0).astype(int) - _MARGIN - 3
        shape = place.max(axis=0).astype(int) + _MARGIN + 4 - low
        band = slice(*np.searchsorted(self.nodes[0], [low[0], low[0] + shape[0]]))
        nodes = self.nodes[:, band] - low[:, None]
        used = ((nodes >= 0) & (nodes < shape[:, None])).all(axis=0)
        nodes, sums = nodes[:, used], self.sums[band][used]
        if len(place) * len(sums) < _PAIRS_PER_NODE * shape.prod():
            variance = _PER_BANDWIDTH**2 - 1 / 3
            kernel = np.exp(-cdist(place - low, nodes.T, "sqeuclidean") / (2 * variance))
            return list((kernel @ sums).T * (_PER_BANDWIDTH**2 / variance) ** (len(shape) / 2))
        peak, found = (np.sqrt(2 * np.pi) * _PER_BANDWIDTH) ** len(shape), []
        for column in sums.T:
            grid = np.zeros(shape)
            grid[tuple(nodes)] = column
            grid = ndimage.gaussian_filter(grid, _BLUR, mode="constant", radius=_MARGIN)
            found.append(peak * ndimage.map_coordinates(grid, (place - low).T, prefilter=False))
        return found


@dataclass(frozen=True, eq=False)
class PixelSmooth:
    """A surface known only at pixels, as that pooled over bags is. `values` is (x, y[, t])."""

    origin: np.ndarray
    spacing: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, lattice: Lattice) -> "PixelSmooth":
        origin = np.array([axis[0] for axis in lattice.axes])
        return cls(origin[::-1], lattice.steps[::-1], values.T.astype(np.float32))

    def at(self, points: np.ndarray) -> np.ndarray:
        """Linear between the mapped pixels around each point; NaN if none of them is mapped."""
        place, mapped = ((points - self.origin) / self.spacing).T, ~np.isnan(self.values)
        total, share = (
            ndimage.map_coordinates(part.astype(float), place, order=1, mode="grid-constant")
            for part in (np.where(mapped, self.values, 0), mapped)
        )
        return total / np.where(share > 0, share, np.nan)


Smooth = GridSmooth | PixelSmooth


def smooth_from(arrays: Mapping[str, np.ndarray]) -> Smooth:
    """The smooth whose `vars` these are."""
    return GridSmooth(**arrays) if "nodes" in arrays else PixelSmooth(**arrays)
