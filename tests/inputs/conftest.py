from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from kernrisk.base.errors import on_command_line
from kernrisk.inputs.options import Reading
from kernrisk.inputs.records import load_records

FORMULA = "case ~ age + income + smoker + C(level)"


@pytest.fixture
def table():
    """Invented records in western Kentucky, where swapped coordinates are still valid degrees."""
    generator, size = np.random.default_rng(0), 90
    return pd.DataFrame(
        {
            "case": generator.integers(0, 2, size),
            "x": generator.uniform(-88, -85, size).round(4),
            "y": generator.uniform(36.7, 37.7, size).round(4),
            "date": pd.Timestamp("2019-01-01")
            + pd.to_timedelta(generator.integers(0, 900, size), unit="D"),
            "age": generator.integers(20, 80, size),
            "income": generator.uniform(900, 60000, size).round(2),
            "smoker": generator.integers(0, 2, size),
            "level": generator.choice(["Lycée", "Middle school", "Primary"], size),
        }
    )


@pytest.fixture
def cautions():
    return []


@pytest.fixture
def load(cautions):
    """Read a table as `kernrisk.fit` does, and stop before the kernel fit."""

    def load(data, formula=FORMULA, seed=0, **options):
        with on_command_line():
            reading = Reading(**{"crs": 4326} | options)
            return load_records(data, formula, reading, False, cautions, seed)

    return load


@pytest.fixture
def known():
    """One of the synthetic tables that an earlier release misread."""
    return lambda name: pd.read_csv(Path(__file__).with_name("faults") / f"{name}.csv")
