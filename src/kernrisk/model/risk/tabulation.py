"""Write the posterior as sums of splines, so that a map can be read and stored without it.

The mean is such a sum already. The logs of the distances to the interval's ends are found exactly
at a few thousand points, and fitted there by the same splines.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from kernrisk.model.risk.field import Z_95, RiskField, Scale
from kernrisk.model.risk.sites import Cells, neighbourly_order
from kernrisk.model.risk.solution import Solution
from kernrisk.model.risk.splines import Splines, joint_basis

_MOST_AT_SITES, _MOST_AT_NODES = 1500, 2000
# The ground between the records is covered by this many points along each axis.
_SIDE = 24
_RIDGE, _ITERATIONS = 0.03, 25


def _thinned(points: np.ndarray, most: int) -> np.ndarray:
    return points[np.linspace(0, len(points) - 1, min(most, len(points))).astype(int)]


def _anchors(cells: Cells, scales: list[Splines]) -> np.ndarray:
    """Sites, the splines' centres and open ground, with neighbours in the same blocks of rows."""
    frame = cells.frame.spaced(cells.frame.bandwidth[0])
    position = frame.position(cells.points)
    axes = np.linspace(position.min(axis=0) - 0.1, position.max(axis=0) + 0.1, _SIDE).T
    ground = frame.points(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2))
    nodes = [scale.grid.points(scale.indices) for scale in scales]

    def dated(points: np.ndarray) -> np.ndarray:
        if points.shape[1] == cells.points.shape[1]:
            return points
        times = np.sort(cells.points[:, 2])
        spread = np.arange(len(points)) * (np.sqrt(5) - 1) / 2 % 1
        return np.column_stack([points, times[0] + spread * (times[-1] - times[0])])

    centres = _thinned(np.concatenate([dated(points) for points in nodes]), _MOST_AT_NODES)
    points = np.concatenate([_thinned(cells.points, _MOST_AT_SITES), centres, dated(ground)])
    return points[neighbourly_order(cells.frame, points)]


def tabulate(solution: Solution) -> RiskField:
    """The field of odds ratios, without the areas' noise."""
    laplace, spots = solution.laplace, solution.spot_splines
    scales = [*laplace.smooth.scales, *spots.scales]
    points = _anchors(laplace.cells, scales)
    bases = joint_basis(laplace.smooth.scales, points), joint_basis(spots.scales, points)
    exact = solution.on_bases(*bases)
    logs = np.log([exact.below, exact.above])
    reach = max(
        Z_95 * np.sqrt(laplace.smooth.prior_at_a_point(laplace.variances[:-2]).sum()),
        float(np.exp(np.median(logs))),
    )
    basis = sparse.hstack([part[:, 1:] for part in bases], format="csr")
    sizes = np.sqrt(np.bincount(basis.indices, basis.data**2, basis.shape[1]) + 1)
    basis.data /= sizes[basis.indices]
    scaled = LinearOperator(basis.shape, basis.dot, basis.T.dot, dtype=float)
    widths = [
        lsqr(scaled, side - np.log(reach), _RIDGE, iter_lim=_ITERATIONS)[0] / sizes for side in logs
    ]
    mean = np.append(solution.effects.coefficients[1:], spots.mean[1:])
    values = np.column_stack([mean, *widths]).astype(np.float32)
    parts = np.split(values, np.cumsum([len(scale) for scale in scales]))
    layers = [Scale(s.grid, s.keys, part) for s, part in zip(scales, parts, strict=False)]
    return RiskField(float(solution.effects.coefficients[0]), layers, float(reach))
