"""The four scenarios of the simulation study (paper section 4.1). All data here are synthetic.

The paper describes its generating functions in words only, so these are ours. Each scenario has
one free number, its `strength`. It is set so that the mean gap between the Fisher-orthogonal and
the original coefficient equals the gap that the paper's table implies, which involves no estimator.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

RECORDS = 1500
SLOPES = (0.80, -0.45)
PREVALENCE = 1 / 11
BANDWIDTH = 0.12
SEED = 4001
LOCAL_SD = 0.5
OMITTED_CORRELATION = 0.8

Field = Callable[[np.ndarray], np.ndarray]


def square_lattice(side: int) -> np.ndarray:
    """The centres of side × side cells of the unit square, with x varying fastest."""
    centres = (np.arange(side) + 0.5) / side
    return np.column_stack([np.tile(centres, side), np.repeat(centres, side)])


def _standardised(field: Field, uncorrelated_with: Field | None = None) -> Field:
    """`field` with mean 0 and variance 1 over the square, less any part along a standard field."""
    lattice = square_lattice(100)
    other = uncorrelated_with or (lambda points: np.zeros(len(points)))
    overlap = np.mean(field(lattice) * other(lattice))
    rest = field(lattice) - overlap * other(lattice)
    mean, sd = rest.mean(), rest.std()
    return lambda points: (field(points) - overlap * other(points) - mean) / sd


def bump(points: np.ndarray, centre: tuple[float, float], width: float) -> np.ndarray:
    """A Gaussian hill of height 1."""
    return np.exp(-((points - centre) ** 2).sum(axis=1) / (2 * width**2))


# The broad pattern in the spatial predictor: it rises from west to east, and bows northward.
trend = _standardised(lambda s: np.sin(np.pi * (s[:, 0] - 0.5)) + np.sin(0.75 * np.pi * s[:, 1]))
# Residual risk that has nothing to do with the predictor: one hill and one hollow.
local = _standardised(lambda s: bump(s, (0.4, 0.75), 0.15) - bump(s, (0.6, 0.2), 0.15), trend)
_wave = _standardised(lambda s: np.sin(2 * np.pi * (s[:, 0] - s[:, 1])), trend)


def omitted(points: np.ndarray) -> np.ndarray:
    """An unmeasured spatial cause, of variance 1, that is correlated with the trend."""
    own_part = np.sqrt(1 - OMITTED_CORRELATION**2)
    return OMITTED_CORRELATION * trend(points) + own_part * _wave(points)


@dataclass(frozen=True)
class Scenario:
    number: int
    description: str
    noise_sd: float  # of the non-spatial part of x_sp, whose total variance is 1
    confounded: bool  # whether `strength` multiplies the omitted field or the trend itself
    strength: float
    implied_gap: float

    def field(self, points: np.ndarray) -> np.ndarray:
        """The true residual field g(s)."""
        shared = omitted if self.confounded else trend
        return LOCAL_SD * local(points) + self.strength * shared(points)


SCENARIOS = {
    "S1": Scenario(1, "little overlap with the trend", 0.5, False, 0.177, 0.029),
    "S2": Scenario(2, "partly aligned with the trend", 0.5, False, 0.528, 0.259),
    "S3A": Scenario(3, "omitted field, much non-spatial variation", 0.5, True, 0.732, 0.444),
    "S3B": Scenario(4, "omitted field, little non-spatial variation", 0.2, True, 0.757, 0.608),
}


@dataclass(frozen=True)
class Dataset:
    """One simulated data set, with the truth behind it in both representations."""

    points: np.ndarray
    design: np.ndarray  # intercept, x_sp, x_nsp
    outcome: np.ndarray
    coefficients: np.ndarray
    field: np.ndarray
    orthogonal_coefficients: np.ndarray
    orthogonal_field: np.ndarray

    @property
    def linear_predictor(self) -> np.ndarray:
        return self.design @ self.coefficients + self.field


def simulate(scenario: Scenario, index: int) -> Dataset:
    """Data set number `index` of a scenario. It depends on nothing else."""
    rng = np.random.default_rng([SEED, scenario.number, index])
    points = rng.random((RECORDS, 2))
    noise, non_spatial = rng.standard_normal((2, RECORDS))
    spatial = np.sqrt(1 - scenario.noise_sd**2) * trend(points) + scenario.noise_sd * noise
    design = np.column_stack([np.ones(RECORDS), spatial, non_spatial])
    field = scenario.field(points)

    uncentred = design[:, 1:] @ SLOPES + field
    intercept = brentq(lambda value: expit(value + uncentred).mean() - PREVALENCE, -20, 20)
    coefficients = np.array([intercept, *SLOPES])
    probability = expit(intercept + uncentred)

    weighted = design.T * (probability * (1 - probability))
    shift = np.linalg.solve(weighted @ design, weighted @ field)
    return Dataset(
        points=points,
        design=design,
        outcome=(rng.random(RECORDS) < probability).astype(float),
        coefficients=coefficients,
        field=field,
        orthogonal_coefficients=coefficients + shift,
        orthogonal_field=field - design @ shift,
    )


def mean_gap(scenario: Scenario, datasets: int) -> float:
    """The mean of the Fisher-orthogonal minus the original coefficient of x_sp."""
    targets = [simulate(scenario, index).orthogonal_coefficients[1] for index in range(datasets)]
    return float(np.mean(targets)) - SLOPES[0]


def calibrate_strength(scenario: Scenario, datasets: int = 200) -> float:
    """The strength at which the mean gap is the one that the paper implies."""

    def excess(strength: float) -> float:
        return mean_gap(replace(scenario, strength=strength), datasets) - scenario.implied_gap

    return brentq(excess, -0.5, 2, xtol=1e-4)
