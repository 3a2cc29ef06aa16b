"""A solved model, and the posterior of the log odds ratio at any point or over any cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from kernrisk.model.risk.field import Z_95
from kernrisk.model.risk.laplace import Effects, Laplace
from kernrisk.model.risk.scales import Blocks
from kernrisk.model.risk.splines import Splines, joint_basis
from kernrisk.model.risk.spots import DRAWS, Spot

# Sorted draws are merged into these bins, which are narrowest in the tails.
_BINS = np.unique(np.rint(DRAWS * np.sin(np.linspace(0, np.pi / 2, 25)) ** 2).astype(int))
_ROWS_AT_ONCE = 8192


class Summary(NamedTuple):
    """A posterior mean, its distances to the ends of the 95% interval, and the chance above 0."""

    mean: np.ndarray
    below: np.ndarray
    above: np.ndarray
    raised: np.ndarray


def summarise(mean: np.ndarray, variance: np.ndarray, draws: np.ndarray) -> Summary:
    """Of a normal variable plus one of a row of `draws`, which have mean zero."""
    spread = np.einsum("ij,ij->i", draws, draws) / draws.shape[1]
    error = np.sqrt(variance + spread)
    summary = Summary(mean, Z_95 * error, Z_95 * error, ndtr(mean / error))
    rows = np.flatnonzero(spread > 0.02 * variance)
    if not len(rows):
        return summary
    counts, error = np.diff(_BINS), np.sqrt(variance[rows])
    centres = np.add.reduceat(np.sort(draws[rows]), _BINS[:-1], axis=1) / counts / error[:, None]
    for distance, sign in ((summary.below, -1), (summary.above, 1)):
        # Bisection, from one normal standard error to as far as the furthest draw could take it.
        low, high = np.zeros(len(rows)), np.log((sign * centres).max(axis=1) + Z_95)
        for _ in range(7):
            middle = (low + high) / 2
            short = ndtr(sign * centres - np.exp(middle)[:, None]) @ counts > 0.025 * DRAWS
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        distance[rows] = error * np.exp((low + high) / 2)
    summary.raised[rows] = ndtr(centres + (mean[rows] / error)[:, None]) @ counts / DRAWS
    return summary


class SpotSplines(NamedTuple):
    """All the spots as splines: their coefficients' means, and draws about those."""

    scales: list[Splines]
    mean: np.ndarray
    draws: np.ndarray


@dataclass(frozen=True, eq=False)
class Solution:
    """`log_risk` is each cell's, and `working` is its weight times its working observation."""

    laplace: Laplace
    effects: Effects
    spots: list[Spot]
    log_risk: np.ndarray
    working: np.ndarray

    @property
    def score(self) -> np.ndarray:
        return self.working - self.laplace.weight * self.log_risk

    @cached_property
    def spot_splines(self) -> SpotSplines:
        """Splines that several spots share are listed once. The first coefficient is a zero."""
        parts: dict[tuple[float, ...], list[tuple[Splines, np.ndarray]]] = {}
        for number, spot in enumerate(self.spots):
            heights = np.column_stack([spot.chance * spot.mean, spot.draws(number)])
            values = spot.candidates.coefficients.T @ heights.astype(np.float32)
            ends = np.cumsum([len(scale) for scale in spot.candidates.scales])
            for scale, part in zip(spot.candidates.scales, np.split(values, ends), strict=False):
                parts.setdefault(tuple(scale.grid.bandwidth), []).append((scale, part))
        scales, blocks = [], [np.zeros((1, 1 + DRAWS))]
        for same in parts.values():
            keys = np.unique(np.concatenate([scale.keys for scale, _ in same]))
            total = np.zeros((len(keys), 1 + DRAWS))
            for scale, part in same:
                total[np.searchsorted(keys, scale.keys)] += part
            # A spline that no draw uses, and that adds under 0.1% to the risk, is dropped.
            used = np.abs(total).max(axis=1) > 1e-3
            if used.any():
                scales.append(Splines(same[0][0].grid, keys[used]))
                blocks.append(total[used])
        values = np.concatenate(blocks)
        return SpotSplines(scales, values[:, 0], values[:, 1:])

    @cached_property
    def _answers(self) -> tuple[np.ndarray, np.ndarray]:
        """For each draw of the spots: what the smooth takes back, and what is left at each site."""
        laplace, spots = self.laplace, self.spot_splines
        at_sites = joint_basis(spots.scales, laplace.cells.points) @ spots.draws
        by_area = laplace.area_variance[:, None] * (laplace.area_sites @ at_sites)
        weighted = laplace.site_weight[:, None] * at_sites
        weighted -= laplace.area_sites.T @ by_area
        taken = laplace.covariance @ laplace.smooth.blocks.transposed(weighted)
        return taken, at_sites - laplace.smooth.blocks @ taken

    def at(self, points: np.ndarray) -> Summary:
        """The smooth and the spots, without any area's noise."""
        parts = self.laplace.smooth, self.spot_splines
        return self.on_bases(*(joint_basis(part.scales, points) for part in parts))

    def on_bases(self, basis: sparse.csr_array, spot_basis: sparse.csr_array) -> Summary:
        """The same, from the heights at some points of the smooth's splines and of the spots'."""
        laplace, spots = self.laplace, self.spot_splines
        blocks = Blocks(basis)
        mean = basis @ self.effects.coefficients + spot_basis @ spots.mean
        variance = blocks.variances(laplace.covariance)
        variance += laplace.smooth.left_out(basis, laplace.variances[:-2])
        return summarise(mean, variance, spot_basis @ spots.draws - blocks @ self._answers[0])

    def averages(self, shares: sparse.csr_array, *, own_noise: bool = True) -> Summary:
        """Weighted averages of the cells' log odds ratios, one for each row of `shares`."""
        starts = range(0, shares.shape[0], _ROWS_AT_ONCE)
        parts = [self._averages(shares[row : row + _ROWS_AT_ONCE], own_noise) for row in starts]
        return Summary(*map(np.concatenate, zip(*parts, strict=True)))

    def _averages(self, shares: sparse.csr_array, own_noise: bool) -> Summary:
        laplace, left = self.laplace, self._answers[1]
        by_site, by_area, noise = laplace.averages(shares, own_noise=own_noise)
        rows, draws = by_site @ laplace.smooth.basis, by_site @ left
        variance = Blocks(rows).variances(laplace.covariance) + noise
        if by_area.shape[1]:
            used = np.unique(by_area.indices)
            by_area, splines = by_area[:, used], laplace.area_splines[used]
            through = by_area @ laplace.area_through[used]
            variance += np.einsum("ij,ij->i", through, by_area @ splines - 2 * rows.toarray())
            draws -= by_area @ (laplace.area_sites[used] @ left)
        mean = shares @ (self.log_risk if own_noise else self.log_risk - self.effects.own)
        return summarise(mean, np.maximum(variance, 1e-30), draws)
