"""Writing a fit's folder of files without harming anything else."""

import tempfile
from pathlib import Path

from kernrisk.base.errors import InputError
from kernrisk.base.files import write_json
from kernrisk.results import export
from kernrisk.results.fit import FitResult
from kernrisk.results.loading import read_summary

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
        earlier = [name for name in FILES if name in read_summary(folder)["files"]]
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
    from kernrisk.plot.fit_report import report_html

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
