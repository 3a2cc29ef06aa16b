"""What a fit returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs.options import check_choice
from kernrisk.results import terms
from kernrisk.results.cautions import Cautions
from kernrisk.results.saving import save_fit

if TYPE_CHECKING:
    import geopandas as gpd
    import plotly.graph_objects as go
    import xarray as xr

    from kernrisk.model.risk import RiskField
    from kernrisk.results.prediction import Predictor


@dataclass(frozen=True, eq=False, repr=False)
class BandwidthChoice:
    """Bandwidths chosen by cross-validation. It prints as a sentence.

    Attributes
    ----------
    bandwidth : float
        The kernel's standard deviation in space.
    time_bandwidth : float or None
        The same in time, if the records have times.
    criterion : DataFrame
        Each candidate's `bandwidth`, any `time_bandwidth`, and leave-one-out `log_likelihood`.
    at_limit : bool
        Whether the best lay on the edge of the search.
    units : tuple
        The units of the two bandwidths, each None where it is the table's own.
    """

    bandwidth: float
    time_bandwidth: float | None
    criterion: pd.DataFrame
    at_limit: bool
    units: tuple[str | None, str | None]

    def __repr__(self) -> str:
        from kernrisk.plot.fit_text import choice_sentence

        return choice_sentence(self)

    def plot(self) -> go.Figure:
        """Draw the criterion, with the choice marked.

        Returns
        -------
        plotly.graph_objects.Figure
        """
        from kernrisk.plot.fit_figures import criterion_figure

        return criterion_figure(self.criterion, self.bandwidth, self.time_bandwidth, self.units)


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """A fitted model, its maps and its tests, from one table or pooled over bags.

    It has two layers. The risk map and its tests (`relative_risk`, `regions`, `global_p`) set
    the cases against what the covariates predict, at every scale. The paper's model
    (`coefficients`, `smooth`, `fitted`, `residual_log_odds`, `exceedance`) has one bandwidth.

    Attributes
    ----------
    coefficients : DataFrame
        `term, estimate, se, ci_low, ci_high, p` in log-odds, or against expected counts in log
        rates, intercept first. Matched sets have no intercept. With bags they are pooled, and the
        intercept is the population's.
    covariance : DataFrame
        The covariance of the coefficients.
    records : DataFrame
        For each record used, under the input's own index: its `row`, from 1; the paper's
        `smooth, fitted, residual_log_odds, exceedance`; and `relative_risk`, with its 95% limits
        `relative_risk_low` and `relative_risk_high`; and the number of the passing `region` that
        holds it, if any. With bags the paper's columns are read from the pooled map, and are
        empty where that is blank. Against expected counts, `fitted` is the fitted cases for each
        one expected. If any count was suppressed, `suppressed` marks it. A public fit has no rows.
    surface : xarray.Dataset
        The maps of both layers, on ([time,] y, x). With a CRS, x and y are in metres.
    regions : GeoDataFrame or None
        Regions of raised risk, strongest first. Those with `cluster_p` of 0.05 or less pass a
        test that allows for the search of the whole map. None without replicates.
    criterion : DataFrame or None
        The cross-validated likelihood of each bandwidth tried. None if the bandwidth was given.
    window : GeoSeries
        The outline of the map.
    summary : Mapping
        Counts, bandwidths, p-values, convergence, warnings, parameters, versions and input hashes.
    low_regions : GeoDataFrame or None
        As `regions`, for lowered risk.
    null_draws : DataFrame or None
        Each replicate's `peak` and `trough`, against which `summary["peak"]` and
        `summary["trough"]` are ranked.
    predictor : Predictor or None
        What `predict` works from. None in a fit that was saved in format 1.
    areas : DataFrame, GeoDataFrame or None
        With `area` or `areas`, a row for each area (and with times, each `period`): `area,
        observed, expected, ratio, relative_risk, relative_risk_low, relative_risk_high,
        probability_raised, region`. With polygons it has them, in the map's CRS.
    """

    coefficients: pd.DataFrame
    covariance: pd.DataFrame
    records: pd.DataFrame
    surface: xr.Dataset
    regions: gpd.GeoDataFrame | None
    criterion: pd.DataFrame | None
    window: gpd.GeoSeries
    summary: Mapping[str, Any]
    low_regions: gpd.GeoDataFrame | None = None
    null_draws: pd.DataFrame | None = None
    predictor: Predictor | None = None
    areas: pd.DataFrame | None = None

    @property
    def bandwidth(self) -> float:
        """The bandwidth of the paper's model in space. With bags, their mean."""
        return self.summary["bandwidth"]

    @property
    def time_bandwidth(self) -> float | None:
        """Its bandwidth in time, in days for dates. None without times."""
        return self.summary["time_bandwidth"]

    @property
    def global_p(self) -> float | None:
        """The p-value for no raised risk at any place or scale. None without replicates."""
        return self.summary["global_p"]

    @property
    def field(self) -> RiskField | None:
        """The relative risk at any point, in the model's units. `predict` takes your own."""
        return None if self.predictor is None else self.predictor.field

    @property
    def odds_ratios(self) -> pd.DataFrame:
        """`term, odds_ratio, ci_low, ci_high, p` for all but the intercept, named in words.

        Against expected counts the second column is `rate_ratio`.
        """
        labels, measure = self.summary.get("term_labels", {}), self.summary.get("measure")
        return terms.odds_ratios(self.coefficients, labels, measure)

    def __repr__(self) -> str:
        from kernrisk.plot.fit_text import plain_summary

        return plain_summary(self)

    def _repr_html_(self) -> str:
        from kernrisk.plot.fit_report import notebook_html

        return notebook_html(self)

    def print(self) -> None:
        """Print what was found, as ``print(result)`` does."""
        print(self)

    def predict(
        self, table: pd.DataFrame | str | Path, *, outside: Literal["blank", "keep"] | None = None
    ) -> pd.DataFrame:
        """Give the risk of new records. For the fit's own rows it reproduces `records`.

        Parameters
        ----------
        table : DataFrame or path
            The coordinates, any time and the covariates, named and written as in the fitted
            table. It needs no outcome. After a fit with `area` and polygons, an area's id is enough
            to place a row.
        outside : {"blank", "keep"}, optional
            Whether rows outside the map's window or period are left empty, with a warning, or
            extrapolated. By default they are left empty, unless the fit had ``outside="keep"``.

        Returns
        -------
        DataFrame
            Under the table's index: `relative_risk`, against what the covariates predict, with
            `relative_risk_low` and `relative_risk_high`; and `fitted`, the paper's probability of
            being a case. That is a person's risk only if the fitted table was a whole population,
            as counts and bags are; otherwise it depends on how many controls were taken.
            `fitted` is empty where the paper's map is blank. After matched sets of one case each,
            it is the chance of being the set's case, and needs the table to name its sets.
            Against expected counts it is the fitted cases for each one expected.

        Raises
        ------
        InputError
            If a column is absent, a level is new, or the fit was saved in format 1.

        Notes
        -----
        The paper's coefficients already hold the part of the surface that the covariates can
        mimic. Adding `residual_log_odds` to them by hand counts that part twice.
        """
        if "public" in self.summary:
            raise InputError("A public fit cannot predict. Open the ordinary one, or fit again.")
        if self.predictor is None:
            raise InputError(
                "This fit cannot predict: it was saved in format 1, or its predictor.npz has been "
                "removed. Fit the table again."
            )
        if outside is None:
            outside = "keep" if self.summary["parameters"]["outside"] == "keep" else "blank"
        check_choice("outside", outside, "blank", "keep")
        cautions = Cautions()
        predicted = self.predictor.predict(table, outside == "keep", cautions)
        cautions.tell()
        return predicted

    def joint_test(self, *names: str) -> pd.DataFrame:
        """Test that several coefficients are all zero, such as those of a factor (Wald).

        Parameters
        ----------
        *names : str
            Columns or terms of the formula, each tested with every term that holds it: ``"age"``
            covers ``age``, ``I(age**2)`` and ``age:sex``. By default each term is tested alone.

        Returns
        -------
        DataFrame
            `term, chi_square, df, p`. It uses `covariance`, so it allows for bags and for any
            `cluster`, whose number then sets an F reference.

        Raises
        ------
        InputError
            If no term uses a name.
        """
        return terms.joint_tests(self, names)

    def compare(self, other: FitResult) -> pd.DataFrame:
        """Set this formula against another, fitted to the same records.

        Parameters
        ----------
        other : FitResult
            The fit of the other formula.

        Returns
        -------
        DataFrame
            A row for each fit: its `formula` and number of `slopes`; the `log_likelihood` and
            `aic` of the covariates alone, given the number of cases in each stratum (lower `aic`
            is better); and `global_p`, which tells whether raised risk remains. If one formula
            only adds terms to the other, its row has their joint test: `chi_square, df, p`. Counts
            add `dispersion` and `global_p_overdispersed`. Where they are overdispersed, `p` and
            the penalty in `aic` (Takeuchi's) allow for it.

        Raises
        ------
        InputError
            If the fits are not of the same records.

        Notes
        -----
        The kernel fit maximises no likelihood, so it has no likelihood ratio test. The `aic`
        takes records as independent. Where much residual risk remains, prefer `p` from fits with
        `cluster`.
        """
        if not isinstance(other, FitResult):
            raise InputError("Fit the other formula first, and give its result to compare.")
        if "public" in self.summary or "public" in other.summary:
            raise InputError(
                "A public fit does not hold its likelihood. Compare the ordinary ones."
            )
        return terms.compare(self, other)

    def plot(self, *, familywise: bool = False, **options: Any) -> go.Figure:
        """Draw the interactive map, animated if it has times.

        Parameters
        ----------
        familywise : bool
            Add the contour of the places that pass the peak test.
        **options
            The map's options, as for `save_figure`.

        Returns
        -------
        plotly.graph_objects.Figure
        """
        from kernrisk.plot.fit_figures import map_figure

        return map_figure(self, familywise, **options)

    def plot_test(self) -> go.Figure:
        """Draw the whole-map test: the observed peak and trough among those of the replicates.

        Returns
        -------
        plotly.graph_objects.Figure

        Raises
        ------
        InputError
            If the fit has no null draws.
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
            `width` in mm, `dpi` and `title`; and the map's options: `layer` (``"all"``,
            ``"risk"``, ``"low"``, ``"high"`` or ``"paper"``), colour `limits`, `landmarks`
            (names with places), `records` (a table of points, which are never drawn otherwise),
            `times`, `basemap`, `close_ups`, `familywise` and `distance_unit`.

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
        """Write the tables, maps, figure and report.html, which `load_fit` opens again.

        Parameters
        ----------
        folder : path
            An earlier fit there is replaced once every new file is written. Other files stay.
        public : bool
            Write a folder to publish: nothing on single records, maps and outlines in coarse
            cells, and no small counts. Any bags kept there are removed. An ordinary folder is as
            confidential as the table. docs/publishing.md has the rule and its limits.
        min_cases : int, optional
            With `public`, the fewest cases that a region or an area may show. By default 5.
        progress : bool, optional
            As for `fit`.

        Returns
        -------
        Path
            The folder.

        Raises
        ------
        InputError
            If a file cannot be written, or would overwrite one that no fit wrote.
        """
        folder = Path(folder).expanduser()
        save_fit(self, folder, progress=progress, public=public, min_cases=min_cases)
        return folder
