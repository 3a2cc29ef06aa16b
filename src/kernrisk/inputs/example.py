"""A small synthetic case-control table with a known answer, for trying the package."""

import numpy as np
import pandas as pd


def example_data(records: int = 2000, seed: int = 0) -> pd.DataFrame:
    """Synthetic records on a plane 100 by 80 units, dated from 2015 to 2022.

    The log-odds of being a case rise by 0.03 a year of `age` and by 0.7 for a `smoker`. A hot
    spot at (70, 25) adds up to 1.8 more, falling off as a Gaussian of standard deviation 10.

    >>> list(example_data().columns)
    ['case', 'x', 'y', 'date', 'age', 'smoker']
    """
    generator = np.random.default_rng(seed)
    x, y = generator.uniform(0, (100, 80), (records, 2)).round(3).T
    age = generator.integers(20, 81, records)
    smoker = generator.random(records) < 0.3
    hot_spot = 1.8 * np.exp(-((x - 70) ** 2 + (y - 25) ** 2) / (2 * 10**2))
    log_odds = -3.4 + 0.03 * age + 0.7 * smoker + hot_spot
    days = pd.to_timedelta(generator.integers(0, 2922, records), unit="D")
    return pd.DataFrame(
        {
            "case": (generator.logistic(size=records) < log_odds).astype(int),
            "x": x,
            "y": y,
            "date": pd.Timestamp("2015-01-01") + days,
            "age": age,
            "smoker": smoker.astype(int),
        }
    )
