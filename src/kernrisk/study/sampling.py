"""Drawing controls (paper section 2.2): matched by calendar year, with pseudo-dates."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from kernrisk.bags import sampling as matched
from kernrisk.base.errors import InputError


def check_enough_controls(
    cases: Mapping[int, int], available: Mapping[int, int], controls_per_case: int
) -> None:
    """Refuse a design that some year's schools cannot fill without replacement."""
    if not (shortage := matched.describe_shortage(cases, available, controls_per_case)):
        return
    count, years, most = shortage
    fix = f"Set controls_per_case = {most}" if most else "Change start or end"
    raise InputError(
        f"There are too few eligible controls for {controls_per_case} a case in {count} "
        f"of the years ({years}). {fix} in the study file, or export more schools."
    )


def draw_controls(
    years: np.ndarray, wanted: Mapping[int, int], generator: np.random.Generator
) -> np.ndarray:
    """Positions in the sorted `years`: the wanted number from each, without replacement."""
    return matched.draw_controls(years, wanted, generator)


def pseudo_dates(
    years: np.ndarray, start: pd.Timestamp, end: pd.Timestamp, generator: np.random.Generator
) -> np.ndarray:
    """A day drawn uniformly from the part of each calendar year that is in the study."""
    year = (years.astype(int) - 1970).astype("datetime64[Y]")
    first = np.maximum(year.astype("datetime64[D]"), np.datetime64(start.date()))
    beyond = np.minimum((year + 1).astype("datetime64[D]"), np.datetime64(end.date()) + 1)
    return (first + generator.integers((beyond - first).astype(int))).astype("datetime64[us]")
