"""Fits mapped onto pixels, and replicates compared with the observed map patch by patch.

No replicate's map is kept: each patch is reduced to counts while it is in cache.
"""

from typing import NamedTuple

import numpy as np

from kernrisk.model.fitting import Problem
from kernrisk.model.irls import Array, Fits
from kernrisk.model.sample import Lattice
from kernrisk.model.smoothers import Smoother

# A pixel is mapped if all records together weigh as much as one person this many bandwidths away.
_FARTHEST = 4.0


class Tally(NamedTuple):
    """How a block of replicates compares with the observed map."""

    below: np.ndarray
    above: np.ndarray


class Counts(NamedTuple):
    """How many replicates lie under or over the observed surface, of those that converged."""

    below: Array
    above: Array
    records_below: Array
    converged: Array


class ObservedMap:
    """The observed fit's centred surface (eq:M1_mapped_surface), and the cases expected nearby."""

    def __init__(self, problem: Problem, observed: Fits, lattice: Lattice) -> None:
        self._smoother, self._shape = problem.smoother, lattice.shape
        scaled = lattice.scaled_axes(problem.bandwidth)
        self.axes = [axis - start for axis, start in zip(scaled, problem.origin, strict=True)]

        sizes = problem.sample.sizes
        fixed = np.column_stack([np.ceil(sizes), sizes * problem.null.fitted])[problem.order]
        columns: np.ndarray = np.hstack([observed.working.stacked(), fixed], dtype=problem.dtype)
        sums: np.ndarray = np.zeros((4, *lattice.shape), problem.dtype)
        for where, patch in problem.smoother.at_pixels(columns, self.axes, lattice.inside):
            sums.reshape(4, -1, *lattice.shape[-2:])[:, *where] = patch
        numerator, denominator, people, support = sums

        mapped = (people > np.exp(-(_FARTHEST**2) / 2)) & (denominator > 0)
        if lattice.inside is not None:
            mapped &= lattice.inside
        blank = np.where(mapped, np.float32(1), np.float32("nan"))
        self.log_odds = numerator / (denominator * blank) - observed.centre
        self.support = support * blank
        self._ever_mapped = mapped.reshape(-1, *lattice.shape[-2:]).any(axis=0)

    def tally(self, fits: Fits, valid: np.ndarray, smoother: Smoother | None = None) -> Tally:
        """The sums of eq:M1_exceed and eq:M3_exceed over the valid columns of `fits`."""
        stacked, centre = fits.working.stacked().compress(np.tile(valid, 2), 1), fits.centre[valid]
        observed = self.log_odds.reshape(-1, *self._shape[-2:]).astype(stacked.dtype)
        below, above = np.zeros((2, *observed.shape), np.int32)
        patches = (smoother or self._smoother).at_pixels(stacked, self.axes, self._ever_mapped)
        count_type = np.min_scalar_type(len(centre))
        for where, sums in patches if valid.any() else ():
            surfaces, denominators = np.split(sums, 2)
            # NaN is neither below nor above, so unmapped pixels count nowhere.
            with np.errstate(all="ignore"):
                surfaces /= denominators
            surfaces -= centre[:, None, None, None]
            below[where] = (surfaces < observed[where]).view(np.uint8).sum(0, count_type)
            above[where] = (surfaces > observed[where]).view(np.uint8).sum(0, count_type)
        return Tally(below.reshape(self._shape), above.reshape(self._shape))
