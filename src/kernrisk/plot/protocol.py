"""What the figures and the wording read of a result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    import geopandas as gpd
    import pandas as pd
    import xarray as xr


class Tested(Protocol):
    """What a fit and a scan share. A fit of format 1 has no low regions or null draws."""

    @property
    def regions(self) -> gpd.GeoDataFrame | None: ...
    @property
    def low_regions(self) -> gpd.GeoDataFrame | None: ...
    @property
    def areas(self) -> pd.DataFrame | None: ...
    @property
    def null_draws(self) -> pd.DataFrame | None: ...
    @property
    def window(self) -> gpd.GeoSeries: ...
    @property
    def summary(self) -> Mapping[str, Any]: ...


class Fit(Tested, Protocol):
    """The members of `FitResult`. A fit of format 1, or a public one, has no field."""

    @property
    def coefficients(self) -> pd.DataFrame: ...
    @property
    def odds_ratios(self) -> pd.DataFrame: ...
    @property
    def surface(self) -> xr.Dataset: ...
    @property
    def field(self) -> Any: ...
    @property
    def criterion(self) -> pd.DataFrame | None: ...


class Scanned(Tested, Protocol):
    """The members of `ScanResult`."""

    @property
    def regions(self) -> gpd.GeoDataFrame: ...
    @property
    def low_regions(self) -> gpd.GeoDataFrame: ...
    @property
    def series(self) -> pd.DataFrame | None: ...
    @property
    def sources(self) -> pd.DataFrame | None: ...
    @property
    def by_distance(self) -> pd.DataFrame | None: ...
