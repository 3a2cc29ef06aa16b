"""What a fit returns, and its folder of files."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd
import xarray as xr
from shapely.geometry import shape

from kernrisk import export
from kernrisk.errors import InputError
from kernrisk.files import write_json
from kernrisk.inputs.tables import read_table

if TYPE_CHECKING:
    import plotly.graph_objects as go

_OPTIONAL_FILES = ("regions.csv", "regions.geojson", "bandwidth_criterion.csv")
FILES = (
    *("coefficients.csv", "covariance.csv", "records.csv", "surface.nc", "surface.tif"),
    *("contours.geojson", "map_outline.geojson", "report.html", "summary.json", *_OPTIONAL_FILES),
)


@dataclass(frozen=True, eq=False)
class BandwidthChoice:
    """Bandwidths chosen by cross-validation.

    `criterion` has the `log_likelihood` of every candidate. `at_limit` says that the best lay
    on the edge of the search.
    """

    bandwidth: float
    time_bandwidth: float | None
    criterion: pd.DataFrame
    at_limit: bool

    def plot(self) -> "go.Figure":
        """The criterion, with the choice marked."""
        from kernrisk.report.fit_figures import criterion_figure

        return criterion_figure(self.criterion, self.bandwidth, self.time_bandwidth)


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
        from kernrisk.report.fit_text import plain_summary

        return plain_summary(self)

    def plot(self, *, familywise: bool = False) -> "go.Figure":
        """The map of the odds multiplier, animated if it has times.

        The contours are pointwise; with `familywise`, they enclose what survives a search of
        the whole map.
        """
        from kernrisk.report.fit_figures import map_figure

        return map_figure(self, familywise)

    def save(self, folder: str | Path) -> Path:
        """Write the tables, maps and report.html into `folder`, and return its path."""
        from kernrisk.report.fit_report import write_report

        folder = Path(folder).expanduser()
        writers: dict[str, Callable[[Path], None]] = {
            "coefficients.csv": partial(export.write_csv, self.coefficients),
            "covariance.csv": partial(export.write_csv, self.covariance),
            "records.csv": partial(export.write_csv, self.records),
            "surface.nc": partial(export.write_netcdf, self.surface),
            "surface.tif": partial(export.write_geotiff, self.surface),
            "contours.geojson": partial(export.write_contours, self.surface),
            "map_outline.geojson": partial(export.write_geojson, self.window.to_frame("geometry")),
            "report.html": partial(write_report, self),
        }
        if self.regions is not None:
            writers["regions.csv"] = partial(
                export.write_csv, self.regions.drop(columns="geometry")
            )
            writers["regions.geojson"] = partial(export.write_geojson, self.regions)
        if self.criterion is not None:
            writers["bandwidth_criterion.csv"] = partial(export.write_csv, self.criterion)
        try:
            _clear_earlier_fit(folder)
            for name, write in writers.items():
                write(folder / name)
            # Written last, so that a folder which has it is complete.
            write_json({**self.summary, "files": list(writers)}, folder / "summary.json")
        except OSError as error:
            raise InputError(f"The results cannot be written to {folder}: {error}") from error
        return folder


def _clear_earlier_fit(folder: Path) -> None:
    """Remove what an earlier fit wrote and this one might not replace."""
    try:
        earlier = _read_summary(folder)["files"]
    except InputError:
        return
    for name in ("summary.json", *(name for name in _OPTIONAL_FILES if name in earlier)):
        (folder / name).unlink(missing_ok=True)


def _read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8-sig"))
    except (OSError, ValueError):
        summary = None
    if not isinstance(summary, dict) or "files" not in summary:
        raise InputError(f"{folder} holds no finished fit: its summary.json is missing or foreign.")
    if summary.get("format_version") != export.FORMAT_VERSION:
        raise InputError(
            f"{folder} is in format {summary.get('format_version')}, and this kernrisk reads "
            f"format {export.FORMAT_VERSION}. Upgrade kernrisk, or fit again."
        )
    return summary


def load_fit(folder: str | Path) -> FitResult:
    """Read a folder written by `FitResult.save` or by `kernrisk fit`."""
    folder = Path(folder).expanduser()
    summary = _read_summary(folder)
    files = summary.pop("files")
    if lost := [name for name in files if not (folder / name).is_file()]:
        raise InputError(f"{folder} has lost {', '.join(lost)}. Fit and save again.")

    def table(name: str) -> pd.DataFrame:
        return pd.read_csv(folder / name, float_precision="round_trip")

    surface = export.read_netcdf(folder / "surface.nc")
    crs = surface.rio.crs and surface.rio.crs.to_wkt()

    def shapes(name: str) -> gpd.GeoSeries:
        features = json.loads((folder / name).read_text(encoding="utf-8"))["features"]
        geometry = gpd.GeoSeries([shape(feature["geometry"]) for feature in features])
        return geometry.set_crs(4326).to_crs(crs) if crs else geometry

    terms = list(read_table(folder / "coefficients.csv", expect=["term", "estimate"])["term"])
    records, regions = table("records.csv"), None
    if "regions.csv" in files:
        regions = gpd.GeoDataFrame(table("regions.csv"), geometry=shapes("regions.geojson"))
        if "time" in surface.dims and surface["time"].dtype.kind == "M":
            for edge in ("start", "end"):
                regions[edge] = pd.to_datetime(regions[edge]).dt.as_unit("ns")
    return FitResult(
        coefficients=table("coefficients.csv").assign(term=terms),
        covariance=pd.DataFrame(table("covariance.csv").to_numpy(), terms, terms),
        records=records.set_axis(records["row"].to_numpy() - 1),
        surface=surface,
        regions=regions,
        criterion=table("bandwidth_criterion.csv") if "bandwidth_criterion.csv" in files else None,
        window=shapes("map_outline.geojson"),
        summary=summary,
    )
