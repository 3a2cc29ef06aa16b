"""What the covariates alone predict: the yardstick of the risk map and of its tests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from kernrisk.model.conditional import stratum_numbers
from kernrisk.model.design import cross_product
from kernrisk.model.matched import ConditionalFit, centre_within, fit_conditional
from kernrisk.model.sample import Sample


@dataclass(frozen=True, eq=False)
class Baseline:
    """The covariate-only fit, with a level for each stratum. `fit` holds its slopes alone."""

    sample: Sample
    fit: ConditionalFit

    @classmethod
    def of(cls, sample: Sample) -> "Baseline":
        return cls(sample, fit_conditional(sample))

    @cached_property
    def stratum(self) -> np.ndarray:
        return stratum_numbers(self.sample.strata, len(self.sample))

    @cached_property
    def area(self) -> np.ndarray | None:
        """Each record's area. Counts that name none have one for each place; people have none."""
        sample = self.sample
        if sample.areas is not None or sample.trials is None:
            return sample.areas
        return np.unique_inverse(sample.points[:, 0] + 1j * sample.points[:, 1])[1]

    @cached_property
    def chance(self) -> np.ndarray:
        return expit(self.fit.log_odds)

    @cached_property
    def expected(self) -> np.ndarray:
        return self.sample.sizes * self.chance

    @cached_property
    def weight(self) -> np.ndarray:
        """Each record's variance, and so its information."""
        return self.expected * expit(-self.fit.log_odds)

    @cached_property
    def free_weight(self) -> np.ndarray:
        """Weights that, once each stratum's mean is taken out, give the conditional variance.

        This is Hájek's approximation. It doubles them in a pair, and leaves a large stratum's.
        """
        own = self.weight * self.chance * (1 - self.chance)
        totals = np.bincount(self.stratum, self.weight) + 1e-100
        share = np.bincount(self.stratum, own) / totals**2
        return self.weight / (1 - np.minimum(share, 0.5))[self.stratum]

    @cached_property
    def directions(self) -> np.ndarray:
        """The covariates within strata, made orthonormal under `free_weight`."""
        centred = centre_within(self.sample.design[:, 1:], self.free_weight, self.stratum)
        scale = 1 / np.maximum([max(column.max(), -column.min()) for column in centred.T], 1e-9)
        information = cross_product(centred, self.free_weight) * np.outer(scale, scale)
        values, vectors = np.linalg.eigh(information)
        kept = values > 1e-10 * values.max(initial=1)
        basis = scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
        return (centred @ basis).astype(np.float32)

    @cached_property
    def by_unit(self) -> bool:
        """Whether any unit can have more than one case."""
        units = self.sample.units
        return units is not None and len(np.unique_counts(units).counts) < self.sample.sizes.sum()

    @cached_property
    def dispersion(self) -> float:
        """How many times more a unit's cases vary than independent ones would; at least one."""
        if self.sample.units is None:
            return 1.0
        unit = np.unique_inverse(self.sample.units)[1]
        residuals = self.sample.outcome - self.expected
        # Measured against the cases' own squares, so that chance in rare outcomes cancels.
        independent = (
            self.sample.outcome * (1 - self.chance) ** 2 + self.sample.controls * self.chance**2
        )
        return max(1.0, (np.bincount(unit, residuals) ** 2).sum() / independent.sum())

    def observed_and_expected(self, rows: np.ndarray) -> tuple[float, float]:
        """The cases in `rows`, and those that their controls would lead one to expect.

        Their ratio is Mantel and Haenszel's odds ratio, Σy(1 − p) / Σ(1 − y)p, which does not
        depend on how many controls were sampled. With no control there, half of one stands in.
        """
        cases, chance = self.sample.outcome[rows], self.chance[rows]
        if not (people := self.sample.sizes[rows].sum()):
            return 0.0, 0.0
        by_controls = self.sample.controls[rows] @ chance
        if self.sample.controls[rows].sum() < 0.5:
            by_controls = self.expected[rows].sum() / people / 2
        by_cases = cases if cases.any() else self.expected[rows]
        return cases.sum(), by_controls * by_cases.sum() / (by_cases @ (1 - chance))
