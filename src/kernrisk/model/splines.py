"""The Gaussian kernel as cubic B-splines on a grid, joined by a narrower Gaussian.

Every weight is positive, so a ratio of two sums stays a weighted average in sparse regions.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

CELLS_PER_BANDWIDTH = 2
SUPPORT = 4
# A tap beyond this many cells is below 1e-17 of the peak.
HALO = 16
# The side of a tile, in cells, by the number of axes.
TILE_CELLS = {2: 3, 3: 2}
_SPLINE_VARIANCE = 1 / 3
_SPLINE_FOURTH_CUMULANT = -1 / 30


def place(scaled: np.ndarray, origin: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Each point's cell and the weights of its four nodes on each axis: n × d and n × d × 4.

    A point in cell c touches nodes c to c + 3. Node 1 lies at `origin`, by default the smallest
    coordinate.
    """
    position = (scaled - (corners(scaled)[0] if origin is None else origin)) * CELLS_PER_BANDWIDTH
    cell = position.astype(np.int64)
    return cell, cubic_weights(position - cell)


def cubic_weights(ahead: np.ndarray) -> np.ndarray:
    """On a new last axis, the shares of four nodes in a point that lies `ahead` of the second."""
    behind = 1 - ahead
    weights = np.empty((*ahead.shape, SUPPORT))
    weights[..., 0] = behind * behind * behind / 6
    weights[..., 1] = 2 / 3 - ahead * ahead * (1 - ahead / 2)
    weights[..., 2] = 2 / 3 - behind * behind * (1 - behind / 2)
    weights[..., 3] = ahead * ahead * ahead / 6
    return weights


def tile_order(scaled: np.ndarray) -> np.ndarray:
    """An order of the points in which neighbours touch the same few nodes."""
    cell = ((scaled - corners(scaled)[0]) * CELLS_PER_BANDWIDTH).astype(np.int64)
    return np.lexsort((cell // TILE_CELLS[scaled.shape[1]]).T[::-1])


def tensor_product(weights: np.ndarray) -> np.ndarray:
    """From n × axes × k weights along each axis, the n × kᵃˣᵉˢ weights on a box of nodes."""
    # From the last axis back, so that the innermost loop is the long one.
    product = weights[:, -1]
    for axis in reversed(range(weights.shape[1] - 1)):
        product = np.einsum("ni,nj->nij", weights[:, axis], product).reshape(len(weights), -1)
    return product


def box_offsets(shape: Sequence[int], support: int = SUPPORT) -> np.ndarray:
    """The nodes that a point touches, counted from its first in a flattened grid."""
    box = np.indices((support,) * len(shape)).reshape(len(shape), -1)
    return np.asarray(np.ravel_multi_index(tuple(box), shape))


def corners(scaled: np.ndarray) -> np.ndarray:
    """The least and greatest coordinates. Axis by axis is many times faster than `axis=0`."""
    return np.array([[along.min(), along.max()] for along in scaled.T]).T


def nodes_needed(scaled: np.ndarray) -> np.ndarray:
    return np.floor(np.ptp(corners(scaled), axis=0) * CELLS_PER_BANDWIDTH) + SUPPORT


def taps(distance: np.ndarray, *, splines: int, width: float = 1.0) -> np.ndarray:
    """The weights that, with `splines` B-splines, make a Gaussian of peak one.

    `distance` is in cells and `width` in bandwidths. The splines' variance is taken out of the
    Gaussian, and the Hermite factor, which stays positive, cancels their kurtosis.
    """
    target = (width * CELLS_PER_BANDWIDTH) ** 2
    variance = target - splines * _SPLINE_VARIANCE
    squared = distance**2 / variance
    hermite = squared * squared - 6 * squared + 3
    kurtosis = 1 - splines * _SPLINE_FOURTH_CUMULANT / (24 * variance**2) * hermite
    return np.sqrt(target / variance) * np.exp(-squared / 2) * kurtosis


def node_to_node(count: int) -> np.ndarray:
    """The convolution along one axis, as a matrix."""
    nodes = np.arange(count)
    return taps(nodes, splines=2)[np.abs(nodes[:, None] - nodes)]


def truncated(weights: np.ndarray, dtype: type = np.float32) -> np.ndarray:
    """Without the taps beyond the halo, whose products would be subnormal numbers, and slow."""
    return np.where(weights < taps(np.array(HALO), splines=2), 0, weights).astype(dtype)


def own_weight(weights: np.ndarray) -> np.ndarray:
    """The grid's weight of each point on itself, over the axes given. It is near one, not one."""
    through = np.tensordot(weights, node_to_node(SUPPORT), 1)
    return reduce(np.multiply, np.tensordot(through * weights, np.ones(SUPPORT), 1).T)


def node_to_pixel(from_origin: np.ndarray, count: int, width: float) -> np.ndarray:
    """Weights from spread nodes to pixels, which need not lie within the grid."""
    position = from_origin * CELLS_PER_BANDWIDTH + 1
    return taps(position[:, None] - np.arange(count), splines=1, width=width)
