"""Synthetic populations and true risks on a square of side 100."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit

RECORDS = 3000
CASE_SHARE = 0.2
POPULATIONS = ("city", "towns", "even")
SHAPES = ("broad", "spot_and_broad", "spots", "ridge", "plateau", "rough")


def populate(kind: str, rng: np.random.Generator, count: int = RECORDS) -> np.ndarray:
    """The first town of `towns`, like the city, lies at (30, 60)."""
    points = rng.uniform(0, 100, (count, 2))
    if kind == "even":
        return points
    towns = 1 if kind == "city" else 8
    centres = np.vstack([(30, 60), rng.uniform(10, 90, (towns - 1, 2))])
    shares = 1 / np.arange(1, towns + 1)
    town = rng.choice(towns, count, p=shares / shares.sum())
    urban = rng.normal(centres[town], 5 * shares[town, None] ** 0.4).clip(0.01, 99.99)
    return np.where(rng.random((count, 1)) < 0.75, urban, points)


def bump(points: np.ndarray, centre: tuple[float, float], width: float) -> np.ndarray:
    return np.exp(-((points - centre) ** 2).sum(axis=1) / (2 * width**2))


def true_log_odds(shape: str, points: np.ndarray, even: bool, seed: list[int]) -> np.ndarray:
    """Features in the main town are as much smaller as its people are closer together."""
    x, y = points.T
    size = 3.0 if even else 1.0
    if shape == "broad":
        return 1.1 * bump(points, (55, 45), 20)
    if shape == "spot_and_broad":
        return 1.3 * bump(points, (32, 62), 2 * size) + bump(points, (70, 30), 14)
    if shape == "spots":
        spots = ((1.2, (4, 2), 1.8), (1.0, (-5, -4), 2.2), (-1.0, (3, -6), 2.2))
        return sum(
            height * bump(points, tuple((30, 60) + size * np.array(offset)), width * size)
            for height, offset, width in spots
        )
    if shape == "ridge":
        return np.exp(-((y - 61 - 0.5 * (x - 30)) ** 2) / (2 * (2.5 * size) ** 2))
    if shape == "plateau":
        return 0.9 * (np.hypot(x - 34, y - 58) < 5 * size) + 0.006 * x
    rng = np.random.default_rng(seed)
    waves = rng.normal(size=(2, 300)) / np.repeat([25, 10, 4], 100)
    return 0.5 * np.cos(points @ waves + rng.uniform(0, 2 * np.pi, 300)).sum(axis=1) / np.sqrt(150)


def landscape(population: str, shape: str, seed: int) -> pd.DataFrame:
    """Records, then a grid of places with no `case`. `truth` is against the overall odds."""
    key = [seed, POPULATIONS.index(population), SHAPES.index(shape)]
    rng = np.random.default_rng(key)
    grid = np.stack(np.meshgrid(*[np.arange(1.25, 100, 2.5)] * 2), axis=-1).reshape(-1, 2)
    points = np.vstack([populate(population, rng), grid])
    field = true_log_odds(shape, points, population == "even", [*key, 1])
    level = brentq(lambda level: expit(level + field[:RECORDS]).mean() - CASE_SHARE, -9, 9)
    cases = rng.random(RECORDS) < expit(level + field[:RECORDS])
    table = pd.DataFrame(points, columns=["x", "y"])
    return table.assign(case=pd.Series(cases, dtype=float), truth=level + field - logit(CASE_SHARE))
