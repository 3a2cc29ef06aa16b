"""Synthetic populations and true risks on a square of side 100."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit

RECORDS = 3000
CASE_SHARE = 0.2
POPULATIONS = ("city", "towns", "even")
SHAPES = ("broad", "spot_and_broad", "spots", "ridge", "plateau", "rough")
EPISODES = ("lasting", "emerging", "moving", "season", "flare", "outbreak")
COUNTY_TRUTHS = ("flat", "smooth", "hot_spot", "rough", "noise")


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


def labelled(table: pd.DataFrame, field: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    level = brentq(lambda level: expit(level + field[:RECORDS]).mean() - CASE_SHARE, -9, 9)
    cases = rng.random(RECORDS) < expit(level + field[:RECORDS])
    return table.assign(case=pd.Series(cases, dtype=float), truth=level + field - logit(CASE_SHARE))


def landscape(population: str, shape: str, seed: int) -> pd.DataFrame:
    """Records, then a grid of places with no `case`. `truth` is against the overall odds."""
    key = [seed, POPULATIONS.index(population), SHAPES.index(shape)]
    rng = np.random.default_rng(key)
    grid = np.stack(np.meshgrid(*[np.arange(1.25, 100, 2.5)] * 2), axis=-1).reshape(-1, 2)
    points = np.vstack([populate(population, rng), grid])
    field = true_log_odds(shape, points, population == "even", [*key, 1])
    return labelled(pd.DataFrame(points, columns=["x", "y"]), field, rng)


def true_episode(episode: str, points: np.ndarray, even: bool, seed: list[int]) -> np.ndarray:
    """Log-odds at (x, y, t), with t from 0 to 100."""
    places, time, size = points[:, :2], points[:, 2], 3.0 if even else 1.0
    if episode == "lasting":
        return true_log_odds("spot_and_broad", places, even, seed)
    if episode == "emerging":
        return 1.5 * bump(places, (55, 45), 20) * expit((time - 60) / 8)
    if episode == "moving":
        moved = places - np.outer(time / 50 - 1, (6 * size, 0))
        return 1.5 * bump(moved, (30, 60), 3 * size)
    if episode == "season":
        return 0.6 * np.sin(time * 2 * np.pi / 33) + 0.8 * bump(places, (55, 45), 20)
    if episode == "flare":
        return 2.0 * bump(places, (32, 62), 3 * size) * np.exp(-((time - 40) ** 2) / (2 * 8**2))
    return 2.8 * (np.hypot(*(places - (33, 58)).T) < 5 * size) * (np.abs(time - 65) < 7)


def history(population: str, episode: str, seed: int) -> pd.DataFrame:
    """Records in space and time. `truth` is against the overall odds."""
    key = [seed, POPULATIONS.index(population), len(SHAPES) + EPISODES.index(episode)]
    rng = np.random.default_rng(key)
    points = np.column_stack([populate(population, rng), rng.uniform(0, 100, RECORDS)])
    field = true_episode(episode, points, population == "even", [*key, 1])
    return labelled(pd.DataFrame(points, columns=["x", "y", "t"]), field, rng)


def counties(truth: str, cases: int, seed: int) -> pd.DataFrame:
    """Counts in areas of very unequal size. `truth` is against the overall rate.

    `rough` adds noise of standard deviation 0.1 to each area, and `noise` is 0.2 of it alone.
    """
    key = [seed, COUNTY_TRUTHS.index(truth), cases]
    rng = np.random.default_rng(key)
    side = np.linspace(3, 97, 16)
    points = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2) + rng.uniform(
        -2, 2, (256, 2)
    )
    people = np.exp(rng.normal(10.5, 0.9, len(points)) + 2.5 * bump(points, (30, 60), 10)).round()
    field = np.zeros(len(points))
    if truth == "smooth":
        field = 0.5 * bump(points, (55, 45), 20) - 0.003 * points[:, 1]
    elif truth == "hot_spot":
        field = 0.7 * (np.hypot(*(points - rng.uniform(20, 80, 2)).T) < 8)
    elif truth == "rough":
        field = true_log_odds("rough", points, True, [*key, 1]) / 2.5 + rng.normal(0, 0.1, 256)
    elif truth == "noise":
        field = rng.normal(0, 0.2, len(points))
    field = field - np.log(np.average(np.exp(field), weights=people))
    counts = rng.multinomial(cases, people * np.exp(field) / people.sum())
    table = pd.DataFrame(points, columns=["x", "y"])
    return table.assign(cases=counts, population=people, truth=field)
