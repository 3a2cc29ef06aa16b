"""A hot spot's posterior: a mixture over its rival shapes, and over there being none.

It is a single effect in the sense of Wang, Sarkar, Carbonetto and Stephens (2020), weighed with
the smooth and the areas' noise integrated out, and with the other spots at their means.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import expit, ndtri, softmax

from kernrisk.model.risk.laplace import Laplace
from kernrisk.model.risk.shapes import Candidates

DRAWS = 256
_MOST_STEPS, _SETTLED = 20, 1e-2


@dataclass(frozen=True, eq=False)
class Spot:
    """For each rival shape, the chance that it is the spot, and then its log risk's moments."""

    candidates: Candidates
    chance: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def unweighed(cls, candidates: Candidates) -> "Spot":
        return cls(candidates, *np.zeros((3, len(candidates.table))))

    @cached_property
    def at_sites(self) -> np.ndarray:
        return (self.chance * self.mean) @ self.candidates.at_sites

    @property
    def doubt(self) -> float:
        """The variance of the spot's height, over the square of its mean."""
        second = self.chance @ (self.mean**2 + self.variance)
        return float(second / max((self.chance @ np.abs(self.mean)) ** 2, 1e-100) - 1)

    def draws(self, number: int) -> np.ndarray:
        """shapes × draws of their heights, less the mean, at evenly spread quantiles.

        Each spot's `number` pairs its quantiles differently with those of the others.
        """
        draw = np.arange(DRAWS)
        shape = np.searchsorted(np.cumsum(self.chance), (draw + 0.5) / DRAWS)
        normal = ndtri((draw * 159 % DRAWS + 0.5) / DRAWS)  # 159/256 is near the golden ratio.
        draw, shape = draw[shape < len(self.chance)], shape[shape < len(self.chance)]
        heights = np.zeros((len(self.chance), DRAWS))
        heights[shape, draw] = self.mean[shape] + np.sqrt(self.variance[shape]) * normal[draw]
        heights -= heights.mean(axis=1, keepdims=True)
        return heights[:, np.random.default_rng(number).permutation(DRAWS)]


class _Likelihood:
    """The binomial log-likelihood of adding a multiple of each shape to the sites' log odds."""

    def __init__(self, shapes: sparse.csr_array, *by_site: np.ndarray) -> None:
        self._height, self._counts = shapes.data, np.diff(shapes.indptr)
        self._starts = shapes.indptr[:-1]
        self._cases = shapes @ by_site[0]
        self._expected, self._chance = (values[shapes.indices] for values in by_site[1:])

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.append(values, 0), self._starts) * (self._counts > 0)

    def integrated(
        self, mean: np.ndarray, variance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By Laplace's method under a normal prior: the log evidence, the mode and its variance."""
        multiple = np.zeros(len(mean))
        for _ in range(_MOST_STEPS):
            gain = np.expm1(np.repeat(multiple, self._counts) * self._height)
            shrink = 1 / (1 + self._chance * gain)
            fitted = self._height * self._expected * (1 + gain) * shrink
            slope = self._cases - self._sums(fitted) - (multiple - mean) / variance
            curvature = self._sums(fitted * self._height * (1 - self._chance) * shrink)
            curvature += 1 / variance
            value = multiple * self._cases - (multiple - mean) ** 2 / variance / 2
            step = (slope / curvature).clip(-1, 1)
            multiple = multiple + step
            if (step * slope).max() < _SETTLED:
                break
        value -= self._sums(self._expected / self._chance * np.log1p(self._chance * gain))
        return value + (step * slope - np.log(curvature * variance)) / 2, multiple, 1 / curvature


def weigh(
    candidates: Candidates, laplace: Laplace, log_risk: np.ndarray, score: np.ndarray
) -> Spot:
    """The spot's posterior, from the cells' log risk and working score in a fit without it.

    Along one shape, the other effects amount to a normal prior: their posterior with the shape's
    own data divided out. The spot adds its variance to that prior, and the likelihood is exact.
    """
    cells, shapes = laplace.cells, candidates.at_sites
    whole = shapes.power(2) @ cells.by_site(laplace.weight) + 1e-12
    left = laplace.information(shapes).clip(1e-9 * whole, (1 - 1e-9) * whole)
    others = 1 / left - 1 / whole
    centre = -others * (shapes @ cells.by_site(score))

    chance = expit(cells.log_odds + log_risk)
    expected = cells.by_site(cells.people * chance) + 1e-100
    mean_chance = (cells.by_site(cells.people * chance**2) / expected).clip(1e-30, 1 - 1e-12)
    likelihood = _Likelihood(shapes, cells.by_site(cells.cases), expected, mean_chance)
    without = likelihood.integrated(centre, others)[0]
    evidence, multiple, variance = likelihood.integrated(centre, others + candidates.variance)

    log_odds = evidence - without + candidates.table["log_prior"]
    share = candidates.variance / (others + candidates.variance)
    chances = softmax(np.append(log_odds, 0))[:-1]
    return Spot(
        candidates, chances, share * (multiple - centre), share * (others + share * variance)
    )
