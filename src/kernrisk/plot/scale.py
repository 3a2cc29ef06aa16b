"""The colour scale of ratios: logarithmic, neutral at 1, and as strong for ½ as for 2."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from kernrisk.base.errors import InputError, Option
from kernrisk.plot import theme

if TYPE_CHECKING:
    import xarray as xr

_ROUND_LIMITS = (1.25, 1.5, 2.0, 3.0, 4.0, 6.0, 10.0, 25.0, 100.0)
# A scale narrower than this would paint a map without any signal in strong colours.
_LEAST_RISK_LIMIT = 2.0
_ENOUGH = 50_000  # pixels for a quantile


@dataclass(frozen=True)
class Scale:
    low: float
    high: float

    @classmethod
    def of(cls, limits: Any) -> Scale:
        """From a pair, or from one number that stands for (1 / number, number)."""
        try:
            low, high = limits if np.ndim(limits) else (1 / limits, limits)
            if 0 < low <= 1 <= high < np.inf and low < high:
                return cls(float(low), float(high))
        except (TypeError, ValueError, ZeroDivisionError):
            pass
        raise InputError(
            Option("limits"),
            f" must be two ratios on either side of 1, such as (0.5, 4), or one ratio above 1. "
            f"It is {limits!r}.",
        )

    def ratios(self, count: int) -> np.ndarray:
        return np.geomspace(self.low, self.high, count)

    def colours(self, count: int) -> np.ndarray:
        """Red, green and blue from 0 to 255, for each of `ratios(count)`."""
        reach = np.log(max(self.high, 1 / self.low))
        stops = np.linspace(-reach, reach, len(theme.DIVERGING_RGB))
        logs = np.log(self.ratios(count))
        return np.column_stack([np.interp(logs, stops, c) for c in np.array(theme.DIVERGING_RGB).T])

    def ticks(self) -> tuple[np.ndarray, list[str]]:
        """Positions on the log scale, and their labels."""
        ticks = {self.low, 1.0, self.high}
        for end in (self.low, self.high):
            half = abs(np.log(end)) / 2
            middle = min((1.1, 1.2, 1.5, 2, 3, 5, 10), key=lambda tick: abs(np.log(tick) - half))
            if half > np.log(self.high / self.low) / 6 and abs(np.log(middle) - half) < half / 3:
                ticks.add(middle if end > 1 else 1 / middle)
        low, *inner, high = (f"{tick:.2g}" if tick < 1 else f"{tick:g}" for tick in sorted(ticks))
        return np.log(sorted(ticks)), [f"≤{low}", *inner, f"≥{high}"]


def _round_limit(low: float, high: float) -> float:
    """Log-odds fall without limit where there are no cases, so low values may run off the scale."""
    largest = max(high, min(-low, 1.5 * high))
    return next((end for end in _ROUND_LIMITS if np.log(end) >= largest), _ROUND_LIMITS[-1])


def colour_limit(*surfaces: xr.Dataset) -> float:
    """A round odds multiplier that covers nearly all of the paper's map, weighted by support."""
    limits = [_ROUND_LIMITS[0]]
    for surface in surfaces:
        values = surface["residual_log_odds"].transpose(..., "y", "x").values
        weights = np.ones_like(values)
        if "support" in surface:
            weights = surface["support"].transpose(..., "y", "x").values
        known = np.flatnonzero(np.isfinite(values) & (weights > 0))
        if len(known := known[:: 1 + len(known) // _ENOUGH]):
            values, weights = values.flat[known], weights.flat[known]
            ends = np.quantile(values, [0.05, 0.995], weights=weights, method="inverted_cdf")
            limits.append(_round_limit(*ends))
    return max(limits)


def risk_limit(risk: np.ndarray, peaks: Any = ()) -> float:
    """A round relative risk that covers the map, and nearly reaches the regions' `peaks`."""
    logs = np.log(risk[risk > 0])
    if not logs.size:
        return _LEAST_RISK_LIMIT
    low, high = np.quantile(logs[:: 1 + logs.size // _ENOUGH], [0.02, 0.995])
    # Risk falls far where there are no cases, which must not pale the reds.
    reach = max(0.8 * high, *np.nan_to_num(0.8 * np.log(peaks)), min(-1.1 * low, np.log(3.9)))
    return max(_LEAST_RISK_LIMIT, _round_limit(0, reach))


def area_limit(smoothed: np.ndarray, raw: np.ndarray) -> float:
    """A round ratio that covers the areas' smoothed risks, and most of their raw ratios.

    Where the raw ratios are noisy, the scale is wide, and a flat map is pale.
    """
    reach = [0.0]
    if (known := smoothed[smoothed > 0]).size:
        low, high = np.quantile(np.log(known), [0.02, 0.995])
        reach += [0.85 * high, min(-0.85 * low, np.log(3.9))]
    if (known := raw[raw >= 0]).size:
        reach.append(np.quantile(np.abs(np.log(known.clip(1 / 3.9, 3.9))), 0.85))
    return _round_limit(0, max(reach))


def colour_ticks(limit: float) -> tuple[np.ndarray, list[str]]:
    """Log-odds positions, and their labels as multipliers, for a scale from 1/limit to limit."""
    return Scale.of(limit).ticks()
