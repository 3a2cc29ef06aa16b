"""Reading saved results back, even after a spreadsheet or an editor has saved its files again."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from kernrisk.base.errors import InputError
from kernrisk.geo.georeference import crs_of
from kernrisk.inputs.names import name_rows
from kernrisk.inputs.readers.delimited import read_delimited
from kernrisk.inputs.readers.values import to_numbers
from kernrisk.results.fit import FitResult
from kernrisk.results.folder import SUMMARY, Folder, read_arrays, read_shapes
from kernrisk.results.prediction import RISK_COLUMNS, Predictor
from kernrisk.results.scan_result import ScanResult
from kernrisk.results.stored_tables import as_typed, read_cells, read_typed

_COEFFICIENTS = ("term", "estimate", "se", "ci_low", "ci_high", "p")
_PAPER_COLUMNS = ("smooth", "fitted", "residual_log_odds", "exceedance")
_COUNTS = ("n", "rows_left_out", "iterations", "replicates", "nonconverged")
# A spreadsheet may keep only three digits of a small number.
_ROUNDING = 0.01


def load_fit(folder: str | Path) -> FitResult | ScanResult:
    """Open a fit or a scan again, even if a spreadsheet has since saved its tables in its own way.

    Parameters
    ----------
    folder : path
        Written by `save` or by the command, of this release or an earlier one.

    Returns
    -------
    FitResult or ScanResult
        Its `records` are indexed by their rows in the table, from 0. A fit of format 1 has the
        paper's model and the regions of its day, but no relative risk and no `predict`. A public
        one has no records and no `predict`.

    Raises
    ------
    InputError
        Naming the file that is missing or damaged, or if a newer kernrisk wrote the folder.
    """
    stored = Folder(Path(folder).expanduser())
    return _scan(stored) if stored.summary.get("kind") == "scan" else _fit(stored)


def _scan(stored: Folder) -> ScanResult:
    crs = stored.read(SUMMARY, lambda _: (wkt := stored.summary.get("map_crs_wkt")) and CRS(wkt))
    tables: dict[str, Any] = {
        name: stored.read(f"{name}.csv", read_typed, _types(stored, f"{name}.csv"))
        for name in ("records", "null_draws", "series", "sources", "by_distance")
        if f"{name}.csv" in stored.files
    }
    records = tables.pop("records", _no_records()[["row", "region"]])
    return ScanResult(
        regions=_stored_regions(stored, "regions", crs),
        low_regions=_stored_regions(stored, "low_regions", crs),
        records=records.set_axis(records["row"].to_numpy() - 1).sort_index(),
        areas=_stored_areas(stored, crs),
        window=stored.shapes("map_outline.geojson", crs).geometry.rename(None),
        summary=_facts(stored.summary),
        **tables,
    )


def _facts(summary: dict[str, Any]) -> dict[str, Any]:
    """Without what describes the files."""
    return {k: v for k, v in summary.items() if k not in ("key", "files", "tables", "map_crs_wkt")}


def _fit(stored: Folder) -> FitResult:
    files = stored.files

    def optional(name: str, reader: Callable[..., Any], *known: Any) -> Any:
        return stored.read(name, reader, *known) if name in files else None

    summary = stored.read(SUMMARY, lambda _: _checked_summary(stored.summary))
    surface = stored.dataset("surface.nc")
    surface.attrs.setdefault("replicates", summary["replicates"] - summary["nonconverged"])
    crs = crs_of(surface)
    coefficients = stored.read("coefficients.csv", _coefficients, summary)
    return FitResult(
        coefficients=coefficients,
        covariance=stored.read("covariance.csv", _covariance, coefficients),
        records=_no_records()
        if "public" in summary
        else stored.read("records.csv", _records, summary, surface, _types(stored, "records.csv")),
        surface=surface,
        regions=_stored_regions(stored, "regions", crs),
        criterion=optional("bandwidth_criterion.csv", _criterion, surface),
        window=stored.shapes("map_outline.geojson", crs).geometry.rename(None),
        summary=summary,
        low_regions=_stored_regions(stored, "low_regions", crs),
        null_draws=optional("null_draws.csv", _null_draws, summary),
        predictor=optional("predictor.npz", _predictor),
        areas=_stored_areas(stored, crs),
    )


def _types(stored: Folder, name: str) -> dict[str, str]:
    return stored.described(name).get("types", {})


def _checked_summary(summary: dict[str, Any]) -> dict[str, Any]:
    optional = [key for key in ("time_bandwidth", "global_p") if summary[key] is not None]
    for key in (*_COUNTS, "cases", "bandwidth", *optional):
        if not isinstance(summary[key], int | float) or not np.isfinite(summary[key]):
            raise InputError(f"{key!r} is {summary[key]!r}, not a number")
    whole = [*_COUNTS, *["cases"] * (summary["cases"] % 1 == 0)]
    return _facts(summary) | {key: int(summary[key]) for key in whole}


def _numbers(cells: pd.DataFrame, may_be_empty: Sequence[str] = ()) -> pd.DataFrame:
    numbers = pd.DataFrame({name: to_numbers(cells[name]) for name in cells})
    numbers.attrs = {}
    for name, column in numbers.items():
        if name not in may_be_empty and column.isna().any():
            raise InputError(f"column {name!r} is missing in {name_rows(column.isna())}")
    return numbers


def _coefficients(path: Path, summary: dict[str, Any]) -> pd.DataFrame:
    if summary.get("term_labels") == {}:
        return pd.DataFrame(columns=_COEFFICIENTS, dtype=float).astype({"term": str})
    cells = read_cells(path, _COEFFICIENTS)
    # A term that rests on one cluster has no robust error.
    table = _numbers(
        cells.drop(columns="term"), _COEFFICIENTS[2:] if summary.get("clusters") else ()
    )
    table.insert(0, "term", list(cells["term"]))
    return table


def _covariance(path: Path, coefficients: pd.DataFrame) -> pd.DataFrame:
    terms = list(coefficients["term"])
    variances = coefficients["se"].to_numpy() ** 2
    known = ~np.isnan(variances)
    values = np.full((len(terms), len(terms)), np.nan)
    if known.any():
        cells = read_cells(path, list(coefficients["term"][known])).dropna(how="all")
        found = _numbers(cells).to_numpy()
        if len(found) == known.sum():
            values[np.ix_(known, known)] = found
    if not np.allclose(values.diagonal(), variances, _ROUNDING, 0, equal_nan=True):
        raise InputError("it does not match coefficients.csv, whose rows must keep their order")
    return pd.DataFrame(values, terms, terms)


def _no_records() -> pd.DataFrame:
    types = {"row": int} | dict.fromkeys((*_PAPER_COLUMNS, *RISK_COLUMNS), float)
    return pd.DataFrame(columns=[*types, "region"]).astype(types | {"region": "Int64"})


def _records(
    path: Path, summary: dict[str, Any], surface: xr.Dataset, types: dict[str, str]
) -> pd.DataFrame:
    columns = ["row", *_PAPER_COLUMNS, *(name for name in RISK_COLUMNS if name in surface)]
    may_be_empty = _PAPER_COLUMNS if summary.get("controls_per_case") else ["exceedance"]
    cells = read_cells(path, list(types) or columns)
    records = _numbers(cells[columns], may_be_empty).astype({"row": int})
    if later := {name: kind for name, kind in types.items() if name not in columns}:
        records = records.assign(**as_typed(cells, later))[list(types)]
    if len(records) != summary["n"]:
        raise InputError(f"it has {len(records):,} records, and the fit had {summary['n']:,}")
    return records.set_axis(records["row"].to_numpy() - 1).sort_index()


def _predictor(path: Path) -> Predictor | None:
    """It may have been withheld, since it tells where the records are."""
    return Predictor.from_arrays(read_arrays(path)) if path.exists() else None


def _null_draws(path: Path, summary: dict[str, Any]) -> pd.DataFrame:
    draws = _numbers(read_cells(path, ["peak", "trough"]))
    drawn = summary.get("test_replicates", summary["replicates"])
    if len(draws) != drawn:
        raise InputError(f"it has {len(draws):,} rows, and the fit had {drawn:,}")
    return draws


def _criterion(path: Path, surface: xr.Dataset) -> pd.DataFrame:
    axes = ["bandwidth", "time_bandwidth"] if "time" in surface.dims else ["bandwidth"]
    cells = read_cells(path, [*axes, "log_likelihood"])
    if cells.empty:
        raise InputError("it has no rows")
    return _numbers(cells, ["log_likelihood"])


def _stored_regions(stored: Folder, name: str, crs: Any) -> gpd.GeoDataFrame | None:
    if f"{name}.geojson" not in stored.files:
        return None
    return stored.read(f"{name}.geojson", _regions, crs, _types(stored, f"{name}.csv"))


def _regions(path: Path, crs: Any, types: dict[str, Any]) -> gpd.GeoDataFrame:
    """From the GeoJSON, since a spreadsheet may have sorted the CSV or respelled its dates."""
    regions = read_shapes(path, crs)
    if regions.empty:
        table = path.with_suffix(".csv")
        columns = list(types) or read_delimited(table.read_bytes(), table.name, (), None).columns
        regions = gpd.GeoDataFrame(pd.DataFrame(columns=columns), geometry=regions.geometry)
    elif not types:
        types = {n: _old_type(regions[n]) for n in regions if n not in ("states", "geometry")}
    for name in (name for name, kind in types.items() if str(kind).startswith("datetime")):
        regions[name] = pd.to_datetime(regions[name], format="ISO8601")
    return regions.astype(types)


def _old_type(column: pd.Series) -> Any:
    """Formats 1 and 2 do not note the types of their columns."""
    if column.name in ("start", "end") and isinstance(column.iloc[0], str):
        return "datetime64[ns]"
    whole = column.name in ("region", "observed") and not (column.astype(float) % 1).any()
    return int if whole else float


def _stored_areas(stored: Folder, crs: Any) -> pd.DataFrame | None:
    if "areas.csv" not in stored.files:
        return None
    areas = stored.read("areas.csv", read_typed, _types(stored, "areas.csv"))
    if "areas.geojson" not in stored.files:
        return areas
    return stored.read("areas.geojson", _with_polygons, crs, areas)


def _with_polygons(path: Path, crs: Any, areas: pd.DataFrame) -> gpd.GeoDataFrame:
    shapes = read_shapes(path, crs).drop_duplicates("area")
    known, written = pd.Index(shapes["area"].astype(str)), areas["area"].astype(str)
    if not written.isin(known).all():
        # A spreadsheet takes 01001 for a number.
        known, written = known.str.lstrip("0"), written.str.lstrip("0")
    if not known.is_unique or not written.isin(known).all():
        raise InputError("its areas are not those of areas.csv")
    shapes = shapes.iloc[known.get_indexer(written)].reset_index(drop=True)
    areas["area"] = shapes["area"].astype(areas["area"].dtype)
    return gpd.GeoDataFrame(areas, geometry=shapes.geometry)
