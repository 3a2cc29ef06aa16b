"""Small synthetic tables with known answers, for trying the package."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely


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


def example_areas(areas: int = 60, seed: int = 0) -> gpd.GeoDataFrame:
    """Synthetic counts in districts that tile a plane 100 by 80 units, with their polygons.

    Each district has a `population`, and the cases `expected` of it at 1 in 2,000. The log of the
    rate rises by 0.5 for each unit of `deprivation`. A hot spot at (70, 25) adds up to 0.9 more,
    falling off as a Gaussian of standard deviation 12.

    >>> list(example_areas().columns)
    ['district', 'cases', 'population', 'expected', 'deprivation', 'geometry']
    """
    generator = np.random.default_rng(seed)
    x, y = generator.uniform(0, (100, 80), (areas, 2)).T
    plane = shapely.box(0, 0, 100, 80)
    cells = shapely.voronoi_polygons(
        shapely.multipoints(np.c_[x, y]), extend_to=plane, ordered=True
    )
    population = generator.lognormal(10.5, 0.7, areas).round().astype(int)
    deprivation = generator.uniform(-1, 1, areas).round(2)
    hot_spot = 0.9 * np.exp(-((x - 70) ** 2 + (y - 25) ** 2) / (2 * 12**2))
    expected = population / 2000
    return gpd.GeoDataFrame(
        {
            "district": [f"{number:04d}" for number in range(101, 101 + areas)],
            "cases": generator.poisson(expected * np.exp(0.5 * deprivation + hot_spot)),
            "population": population,
            "expected": expected,
            "deprivation": deprivation,
        },
        geometry=shapely.intersection(shapely.get_parts(cells), plane),
    )
