"""A window's likelihood ratio: its cases, judged as one binomial count against those expected."""

from typing import NamedTuple

import numpy as np

# However much the covariates and strata absorb, this share of a window's variance is left.
_LEAST_FREE = 0.1
_NEWTON_STEPS = 4
POISSON = 1e12


class Binomials(NamedTuple):
    """The expected cases and controls of each window, and the factor on its deviance."""

    cases: np.ndarray
    controls: np.ndarray
    scale: np.ndarray

    @classmethod
    def matching(cls, cases: np.ndarray, controls: np.ndarray, variance: np.ndarray) -> "Binomials":
        """The deviance is scaled so that it is chi-squared when the count has this `variance`."""
        cases, controls = np.maximum(cases, 1e-9), np.maximum(controls, 1e-9)
        binomial = cases / (1 + cases / controls)
        scale = binomial / np.maximum(variance, _LEAST_FREE * binomial)
        return cls(*(part.astype(np.float32, copy=False) for part in (cases, controls, scale)))

    def take(self, index: np.ndarray | slice) -> "Binomials":
        return Binomials(*(part[index] for part in self))

    def _logs(self, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        excess = np.clip(excess.astype(float), -0.999999 * self.cases, 0.999999 * self.controls)
        return excess, np.log1p(excess / self.cases), np.log1p(excess / -self.controls)

    def log_ratio(self, excess: np.ndarray) -> np.ndarray:
        """Half the deviance of so many cases more than expected, or fewer."""
        excess, of_cases, of_controls = self._logs(excess)
        return self.scale * (
            (self.cases + excess) * of_cases + (self.controls - excess) * of_controls
        )

    def excess_at(self, log_ratio: float, sign: int) -> np.ndarray:
        """The excess with this sign that gives `log_ratio`, or the utmost if none does.

        The log ratio is convex, so Newton's method closes in on it from beyond.
        """
        variance = self.cases / (1 + self.cases / self.controls)
        excess = sign * np.sqrt(2 * log_ratio * variance / self.scale)
        for _ in range(_NEWTON_STEPS if log_ratio else 0):
            excess, of_cases, of_controls = self._logs(excess)
            half = (self.cases + excess) * of_cases + (self.controls - excess) * of_controls
            excess -= (half - log_ratio / self.scale) / (of_cases - of_controls)
        return excess
