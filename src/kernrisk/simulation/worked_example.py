"""The small synthetic study on which the model notebook runs each step."""

import numpy as np
from scipy.special import softmax

from kernrisk.model import Sample
from kernrisk.simulation.design import SLOPES, bump

SEED = 2001
YEARS, ONSET = 6, 3
CASES_A_YEAR = 60
CONTROLS_PER_CASE = 3
HOT_SPOT_ODDS = 10  # the multiplier at its centre, from the year of onset

_SITES = 50_000
_TOWNS = np.array([(0.25, 0.8), (0.75, 0.25)])
_TOWN_SHARE = 0.2


def predictor_mean(points: np.ndarray) -> np.ndarray:
    """The first predictor rises to the east. The second has no pattern."""
    return 2.5 * (points[:, 0] - 0.5)


def residual_field(points: np.ndarray, year: int) -> np.ndarray:
    """The true residual log-odds in one year."""
    return (year >= ONSET) * np.log(HOT_SPOT_ODDS) * bump(points, (0.4, 0.35), 0.12)


def draw_bags(count: int) -> list[Sample]:
    """Bags that share their cases, each with fresh year-matched controls. Times are in years."""
    rng = np.random.default_rng(SEED)
    towns = rng.normal(rng.choice(_TOWNS, _SITES), 0.05).clip(0, 1)
    points = np.where(rng.random((_SITES, 1)) < _TOWN_SHARE, towns, rng.random((_SITES, 2)))
    predictors = rng.standard_normal((_SITES, 2))
    predictors[:, 0] += predictor_mean(points)

    chances = (softmax(predictors @ SLOPES + residual_field(points, t)) for t in range(YEARS))
    cases = np.concatenate([rng.choice(_SITES, CASES_A_YEAR, False, p) for p in chances])
    years = np.repeat(np.arange(YEARS), CASES_A_YEAR)
    case_times = years + rng.random(len(years))
    eligible, years = np.delete(np.arange(_SITES), cases), np.repeat(years, CONTROLS_PER_CASE)

    def bag() -> Sample:
        sites = np.concatenate([cases, rng.choice(eligible, len(years), replace=False)])
        times = np.concatenate([case_times, years + rng.random(len(years))])
        return Sample(
            outcome=np.arange(len(sites)) < len(cases),
            design=np.column_stack([np.ones(len(sites)), predictors[sites]]),
            points=np.column_stack([points[sites], times]),
        )

    return [bag() for _ in range(count)]
