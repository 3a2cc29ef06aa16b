"""A fit's folder of files, written without harming anything else."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from kernrisk.base.errors import InputError
from kernrisk.base.progress import progress_bar
from kernrisk.results import export
from kernrisk.results.cautions import shows_bars
from kernrisk.results.fit import FitResult
from kernrisk.results.folder import SUMMARY, stored_files, write_folder

FILES = {
    "report.html": "this report",
    "map.png": "the map as a static figure",
    "coefficients.csv": "the coefficients, in log-odds",
    "covariance.csv": "their covariance",
    "records.csv": "each record's relative risk, and its values in the paper's model",
    "regions.csv": "every region of raised risk",
    "regions.geojson": "those regions with their outlines",
    "low_regions.csv": "every region of lowered risk",
    "low_regions.geojson": "those regions with their outlines",
    "null_draws.csv": "the peak and trough of each replicate of the whole-map test",
    "surface.nc": "all the maps, as NetCDF",
    "surface.tif": "the maps as GeoTIFF",
    "contours.geojson": "the contour lines",
    "map_outline.geojson": "the window that bounds the map",
    "bandwidth_criterion.csv": "the cross-validated likelihood of each bandwidth tried",
    "predictor.npz": "what predict needs, from which the records' places can be inferred",
    SUMMARY: "counts, parameters, warnings, versions and input hashes",
}

Painter = Callable[[FitResult], Callable[[Path], object]]


def check_writable(folder: Path) -> None:
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"{folder} is not a folder that can be written to ({error.strerror}). Choose another."
        ) from error


def check_destination(folder: Path) -> list[str]:
    """Refuse a folder where saving would fail or destroy something. Return its earlier fit."""
    check_writable(folder)
    earlier = stored_files(folder)
    if not set(earlier) <= set(FILES):
        earlier = []
    if foreign := [name for name in FILES if name not in earlier and (folder / name).exists()]:
        raise InputError(
            f"Saving would overwrite {folder / foreign[0]}, which is not part of an earlier fit. "
            "Choose another folder."
        )
    return earlier


def save_fit(
    result: FitResult, folder: Path, painter: Painter | None = None, progress: bool | None = None
) -> None:
    """A `painter` starts on the figure elsewhere, and returns the function that writes it."""
    from kernrisk.plot.fit_report import report_html

    check_destination(folder)
    figure = painter(result) if painter else result.save_figure
    contents = {name: part for name, part in _contents(result).items() if part is not None}
    listed = {*contents, "report.html", "map.png", SUMMARY}
    described = {name: text for name, text in FILES.items() if name in listed}
    with progress_bar("Writing the files", len(listed) - 1, shows_bars(progress)) as advance:
        contents |= {"report.html": report_html(result, described), "map.png": figure}
        write_folder(folder, contents, result.summary, advance=advance)


def _contents(result: FitResult) -> dict[str, Any]:
    contents = {
        "coefficients.csv": result.coefficients,
        "covariance.csv": result.covariance,
        "records.csv": result.records,
        "null_draws.csv": result.null_draws,
        "surface.nc": result.surface,
        "surface.tif": result.surface,
        "contours.geojson": partial(export.write_contours, result.surface),
        "map_outline.geojson": result.window.to_frame("geometry"),
        "bandwidth_criterion.csv": result.criterion,
        "predictor.npz": result.predictor and result.predictor.to_arrays(),
    }
    for name, regions in (("regions", result.regions), ("low_regions", result.low_regions)):
        if regions is not None:
            contents[f"{name}.csv"] = regions.drop(columns="geometry")
            contents[f"{name}.geojson"] = regions
    return contents
