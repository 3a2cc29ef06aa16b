"""What a scan returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    import geopandas as gpd


@dataclass(frozen=True, eq=False, repr=False)
class ScanResult:
    """The test of the whole map and its regions, without a smoothed map or the paper's model.

    Attributes
    ----------
    regions, low_regions : GeoDataFrame
        Regions of raised and of lowered risk, strongest first. Those with `cluster_p` of 0.05 or
        less pass. With `recent`, each has its `recurrence_days`.
    records : DataFrame
        For each record used, under the input's own index: its `row`, from 1, and the passing
        `region` that holds it, if any.
    areas : DataFrame, GeoDataFrame or None
        As after `fit`. Cases alone have no smoothed risk.
    window : GeoSeries
        The outline of the study area.
    summary : Mapping
        Counts, p-values, whether there is a `signal`, warnings, parameters and input hashes.
    null_draws : DataFrame
        Each replicate's `peak` and `trough`, against which `summary["peak"]` and
        `summary["trough"]` are ranked.
    series : DataFrame or None
        With times: `direction, region, time, observed, expected, during`, for the places of each
        passing region, or else of the strongest.
    sources : DataFrame or None
        With `near`, a row for each place: the cases within its `reach`, its `p` as if it were the
        only one, and its `familywise_p`, which allows for the others.
    by_distance : DataFrame or None
        With `near`, the relative risk and its 95% interval in bands of distance from each place.
    """

    regions: gpd.GeoDataFrame
    low_regions: gpd.GeoDataFrame
    records: pd.DataFrame
    areas: pd.DataFrame | None
    window: gpd.GeoSeries
    summary: Mapping[str, Any]
    null_draws: pd.DataFrame
    series: pd.DataFrame | None = None
    sources: pd.DataFrame | None = None
    by_distance: pd.DataFrame | None = None

    @property
    def global_p(self) -> float:
        """The p-value for no raised risk in any of the windows that were searched."""
        return self.summary["global_p"]

    @property
    def signal(self) -> bool:
        """Whether the test passes at 0.05 or, with `recent`, reaches the `recurrence` asked for."""
        return self.summary["signal"]
