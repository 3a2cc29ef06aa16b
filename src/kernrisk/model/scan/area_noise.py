"""The null for overdispersed counts: areas differ, but neighbours are no more alike than others.

Each area's residual is standardised by its variance with noise, and then dealt to another area of
like size. The level of the test rests on that permutation, not on the estimate of the noise.
"""

from collections.abc import Iterator

import numpy as np

from kernrisk.model.baseline import Baseline
from kernrisk.model.scan.nulls import Draws, Moments
from kernrisk.model.scan.ratios import POISSON, Binomials
from kernrisk.model.scan.search import Layer, Search, Table

_AREAS_PER_BAND, _MOST_BANDS = 15, 12
# One wild area would dominate every draw wherever it landed, so its residual is cut back.
_WILDEST = 3.0
_MOST_LEVELS = 200
_MOST_VARIANCE, _HALVINGS = 4.0, 30
# The series of two areas can change places only if nearly all areas have nearly all times.
_COMPLETE = 0.9


def _dense(table: Table, sites: int, bins: int) -> np.ndarray:
    """sites × bins × columns. With one bin, all times are added up."""
    whole = np.zeros((sites, bins, table.columns))
    np.add.at(whole, (table.site, table.bin % bins, table.column), table.number)
    return whole


def _directions(baseline: Baseline) -> np.ndarray:
    """The covariates and the strata's levels, orthonormal over the records."""
    stratum = baseline.stratum * (baseline.stratum.max() < _MOST_LEVELS)
    roots = np.sqrt(np.bincount(stratum, baseline.weight) + 1e-30)
    levels = np.diag(1 / roots).astype(np.float32)[stratum]
    return np.hstack([baseline.directions, levels])


def _noise_variance(excess: np.ndarray, variance: np.ndarray) -> float:
    """Paule and Mandel's σ², at which the standardised residuals have a variance of one.

    It takes no account of where the areas lie, as befits a null under which that does not matter.
    """
    low, high = 0.0, _MOST_VARIANCE
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        weight = variance / (1 + middle * variance)
        ratio = excess / variance
        squares = weight @ (ratio - weight @ ratio / weight.sum()) ** 2
        low, high = (middle, high) if squares > len(excess) - 1 else (low, middle)
    return low


class AreaNoise:
    """Counts are shrunk to the cases that would tell as much without noise: V / (1 + σ²V)."""

    least_cases = -np.inf

    def __init__(self, baseline: Baseline, search: Search) -> None:
        self._search, sites, bins = search, len(search.sites), len(search.calendar)
        excess, weight = baseline.sample.outcome - baseline.expected, baseline.weight
        self.has_periods = len(search.table(weight).site) > _COMPLETE * sites * bins
        shape = sites, bins if self.has_periods else 1
        excess, variance = _dense(search.table(np.column_stack([excess, weight])), *shape).T
        excess, variance = excess.T, variance.T + 1e-12
        by_area = variance.sum(axis=1, keepdims=True)
        noise = _noise_variance(excess.sum(axis=1), by_area[:, 0])
        self._effective = variance / (1 + noise * by_area)
        self._root = root = np.sqrt(self._effective)
        self.entries = root.size

        # Generalised least squares. What is known from within areas is not blurred by their noise.
        weighted = search.table(_directions(baseline) * weight[:, None].astype(np.float32))
        means = (_dense(weighted, *shape) / variance[..., None]).reshape(root.size, -1)
        lost = (variance - self._effective).ravel()
        values, vectors = np.linalg.eigh(np.eye(means.shape[1]) - (means.T * lost) @ means)
        self._directions = means @ (vectors / np.sqrt(np.maximum(values, 1e-9)))
        shrunk = excess * self._effective / variance
        step = (shrunk - excess).ravel() @ self._directions
        shrunk -= self._effective * (self._directions @ step).reshape(shape)

        spread = np.sqrt(self._effective.sum(axis=1))
        # A few cases where hardly any are expected are not wild.
        limit = _WILDEST * spread + 1
        shrunk *= (limit / np.maximum(limit, np.abs(shrunk.sum(axis=1))))[:, None]
        self._residuals = shrunk / root
        # An area that the fit leans on has a residual smaller than its error.
        pulls = np.einsum("st,std->sd", self._effective, self._directions.reshape(*shape, -1))
        leverage = (pulls**2).sum(axis=1) / spread**2
        self._errors = self._residuals / np.sqrt(1 - np.minimum(leverage, 0.5))[:, None]
        bands = int(np.clip(sites // _AREAS_PER_BAND, 1, _MOST_BANDS))
        self._bands = np.array_split(np.argsort(by_area[:, 0], kind="stable"), bands)

    def _table(self, numbers: np.ndarray) -> Table:
        """From sites × bins × columns."""
        site, when, column = np.indices(numbers.shape, np.int32).reshape(3, -1)
        return Table(site, when, column, numbers.ravel(), numbers.shape[2])

    def _dealt(self, residuals: np.ndarray) -> Draws:
        excess = self._root[..., None] * residuals
        refit = self._directions.T @ excess.reshape(self.entries, -1)
        return Draws(self._table(self._effective[..., None] + excess), refit.astype(np.float32))

    def observed(self) -> Draws:
        return self._dealt(self._residuals[..., None])

    def draw(self, draws: int, generator: np.random.Generator) -> Draws:
        donors = np.empty((len(self._root), draws), int)
        for band in self._bands:
            donors[band] = generator.permuted(np.tile(band[:, None], draws), axis=0)
        return self._dealt(self._errors[donors].swapaxes(1, 2))

    def moments(self, layer: Layer) -> Iterator[Moments]:
        effective = self._table(self._effective[..., None])
        # Noise that lasts weighs more in a long period than in a short one.
        by_area = layer.by_site(self._table((self._root * self._residuals)[..., None])).toarray()
        dispersion = max(1e-6, (by_area**2).sum() / layer.by_site(effective).sum())
        slopes = self._effective[..., None] * self._directions.reshape(*self._root.shape, -1)
        sites = self._search.sites
        parts = (layer.windows, layer.sums(effective), layer.sums(self._table(slopes)))
        for windows, cases, by_refit in zip(*parts, strict=True):
            cases = cases[:, 0]
            variance = cases - (by_refit**2).sum(axis=1)
            binomials = Binomials.matching(cases, np.full(len(cases), POISSON), variance)
            # One area has no neighbour to be raised with.
            several = windows.members @ np.bincount(sites.cells[windows.depth]) > 1
            scale = np.where(np.repeat(several, len(layer.periods.first)), binomials.scale, 1e-9)
            binomials = binomials._replace(scale=scale / np.float32(max(dispersion, 0.1)))
            yield Moments(binomials, None if layer.is_rare(windows) else by_refit)

    def residuals(self, in_space: np.ndarray, bins: slice) -> Table:
        excess, sites = np.zeros_like(self._root), self._search.sites.of_record[in_space]
        excess[sites, bins] = (self._root * self._residuals)[sites, bins]
        return self._table(excess[..., None])
