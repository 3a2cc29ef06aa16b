"""The smooth part of the prior: splines at scales that halve, and their usual variances."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from kernrisk.model.risk.sites import Cells, renumber
from kernrisk.model.risk.splines import Splines, joint_basis, node_keys, time_basis

# The widest scale's usual variance, and what each halving in space leaves of it.
USUAL_VARIANCE, DECAY, TIME_DECAY = 0.05, 0.8, 0.5
TIME_SHARES = (1 / 4, 1 / 12, 1 / 36)
# A spline is left out if its usual variance times the information under it is below this.
LEAST_SIGNAL = 0.02
MOST_SPLINES = 1200
_MOST_HALVINGS = 14
_LEAST_INFORMATION, _LEAST_CASES = 0.25, 1.0
# The variance that one scale of unit coefficients gives a point, on average, for each axis: ∫b².
_SQUARED_AREA = 0.55
_BLOCK_ROWS = 256


def usual_variance(halvings: Any, in_time: Any) -> Any:
    return USUAL_VARIANCE * DECAY**halvings * TIME_DECAY**in_time


@dataclass(frozen=True, eq=False)
class SpatialScale:
    """Every spline of one spacing that reaches a site, and sites × splines: their heights.

    A scale `for_spots_only` is too fine for the smooth.
    """

    halvings: int
    splines: Splines
    basis: sparse.csr_array
    for_spots_only: bool


def spatial_scales(cells: Cells) -> Iterator[SpatialScale]:
    """Halve the spacing while some spline has information or cases, and places share splines."""
    information, cases = cells.by_site(cells.information), cells.by_site(cells.cases)
    for halvings in range(_MOST_HALVINGS + 1):
        grid = cells.frame.spaced(cells.frame.bandwidth[0] / 2**halvings)
        splines = Splines(grid, grid.touched(cells.places))
        basis = splines.basis(cells.points)
        most = (information @ basis).max() if halvings > 2 else np.inf
        pin_points = not cells.repeats and (cases @ basis).max() > _LEAST_CASES
        if most < cells.box_information or not (most >= _LEAST_INFORMATION or pin_points):
            return
        yield SpatialScale(halvings, splines, basis, most < _LEAST_INFORMATION)
        # A place alone has nine splines to itself. Finer scales would repeat this one.
        if halvings > 1 and len(splines) > 6 * len(cells.places):
            return


@dataclass(frozen=True, eq=False)
class Smooth:
    """The splines in the model. Coefficient 0 is the level, and `scale` numbers the rest from 1.

    `steps` has a row for each scale: its halvings in space, and its number among those in time.
    """

    scales: list[Splines]
    steps: np.ndarray
    basis: sparse.csr_array

    @property
    def usual(self) -> np.ndarray:
        return usual_variance(*self.steps.T)

    @cached_property
    def scale(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.scales) + 1), [1, *map(len, self.scales)])

    @cached_property
    def blocks(self) -> "Blocks":
        return Blocks(self.basis)

    def prior_at_a_point(self, variances: np.ndarray) -> np.ndarray:
        """The variance that each scale would give a point if none of its splines were left out."""
        return variances * np.array([_SQUARED_AREA ** len(s.grid.bandwidth) for s in self.scales])

    def left_out(self, basis: sparse.csr_array, variances: np.ndarray) -> np.ndarray:
        """The prior variance of the splines left out, at the points of `basis`."""
        whole = self.prior_at_a_point(variances)
        return np.maximum(0, whole.sum() - basis @ np.append(0, whole)[self.scale])


def choose_splines(cells: Cells, spatial: list[SpatialScale]) -> Smooth:
    """Keep the splines that the data could move the most.

    With areas, a spline must have a whole place under it, so that none is finer than they are.
    """
    information = cells.by_site(cells.information)
    spacings: list[float | None] = [None]
    if len(cells.times) > 1:
        period, step = cells.frame.bandwidth[2], np.diff(cells.times).min()
        spacings += [
            s * period for s in TIME_SHARES if s == TIME_SHARES[0] or s * period > step / 2
        ]
    offered = []
    for scale in (one for one in spatial if not one.for_spots_only):
        under = np.full(len(scale.splines), np.inf)
        if cells.area is not None and scale.halvings:
            under = scale.splines.basis(cells.places).sum(axis=0)
        for number, spacing in enumerate(spacings):
            grid = scale.splines.grid.spaced(scale.splines.grid.bandwidth[0], spacing)
            nodes, heights = np.zeros(1, int), np.ones((len(information), 1))
            if grid.dated:
                nodes, heights = time_basis(grid, cells.points[:, 2])
            held = scale.basis.T @ (information[:, None] * heights)
            usual = usual_variance(scale.halvings, number)
            wanted = (usual * held > LEAST_SIGNAL) & (held > cells.box_information)
            if not number and scale.halvings < 3:
                wanted |= held > held.max() / 10
            place, time = np.nonzero(wanted & (under >= 1)[:, None])
            indices = np.column_stack([scale.splines.indices[place], nodes[time]])
            keys = node_keys(indices[:, : len(grid.bandwidth)])
            offered.append((grid, keys, (scale.halvings, number), usual * held[place, time]))
    signals = np.sort(np.concatenate([signal for *_, signal in offered]))
    least = signals[-MOST_SPLINES - 1] * (1 + 1e-9) if len(signals) > MOST_SPLINES else 0
    kept = [(Splines(grid, keys[signal > least]), step) for grid, keys, step, signal in offered]
    scales = [splines for splines, _ in kept if len(splines)]
    steps = np.array([step for splines, step in kept if len(splines)])
    return Smooth(scales, steps, joint_basis(scales, cells.points))


class Blocks:
    """A sparse matrix as dense blocks of rows that share their columns, which BLAS can multiply."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.shape = matrix.shape
        self._blocks = []
        for start in range(0, self.shape[0], _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            block = matrix[rows]
            columns, place = renumber(np.append(block.indices, 0))
            entries = block.data, place[:-1], block.indptr
            dense = sparse.csr_array(entries, (block.shape[0], len(columns))).toarray()
            self._blocks.append((rows, columns, dense))

    def gram(self, weight: np.ndarray) -> np.ndarray:
        """BᵀWB, for weights that are not negative."""
        total = np.zeros((self.shape[1], self.shape[1]))
        for rows, columns, dense in self._blocks:
            scaled = dense * np.sqrt(weight[rows, None])
            entries = columns[:, None] * len(total) + columns
            np.add.at(total.reshape(-1), entries.ravel(), (scaled.T @ scaled).ravel())
        return total

    def variances(self, covariance: np.ndarray) -> np.ndarray:
        """The diagonal of BΣBᵀ."""
        variances = np.empty(self.shape[0])
        for rows, columns, dense in self._blocks:
            product = dense @ covariance.take(columns, 0).take(columns, 1)
            variances[rows] = np.einsum("ij,ij->i", product, dense)
        return variances

    def __matmul__(self, right: np.ndarray) -> np.ndarray:
        return np.concatenate([dense @ right[columns] for _, columns, dense in self._blocks])

    def transposed(self, right: np.ndarray) -> np.ndarray:
        """Bᵀ times a matrix."""
        total = np.zeros((self.shape[1], right.shape[1]))
        for rows, columns, dense in self._blocks:
            total[columns] += dense.T @ right[rows]
        return total
