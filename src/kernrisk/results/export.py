"""Writing tables, surfaces and shapes so that spreadsheets and GIS programs read them rightly."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from kernrisk.base.files import atomic
from kernrisk.geo.levels import CONTOUR_LEVELS, LEVEL_SLACK

if TYPE_CHECKING:
    import geopandas as gpd
    import xarray as xr

FORMAT_VERSION = 1


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 CSV without the index. Text that a spreadsheet would run gets a leading '."""
    safe = pd.DataFrame(frame).copy(deep=False)
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype.kind not in "biufmM":
            safe.isetitem(position, _as_inert_text(column))
    safe.columns = pd.Index(_as_inert_text(pd.Series(frame.columns)))
    with atomic(Path(path)) as scratch:
        safe.to_csv(scratch, index=False, lineterminator="\n", encoding="utf-8")


def _as_inert_text(column: pd.Series) -> pd.Series:
    text = column.astype("string").str.replace(r"\r\n?", "\n", regex=True)
    runs = text.str.match(r"\s*[-=+@]|[\t\n]") & ~text.str.fullmatch(
        r"[-+]?\d+\.?\d*([eE][-+]?\d+)?"
    )
    return text.mask(runs.fillna(False), "'" + text)


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write a surface as compressed CF NetCDF, with its CRS where GDAL and QGIS look for it."""
    dataset = _georeferenced(dataset).assign_attrs(
        Conventions="CF-1.8", format_version=FORMAT_VERSION
    )
    for variable in dataset.data_vars.values():
        if variable.ndim > 1:
            variable.encoding |= {"zlib": True, "complevel": 1}
    for axis in {"x", "y"} & set(dataset.coords):
        # GDAL needs this to place planar axes. Marked axis="X" instead, they pass for longitudes.
        dataset[axis].attrs.setdefault("standard_name", f"projection_{axis}_coordinate")
        dataset[axis].encoding["_FillValue"] = None
    with atomic(Path(path)) as scratch:
        dataset.to_netcdf(scratch, engine="netcdf4")


def read_netcdf(path: Path) -> xr.Dataset:
    """Read a surface into memory, with its CRS as the coordinate `spatial_ref`."""
    import rioxarray  # noqa: F401  (gives datasets their .rio accessor)
    import xarray as xr

    return xr.load_dataset(path, engine="netcdf4", decode_coords="all")


def write_geotiff(dataset: xr.Dataset, path: Path, variable: str | None = None) -> None:
    """Write a north-up GeoTIFF with named bands.

    A spatial surface gets a band for each variable, or for `variable` alone. A space-time
    surface gets a band for each time, of `variable` or else of the residual log-odds.
    """
    dataset = _georeferenced(dataset.sortby("y", ascending=False))
    if "time" in dataset.dims:
        bands = dataset[variable or "residual_log_odds"].transpose("time", "y", "x")
        names = [f"{bands.name} {time}" for time in bands.indexes["time"].astype(str)]
    else:
        mapped = [str(name) for name, layer in dataset.items() if set(layer.dims) == {"x", "y"}]
        names = [variable] if variable else mapped
        bands = dataset[names].to_dataarray("band").transpose("band", "y", "x")
    bands = bands.astype("float32").drop_encoding()
    bands.attrs = {"long_name": tuple(names), "format_version": FORMAT_VERSION}
    with atomic(Path(path)) as scratch:
        bands.rio.write_nodata(np.nan).rio.to_raster(scratch, driver="GTiff", compress="deflate")


def _georeferenced(dataset: xr.Dataset) -> xr.Dataset:
    """A copy whose transform, axis attributes and grid mapping all follow its coordinates."""
    import rioxarray  # noqa: F401  (gives datasets their .rio accessor)

    dataset = dataset.copy()
    if dataset.rio.crs is None:
        return dataset
    dataset = dataset.rio.write_crs(dataset.rio.crs).rio.write_coordinate_system()
    return dataset.rio.write_transform(dataset.rio.transform(recalc=True))


def write_geojson(shapes: gpd.GeoDataFrame, path: Path) -> None:
    """Write GeoJSON in longitude and latitude, cut at the antimeridian.

    Shapes without a CRS keep their planar coordinates.
    """
    import pyogrio

    with atomic(Path(path)) as scratch:
        if shapes.crs is None or shapes.empty:
            scratch.write_text(shapes.to_json(drop_id=True, default=str), encoding="utf-8")
        else:
            pyogrio.write_dataframe(
                shapes, scratch, layer=Path(path).stem, driver="GeoJSON", RFC7946="YES"
            )


def contour_lines(
    dataset: xr.Dataset, variable: str = "exceedance", levels: Sequence[float] = CONTOUR_LEVELS
) -> gpd.GeoDataFrame:
    """Contours in the surface's own coordinates: a row for each level (and time) that has any."""
    import contourpy
    import geopandas as gpd
    import shapely

    surface = dataset[variable]
    timed = "time" in surface.dims
    rows = []
    for layer in surface.transpose("time", ...) if timed else [surface]:
        heights = np.ma.masked_invalid(layer.transpose("y", "x").to_numpy())
        tracer = contourpy.contour_generator(layer["x"], layer["y"], heights, line_type="Separate")
        when = [layer["time"].to_numpy()[()]] if timed else []
        for level in levels:
            if lines := tracer.lines(level - LEVEL_SLACK):
                rows.append([variable, level, *when, shapely.MultiLineString(lines)])
    columns = ["variable", "level", *(["time"] if timed else []), "geometry"]
    crs = _georeferenced(dataset).rio.crs
    return gpd.GeoDataFrame(rows, columns=columns, crs=crs and crs.to_wkt())


def write_contours(dataset: xr.Dataset, path: Path) -> None:
    """Write the exceedance contours, or without replicates those of a halved and doubled odds."""
    levels = {
        "exceedance": CONTOUR_LEVELS,
        "exceedance_lower": CONTOUR_LEVELS,
        "familywise_exceedance": CONTOUR_LEVELS[:1],
    }
    if "exceedance" not in dataset:
        levels = {"residual_log_odds": (-np.log(2), 0.0, np.log(2))}
    lines = [contour_lines(dataset, name, levels[name]) for name in levels if name in dataset]
    drawn = [part for part in lines if len(part)] or lines[:1]
    write_geojson(pd.concat(drawn, ignore_index=True), path)
