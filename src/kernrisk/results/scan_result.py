"""What a scan returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from kernrisk.results.saving import save_scan

if TYPE_CHECKING:
    import geopandas as gpd
    import plotly.graph_objects as go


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

    def __repr__(self) -> str:
        from kernrisk.plot.scan_text import plain_summary

        return plain_summary(self)

    def _repr_html_(self) -> str:
        from kernrisk.plot.scan_report import notebook_html

        return notebook_html(self)

    def print(self) -> None:
        """Print what was found, as ``print(result)`` does."""
        print(self)

    def plot(self, **options: Any) -> go.Figure:
        """Draw the interactive map: the regions, or with polygons and people at risk, the areas.

        Parameters
        ----------
        **options
            The map's options, as for `save_figure`.

        Returns
        -------
        plotly.graph_objects.Figure
        """
        from kernrisk.plot import scan_figures

        return scan_figures.map_figure(self, **options)

    def plot_series(self) -> go.Figure:
        """Draw the cases over time against those expected, for the first six regions of `series`.

        Returns
        -------
        plotly.graph_objects.Figure

        Raises
        ------
        InputError
            If the scan had no times.
        """
        from kernrisk.plot import scan_figures, theme

        return theme.validated(scan_figures.series_spec(self))

    def plot_distance(self) -> go.Figure:
        """Draw the risk against distance, for the six places of `near` with the least p-values.

        Returns
        -------
        plotly.graph_objects.Figure

        Raises
        ------
        InputError
            If the scan had no `near`.
        """
        from kernrisk.plot import scan_figures, theme

        return theme.validated(scan_figures.distance_spec(self))

    def plot_test(self) -> go.Figure:
        """Draw the test: the observed peak and trough among those of the replicates.

        Returns
        -------
        plotly.graph_objects.Figure
        """
        from kernrisk.plot.fit_figures import null_figure

        return null_figure(self)

    def save_figure(self, path: str | Path, **options: Any) -> Path:
        """Write a static map for a journal. It needs no browser.

        Parameters
        ----------
        path : path
            Ending in .pdf, .svg or .png.
        **options
            As for `FitResult.save_figure`. `layer`, `limits` and `times` apply only to a map of
            areas.

        Returns
        -------
        Path
            The file written.
        """
        from kernrisk.plot.figure import save_figure

        return save_figure(self, path, **options)

    def save(
        self,
        folder: str | Path,
        *,
        public: bool = False,
        min_cases: int | None = None,
        progress: bool | None = None,
    ) -> Path:
        """Write the tables, the figure and report.html, which `load_fit` opens again.

        Parameters
        ----------
        folder, public, min_cases, progress
            As for `FitResult.save`.

        Returns
        -------
        Path
            The folder.

        Raises
        ------
        InputError
            If a file cannot be written, or would overwrite one that is not part of earlier results.
        """
        folder = Path(folder).expanduser()
        save_scan(self, folder, progress=progress, public=public, min_cases=min_cases)
        return folder
