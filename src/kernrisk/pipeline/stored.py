"""A study's results as stored: reading them, and telling whether they are current."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import xarray as xr

from kernrisk.base.errors import InputError
from kernrisk.base.files import file_sha256, write_json
from kernrisk.results.export import read_netcdf

FORMAT_VERSION = 1
SUMMARY = "summary.json"


def seal(folder: Path, key: str, names: Iterable[str], facts: dict[str, Any]) -> None:
    """Write the summary, last of all, with the hash of each file that it stands for."""
    files = {name: file_sha256(folder / name) for name in sorted(names)}
    content = {"format_version": FORMAT_VERSION} | facts | {"key": key, "files": files}
    write_json(content, folder / SUMMARY)


def read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        version = summary["format_version"]
    except (FileNotFoundError, KeyError, TypeError, ValueError):
        raise FileNotFoundError(f"{folder} holds no finished results") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{folder} was written by a newer kernrisk. Upgrade, or move it away.")
    return summary


def is_sealed(folder: Path, key: str) -> bool:
    """Whether `folder` holds whole results that were made under `key`."""
    try:
        summary = read_summary(folder)
        files = summary["files"].items()
        return summary["key"] == key and all(file_sha256(folder / n) == sha for n, sha in files)
    except (FileNotFoundError, KeyError):
        return False


@dataclass(frozen=True)
class _Folder:
    folder: Path

    @cached_property
    def summary(self) -> dict[str, Any]:
        return read_summary(self.folder)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        return self._table("coefficients")

    def _table(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self.folder / f"{name}.csv")


class Supplement(_Folder):
    """The sensitivity analyses. Only the spatial `one_per_school` has Monte Carlo refits."""

    @cached_property
    def comparison(self) -> pd.DataFrame:
        return self._table("comparison")

    @cached_property
    def joint_cv(self) -> pd.DataFrame:
        return self._table("joint_cv")

    def surface(self, analysis: str, model: str) -> xr.Dataset:
        return read_netcdf(self.folder / f"{analysis}-{model}.nc")


class Results(_Folder):
    """A study's pooled results. Each member is read on first use; docs/results.md has columns."""

    @cached_property
    def marginal_effects(self) -> pd.DataFrame:
        return self._table("marginal_effects")

    @cached_property
    def bags(self) -> pd.DataFrame:
        return self._table("bags")

    @cached_property
    def bandwidth_curves(self) -> pd.DataFrame:
        return self._table("bandwidth_curves")

    @cached_property
    def spatial(self) -> xr.Dataset:
        return read_netcdf(self.folder / "spatial.nc")

    @cached_property
    def spacetime(self) -> xr.Dataset:
        return read_netcdf(self.folder / "spacetime.nc")

    @cached_property
    def regions(self) -> gpd.GeoDataFrame:
        """regions.csv, with the outlines of regions.geojson in the maps' projection."""
        table = self._table("regions")
        dates = {column: pd.to_datetime(table[column]) for column in ("start", "end")}
        outlines = gpd.read_file(self.folder / "regions.geojson", columns=[]).geometry
        return gpd.GeoDataFrame(
            table.assign(states=table["states"].fillna(""), **dates),
            geometry=outlines.to_crs(self.spatial.rio.crs),
        )

    @cached_property
    def supplement(self) -> Supplement:
        return Supplement(self.folder / "supplement")


def load_results(folder: Path | str) -> Results:
    """The results in results/<study>/."""
    try:
        read_summary(Path(folder))
    except FileNotFoundError as error:
        raise InputError(f"{error}. Run the study first.") from None
    return Results(Path(folder))
