"""A panel of a map figure, and the two kinds of colour that fill one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from kernrisk.plot.geometry import Bounds

VARIABLES = {
    "risk": "relative_risk",
    "low": "relative_risk_low",
    "high": "relative_risk_high",
    "paper": "residual_log_odds",
}
NAMES = {
    "risk": "Relative risk",
    "ratio": "Raw ratio",
    "low": "Lower 95% limit",
    "high": "Upper 95% limit",
    "paper": "Odds multiplier",
}


@dataclass(frozen=True)
class Panel:
    """One layer within `bounds`. `time` indexes a slice; without it, the figure's own is shown.

    A `measured` panel bears a scale bar, and unless it is small, coordinates.
    """

    layer: str
    bounds: Bounds
    title: str = ""
    small: bool = False
    time: int | None = None
    measured: bool = False


@dataclass(frozen=True, eq=False)
class Raster:
    """Ratios on (y, x), and other `readings` at the same pixels."""

    name: str
    x: np.ndarray
    y: np.ndarray
    ratios: np.ndarray
    readings: dict[str, np.ndarray]
    smooth: bool = True


@dataclass(frozen=True, eq=False)
class Fills:
    """Areas, each coloured by its ratio. `rows` hold their `label`s and their other values."""

    name: str
    shapes: np.ndarray
    ratios: np.ndarray
    rows: pd.DataFrame

    @property
    def border(self) -> float:
        """The width of their borders in points: finer where they are many."""
        return float(np.clip(3 / np.sqrt(1 + len(self.shapes)), 0.06, 0.3))
