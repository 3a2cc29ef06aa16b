"""What a fit returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd
import xarray as xr

if TYPE_CHECKING:
    import plotly.graph_objects as go


@dataclass(frozen=True, eq=False)
class BandwidthChoice:
    """Bandwidths chosen by cross-validation.

    `criterion` has the `log_likelihood` of every candidate. `at_limit` says that the best lay
    on the edge of the search. `units` are those of the two bandwidths, or None for the table's own.
    """

    bandwidth: float
    time_bandwidth: float | None
    criterion: pd.DataFrame
    at_limit: bool
    units: tuple[str | None, str | None]

    def plot(self) -> "go.Figure":
        """The criterion, with the choice marked."""
        from kernrisk.plot.fit_figures import criterion_figure

        return criterion_figure(self.criterion, self.bandwidth, self.time_bandwidth, self.units)


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """A fitted model, its map and its Monte Carlo inference.

    Attributes
    ----------
    coefficients, covariance
        `term, estimate, se, ci_low, ci_high, p` in log-odds, intercept first; and the covariance.
    records
        `row, smooth, fitted, residual_log_odds, exceedance`, under the input's own index.
    surface
        The maps, on ([time,] y, x). With a CRS, x and y are in metres.
    regions
        Connected areas of exceedance 0.95 or more, strongest first. None without replicates.
    criterion
        The cross-validated likelihood. None if the bandwidth was given.
    window
        The outline of the map.
    summary
        Counts, bandwidths, convergence, warnings, parameters, versions and input hashes.
    """

    coefficients: pd.DataFrame
    covariance: pd.DataFrame
    records: pd.DataFrame
    surface: xr.Dataset
    regions: gpd.GeoDataFrame | None
    criterion: pd.DataFrame | None
    window: gpd.GeoSeries
    summary: Mapping[str, Any]

    @property
    def bandwidth(self) -> float:
        return self.summary["bandwidth"]

    @property
    def time_bandwidth(self) -> float | None:
        return self.summary["time_bandwidth"]

    @property
    def global_p(self) -> float | None:
        """The p-value for no raised risk anywhere on the map. None without replicates."""
        return self.summary["global_p"]

    def __repr__(self) -> str:
        from kernrisk.plot.fit_text import plain_summary

        return plain_summary(self)

    def plot(self, *, familywise: bool = False) -> "go.Figure":
        """The map of the odds multiplier, animated if it has times.

        The contours are pointwise; with `familywise`, they enclose what survives a search of
        the whole map.
        """
        from kernrisk.plot.fit_figures import map_figure

        return map_figure(self, familywise)

    def save(self, folder: str | Path) -> Path:
        """Write the tables, maps and report.html into `folder`, and return its path."""
        from kernrisk.results.saving import save_fit

        folder = Path(folder).expanduser()
        save_fit(self, folder)
        return folder
