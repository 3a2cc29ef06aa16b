"""The model's arrays as labelled objects: pixels for a window, Datasets and tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from kernrisk.model.sample import Lattice

if TYPE_CHECKING:
    import xarray as xr

    from kernrisk.model import Estimates, Selection, Summary
    from kernrisk.model.robust import RobustEstimates

METRES_PER_KM = 1000.0

_LONG_NAMES = {
    "relative_risk": "risk relative to what the covariates predict",
    "relative_risk_low": "lower 95% limit of the relative risk",
    "relative_risk_high": "upper 95% limit of the relative risk",
    "residual_log_odds": "centred residual log-odds",
    "support": "kernel-weighted expected cases",
    "exceedance": "share of null surfaces below the observed one",
    "exceedance_lower": "share of null surfaces above the observed one",
    "familywise_exceedance": "one minus the p-value adjusted for a search of the whole map",
    "familywise_exceedance_lower": "one minus the whole-map p-value for lowered risk",
}


def make_lattice(
    window: shapely.Geometry, pixels: int = 128, times: np.ndarray | None = None
) -> Lattice:
    """Square pixels, `pixels` along the longer side. Those that touch the window are inside."""
    left, bottom, right, top = window.bounds
    side = max(right - left, top - bottom) / pixels

    def centres(low: float, high: float) -> np.ndarray:
        count = max(2, int(np.ceil((high - low) / side - 1e-6)))
        return (low + high) / 2 + (np.arange(count) - (count - 1) / 2) * side

    x, y = centres(left, right), centres(bottom, top)
    across, up = np.meshgrid(x, y)
    shapely.prepare(window)
    squares = shapely.box(across - side / 2, up - side / 2, across + side / 2, up + side / 2)
    return Lattice(x, y, times, shapely.intersects(window, squares))


def to_dataset(
    summary: Summary,
    lattice: Lattice,
    *,
    crs: Any = None,
    times: Any = None,
    risk: Mapping[str, np.ndarray] | None = None,
) -> xr.Dataset:
    """With a `crs` (in metres), the lattice is in km and the Dataset in metres, as a GIS expects.

    `times` relabels the lattice's time axis, as with dates. `risk` holds that layer's maps.
    """
    import xarray as xr

    from kernrisk.geo.georeference import with_crs

    variables = {
        "residual_log_odds": summary.log_odds,
        "support": summary.support,
        "exceedance": summary.exceedance,
        "exceedance_lower": summary.exceedance_lower,
        "familywise_exceedance": None if summary.familywise_p is None else 1 - summary.familywise_p,
    } | dict(risk or {})
    unit = 1.0 if crs is None else METRES_PER_KM
    coordinates = {"y": lattice.y * unit, "x": lattice.x * unit}
    if lattice.times is not None:
        coordinates = {"time": lattice.times if times is None else times} | coordinates
    dataset = xr.Dataset(
        {
            name: (tuple(coordinates), values, {"long_name": _LONG_NAMES[name]})
            for name, values in variables.items()
            if values is not None
        },
        coordinates,
        {"replicates": int(summary.replicates)},
    )
    return with_crs(dataset, crs)


def coefficient_table(estimates: Estimates | RobustEstimates, terms: Sequence[str]) -> pd.DataFrame:
    low, high = estimates.interval
    return pd.DataFrame(
        {
            "term": list(terms),
            "estimate": estimates.estimate,
            "se": estimates.se,
            "ci_low": low,
            "ci_high": high,
            "p": estimates.p,
        }
    )


def criterion_table(selection: Selection) -> pd.DataFrame:
    """`bandwidth`, for space-time `time_bandwidth`, and the cross-validated `log_likelihood`."""
    names = ["bandwidth", "time_bandwidth"]
    table = pd.MultiIndex.from_product([selection.space, selection.time], names=names).to_frame(
        index=False
    )
    table["log_likelihood"] = selection.log_likelihood.ravel()
    return table.drop(columns=names[1:] if selection.bandwidth.time is None else [])
