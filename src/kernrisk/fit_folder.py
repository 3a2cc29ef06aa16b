"""A fit's folder of files: writing it without harming anything else, and reading it back."""

import json
import tempfile
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import xarray as xr
from shapely.geometry import shape

from kernrisk import export
from kernrisk.errors import InputError
from kernrisk.files import write_json
from kernrisk.inputs.tables import read_table
from kernrisk.result import FitResult

FILES = {
    "report.html": "this report",
    "coefficients.csv": "the coefficients, in log-odds",
    "covariance.csv": "their covariance",
    "records.csv": "each record's smooth, fitted probability, residual log-odds and exceedance",
    "regions.csv": "every region of raised risk",
    "regions.geojson": "the regions with their outlines",
    "surface.nc": "all the maps, as NetCDF",
    "surface.tif": "the maps as GeoTIFF",
    "contours.geojson": "the contour lines",
    "map_outline.geojson": "the window that bounds the map",
    "bandwidth_criterion.csv": "the cross-validated likelihood of each bandwidth tried",
    "summary.json": "counts, parameters, warnings, versions and input hashes",
}


def check_destination(folder: Path) -> list[str]:
    """Refuse a folder where saving would fail or destroy something. Return its earlier fit."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"{folder} is not a folder that can be written to ({error.strerror}). Choose another."
        ) from error
    try:
        earlier = [name for name in FILES if name in _read_summary(folder)["files"]]
    except InputError:
        earlier = []
    if foreign := [name for name in FILES if name not in earlier and (folder / name).exists()]:
        raise InputError(
            f"Saving would overwrite {folder / foreign[0]}, which is not part of an earlier fit. "
            "Choose another folder."
        )
    return earlier


def save_fit(result: FitResult, folder: Path) -> None:
    """Replace any earlier fit in `folder`, but only once every new file is written."""
    earlier = check_destination(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".saving", dir=folder) as staging:
            written = _write_files(result, Path(staging))
            for name in written:
                Path(staging, name).replace(folder / name)
        for name in set(earlier) - set(written):
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"The results cannot be written to {folder}: {error}") from error


def _write_files(result: FitResult, folder: Path) -> list[str]:
    from kernrisk.report.fit_report import report_html

    export.write_csv(result.coefficients, folder / "coefficients.csv")
    export.write_csv(result.covariance, folder / "covariance.csv")
    export.write_csv(result.records, folder / "records.csv")
    export.write_netcdf(result.surface, folder / "surface.nc")
    export.write_geotiff(result.surface, folder / "surface.tif")
    export.write_contours(result.surface, folder / "contours.geojson")
    export.write_geojson(result.window.to_frame("geometry"), folder / "map_outline.geojson")
    if result.regions is not None:
        export.write_csv(result.regions.drop(columns="geometry"), folder / "regions.csv")
        export.write_geojson(result.regions, folder / "regions.geojson")
    if result.criterion is not None:
        export.write_csv(result.criterion, folder / "bandwidth_criterion.csv")
    last = ("report.html", "summary.json")
    names = [name for name in FILES if name in last or (folder / name).exists()]
    report = report_html(result, {name: FILES[name] for name in names})
    (folder / "report.html").write_text(report, encoding="utf-8")
    write_json({**result.summary, "files": names}, folder / "summary.json")
    return names


def _read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8-sig"))
    except (OSError, ValueError):
        summary = None
    if not isinstance(summary, dict) or not isinstance(summary.get("files"), list):
        raise InputError(f"{folder} holds no fit: its summary.json is missing or is not a fit's.")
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
    try:
        surface = export.read_netcdf(folder / "surface.nc")
        terms = list(read_table(folder / "coefficients.csv", expect=["term", "estimate"])["term"])
        records = pd.read_csv(folder / "records.csv")
        criterion = "bandwidth_criterion.csv"
        return FitResult(
            coefficients=pd.read_csv(folder / "coefficients.csv").assign(term=terms),
            covariance=pd.DataFrame(pd.read_csv(folder / "covariance.csv").to_numpy(), terms, terms),
            records=records.set_axis(records["row"].to_numpy() - 1),
            surface=surface,
            regions=_regions(folder, surface) if "regions.csv" in files else None,
            criterion=pd.read_csv(folder / criterion) if criterion in files else None,
            window=_shapes(folder / "map_outline.geojson", surface),
            summary=summary,
        )
    except (OSError, KeyError, ValueError) as error:
        raise InputError(
            f"A file of the fit in {folder} is missing or damaged ({error}). Fit and save again."
        ) from error


def _shapes(path: Path, surface: xr.Dataset) -> gpd.GeoSeries:
    features = json.loads(path.read_text(encoding="utf-8"))["features"]
    geometry = gpd.GeoSeries([shape(feature["geometry"]) for feature in features])
    if surface.rio.crs is None:
        return geometry
    return geometry.set_crs(4326).to_crs(surface.rio.crs.to_wkt())


def _regions(folder: Path, surface: xr.Dataset) -> gpd.GeoDataFrame:
    regions = pd.read_csv(folder / "regions.csv")
    if "states" in regions:
        regions["states"] = regions["states"].fillna("")
    if "time" in surface.dims and surface["time"].dtype.kind == "M":
        for edge in ("start", "end"):
            regions[edge] = pd.to_datetime(regions[edge]).dt.as_unit("ns")
    return gpd.GeoDataFrame(regions, geometry=_shapes(folder / "regions.geojson", surface))
