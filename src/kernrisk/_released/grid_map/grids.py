"""The ladder's grids: bandwidths halved in space, alone and at a few bandwidths in time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from kernrisk.model.risk.sites import renumber

__all__ = ["Grid", "ladders", "renumber"]

# Nodes beyond the records on every side, so that a surface can fall smoothly to nothing.
_MARGIN = 6
_TIME_SHARES = (1 / 4, 1 / 12, 1 / 36)
_MOST_HALVINGS = 12
_LARGEST_GRID = 30_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """Evenly spaced nodes. Axes are (x, y[, t]); a spatial grid ignores the times of points."""

    origin: np.ndarray
    bandwidth: np.ndarray
    shape: tuple[int, ...]

    @classmethod
    def around(cls, low: np.ndarray, high: np.ndarray, bandwidth: Sequence[float]) -> "Grid":
        axes, widths = len(bandwidth), np.array(bandwidth)
        low, high = low[:axes], high[:axes]
        halves = np.ceil((high - low) / widths / 2).astype(int) + _MARGIN
        return cls((low + high) / 2 - halves * widths, widths, tuple((2 * halves + 1).tolist()))

    def position(self, points: np.ndarray) -> np.ndarray:
        """axes × points, in nodes."""
        position = np.empty((len(self.shape), len(points)))
        for axis, along in enumerate(position):
            np.subtract(points[:, axis], self.origin[axis], out=along)
            along /= self.bandwidth[axis]
        return position

    def filled(self, keys: np.ndarray, values: np.ndarray) -> np.ndarray:
        whole = np.zeros(self.shape, np.float32)
        whole.flat[keys] = values
        return whole


def ladders(points: np.ndarray) -> Iterator[list[Grid]]:
    """The spatial ladder, then one for each time bandwidth. Grid k halves the width k times."""
    low, high = points.min(axis=0), points.max(axis=0)
    width = float((high - low)[:2].max()) or 1.0
    in_time: list[tuple[float, ...]] = [()]
    if points.shape[1] == 3 and high[2] > low[2]:
        step = np.diff(np.unique(points[:, 2])).min()
        widths = [share * (high[2] - low[2]) for share in _TIME_SHARES]
        in_time += [(q,) for q in widths if q == widths[0] or q > step / 4]
    for time in in_time:
        bandwidths = ((width / 2**k,) * 2 + time for k in range(_MOST_HALVINGS + 1))
        grids = (Grid.around(low, high, bandwidth) for bandwidth in bandwidths)
        yield [grid for grid in grids if np.prod(grid.shape) <= _LARGEST_GRID]
