"""A study's results as stored: reading them, and telling whether they are current."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.results.folder import MANIFEST, Folder

if TYPE_CHECKING:
    import geopandas as gpd
    import xarray as xr

    from kernrisk.model.risk import RiskField

FORMAT_VERSION = MANIFEST.version
SUMMARY = MANIFEST.name


def seal(folder: Path, key: str, names: Iterable[str], facts: dict[str, Any]) -> None:
    """Write the summary, last of all, with the hash of each file that it stands for."""
    MANIFEST.seal(folder, key, names, facts)


def read_summary(folder: Path) -> dict[str, Any]:
    if (summary := MANIFEST.read(folder)) is None:
        raise FileNotFoundError(f"{folder} holds no finished results")
    return summary


def is_sealed(folder: Path, key: str) -> bool:
    """Whether `folder` holds whole results that were made under `key`."""
    return MANIFEST.is_current(folder, key)


def stack(tables: dict[str, pd.DataFrame], column: str) -> pd.DataFrame:
    """Tables one under another, with their names in a new first column."""
    return pd.concat(tables, names=[column]).reset_index(column).reset_index(drop=True)


class _Folder(Folder):
    @cached_property
    def coefficients(self) -> pd.DataFrame:
        return self.table("coefficients.csv")


class Supplement(_Folder):
    """The sensitivity analyses. Only the spatial `one_per_school` has Monte Carlo refits."""

    @cached_property
    def comparison(self) -> pd.DataFrame:
        return self.table("comparison.csv")

    @cached_property
    def joint_cv(self) -> pd.DataFrame:
        return self.table("joint_cv.csv")

    def surface(self, analysis: str, model: str) -> xr.Dataset:
        return self.dataset(f"{analysis}-{model}.nc")


class Results(_Folder):
    """A study's pooled results. Each member is read on first use; docs/results.md has columns."""

    @cached_property
    def marginal_effects(self) -> pd.DataFrame:
        return self.table("marginal_effects.csv")

    @cached_property
    def bags(self) -> pd.DataFrame:
        return self.table("bags.csv")

    @cached_property
    def bandwidth_curves(self) -> pd.DataFrame:
        return self.table("bandwidth_curves.csv")

    @cached_property
    def spatial(self) -> xr.Dataset:
        return self.dataset("spatial.nc")

    @cached_property
    def spacetime(self) -> xr.Dataset:
        return self.dataset("spacetime.nc")

    @cached_property
    def regions(self) -> gpd.GeoDataFrame:
        """regions.csv, with the outlines of regions.geojson in the maps' projection."""
        return self._regions("regions")

    @cached_property
    def low_regions(self) -> gpd.GeoDataFrame | None:
        """The same for lowered risk. This and the next two are None in results of format 1."""
        return self._regions("low_regions") if "low_regions.csv" in self.files else None

    @cached_property
    def null_draws(self) -> pd.DataFrame | None:
        """`model, peak, trough`: the whole-map statistics of each null replicate."""
        return self.table("null_draws.csv") if "null_draws.csv" in self.files else None

    @cached_property
    def risk_field(self) -> RiskField | None:
        """The spatial relative risk, to evaluate at any points in km."""
        if "risk_field.npz" not in self.files:
            return None
        from kernrisk.model.risk import RiskField

        return RiskField.from_arrays(self.arrays("risk_field.npz"))

    def _regions(self, name: str) -> gpd.GeoDataFrame:
        from kernrisk.geo.georeference import crs_of

        table = self.table(f"{name}.csv")
        dates = {column: pd.to_datetime(table[column]) for column in ("start", "end")}
        outlines = self.shapes(f"{name}.geojson", crs_of(self.spatial))[["geometry"]]
        table = table.assign(states=table["states"].fillna(""), **dates)
        return outlines.assign(**table)[[*table, "geometry"]]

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
