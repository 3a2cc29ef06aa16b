"""The folder that results are saved to: which files there are ours, and what it says of itself."""

import json
import re
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path
from textwrap import fill
from typing import Any

from kernrisk.base.errors import InputError
from kernrisk.results.folder import SUMMARY, stored_files

_CONFIDENTIAL, _PUBLIC = "CONFIDENTIAL.txt", "PUBLIC.txt"
_SIGNATURE = "Written by kernrisk."
FILES = {
    "report.html": "this report",
    "map.png": "the map as a static figure",
    "coefficients.csv": "the coefficients, on the log scale",
    "covariance.csv": "their covariance",
    "records.csv": "the results for each record",
    "regions.csv": "every region of raised risk",
    "regions.geojson": "those regions with their outlines",
    "low_regions.csv": "every region of lowered risk",
    "low_regions.geojson": "those regions with their outlines",
    "areas.csv": "each area's cases and relative risk",
    "areas.geojson": "those areas with their polygons",
    "series.csv": "each region's cases over time, against those expected",
    "sources.csv": "the test about each given place",
    "by_distance.csv": "the cases at each distance from those places, against those expected",
    "null_draws.csv": "the peak and trough of each replicate of the whole-map test",
    "surface.nc": "all the maps, as NetCDF",
    "surface.tif": "the maps as GeoTIFF",
    "contours.geojson": "the contour lines",
    "map_outline.geojson": "the study area, which bounds the map",
    "bandwidth_criterion.csv": "the cross-validated likelihood of each bandwidth tried",
    "predictor.npz": "what predict needs",
    SUMMARY: "counts, parameters, warnings and versions",
}
# Only some results have these, and a user's own inputs may well bear the same names.
_OCCASIONAL = ("areas.csv", "areas.geojson", "series.csv", "sources.csv", "by_distance.csv")
_USUAL = [name for name in FILES if name not in _OCCASIONAL]
SCAN_FILES = ("report.html", "map.png", "records.csv", "regions.csv", SUMMARY)
_DISCLOSURES = {
    "With the other files, these can give a record's place and covariates": (
        "records.csv", "predictor.npz",
    ),
    "These can show a few cases to the house, or a small count": (
        "report.html", "map.png", "surface.nc", "surface.tif", "contours.geojson", "regions.csv",
        "regions.geojson", "low_regions.csv", "low_regions.geojson", *_OCCASIONAL,
    ),
    "Its warnings may quote rows, and its hashes can confirm a guess at the table": (SUMMARY,),
}  # fmt: skip
CONFIDENTIAL_FILES = [name for names in _DISCLOSURES.values() for name in names]


def check_writable(folder: Path) -> None:
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"{folder} is not a folder that can be written to ({error.strerror}). Choose another."
        ) from error


def check_destination(
    folder: Path,
    areas: bool = False,
    names: Collection[str] | None = None,
    inputs: Collection[Path | str | None] = (),
) -> list[str]:
    """Refuse a folder where saving would fail or destroy something. Return its earlier results.

    `names` are the files to be written: by default those of any fit, with or without `areas`.
    None of the files in `inputs` may be among those that are replaced.
    """
    check_writable(folder)
    earlier = stored_files(folder) or _without_summary(folder)
    if not {name for name in earlier if not _is_bag(name)} <= {*FILES, _CONFIDENTIAL, _PUBLIC}:
        earlier = []
    if names is None:
        names = [*_USUAL, *(_OCCASIONAL[:2] if areas else ())]
    if foreign := [name for name in names if name not in earlier and (folder / name).exists()]:
        raise InputError(
            f"Saving would overwrite {folder / foreign[0]}, which is not part of earlier results. "
            "Choose another folder."
        )
    replaced = {(folder / name).resolve() for name in earlier}
    for source in filter(None, inputs):
        if Path(source).expanduser().resolve() in replaced:
            raise InputError(f"The results would overwrite {source}. Choose another --out.")
    return earlier


def _text_of(path: Path) -> str:
    return path.read_text("utf-8", "replace") if path.is_file() else ""


def _without_summary(folder: Path) -> list[str]:
    """The files of earlier results whose summary is cut or lost, by the other marks of ours."""
    summary = re.sub(r"[\s\0\ufeff]", "", _text_of(folder / SUMMARY))
    if not '{"format_version":'.startswith(summary[:18]):
        return []
    for name in (_CONFIDENTIAL, _PUBLIC):
        if (notice := _text_of(folder / name)).rstrip().endswith(_SIGNATURE):
            return [name, *(file for file in FILES if f"  {file}\n" in notice)]
    # Formats 1 and 2 have no notice.
    try:
        named = json.loads(_text_of(folder / "map_outline.geojson"))["name"] == "map_outline"
    except (ValueError, KeyError, TypeError):
        return []
    return list(_USUAL) if named and (folder / "surface.nc").exists() else []


def _is_bag(name: str) -> bool:
    return re.fullmatch(r"bags/bag-\d+\.npz", name) is not None


def kept_bags(folder: Path) -> list[str]:
    """The bags that a fit kept in the folder, to resume from."""
    names = (path.relative_to(folder).as_posix() for path in folder.glob("bags/*"))
    return list(filter(_is_bag, names))


def notice(names: Collection[str], public: Mapping[str, Any] | None) -> dict[str, str]:
    """The name and text of the file that says whether the folder may be published."""
    groups: dict[str, Collection[str]]
    if public:
        opening = ["This folder was prepared for publication.", *public["notes"]]
        opening.append(
            "This lowers the risk of disclosure, and does not remove it. It does not protect "
            "against comparison with another release of much the same records, against someone "
            "who knows nearly all of them, or against what a rate says of all who live in an area."
        )
        groups = {"It covers these files, and no others": names}
    else:
        opening = [
            "This folder is as confidential as the table that it was made from.",
            "To publish the results, save them with public=True, or run the command with --public.",
            "Leaving out some of the files is not enough.",
        ]
        groups = {why: [n for n in files if n in names] for why, files in _DISCLOSURES.items()}
        groups["These describe the study as a whole"] = [
            name for name in names if name not in CONFIDENTIAL_FILES
        ]
    parts = [fill(" ".join(opening), 88)]
    for heading, files in groups.items():
        parts += ["\n  ".join([f"{heading}:", *files])] if files else []
    parts += [] if public else ["Any folder bags/ here is confidential too."]
    return {_PUBLIC if public else _CONFIDENTIAL: "\n\n".join([*parts, _SIGNATURE]) + "\n"}
