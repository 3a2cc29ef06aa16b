"""Fits mapped onto pixels, and replicates compared with the observed map slice by slice.

No replicate's map is kept: each slice is reduced to counts and maxima while it is in cache.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kernrisk.model import familywise, irls
from kernrisk.model.fitting import Fits, Problem
from kernrisk.model.sample import Lattice
from kernrisk.model.smoothers import Smoother, precision

# A pixel is mapped if all records together weigh as much as one this many bandwidths away.
_FARTHEST = 4.0

_studentise = jax.jit(familywise.studentise)


class Tally(NamedTuple):
    """How a block of replicates compares with the observed map."""

    below: Array
    above: Array
    peaks: Array
    thinned: Array


@jax.jit
def _kernel_sums(smoother: Smoother, values: Array, weights: Sequence[Array]) -> Array:
    slices = len(weights[0]) if len(weights) == 3 else 1
    return lax.map(smoother.slicer(values, weights), jnp.arange(slices))


@partial(jax.jit, static_argnames="strides")
def _tally(
    smoother: Smoother,
    fits: Fits,
    valid: Array,
    weights: Sequence[Array],
    observed: Array,
    null: familywise.Yardstick,
    strides: tuple[int, ...],
) -> Tally:
    sums_on = smoother.slicer(fits.working.stacked(), weights)

    def on_slice(index: Array) -> Tally:
        surfaces = irls.nadaraya_watson(sums_on(index)) - fits.centre
        # NaN is neither below nor above, so failed refits and unmapped pixels count nowhere.
        surfaces = jnp.where(valid, surfaces, jnp.nan)
        difference = surfaces - observed[index][..., None]
        here = familywise.Yardstick(*(part[index][..., None] for part in null))
        studentised = familywise.studentise(surfaces, here)
        return Tally(
            (difference < 0).sum(axis=-1, dtype=jnp.int32),
            (difference > 0).sum(axis=-1, dtype=jnp.int32),
            jnp.where(jnp.isnan(studentised), -jnp.inf, studentised).max(axis=(0, 1)),
            studentised[:: strides[-2], :: strides[-1]],
        )

    below, above, peaks, thinned = lax.map(on_slice, jnp.arange(len(observed)))
    return Tally(below, above, peaks.max(axis=0), thinned)


class ObservedMap:
    """The observed fit's centred surface (eq:M1_mapped_surface), and its yardsticks."""

    def __init__(self, problem: Problem, observed: Fits, lattice: Lattice) -> None:
        self._problem, self._lattice = problem, lattice
        self._weights = self._pixel_weights(1.0)
        self.strides = familywise.cluster_strides(lattice, problem.bandwidth)

        expected = problem.null.fitted[problem.order]
        variance = expected * (1 - expected)
        weight, weighted_residual = (np.asarray(part)[:, 0] for part in observed.working)
        columns = [weighted_residual, weight, np.ones_like(weight), expected, variance]
        numerator, denominator, records, support, information = self._sums(columns, self._weights)
        # The square of a Gaussian kernel is a Gaussian narrower by √2.
        (spread,) = self._sums([variance], self._pixel_weights(np.sqrt(0.5)))

        mapped = (records > np.exp(-(_FARTHEST**2) / 2)) & (denominator > 0) & (spread > 0)
        if lattice.inside is not None:
            mapped &= lattice.inside
        blank = np.where(mapped, np.float32(1), np.float32("nan"))
        self.log_odds = numerator / (denominator * blank) - np.asarray(observed.centre)
        self.support = support * blank
        null = familywise.yardstick(self.support, information, spread * blank)
        self._observed, self._null = jax.tree.map(
            lambda values: problem.to_device(values.reshape(-1, *lattice.shape[-2:])),
            (self.log_odds, null),
        )
        with precision(problem.dtype):
            studentised = _studentise(self._observed, self._null)
        self.studentised = np.asarray(studentised).reshape(lattice.shape)

    def tally(self, fits: Fits, valid: np.ndarray) -> Tally:
        """The sums of eq:M1_exceed and eq:M3_exceed over the valid columns of `fits`."""
        with precision(self._problem.dtype):
            below, above, peaks, thinned = jax.device_get(
                _tally(
                    self._problem.smoother,
                    fits,
                    valid,
                    self._weights,
                    self._observed,
                    self._null,
                    self.strides,
                )
            )
        thinned = thinned[0] if self._lattice.times is None else thinned[:: self.strides[0]]
        shape = self._lattice.shape
        return Tally(below.reshape(shape), above.reshape(shape), peaks[valid], thinned[..., valid])

    def _pixel_weights(self, width: float) -> list[Array]:
        problem = self._problem
        scaled = self._lattice.scaled_axes(problem.bandwidth)
        axes = [axis - start for axis, start in zip(scaled, problem.origin, strict=True)]
        return [problem.to_device(w) for w in problem.smoother.pixel_weights(axes, width)]

    def _sums(self, columns: list[np.ndarray], weights: list[Array]) -> np.ndarray:
        problem = self._problem
        with precision(problem.dtype):
            values = problem.to_device(np.column_stack(columns))
            sums = np.asarray(_kernel_sums(problem.smoother, values, weights))
        return np.moveaxis(sums, -1, 0).reshape(-1, *self._lattice.shape)
