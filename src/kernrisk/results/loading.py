"""Reading a fit's folder back, even after a spreadsheet or an editor has saved its files again."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from kernrisk.base.errors import InputError
from kernrisk.geo.georeference import crs_of
from kernrisk.inputs.names import find_column, name_rows
from kernrisk.inputs.readers.delimited import read_delimited
from kernrisk.inputs.readers.values import find_decimal_mark, to_numbers
from kernrisk.results.fit import FitResult
from kernrisk.results.folder import SUMMARY, Folder, read_arrays, read_shapes
from kernrisk.results.prediction import RISK_COLUMNS, Predictor

_COEFFICIENTS = ("term", "estimate", "se", "ci_low", "ci_high", "p")
_PAPER_COLUMNS = ("smooth", "fitted", "residual_log_odds", "exceedance")
_COUNTS = ("n", "rows_left_out", "iterations", "replicates", "nonconverged")
# A spreadsheet may keep only three digits of a small number.
_ROUNDING = 0.01


def load_fit(folder: str | Path) -> FitResult:
    """Open a fit again, even if a spreadsheet has since saved its tables in its own way.

    Parameters
    ----------
    folder : path
        Written by `FitResult.save` or by ``kernrisk fit``, of this release or an earlier one.

    Returns
    -------
    FitResult
        Its `records` are indexed by their rows in the table, from 0. A fit of format 1 has the
        paper's model and the regions of its day, but no relative risk and no `predict`.

    Raises
    ------
    InputError
        Naming the file that is missing or damaged, or if a newer kernrisk wrote the folder.
    """
    stored = Folder(Path(folder).expanduser())
    files = stored.files

    def optional(name: str, reader: Callable[..., Any], *known: Any) -> Any:
        return stored.read(name, reader, *known) if name in files else None

    summary = stored.read(SUMMARY, lambda _: _checked_summary(stored.summary))
    surface = stored.dataset("surface.nc")
    surface.attrs.setdefault("replicates", summary["replicates"] - summary["nonconverged"])
    coefficients = stored.read("coefficients.csv", _coefficients, summary)
    return FitResult(
        coefficients=coefficients,
        covariance=stored.read("covariance.csv", _covariance, coefficients),
        records=stored.read("records.csv", _records, summary, surface),
        surface=surface,
        regions=optional("regions.geojson", _regions, surface),
        criterion=optional("bandwidth_criterion.csv", _criterion, surface),
        window=stored.shapes("map_outline.geojson", crs_of(surface)).geometry.rename(None),
        summary=summary,
        low_regions=optional("low_regions.geojson", _regions, surface),
        null_draws=optional("null_draws.csv", _null_draws, summary),
        predictor=optional("predictor.npz", _predictor),
    )


def _checked_summary(summary: dict[str, Any]) -> dict[str, Any]:
    optional = [key for key in ("time_bandwidth", "global_p") if summary[key] is not None]
    for key in (*_COUNTS, "cases", "bandwidth", *optional):
        if not isinstance(summary[key], int | float) or not np.isfinite(summary[key]):
            raise InputError(f"{key!r} is {summary[key]!r}, not a number")
    facts = {key: value for key, value in summary.items() if key not in ("key", "files")}
    whole = [*_COUNTS, *["cases"] * (summary["cases"] % 1 == 0)]
    return facts | {key: int(summary[key]) for key in whole}


def _read_cells(path: Path, columns: Sequence[str]) -> pd.DataFrame:
    """The named columns as text, in that order."""
    cells = read_delimited(path.read_bytes(), path.name, columns, None, footer=False)
    cells.attrs["decimal"] = find_decimal_mark(cells)
    return cells[[find_column(cells, name) for name in columns]].set_axis(columns, axis=1)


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
    cells = _read_cells(path, _COEFFICIENTS)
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
        cells = _read_cells(path, list(coefficients["term"][known])).dropna(how="all")
        found = _numbers(cells).to_numpy()
        if len(found) == known.sum():
            values[np.ix_(known, known)] = found
    if not np.allclose(values.diagonal(), variances, _ROUNDING, 0, equal_nan=True):
        raise InputError("it does not match coefficients.csv, whose rows must keep their order")
    return pd.DataFrame(values, terms, terms)


def _records(path: Path, summary: dict[str, Any], surface: xr.Dataset) -> pd.DataFrame:
    columns = ["row", *_PAPER_COLUMNS, *(name for name in RISK_COLUMNS if name in surface)]
    may_be_empty = _PAPER_COLUMNS if summary.get("controls_per_case") else ["exceedance"]
    records = _numbers(_read_cells(path, columns), may_be_empty).astype({"row": int})
    if len(records) != summary["n"]:
        raise InputError(f"it has {len(records):,} records, and the fit had {summary['n']:,}")
    return records.set_axis(records["row"].to_numpy() - 1).sort_index()


def _predictor(path: Path) -> Predictor | None:
    """It may have been withheld, since it tells where the records are."""
    return Predictor.from_arrays(read_arrays(path)) if path.exists() else None


def _null_draws(path: Path, summary: dict[str, Any]) -> pd.DataFrame:
    draws = _numbers(_read_cells(path, ["peak", "trough"]))
    drawn = summary.get("test_replicates", summary["replicates"])
    if len(draws) != drawn:
        raise InputError(f"it has {len(draws):,} rows, and the fit had {drawn:,}")
    return draws


def _criterion(path: Path, surface: xr.Dataset) -> pd.DataFrame:
    axes = ["bandwidth", "time_bandwidth"] if "time" in surface.dims else ["bandwidth"]
    cells = _read_cells(path, [*axes, "log_likelihood"])
    if cells.empty:
        raise InputError("it has no rows")
    return _numbers(cells, ["log_likelihood"])


def _regions(path: Path, surface: xr.Dataset) -> gpd.GeoDataFrame:
    """From the GeoJSON, since a spreadsheet may have sorted the CSV or respelled its dates."""
    regions = read_shapes(path, crs_of(surface))
    if regions.empty:
        table = path.with_suffix(".csv")
        columns = read_delimited(table.read_bytes(), table.name, (), None).columns
        return gpd.GeoDataFrame(pd.DataFrame(columns=columns), geometry=regions.geometry)
    dated = "time" in surface.dims and surface["time"].dtype.kind == "M"
    for name in regions.columns.drop(
        ["states", "areas", "overall_trend", "geometry"], errors="ignore"
    ):
        if dated and name in ("start", "end"):
            regions[name] = pd.to_datetime(regions[name], format="ISO8601").dt.as_unit("ns")
        else:
            whole = name in ("region", "observed") and not (regions[name].astype(float) % 1).any()
            regions[name] = regions[name].astype(int if whole else float)
    return regions
