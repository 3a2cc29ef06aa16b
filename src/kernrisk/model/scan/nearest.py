"""The nearest points to each centre, in order."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

# A tree takes as long to find one neighbour as sorting takes for this many points.
_POINTS_PER_NEIGHBOUR = 40
_PAIRS_AT_ONCE = 65_536


def nearest_points(
    centres: np.ndarray, points: np.ndarray, wanted: int
) -> tuple[np.ndarray, np.ndarray]:
    """centres × `wanted`: the distances, and the numbers of the points."""
    if len(points) > _POINTS_PER_NEIGHBOUR * wanted:
        return cKDTree(points, balanced_tree=False).query(centres, np.arange(1, wanted + 1))
    # Positive floats sort as their bits do. Each point's number rides in the last few bits,
    # since sorting values is several times quicker than sorting for an order.
    last_bits = (1 << len(points).bit_length()) - 1
    keys = np.empty((len(centres), wanted), np.int64)
    step = max(1, _PAIRS_AT_ONCE // len(points))
    for start in range(0, len(centres), step):
        block = cdist(centres[start : start + step], points, "sqeuclidean").view(np.int64)
        block &= ~last_bits
        block |= np.arange(len(points))
        if 3 * wanted < len(points):
            block.partition(wanted)
            block = block[:, :wanted]
        block.sort()
        keys[start : start + step] = block[:, :wanted]
    return np.sqrt((keys & ~last_bits).view(float)), keys & last_bits
