"""What is planted in the synthetic study, for an analysis to find again."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

# Log-odds for each term. The intercept depends on the sampling, so none is planted.
TRUE_COEFFICIENTS = {
    "log_enrolment": 0.7,
    "male": 0.1,
    "level_middle": 0.5,
    "level_high": 1.5,
    "level_other": 0.6,
    "white": -0.4,
    "white_squared": 0.15,
    "deprivation": 0.3,
    "deprivation_squared": -0.1,
}


@dataclass(frozen=True)
class HotSpot:
    """A Gaussian bump in the log-odds, centred at `x`, `y` (EPSG:5070, km), that grows in time."""

    x: float
    y: float
    radius_km: float
    early_peak: float
    late_peak: float
    turning_year: int

    def log_odds(self, x: ArrayLike, y: ArrayLike, year: ArrayLike) -> np.ndarray:
        growth = 1 / (1 + np.exp((self.turning_year - np.asarray(year)) / 2))
        peak = self.early_peak + growth * (self.late_peak - self.early_peak)
        squared = (np.asarray(x) - self.x) ** 2 + (np.asarray(y) - self.y) ** 2
        return peak * np.exp(-squared / (2 * self.radius_km**2))


HOT_SPOT = HotSpot(x=350, y=1950, radius_km=230, early_peak=0.8, late_peak=2.2, turning_year=2013)
