"""Fits mapped onto pixels, and replicates compared with the observed map slice by slice.

No replicate's map is kept: each slice is reduced to counts while it is in cache.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kernrisk.model import irls
from kernrisk.model.fitting import Fits, Problem
from kernrisk.model.sample import Lattice
from kernrisk.model.smoothers import Smoother, precision

# A pixel is mapped if all records together weigh as much as one this many bandwidths away.
_FARTHEST = 4.0


class Tally(NamedTuple):
    """How a block of replicates compares with the observed map."""

    below: Array
    above: Array


@jax.jit
def _kernel_sums(smoother: Smoother, values: Array, weights: Sequence[Array]) -> Array:
    slices = len(weights[0]) if len(weights) == 3 else 1
    return lax.map(smoother.slicer(values, weights), jnp.arange(slices))


@jax.jit
def _tally(
    smoother: Smoother,
    fits: Fits,
    valid: Array,
    weights: Sequence[Array],
    observed: Array,
) -> Tally:
    sums_on = smoother.slicer(fits.working.stacked(), weights)

    def on_slice(index: Array) -> Tally:
        surfaces = irls.nadaraya_watson(sums_on(index)) - fits.centre
        # NaN is neither below nor above, so failed refits and unmapped pixels count nowhere.
        surfaces = jnp.where(valid, surfaces, jnp.nan)
        difference = surfaces - observed[index][..., None]
        return Tally(
            (difference < 0).sum(axis=-1, dtype=jnp.int32),
            (difference > 0).sum(axis=-1, dtype=jnp.int32),
        )

    return lax.map(on_slice, jnp.arange(len(observed)))


class ObservedMap:
    """The observed fit's centred surface (eq:M1_mapped_surface), and the cases expected near each pixel."""

    def __init__(self, problem: Problem, observed: Fits, lattice: Lattice) -> None:
        self._problem, self._lattice = problem, lattice
        scaled = lattice.scaled_axes(problem.bandwidth)
        axes = [axis - start for axis, start in zip(scaled, problem.origin, strict=True)]
        self._weights = [problem.to_device(w) for w in problem.smoother.pixel_weights(axes)]

        weight, weighted_residual = (np.asarray(part)[:, 0] for part in observed.working)
        expected = problem.null.fitted[problem.order]
        columns = [weighted_residual, weight, np.ones_like(weight), expected]
        numerator, denominator, records, support = self._sums(columns, self._weights)

        mapped = (records > np.exp(-(_FARTHEST**2) / 2)) & (denominator > 0)
        if lattice.inside is not None:
            mapped &= lattice.inside
        blank = np.where(mapped, np.float32(1), np.float32("nan"))
        self.log_odds = numerator / (denominator * blank) - np.asarray(observed.centre)
        self.support = support * blank
        self._observed = problem.to_device(self.log_odds.reshape(-1, *lattice.shape[-2:]))

    def tally(self, fits: Fits, valid: np.ndarray) -> Tally:
        """The sums of eq:M1_exceed and eq:M3_exceed over the valid columns of `fits`."""
        with precision(self._problem.dtype):
            counts = _tally(self._problem.smoother, fits, valid, self._weights, self._observed)
        return Tally(*(np.asarray(count).reshape(self._lattice.shape) for count in counts))

    def _sums(self, columns: list[np.ndarray], weights: list[Array]) -> np.ndarray:
        problem = self._problem
        with precision(problem.dtype):
            values = problem.to_device(np.column_stack(columns))
            sums = np.asarray(_kernel_sums(problem.smoother, values, weights))
        return np.moveaxis(sums, -1, 0).reshape(-1, *self._lattice.shape)
