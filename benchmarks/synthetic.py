"""The benchmark's synthetic table: towns of very different sizes on a square 1,000 wide."""

import numpy as np
import pandas as pd
from scipy.special import expit

WIDTH, TOWNS, LARGEST_RADIUS, DAYS, LEVELS = 1000, 40, 50, 3650, 300


def towns(records: int, rural: float = 0.1, levels: int = LEVELS) -> pd.DataFrame:
    """One case in eight, with a broad hot spot. A share `rural` of the records is spread evenly."""
    generator = np.random.default_rng(0)
    centres = generator.random((TOWNS, 2)) * WIDTH
    shares = 1 / np.arange(1, TOWNS + 1)
    radii = LARGEST_RADIUS * np.sqrt(shares)
    town = generator.choice(TOWNS, records, p=shares / shares.sum())
    radius = radii[town] * np.sqrt(generator.random(records))
    angle = generator.uniform(0, 2 * np.pi, records)
    points = centres[town] + radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    is_rural = generator.random(records) < rural
    points[is_rural] = generator.random((is_rural.sum(), 2)) * WIDTH

    table = pd.DataFrame(generator.normal(size=(records, 9)).round(3)).add_prefix("v")
    hot_spot = np.exp(-((points - WIDTH / 2) ** 2).sum(axis=1) / (2 * 150**2))
    case = generator.random(records) < expit(-2.2 + 0.4 * table["v0"] + 0.7 * hot_spot)
    # Cases and controls are each dealt round the levels, so that none separates the outcome.
    level = case.groupby(case).cumcount() % levels
    x, y = points.round(3).T
    day = generator.integers(DAYS, size=records)
    return table.assign(case=case * 1, x=x, y=y, t=day, level="L" + level.astype(str))
