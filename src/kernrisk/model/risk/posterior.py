"""What a fit of the risk map gives: the field, and the risks of whole areas."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

from kernrisk.model.baseline import Baseline
from kernrisk.model.risk.field import RiskField

_Z_95, _Z_99 = 1.959964, 2.326348


@dataclass(frozen=True, eq=False)
class Posterior:
    """`dispersion` is Pearson's, by area. `area_sd` is that of the areas' own noise in log risk."""

    field: RiskField
    dispersion: float | None
    overdispersed: bool
    area_sd: float
    baseline: Baseline

    @classmethod
    def around(cls, field: RiskField, baseline: Baseline) -> "Posterior":
        """Measure the areas' noise by the moments of their residuals from the field."""
        if baseline.area is None:
            return cls(field, None, False, 0.0, baseline)
        sample = baseline.sample
        chance = expit(baseline.fit.log_odds + field.estimate(sample.points))
        excess = np.bincount(baseline.area, sample.outcome - sample.sizes * chance)
        weight = np.bincount(baseline.area, sample.sizes * chance * (1 - chance))
        excess, weight = excess[weight > 0], weight[weight > 0]
        dispersion = float(np.mean(excess**2 / weight))
        spread = np.sqrt(np.mean(2 + 1 / weight) / len(weight))
        area_sd = float(np.sqrt(max(0, dispersion - 1) / weight.mean()))
        return cls(field, dispersion, bool(dispersion > 1 + _Z_99 * spread), area_sd, baseline)

    def by_group(self, group: np.ndarray) -> dict[str, np.ndarray]:
        """The risk of each group of records, numbered from 0, with its own noise."""
        sample, log_odds = self.baseline.sample, self.baseline.fit.log_odds
        estimate, error = self.field.log_risk(sample.points)
        chance = expit(log_odds + estimate)
        weights = sample.sizes * chance * (1 - chance) + 1e-100
        weight = np.bincount(group, weights)
        kept = 1 / (1 + self.area_sd**2 * weight)
        excess = np.bincount(group, sample.outcome - sample.sizes * chance)
        mean = np.bincount(group, weights * estimate) / weight + self.area_sd**2 * kept * excess
        error = kept * np.bincount(group, weights * error) / weight
        error = np.sqrt(error**2 + self.area_sd**2 * kept)
        return {
            "relative_risk": np.exp(mean),
            "relative_risk_low": np.exp(mean - _Z_95 * error),
            "relative_risk_high": np.exp(mean + _Z_95 * error),
            "probability_raised": ndtr(mean / error),
        }
