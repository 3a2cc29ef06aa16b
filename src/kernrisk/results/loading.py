"""Reading a fit's folder back, even after a spreadsheet or an editor has saved its files again."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr
from shapely.errors import ShapelyError
from shapely.geometry import shape

from kernrisk.base.errors import InputError
from kernrisk.inputs.delimited import as_utf8, read_delimited
from kernrisk.inputs.names import find_column, name_rows
from kernrisk.inputs.values import find_decimal_mark, to_numbers
from kernrisk.results import export
from kernrisk.results.fit import FitResult

_Content = TypeVar("_Content")

_COEFFICIENTS = ("term", "estimate", "se", "ci_low", "ci_high", "p")
_RECORDS = ("row", "smooth", "fitted", "residual_log_odds", "exceedance")
_COUNTS = ("n", "cases", "rows_left_out", "iterations", "replicates", "nonconverged")
# A spreadsheet may keep only three digits of a small number.
_ROUNDING = 0.01


def load_fit(folder: str | Path) -> FitResult:
    """Read a folder written by `FitResult.save` or by `kernrisk fit`."""
    home = Path(folder).expanduser()
    stored = read_summary(home)
    files = stored.pop("files")

    def read(name: str, reader: Callable[..., _Content], *known: Any) -> _Content:
        try:
            return reader(home / name, *known)
        except (OSError, LookupError, ValueError, TypeError, AttributeError, ShapelyError) as error:
            raise InputError(
                f"{home / name} is missing or damaged: {str(error).rstrip('.')}. "
                "Restore it, or fit and save again."
            ) from error

    summary = read("summary.json", lambda _: _checked_summary(stored))
    surface = read("surface.nc", export.read_netcdf)
    coefficients = read("coefficients.csv", _coefficients)
    regions, criterion = "regions.geojson", "bandwidth_criterion.csv"
    return FitResult(
        coefficients=coefficients,
        covariance=read("covariance.csv", _covariance, coefficients),
        records=read("records.csv", _records, summary["n"]),
        surface=surface,
        regions=read(regions, _regions, surface) if regions in files else None,
        criterion=read(criterion, _criterion, surface) if criterion in files else None,
        window=read("map_outline.geojson", _features, surface).geometry.rename(None),
        summary=summary,
    )


def read_summary(folder: Path) -> dict[str, Any]:
    """The content of summary.json, if it is a fit's in a format that we read."""
    try:
        summary = _read_json(folder / "summary.json")
    except (OSError, ValueError) as error:
        raise InputError(
            f"{folder} holds no fit: summary.json cannot be read ({error})."
        ) from error
    if not isinstance(summary, dict) or not isinstance(summary.get("files"), list):
        raise InputError(f"{folder} holds no fit: its summary.json is not a fit's.")
    if summary.get("format_version") != export.FORMAT_VERSION:
        raise InputError(
            f"{folder} is in format {summary.get('format_version')!r}, and this kernrisk reads "
            f"format {export.FORMAT_VERSION}. Upgrade kernrisk, or fit again."
        )
    return summary


def _read_json(path: Path) -> Any:
    return json.loads(as_utf8(path.read_bytes(), path.name, None)[0])


def _checked_summary(summary: dict[str, Any]) -> dict[str, Any]:
    optional = [key for key in ("time_bandwidth", "global_p") if summary[key] is not None]
    for key in (*_COUNTS, "bandwidth", *optional):
        if not isinstance(summary[key], int | float) or not np.isfinite(summary[key]):
            raise InputError(f"{key!r} is {summary[key]!r}, not a number")
    return summary | {key: int(summary[key]) for key in _COUNTS}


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


def _coefficients(path: Path) -> pd.DataFrame:
    cells = _read_cells(path, _COEFFICIENTS)
    table = _numbers(cells.drop(columns="term"))
    table.insert(0, "term", list(cells["term"]))
    return table


def _covariance(path: Path, coefficients: pd.DataFrame) -> pd.DataFrame:
    terms = list(coefficients["term"])
    values = _numbers(_read_cells(path, terms)).to_numpy()
    variances = coefficients["se"] ** 2
    if len(values) != len(terms) or not np.allclose(values.diagonal(), variances, _ROUNDING, 0):
        raise InputError("it does not match coefficients.csv, whose rows must keep their order")
    return pd.DataFrame(values, terms, terms)


def _records(path: Path, count: int) -> pd.DataFrame:
    records = _numbers(_read_cells(path, _RECORDS), ["exceedance"]).astype({"row": int})
    if len(records) != count:
        raise InputError(f"it has {len(records):,} records, and the fit had {count:,}")
    return records.set_axis(records["row"].to_numpy() - 1).sort_index()


def _criterion(path: Path, surface: xr.Dataset) -> pd.DataFrame:
    axes = ["bandwidth", "time_bandwidth"] if "time" in surface.dims else ["bandwidth"]
    cells = _read_cells(path, [*axes, "log_likelihood"])
    if cells.empty:
        raise InputError("it has no rows")
    return _numbers(cells, ["log_likelihood"])


def _features(path: Path, surface: xr.Dataset) -> gpd.GeoDataFrame:
    features = _read_json(path)["features"]
    geometry = gpd.GeoSeries([shape(feature["geometry"]) for feature in features])
    if surface.rio.crs is not None:
        geometry = geometry.set_crs(4326).to_crs(surface.rio.crs.to_wkt())
    if not np.isfinite(geometry.get_coordinates().to_numpy(float)).all():
        raise InputError("a corner is not a number")
    return gpd.GeoDataFrame([feature["properties"] for feature in features], geometry=geometry)


def _regions(path: Path, surface: xr.Dataset) -> gpd.GeoDataFrame:
    """From the GeoJSON, since a spreadsheet may have sorted the CSV or respelled its dates."""
    regions = _features(path, surface)
    if regions.empty:
        table = path.with_suffix(".csv")
        columns = read_delimited(table.read_bytes(), table.name, (), None).columns
        return gpd.GeoDataFrame(pd.DataFrame(columns=columns), geometry=regions.geometry)
    dated = "time" in surface.dims and surface["time"].dtype.kind == "M"
    for name in regions.columns.drop(["states", "geometry"], errors="ignore"):
        if dated and name in ("start", "end"):
            regions[name] = pd.to_datetime(regions[name], format="ISO8601").dt.as_unit("ns")
        else:
            regions[name] = regions[name].astype(int if name in ("region", "observed") else float)
    return regions
