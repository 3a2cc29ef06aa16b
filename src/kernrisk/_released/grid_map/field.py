"""The risk map as fits of format 2 stored it, which must predict as it did."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import map_coordinates

from kernrisk._released.grid_map.grids import Grid, renumber

DEGREE = 2
_Z_95 = 1.959964


class Layer(NamedTuple):
    """One rung's splines. Nodes not in `keys` have no coefficient, and the variance `unknown`."""

    grid: Grid
    keys: np.ndarray
    coefficients: np.ndarray
    variances: np.ndarray
    unknown: float


def _splines(position: np.ndarray, side: int) -> np.ndarray:
    """nodes × positions: quadratic B-splines along one axis."""
    gap = np.abs(np.arange(side)[:, None] - position)
    return np.where(gap < 0.5, 0.75 - gap**2, np.maximum(0, 1.5 - gap) ** 2 / 2).astype(np.float32)


def _spline_sums(layer: Layer, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    nodes = layer.grid.filled(layer.keys, values)
    return map_coordinates(nodes, layer.grid.position(points), float, DEGREE, prefilter=False)


def _with_interval(estimate: np.ndarray, error: np.ndarray) -> dict[str, np.ndarray]:
    return {
        "relative_risk": np.exp(estimate),
        "relative_risk_low": np.exp(estimate - _Z_95 * error),
        "relative_risk_high": np.exp(estimate + _Z_95 * error),
    }


@dataclass(frozen=True, eq=False)
class FormatTwoField:
    """The log of the relative risk: a level, and a sum of splines of every width."""

    level: float
    layers: list[Layer]

    def estimate(self, points: np.ndarray) -> np.ndarray:
        """The log risk at points (x, y[, t])."""
        total = np.full(len(points), self.level)
        for layer in self.layers:
            total += _spline_sums(layer, layer.coefficients, points)
        return total

    def log_risk(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimate and its standard error."""
        variance = np.zeros(len(points))
        for layer in self.layers:
            variance += _spline_sums(layer, layer.variances - layer.unknown, points) + layer.unknown
        return self.estimate(points), np.sqrt(variance)

    def at(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """`relative_risk` and the ends of its 95% interval."""
        return _with_interval(*self.log_risk(points))

    def on_lattice(self, axes: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        """The same at every crossing of `axes`, ([t,] y, x). The splines part axis by axis."""
        shape = [len(axis) for axis in axes]
        estimate, variance = np.full(shape, self.level), np.zeros(shape)
        for grid, keys, coefficients, variances, unknown in self.layers:
            along = zip(axes[::-1], grid.origin, grid.bandwidth, grid.shape, strict=False)
            splines = [_splines((at - start) / width, side) for at, start, width, side in along]
            for total, values in ((estimate, coefficients), (variance, variances - unknown)):
                nodes = grid.filled(keys, values)
                for matrix in splines:
                    nodes = np.tensordot(nodes, matrix, (0, 0))
                total += nodes.T
            variance += unknown
        return _with_interval(estimate, np.sqrt(variance))

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {"level": np.array(self.level), "layers": np.array(len(self.layers))}
        for number, layer in enumerate(self.layers):
            members = vars(layer.grid) | dict(zip(Layer._fields[1:], layer[1:], strict=True))
            arrays |= {f"{number}.{name}": np.asarray(value) for name, value in members.items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "FormatTwoField":
        def layer(number: int) -> Layer:
            names = ("origin", "bandwidth", "shape", *Layer._fields[1:])
            origin, bandwidth, shape, keys, coefficients, variances, unknown = (
                arrays[f"{number}.{name}"] for name in names
            )
            grid = Grid(origin, bandwidth, tuple(shape.tolist()))
            return Layer(grid, keys, coefficients, variances, float(unknown))

        return cls(float(arrays["level"]), [layer(k) for k in range(int(arrays["layers"]))])


def spline_basis(grid: Grid, points: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """points × nodes: quadratic B-splines, and the keys of the nodes that any point touches."""
    keys, weights = np.zeros((len(points), 1), int), np.ones((len(points), 1), np.float32)
    for position, side in zip(grid.position(points), grid.shape, strict=True):
        nearest = np.rint(position).astype(int)
        gap = (position - nearest).astype(np.float32)
        along = np.column_stack([(0.5 - gap) ** 2 / 2, 0.75 - gap**2, (0.5 + gap) ** 2 / 2])
        nodes = nearest[:, None] + np.arange(-1, 2)
        keys = (keys[:, :, None] * side + nodes[:, None]).reshape(len(points), -1)
        weights = (weights[:, :, None] * along[:, None]).reshape(len(points), -1)
    used, place = renumber(keys.ravel())
    starts = np.arange(0, keys.size + 1, keys.shape[1], dtype=np.int32)
    return sparse.csr_array((weights.ravel(), place, starts)), used
