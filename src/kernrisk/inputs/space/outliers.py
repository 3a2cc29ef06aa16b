"""Telling a slip in the coordinates from a record in the countryside.

Distance alone cannot: where most people live in one city, every farm is far from the middle. A
slip lies beyond an empty ring, and is alone there or is the city itself, misspelt.
"""

import numpy as np

# Only a record this many times farther from the middle than nine in ten is ever in doubt.
_FAR = 10.0
# An empty ring is one whose outer radius is this many times its inner.
_RING = 4.0
_VAST_RING = 200.0
_FEW_PLACES = 5
_NEARBY_KM = 100.0
_CONTINENT_KM = 2000.0


def find_slips(points: np.ndarray, given: np.ndarray, in_km: bool) -> np.ndarray:
    """Which records are misplaced. `points` are on the plane, and `given` as the table has them."""
    distance = np.hypot(*(points - np.median(points, axis=0)).T)
    usual = np.quantile(distance, 0.9)
    slips = np.zeros(len(points), bool)
    if usual == 0 or distance.max() <= _FAR * usual:
        return slips
    radii = np.unique(distance[distance >= usual])
    inner, outer = np.r_[usual, radii[:-1]], radii
    for ring in np.flatnonzero((outer > _RING * inner) & (outer > _FAR * usual))[::-1]:
        beyond = (distance >= outer[ring]) & ~slips
        few = len(np.unique(given[beyond], axis=0)) < _FEW_PLACES
        if in_km:
            rare = beyond.mean() < 0.01
            lost = outer[ring] > (_NEARBY_KM if few else _CONTINENT_KM if rare else np.inf)
        else:
            lost = few or outer[ring] > _VAST_RING * inner[ring]
        if lost or _misspelt(given[beyond], given[distance <= inner[ring]]).mean() >= 0.5:
            slips |= beyond
    return slips


def _misspelt(far: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """Which points a zero, a swap, a lost sign or a moved decimal point would explain."""
    low, high = rest.min(axis=0), rest.max(axis=0)
    low, high = low - 0.1 * (high - low), high + 0.1 * (high - low)
    # Any number, made small enough, falls in a range round zero.
    apart = (low > 0) | (high < 0)
    explained = (far == 0).any(axis=1)
    for spelling in (far, far[:, ::-1]):
        fits = np.zeros(far.shape, bool)
        for power in range(-7, 8):
            for sign in (1, -1):
                mended = sign * spelling * 10.0**power
                fits |= (mended >= low) & (mended <= high) & (apart | (power == 0))
        explained |= fits.all(axis=1)
    return explained
