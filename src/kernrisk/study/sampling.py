"""Drawing controls (paper section 2.2): matched by calendar year, with pseudo-dates."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError


def bag_generator(seed: int, bag: int) -> np.random.Generator:
    """Random numbers that depend on the seed and the bag's index, and on nothing else."""
    if bag < 0:
        raise InputError(f"Bags are numbered from 0, so there is no bag {bag}.")
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, bag)))


def check_enough_controls(
    cases: Mapping[int, int], available: Mapping[int, int], controls_per_case: int
) -> None:
    """Refuse a design that some year's schools cannot fill without replacement."""
    short = [y for y, count in cases.items() if count * controls_per_case > available.get(y, 0)]
    if not short:
        return
    most = min(available.get(year, 0) // cases[year] for year in short)
    years = "; ".join(
        f"{year} needs {cases[year] * controls_per_case:,} and has {available.get(year, 0):,}"
        for year in short[:5]
    )
    fix = f"Set controls_per_case = {most}" if most else "Change start or end"
    raise InputError(
        f"There are too few eligible controls for {controls_per_case} a case in {len(short)} "
        f"of the years ({years}). {fix} in the study file, or export more schools."
    )


def draw_controls(
    years: np.ndarray, wanted: Mapping[int, int], generator: np.random.Generator
) -> np.ndarray:
    """Positions in the sorted `years`: the wanted number from each, without replacement."""
    drawn = []
    for year in sorted(wanted):
        first, beyond = np.searchsorted(years, np.array([year, year + 1], years.dtype))
        drawn.append(first + np.sort(generator.choice(beyond - first, wanted[year], replace=False)))
    return np.concatenate(drawn)


def pseudo_dates(
    years: np.ndarray, start: pd.Timestamp, end: pd.Timestamp, generator: np.random.Generator
) -> np.ndarray:
    """A day drawn uniformly from the part of each calendar year that is in the study."""
    year = (years.astype(int) - 1970).astype("datetime64[Y]")
    first = np.maximum(year.astype("datetime64[D]"), np.datetime64(start.date()))
    beyond = np.minimum((year + 1).astype("datetime64[D]"), np.datetime64(end.date()) + 1)
    return (first + generator.integers((beyond - first).astype(int))).astype("datetime64[us]")
