"""What is left of a fit or a scan when it is to be published. docs/publishing.md has the rule."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import fields
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from kernrisk.base.errors import InputError, Option
from kernrisk.geo.levels import ALPHA
from kernrisk.results.coarsening import cell_side, coarse_maps, in_cells
from kernrisk.results.public_scan import public_tables
from kernrisk.results.small_counts import without_small_areas

if TYPE_CHECKING:
    import geopandas as gpd

MIN_CASES = 5
_REGIONS = ("regions", "low_regions")
# More controls than this for each case do not make the map's cells any smaller.
_CONTROLS_COUNTED = 4
# Each depends on every digit of the records, so that a guess at one could be checked against it.
_CHECKSUMS = ("records_key", "log_likelihood")
# These tell no more for being exact, and rounding could change a verdict or a label.
_EXACT = re.compile(
    r"^(observed|centre_|recurrence)|^(cases|people|period|time|start|end|step|x|y)$|(^|_)p($|_)"
)
# What a warning could tell of single records: whatever it quotes, and any word with a digit.
_PARTICULARS = re.compile(r"""\B'.*?'\B|".*?"|[^\s(]*\d([^\s)]*[\w%])?""")


def check_public(public: bool, min_cases: int | None) -> int | None:
    """The threshold of a public folder, or None for an ordinary one."""
    if min_cases is None:
        return MIN_CASES if public else None
    if not public:
        raise InputError(
            Option("min_cases"), " is the threshold of a public folder. Add ",
            Option("public", True), ", or leave it out.",
        )  # fmt: skip
    if not isinstance(min_cases, Integral) or min_cases < 2:
        raise InputError(Option("min_cases"), " must be a whole number, 2 or more.")
    return int(min_cases)


def public_parts(result: Any, least: int) -> dict[str, Any]:
    """The fields of a result, as they may be published. One that has no rule here is None."""
    summary, areas = result.summary, result.areas
    if summary["cases"] < least:
        raise InputError(
            f"There are fewer than {least} cases in all, so nothing can be published under that "
            "threshold."
        )
    surface = getattr(result, "surface", None)
    study_area = result.window.union_all()
    pixel = 0 if surface is None else float(np.diff(surface["x"])[0])
    side = cell_side(study_area, _people_counted(summary) / least, 2 * pixel)

    tables = {name: getattr(result, name) for name in _REGIONS}
    kept = {n: t[t["observed"] >= least] for n, t in tables.items() if t is not None}
    too_fine = areas is not None and _are_nearly_records(areas, summary, least)
    if too_fine:
        areas, kept = None, {n: t.drop(columns="areas", errors="ignore") for n, t in kept.items()}
    elif areas is not None:
        areas, kept = without_small_areas(areas, kept, least)
    has_polygons = areas is not None and "geometry" in areas
    withheld = {n: _passing(tables[n]) - _passing(kept.get(n)) for n in _REGIONS}
    withheld["areas"] = 0 if areas is None else int(areas["withheld"].sum())
    if not has_polygons:
        kept = {n: _in_cells(table, side, summary) for n, table in kept.items()}
    window = result.window
    if not has_polygons and not summary.get("study_area_given", "window" in summary["inputs"]):
        shapes = [in_cells(study_area, side), *(s for t in kept.values() for s in t.geometry)]
        study_area = shapely.union_all(shapes).simplify(0)
        window = type(window)([study_area], crs=window.crs)

    parts: dict[str, Any] = dict.fromkeys(field.name for field in fields(result))
    parts |= {name: _rounded(table).reset_index(drop=True) for name, table in kept.items()}
    parts |= {"areas": _rounded(areas), "window": window, "records": result.records[:0]}
    parts["null_draws"] = _rounded(result.null_draws)
    if surface is not None:
        parts |= {"surface": coarse_maps(surface, study_area, side, least)}
        parts |= _public_coefficients(result, blurred=withheld["areas"] > 0)
        if result.criterion is not None:
            parts["criterion"] = _rounded(result.criterion).assign(
                log_likelihood=result.criterion["log_likelihood"].round(1)
            )
    about = {"min_cases": least, "cell": side, "withheld": withheld}
    notes = _notes(about, parts)
    notes += ["The areas are left out: they hold so few records that each tells of one."] * too_fine
    if surface is None:
        own, told = public_tables(result, kept, least, withheld["areas"] > 0)
        parts |= {name: _rounded(table) for name, table in own.items()}
        notes += told
    parts["summary"] = _public_summary(summary, about, notes)
    return parts


def _people_counted(summary: Mapping[str, Any]) -> float:
    people = max(summary.get("people") or summary["n"], summary["cases"])
    return min(people, (1 + _CONTROLS_COUNTED) * summary["cases"])


def _are_nearly_records(areas: pd.DataFrame, summary: Mapping[str, Any], least: int) -> bool:
    """Whether the areas are such as parcels or postcodes, whose mere names place the records."""
    counted = summary.get("people") or summary.get("measure") == "standardised"
    return not counted and max(summary["n"], summary["cases"]) < least * areas["area"].nunique()


def _passing(regions: pd.DataFrame | None) -> int:
    return 0 if regions is None else int((regions["cluster_p"].astype(float) <= ALPHA).sum())


def _significant(value: float) -> float:
    """Three digits, or for a large number one decimal."""
    return round(value, 1) if abs(value) >= 100 else float(f"{value:.3g}")


def _rounded(table: Any) -> Any:
    if table is None:
        return None
    loose = [name for name in table.select_dtypes("floating") if not _EXACT.search(name)]
    return table.assign(**{n: table[n].astype(float).map(_significant) for n in loose})


def _in_cells(regions: gpd.GeoDataFrame, side: float, summary: Mapping[str, Any]) -> Any:
    """With outlines of whole cells, and the centres and sizes of those."""
    if regions.empty:
        return regions
    regions = regions.set_geometry([in_cells(shape, side) for shape in regions.geometry])
    centres, unit = regions.centroid, 1.0
    if regions.crs is not None:
        centres, unit = centres.to_crs(summary["parameters"]["crs"]), 1e6
    return regions.assign(centre_x=centres.x, centre_y=centres.y, area=regions.geometry.area / unit)


def _public_coefficients(result: Any, blurred: bool) -> dict[str, pd.DataFrame]:
    """An exact slope is one more equation in the counts, so beside withheld ones it is rounded."""
    table, covariance = result.coefficients, result.covariance
    if blurred and len(table):
        se = table["se"].to_numpy()
        unit = 10 ** np.floor(np.log10(np.where(se > 0, se, abs(table["estimate"])) / 3))
        limits = {n: (table[n] / unit).round() * unit for n in ("estimate", "ci_low", "ci_high")}
        table = _rounded(table.assign(**limits, p=table["p"].map("{:.2g}".format).astype(float)))
        correlation = (covariance / np.outer(se, se)).round(4)
        covariance = correlation * np.outer(table["se"], table["se"])
    return {"coefficients": table, "covariance": covariance}


def _notes(about: Mapping[str, Any], parts: Mapping[str, Any]) -> list[str]:
    least, withheld, areas = about["min_cases"], about["withheld"], parts["areas"]
    side = about["cell"]
    width = f"{side:,g} units" if parts["window"].crs is None else f"{side / 1000:,g} km"
    notes = ["Nothing is given for single records."]
    if "surface" in parts:
        notes.append(
            f"The maps give the median of each square cell, {width} wide. The paper's map is blank "
            f"where it rests on fewer than {least} expected cases."
        )
    shown = any(parts[name] is not None and len(parts[name]) for name in _REGIONS)
    if shown and (areas is None or "geometry" not in areas):
        notes.append(
            f"Regions are drawn to the nearest cells of {width}, and their centres and sizes are "
            "those of the cells. Their counts are those of the true outlines."
        )
    telling = ", or whose count would tell a withheld one," * (areas is not None)
    notes.append(f"Any region with fewer than {least} cases{telling} is withheld.")
    for name, way in zip(_REGIONS, ("raised", "lowered"), strict=True):
        if count := withheld[name]:
            regions = "one region" if count == 1 else f"{count} regions"
            notes.append(f"That applies to {regions} of significantly {way} risk.")
    if areas is not None and withheld["areas"]:
        notes.append(
            f"Of the {len(areas):,} rows for areas, {withheld['areas']:,} are withheld: those with "
            f"fewer than {least} cases, and any more that it takes to keep them from being found "
            "by subtraction."
        )
    return notes


def _public_summary(
    summary: Mapping[str, Any], about: dict[str, Any], notes: list[str]
) -> dict[str, Any]:
    facts = {
        name: _significant(value) if isinstance(value, float) and not _EXACT.search(name) else value
        for name, value in summary.items()
        if name not in _CHECKSUMS
    }
    warnings = [_PARTICULARS.sub("…", text) for text in summary["warnings"]]
    if warnings != list(summary["warnings"]):
        notes.append("Numbers and quoted values are left out of the warnings.")
    # The epoch is the time of the first record.
    blank: dict[str, Any] = {"inputs": {}, "epoch": None, "warnings": warnings}
    return facts | blank | {"public": about | {"notes": notes}}
