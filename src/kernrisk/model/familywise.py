"""Inference over the whole map at once. This goes beyond the paper, whose contours are pointwise.

The surface is studentised, so that the wide swings of empty regions do not dominate, and the
observed map is set against each replicate's highest peak and heaviest cluster.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import ndimage

from kernrisk.model.sample import Bandwidth, Lattice

# The normal 0.95 quantile: clusters form where the pointwise regions do.
CLUSTER_THRESHOLD = 1.645
_LARGEST_SHIFT = 12.0


class Yardstick(NamedTuple):
    """Each pixel's neighbourhood under the null, as one binomial count."""

    trials: np.ndarray | Array
    chance: np.ndarray | Array


def yardstick(support: np.ndarray, information: np.ndarray, spread: np.ndarray) -> Yardstick:
    """From Σκp, Σκw and Σκ²w: the binomial whose log-odds have the surface's standard error.

    Its trials are discounted where few cases are expected. One case there throws the smooth far
    past the local likelihood's root, and would set the peak of nearly every null map.
    """
    chance = np.clip(1 - information / support, 1e-6, 1 - 1e-6)
    trials = information**2 / spread / (chance * (1 - chance))
    return Yardstick(trials * support / (1 + support), chance)


def studentise(log_odds: Array, null: Yardstick) -> Array:
    """The signed root of the binomial deviance for a shift of `log_odds`.

    Where cases are many, this is the shift over its standard error. Unlike that ratio it stays
    near normal where they are few, and bounded at a lone case, whose log-odds have no limit.
    """
    shift = jnp.clip(log_odds, -_LARGEST_SHIFT, _LARGEST_SHIFT)
    odds = jnp.exp(shift)
    gain = null.chance * (odds - 1)
    divergence = shift * null.chance * odds / (1 + gain) - jnp.log1p(gain)
    return jnp.sign(shift) * jnp.sqrt(2 * null.trials * jnp.maximum(divergence, 0))


def cluster_strides(lattice: Lattice, bandwidth: Bandwidth) -> tuple[int, ...]:
    """Clusters are traced on every few pixels, at most half a bandwidth apart."""
    pixels = bandwidth.per_axis[::-1] / 2 / lattice.steps
    # Powers of two, so that bandwidths share compiled code.
    strides = 2 ** np.floor(np.log2(np.clip(pixels, 1, 4)))
    return tuple(int(stride) for stride in strides)


def thin(values: np.ndarray, strides: tuple[int, ...]) -> np.ndarray:
    return values[tuple(slice(None, None, stride) for stride in strides)]


def heaviest_cluster(studentised: np.ndarray) -> float:
    """The largest sum of excess over the threshold, among connected sets of pixels above it."""
    high = studentised > CLUSTER_THRESHOLD
    labels, _ = ndimage.label(high)
    return float(np.bincount(labels[high], studentised[high] - CLUSTER_THRESHOLD, 1).max())


def monte_carlo_p(observed: np.ndarray | float, null: np.ndarray) -> np.ndarray:
    """(1 + the number of null values at least as large) / (1 + B); NaN stays NaN."""
    as_large = len(null) - np.searchsorted(np.sort(null), observed)
    return np.where(np.isnan(observed), np.nan, (1 + as_large) / (1 + len(null)))


def merge_p_values(mean_p: np.ndarray | float, bags: int) -> np.ndarray:
    """Twice the mean p-value, which is valid however the bags depend on each other.

    They do depend on each other, since all hold the same cases (Vovk and Wang 2020).
    """
    return np.minimum(1.0, np.multiply(mean_p, 2 if bags > 1 else 1))
