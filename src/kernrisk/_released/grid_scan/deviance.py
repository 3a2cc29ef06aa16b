"""A kernel-weighted count of cases, judged as if it were one binomial count."""

from typing import Any, NamedTuple

import numpy as np


class Binomials(NamedTuple):
    """Each window as a multiple of one binomial count, with the same mean and variance.

    An excess is carried by the records nearest the centre, so `upper` narrows the count on that
    side to match the third moment instead of the mean.
    """

    cases: Any
    controls: Any
    scale: Any
    upper: Any

    @classmethod
    def matching(cls, first: np.ndarray, second: np.ndarray, skew: np.ndarray) -> "Binomials":
        """From Σκw, Σκ²w and Σκwp."""
        first = first.astype(float) + 1e-30
        chance = (skew / first).clip(1e-12, 1 - 1e-6)
        scale = first / (second + 1e-30)
        return cls(first / (1 - chance), first / chance, scale, np.ones(len(first)))

    def take(self, index: Any) -> "Binomials":
        return Binomials(*(part[index] for part in self))


def _log1p(values: Any) -> Any:
    """Without AVX-512, NumPy's log1p is seven times as slow as its log."""
    if not isinstance(values, np.ndarray):
        return values.__array_namespace__().log1p(values)
    rounded = 1 + values
    return np.log(rounded) + (values - (rounded - 1)) / rounded


def log_ratio(excess: Any, null: Binomials) -> Any:
    """Half the deviance of `excess` cases, signed as it is, in NumPy or in JAX."""
    xp = excess.__array_namespace__()
    cases, controls, scale, upper = null
    stretch = 1 + (upper - 1) * (excess > 0)
    excess = xp.clip(excess / stretch, -0.999999 * cases, 0.999999 * controls)
    half = (cases + excess) * _log1p(excess / cases)
    half += (controls - excess) * _log1p(excess / -controls)
    return xp.copysign(scale * stretch**2 * half, excess)


def log_totals(excess: Any, null: Binomials) -> Any:
    """The log of the sum over windows of the one-sided likelihood ratios: raised, then lowered."""
    xp = excess.__array_namespace__()
    signed, totals = log_ratio(excess, null), []
    for side in (xp.maximum(signed, 0), xp.maximum(-signed, 0)):
        top = side.max(axis=0)
        totals.append(top + xp.log(xp.exp(side - top).sum(axis=0)))
    return xp.stack(totals)
