"""One analysis, put back into the user's terms: their rows, coordinates and dates."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pyproj import CRS

from kernrisk import model
from kernrisk.base.files import file_sha256
from kernrisk.base.provenance import package_versions
from kernrisk.geo.regions import region_table
from kernrisk.geo.states import states_under
from kernrisk.geo.surfaces import coefficient_table, to_dataset
from kernrisk.inputs.records import Records
from kernrisk.results.export import FORMAT_VERSION
from kernrisk.results.fit import BandwidthChoice, FitResult


def provenance(
    settings: dict[str, Any], sources: dict[str, Any], cautions: Iterable[str]
) -> dict[str, Any]:
    """What someone needs to repeat a fit. Files are recorded by name, never by path."""
    paths = {
        role: Path(source).expanduser()
        for role, source in sources.items()
        if isinstance(source, str | Path)
    }
    return {
        "warnings": list(cautions),
        "parameters": settings,
        "inputs": {role: {"name": p.name, "sha256": file_sha256(p)} for role, p in paths.items()},
        "versions": package_versions(),
    }


def build_result(
    records: Records,
    analysis: model.Analysis,
    lattice: model.Lattice,
    bandwidth: model.Bandwidth,
    choice: BandwidthChoice | None,
    about: dict[str, Any],
) -> FitResult:
    summary, plane = model.summarise(analysis), records.plane
    dates = None
    if records.epoch is not None:
        dates = (records.epoch + pd.to_timedelta(lattice.times, unit="D")).round("s").as_unit("ns")
    surface = to_dataset(summary, lattice, crs=plane.crs, times=dates)
    space_unit, time_unit = records.units
    facts = {
        "format_version": FORMAT_VERSION,
        "n": len(records.sample),
        "cases": int(records.sample.outcome.sum()),
        "rows_left_out": len(records.labels) - len(records.sample),
        "bandwidth": bandwidth.space,
        "time_bandwidth": bandwidth.time,
        "bandwidth_unit": space_unit,
        "time_bandwidth_unit": time_unit,
        "bandwidth_at_limit": None if choice is None else bool(choice.at_limit),
        "converged": analysis.fit.converged,
        "iterations": analysis.fit.iterations,
        "replicates": analysis.replicates + analysis.nonconverged,
        "nonconverged": analysis.nonconverged,
        "global_p": summary.global_p,
        "map_crs": None if plane.crs is None else _short_name(plane.crs),
    }
    outline = shapely.transform(records.window, lambda points: points * plane.map_units)
    window = gpd.GeoSeries([outline], crs=plane.crs)
    regions = None
    if analysis.replicates:
        regions = _regions(records, analysis, summary, surface, states_under(window))
    return FitResult(
        coefficients=coefficient_table(summary.coefficients, records.terms),
        covariance=pd.DataFrame(analysis.fit.covariance, records.terms, records.terms),
        records=_record_table(records, analysis),
        surface=surface,
        regions=regions,
        criterion=None if choice is None else choice.criterion,
        window=window,
        summary=facts | about,
    )


def _short_name(crs: CRS) -> str:
    code = crs.to_authority(min_confidence=100)
    return ":".join(code) if code else crs.name


def _record_table(records: Records, analysis: model.Analysis) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "row": records.positions + 1,
            "smooth": analysis.fit.smooth,
            "fitted": analysis.fit.fitted,
            "residual_log_odds": analysis.fit.residual_log_odds,
            "exceedance": analysis.record_exceedance,
        },
        index=records.labels[records.positions],
    )
    return table.iloc[np.argsort(records.positions)]


def _regions(
    records: Records,
    analysis: model.Analysis,
    summary: model.Summary,
    surface: xr.Dataset,
    states: gpd.GeoDataFrame | None,
) -> gpd.GeoDataFrame:
    # A record outside the window informs the fit, but belongs to no region.
    inside = records.in_window
    counted = replace(
        analysis, outcome=analysis.outcome & inside, expected=analysis.expected * inside
    )
    regions = region_table(model.find_clusters(summary, [counted]), surface, states)
    centres = records.plane.to_source(shapely.get_coordinates(regions.centroid.to_numpy()))
    regions.insert(1, "centre_x", centres[:, 0])
    regions.insert(2, "centre_y", centres[:, 1])
    if states is None:
        del regions["states"]
    return regions if "time" in surface.dims else regions.drop(columns=["start", "end"])
