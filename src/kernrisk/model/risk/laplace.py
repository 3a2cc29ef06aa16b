"""The normal part of the model, solved exactly for the working weights of one Newton step.

A cell's log risk is Bθ + a + e: the splines, its area's lasting noise, and its own noise. The
two kinds of noise are independent, so they are eliminated first, and only θ needs a matrix.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from kernrisk.model.risk.scales import Smooth
from kernrisk.model.risk.sites import Cells

LEVEL_VARIANCE = 1.0
_MOST_LASTING = 4000


class Effects(NamedTuple):
    """The splines' coefficients, and for each cell their sum and the two kinds of noise."""

    coefficients: np.ndarray
    smooth: np.ndarray
    lasting: np.ndarray
    own: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.smooth + self.lasting + self.own


def summing(group: np.ndarray, weight: np.ndarray, groups: int) -> sparse.csr_array:
    """groups × items: the matrix that takes weighted sums by group."""
    return sparse.csr_array((weight, (group, np.arange(len(group)))), shape=(groups, len(group)))


@dataclass(frozen=True, eq=False)
class Model:
    """The cells and their splines. Variances are listed by scale, then lasting and own noise."""

    cells: Cells
    smooth: Smooth

    @cached_property
    def lasting(self) -> sparse.csr_array:
        """areas × cells: the members of each area, unless every area is one cell.

        Beyond `_MOST_LASTING`, the areas with least information have only their cells' own noise.
        """
        area = self.cells.area
        if area is None or np.bincount(area).max() == 1:
            return sparse.csr_array((0, len(self.cells)))
        members = summing(area, np.ones(len(area)), int(area.max()) + 1)
        information = members @ self.cells.information
        least = np.sort(information)[-_MOST_LASTING - 1] if len(information) > _MOST_LASTING else 0
        return members[information > least]

    @cached_property
    def noisy(self) -> np.ndarray:
        """Whether the model has lasting noise, and whether it has each cell's own."""
        lasting = self.lasting.shape[0] > 0
        own = self.cells.area is not None and (self.cells.frame.dated or not lasting)
        return np.array([lasting, own])

    @cached_property
    def at_sites(self) -> sparse.csr_array:
        """cells × sites: where each cell is."""
        cells = self.cells
        return summing(cells.site, np.ones(len(cells)), len(cells.points)).T.tocsr()


class Laplace:
    """The effects' posterior, when each cell is a normal observation of precision `weight`."""

    def __init__(self, model: Model, weight: np.ndarray, variances: np.ndarray) -> None:
        self.model, self.weight, self.variances = model, weight, variances
        self.cells, self.smooth = model.cells, model.smooth
        lasting_variance, self.own_variance = variances[-2:]
        self.prior = np.append(LEVEL_VARIANCE, variances[:-2])[self.smooth.scale]
        # The share of a cell's weight that its own noise leaves.
        self.kept = 1 / (1 + self.own_variance * weight)
        self.left = weight * self.kept
        self.area_weight = model.lasting @ self.left
        self.area_variance = lasting_variance / (1 + lasting_variance * self.area_weight)
        self.area_sites = (model.lasting * self.left) @ model.at_sites
        self.area_splines = (self.area_sites @ self.smooth.basis).toarray()

        self.site_weight = self.cells.by_site(self.left)
        precision = self.smooth.blocks.gram(self.site_weight)
        if len(self.area_splines):
            scaled = self.area_splines * np.sqrt(self.area_variance)[:, None]
            precision -= scaled.T @ scaled
        precision[np.diag_indices_from(precision)] += 1 / self.prior
        factor, failed = lapack.dpotrf(precision.T, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the risk map's posterior precision is not positive")
        self._log_determinant = 2 * np.log(np.diag(factor)).sum()
        self.covariance = lapack.dpotri(factor, overwrite_c=True)[0].T
        self.covariance += np.tril(self.covariance, -1).T

    @cached_property
    def area_through(self) -> np.ndarray:
        return self.area_splines @ self.covariance

    def solve(self, right: np.ndarray) -> Effects:
        """The posterior mean, where `right` is each cell's weight times its observation."""
        lasting, kept = self.model.lasting, self.kept * right
        by_area = self.area_variance * (lasting @ kept)
        by_spline = self.cells.by_site(kept) @ self.smooth.basis - by_area @ self.area_splines
        coefficients = self.covariance @ by_spline
        smooth = (self.smooth.basis @ coefficients)[self.cells.site]
        area = (by_area - self.area_variance * (self.area_splines @ coefficients)) @ lasting
        own = self.own_variance * (kept - self.left * (smooth + area))
        return Effects(coefficients, smooth, area, own)

    def information(self, shapes: sparse.csr_array) -> np.ndarray:
        """For shapes × sites: what is left of each one's information, when all else is unknown."""
        sites = np.flatnonzero(np.bincount(shapes.indices))
        heights = shapes.toarray()[:, sites].T
        weighted = self.site_weight[sites, None] * heights
        information = np.einsum("ij,ij->j", weighted, heights)
        with_splines = weighted.T @ self.smooth.basis[sites]
        if len(self.area_splines):
            by_area = self.area_sites[:, sites] @ heights
            areas = np.flatnonzero(by_area.any(axis=1))
            by_area, variance = by_area[areas].T, self.area_variance[areas]
            information -= by_area**2 @ variance
            with_splines -= (by_area * variance) @ self.area_splines[areas]
        used = np.flatnonzero(with_splines.any(axis=0))
        with_splines = with_splines[:, used]
        absorbed = with_splines @ self.covariance.take(used, 0).take(used, 1) * with_splines
        return information - absorbed.sum(axis=1)

    def freedom(self) -> np.ndarray:
        """The effective degrees of freedom of each scale, and of the two kinds of noise."""
        by_scale = np.bincount(self.smooth.scale, 1 - np.diag(self.covariance) / self.prior)[1:]
        lasting = own = 0.0
        if self.variances[-2:].any():
            squares, variance = self.left**2, self.area_variance
            through = self.area_through
            spread = np.einsum("ij,ij->i", through, self.area_splines)
            kept = 1 - variance * self.area_weight
            lasting = self.variances[-2] * (kept * self.area_weight - kept**2 * spread).sum()
            crossed = (self.model.lasting * squares) @ self.model.at_sites @ self.smooth.basis
            own = self.own_variance * (
                self.left.sum()
                - self.cells.by_site(squares) @ self.smooth.blocks.variances(self.covariance)
                - (self.model.lasting @ squares) @ (variance + variance**2 * spread)
                + 2 * variance @ np.einsum("ij,ij->i", crossed.toarray(), through)
            )
        return np.append(by_scale, [lasting, own])

    def squares(self, effects: Effects) -> np.ndarray:
        """The sum of squared effects, for each variance."""
        lasting = self.model.lasting
        by_area = lasting @ effects.lasting**2 / lasting.sum(axis=1)
        by_scale = np.bincount(self.smooth.scale, effects.coefficients**2)[1:]
        return np.append(by_scale, [by_area.sum(), effects.own @ effects.own])

    def average_information(self, effects: Effects) -> np.ndarray:
        """The curvature in the log variances, as Gilmour, Thompson and Cullis (1995) take it."""
        scale, count = self.smooth.scale, len(self.variances)
        by_scale = effects.coefficients[:, None] * (scale[:, None] == np.arange(1, count - 1))
        parts = np.column_stack([(self.smooth.blocks @ by_scale)[self.cells.site], *effects[2:]])
        kept = self.left[:, None] * parts
        by_area = self.model.lasting @ kept
        shrunk = self.area_variance[:, None] * by_area
        by_spline = self.smooth.basis.T @ (self.model.at_sites.T @ kept)
        by_spline -= self.area_splines.T @ shrunk
        return (parts.T @ kept - by_area.T @ shrunk - by_spline.T @ self.covariance @ by_spline) / 2

    def log_evidence(self, effects: Effects, score: np.ndarray) -> float:
        """The log of the marginal likelihood, less that of the likelihood at the mode."""
        penalty = effects.total @ score
        noise = np.log1p(self.variances[-2] * self.area_weight).sum() - np.log(self.kept).sum()
        return -float(penalty + self._log_determinant + np.log(self.prior).sum() + noise) / 2

    def averages(
        self, shares: sparse.csr_array, *, own_noise: bool
    ) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray]:
        """How averages of the cells' log risks follow a surface, once the noise has answered it.

        `shares` is averages × cells. They follow it by the first matrix, over sites, less the
        second, over areas, times `area_sites`. The last part is the variance that the noise adds.
        """
        kept = shares * self.kept if own_noise else shares
        by_area = kept @ self.model.lasting.T
        variance = by_area.power(2) @ self.area_variance
        if own_noise:
            variance += shares.power(2) @ (self.own_variance * self.kept)
        return kept @ self.model.at_sites, (by_area * self.area_variance).tocsr(), variance
