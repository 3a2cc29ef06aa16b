"""Draws in which the repeated cases of a school, person or premises move together."""

import numpy as np

from kernrisk.model.baseline import Baseline
from kernrisk.model.conditional import Cases

# Units are alike if the logs of their expected cases fall in one band of this width.
_ALIKE = 0.15


class UnitNull:
    """Each unit's cases move together, to a unit that is expected to have as many.

    A unit's records are laid round a circle in order of time, each taking an arc in proportion
    to its expected cases. The cases keep their places on the circle, which is turned at random.
    So they land on records as the covariates predict, and those close in time stay close.
    """

    def __init__(self, baseline: Baseline) -> None:
        sample = baseline.sample
        assert sample.units is not None
        unit = np.unique_inverse(sample.units)[1]
        self._order = np.lexsort((sample.points[:, -1], unit))
        unit, cases = unit[self._order], sample.outcome[self._order]
        expected = baseline.expected[self._order] + 1e-12
        totals = np.bincount(unit, expected)
        arc = expected / totals[unit]
        self._arc_ends = np.cumsum(arc)
        self._last = np.cumsum(np.bincount(unit)) - 1

        rows = np.flatnonzero(cases)
        self._counts, self._angles = cases[rows], (self._arc_ends - arc / 2)[rows] % 1
        self._donors, self._donor_of = np.unique(unit[rows], return_inverse=True)
        self._exposure = totals * _share_at_risk(unit, sample.sizes[self._order], cases)
        band = np.floor(np.log(self._exposure / np.median(self._exposure)) / _ALIKE + 0.5)
        self._bands = [
            (np.flatnonzero(band[self._donors] == level), np.flatnonzero(band == level))
            for level in np.unique(band[self._donors])
        ]

    def draw(self, draws: int, generator: np.random.Generator) -> Cases:
        hosts = np.empty((draws, len(self._donors)), int)
        for one in hosts:
            for donors, alike in self._bands:
                one[donors] = generator.choice(alike, len(donors), replace=False)
        # Among large units, what is left of the difference within a band would pass for noise.
        own = self._exposure[self._donors]
        scale = (1 + self._exposure[hosts]) / (1 + own)
        angles = (self._angles + generator.random(hosts.shape)[:, self._donor_of]) % 1
        hosts = hosts[:, self._donor_of]
        rows = np.minimum(np.searchsorted(self._arc_ends, hosts + angles), self._last[hosts])
        counts = self._counts * scale[:, self._donor_of]
        draw = np.repeat(np.arange(draws), len(self._counts))
        return Cases(draw, self._order[rows.ravel()], counts.ravel())


def _share_at_risk(unit: np.ndarray, sizes: np.ndarray, cases: np.ndarray) -> np.ndarray:
    """Where a repeated case is an extra row, it must not make its unit look the larger."""
    rows, free = np.bincount(unit), np.bincount(unit, cases) == 0
    if free.mean() < 0.25 or (sizes != 1).any():
        return np.ones(len(rows))
    return np.minimum(1, rows[free].max() / rows)
