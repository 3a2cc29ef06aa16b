"""Most tests share one size of table and map, and so one compilation."""

import numpy as np
import pytest

import kernrisk


@pytest.fixture(scope="session")
def records():
    return kernrisk.example_data(600)


@pytest.fixture(scope="session")
def fit(records):
    def fit(data=records, formula="case ~ age + smoker", **options):
        return kernrisk.fit(data, formula, **{"bandwidth": 10, "pixels": 32} | options)

    return fit


@pytest.fixture(scope="session")
def planar(fit):
    return fit()


@pytest.fixture(scope="session")
def outbreak():
    """Synthetic records over Kentucky and Tennessee. From 2019, risk is high near 87°W 35.7°N."""
    table = kernrisk.example_data(1500, seed=1)
    table["x"], table["y"] = -88 + table["x"] * 0.04, 35.2 + table["y"] * 0.03
    near = np.hypot(table["x"] + 87, table["y"] - 35.7) < 0.5
    chance = np.where(near & (table["date"] > "2019"), 0.8, 0.1)
    return table.assign(case=np.random.default_rng(1).random(len(table)) < chance)


@pytest.fixture(scope="session")
def spacetime(fit, outbreak):
    searches = {"bandwidth": (12, 96), "time_bandwidth": (200, 3200)}
    return fit(outbreak, crs=4326, time="date", time_slices=9, replicates=39, **searches)


@pytest.fixture(scope="session")
def saved(planar, spacetime, tmp_path_factory):
    fits = {"planar": planar, "spacetime": spacetime}
    return {name: fit.save(tmp_path_factory.mktemp(name)) for name, fit in fits.items()}
