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


def log_ratio(excess: Any, null: Binomials) -> Any:
    """Half the deviance of `excess` cases, signed as it is, in NumPy or in JAX."""
    xp = excess.__array_namespace__()
    cases, controls, scale = (xp.where(excess > 0, null.upper, 1) * part for part in null[:3])
    excess = xp.clip(excess, -0.999999 * cases, 0.999999 * controls)
    half = (cases + excess) * xp.log1p(excess / cases)
    half += (controls - excess) * xp.log1p(-excess / controls)
    return xp.sign(excess) * scale * xp.maximum(half, 0)


def log_totals(excess: Any, null: Binomials) -> Any:
    """The log of the sum over windows of the one-sided likelihood ratios: raised, then lowered."""
    xp = excess.__array_namespace__()
    signed, totals = log_ratio(excess, null), []
    for side in (xp.maximum(signed, 0), xp.maximum(-signed, 0)):
        top = side.max(axis=0)
        totals.append(top + xp.log(xp.exp(side - top).sum(axis=0)))
    return xp.stack(totals)
