"""The files of a fit or of a scan, written without harming anything else."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from kernrisk.base.errors import InputError, Option
from kernrisk.base.files import sweep
from kernrisk.base.progress import progress_bar
from kernrisk.inputs.names import listing
from kernrisk.results import export
from kernrisk.results.cautions import Cautions, shows_bars
from kernrisk.results.destination import (
    CONFIDENTIAL_FILES,
    FILES,
    check_destination,
    check_writable,
    kept_bags,
    notice,
)
from kernrisk.results.folder import SUMMARY, stored_files, write_folder
from kernrisk.results.public import check_public, public_parts

__all__ = [
    "FILES",
    "Painter",
    "check_destination",
    "check_public",
    "check_writable",
    "save_fit",
    "save_scan",
]

# Given a result, it starts on the figure elsewhere, and returns the function that writes it.
Painter = Callable[[Any], Callable[[Path], object]]
# The file of each part that is a plain table.
TABLES = {
    "coefficients": "coefficients.csv",
    "covariance": "covariance.csv",
    "records": "records.csv",
    "series": "series.csv",
    "sources": "sources.csv",
    "by_distance": "by_distance.csv",
    "null_draws": "null_draws.csv",
    "criterion": "bandwidth_criterion.csv",
}


def save_fit(
    result: Any,
    folder: Path,
    painter: Painter | None = None,
    progress: bool | None = None,
    *,
    public: bool = False,
    min_cases: int | None = None,
) -> None:
    """Write the folder of a `FitResult`."""
    from kernrisk.plot.fit_report import report_html

    _save(_as_saved(result, public, min_cases), folder, report_html, painter, progress)


def save_scan(
    result: Any,
    folder: Path,
    painter: Painter | None = None,
    progress: bool | None = None,
    *,
    public: bool = False,
    min_cases: int | None = None,
) -> None:
    """Write the folder of a `ScanResult`."""
    from kernrisk.plot.scan_report import report_html

    _save(_as_saved(result, public, min_cases), folder, report_html, painter, progress)


def _as_saved(result: Any, public: bool, min_cases: int | None) -> Any:
    least, already = check_public(public, min_cases), result.summary.get("public")
    if already and min_cases not in (None, already["min_cases"]):
        raise InputError(
            f"These results were prepared for publication with a threshold of "
            f"{already['min_cases']} cases. For another ", Option("min_cases"),
            ", start from the ordinary results.",
        )  # fmt: skip
    return result if already or least is None else replace(result, **public_parts(result, least))


def _save(
    result: Any,
    folder: Path,
    report_html: Callable[..., str],
    painter: Painter | None,
    progress: bool | None,
) -> None:
    public = result.summary.get("public")
    contents = {name: part for name, part in _contents(result).items() if part is not None}
    described = {n: FILES[n] for n in FILES if n in {*contents, "report.html", "map.png", SUMMARY}}
    contents |= notice(described, public)
    outdated = check_destination(folder, names=[*described, *contents])
    facts, crs = result.summary, result.window.crs
    if crs is not None and "surface.nc" not in contents:
        # GeoJSON is in degrees, so only this tells on which map the shapes were drawn.
        facts = {**facts, "map_crs_wkt": crs.to_wkt()}
    figure = painter(result) if painter else result.save_figure
    confidential = [] if public else [name for name in described if name in CONFIDENTIAL_FILES]
    with progress_bar("Writing the files", len(contents) + 2, shows_bars(progress)) as advance:
        contents |= {"report.html": report_html(result, described, confidential), "map.png": figure}
        outdated += kept_bags(folder) if public else []
        write_folder(folder, contents, facts, advance=advance, outdated=outdated)
    if public:
        _clear_up(folder)


def _clear_up(folder: Path) -> None:
    """Remove what killed runs left in a public folder, and name any files that are not ours."""
    sweep(folder, deep=True)
    with suppress(OSError):
        (folder / "bags").rmdir()
    if others := sorted({path.name for path in folder.iterdir()} - {*stored_files(folder)}):
        caution = (
            f"{folder} also holds {listing(others)}, which saving did not write or check. Publish "
            "only the files that PUBLIC.txt lists."
        )
        Cautions([caution]).tell()


def _contents(result: Any) -> dict[str, Any]:
    contents = {name: getattr(result, part, None) for part, name in TABLES.items()}
    contents["map_outline.geojson"] = result.window.to_frame("geometry")
    for name in ("regions", "low_regions", "areas"):
        if (table := getattr(result, name)) is not None:
            contents[f"{name}.csv"] = table.drop(columns="geometry", errors="ignore")
            contents[f"{name}.geojson"] = table if "geometry" in table else None
    if contents.get("areas.geojson") is not None and "period" in result.areas:
        # Each polygon once: repeated for every period, they would fill a disk.
        once = result.areas.drop_duplicates("area")
        contents["areas.geojson"] = once.filter(["area", "name", "geometry"])
    if (surface := getattr(result, "surface", None)) is not None:
        contents |= {"surface.nc": surface, "surface.tif": surface}
        contents["contours.geojson"] = partial(export.write_contours, surface)
        contents["predictor.npz"] = result.predictor and result.predictor.to_arrays()
    if result.summary.get("public"):
        contents |= {"records.csv": None, "contours.geojson": None}
    return contents
