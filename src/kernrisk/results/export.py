"""Writing tables, surfaces and shapes so that spreadsheets and GIS programs read them rightly."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kernrisk.base.files import atomic
from kernrisk.geo.levels import CONTOUR_LEVELS, LEVEL_SLACK

if TYPE_CHECKING:
    import geopandas as gpd
    import xarray as xr

FORMAT_VERSION = 3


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
    from kernrisk.geo.georeference import crs_of, with_crs

    # 1.9 is the first version that allows 64-bit integers, in which dates are stored.
    dataset = with_crs(dataset, crs_of(dataset)).assign_attrs(
        Conventions="CF-1.9", format_version=FORMAT_VERSION
    )
    for name, variable in dataset.data_vars.items():
        if variable.ndim > 1:
            # An exceedance takes few values, which compress best with their bytes left together.
            shuffle = "exceedance" not in str(name)
            variable.encoding |= {"zlib": True, "complevel": 1, "shuffle": shuffle}
    for axis in {"x", "y"} & set(dataset.coords):
        # GDAL needs this to place planar axes. Marked axis="X" instead, they pass for longitudes.
        dataset[axis].attrs.setdefault("standard_name", f"projection_{axis}_coordinate")
    for axis in dataset.indexes:
        dataset[axis].encoding["_FillValue"] = None
    if "time" in dataset.coords:
        # CF's own name for time demands units since a date, which plain numbers lack.
        kind = "standard_name" if dataset["time"].dtype.kind == "M" else "long_name"
        dataset["time"].attrs.setdefault(kind, "time")
    with atomic(Path(path)) as scratch:
        dataset.to_netcdf(scratch, engine="netcdf4")


def read_netcdf(path: Path) -> xr.Dataset:
    """Read a surface into memory, with its CRS as the coordinate `spatial_ref`."""
    import xarray as xr

    import kernrisk.geo.georeference  # noqa: F401  (gives datasets their .rio accessor)

    return xr.load_dataset(path, engine="netcdf4", decode_coords="all")


def write_geotiff(dataset: xr.Dataset, path: Path, variable: str | None = None) -> None:
    """Write a north-up GeoTIFF with named bands.

    A spatial surface gets a band for each variable, or for `variable` alone. A space-time
    surface gets a band for each time, of `variable` or else of the residual log-odds.
    """
    import rasterio

    from kernrisk.geo.georeference import crs_of, pixel_transform

    dataset = dataset.isel(y=np.argsort(-dataset["y"].to_numpy()))
    if "time" in dataset.dims:
        layer = dataset[variable or "residual_log_odds"].transpose("time", "y", "x")
        names = [f"{layer.name} {time}" for time in layer.indexes["time"].astype(str)]
        bands = layer.to_numpy()
    else:
        mapped = [str(name) for name, layer in dataset.items() if set(layer.dims) == {"x", "y"}]
        names = [variable] if variable else mapped
        bands = np.stack([dataset[name].transpose("y", "x") for name in names])
    crs, (count, height, width) = crs_of(dataset), bands.shape
    with (
        atomic(Path(path)) as scratch,
        rasterio.open(
            scratch, "w", "GTiff", width, height, count, crs and crs.to_wkt(),
            pixel_transform(dataset), "float32", np.nan, compress="deflate",
        ) as raster,
    ):  # fmt: skip
        raster.write(bands.astype("float32"))
        raster.descriptions = names
        raster.update_tags(format_version=FORMAT_VERSION)


def write_geojson(shapes: gpd.GeoDataFrame, path: Path) -> None:
    """Write GeoJSON in longitude and latitude, cut at the antimeridian and closed round a pole.

    Shapes without a CRS keep their planar coordinates.
    """
    import shapely

    from kernrisk.geo.degrees import to_degrees

    if shapes.crs is not None and not shapes.empty:
        shapes = shapes.set_geometry(to_degrees(shapes.geometry).rename(shapes.geometry.name))
    features = []
    for row in shapes.to_dict("records"):
        shape = row.pop(shapes.geometry.name)
        values = {key: _as_json(value) for key, value in row.items()}
        # GEOS writes coordinates six times as fast as the json module.
        geometry = shapely.to_geojson(shape) if shape else "null"
        properties = json.dumps(values, default=str)
        features.append(f'{{"type":"Feature","properties":{properties},"geometry":{geometry}}}')
    start = f'"type":"FeatureCollection","name":{json.dumps(Path(path).stem)}'
    with atomic(Path(path)) as scratch:
        scratch.write_text(f'{{{start},"features":[{",".join(features)}]}}', encoding="utf-8")


def _as_json(value: Any) -> Any:
    if value is pd.NaT or value is pd.NA or (isinstance(value, float) and not np.isfinite(value)):
        return None
    return value.isoformat() if isinstance(value, pd.Timestamp) else value


def from_degrees(shapes: gpd.GeoSeries, crs: Any) -> gpd.GeoSeries:
    """Shapes that `write_geojson` wrote, on their map again and without its cuts."""
    from kernrisk.geo import degrees

    return degrees.from_degrees(shapes, crs)


def contour_lines(
    dataset: xr.Dataset, variable: str = "exceedance", levels: Sequence[float] = CONTOUR_LEVELS
) -> gpd.GeoDataFrame:
    """Contours in the surface's own coordinates: a row for each level (and time) that has any."""
    import contourpy
    import geopandas as gpd
    import shapely

    from kernrisk.geo.georeference import crs_of

    surface = dataset[variable]
    timed = "time" in surface.dims
    x, y = surface["x"].to_numpy(), surface["y"].to_numpy()
    layers = surface.transpose(..., "y", "x").to_numpy().reshape(-1, len(y), len(x))
    times: Any = surface["time"].to_numpy()[:, None] if timed else [[]]
    rows = []
    for when, layer in zip(times, layers, strict=True):
        heights = np.ma.masked_invalid(layer)
        tracer: Any = contourpy.contour_generator(x, y, heights, line_type="ChunkCombinedOffset")
        for level in levels:
            (points,), (starts,) = tracer.lines(level - LEVEL_SLACK)
            if points is not None:
                line = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
                lines = shapely.multilinestrings(shapely.linestrings(points, indices=line))
                rows.append([variable, level, *when, lines])
    columns = ["variable", "level", *(["time"] if timed else []), "geometry"]
    return gpd.GeoDataFrame(rows, columns=columns, crs=crs_of(dataset))


def write_contours(dataset: xr.Dataset, path: Path) -> None:
    """Write the exceedance contours, or without replicates those of a halved and doubled odds.

    Levels that `attrs["replicates"]` are too few to resolve are left out.
    """
    replicates = dataset.attrs.get("replicates", np.inf)
    resolved = [
        level for level in CONTOUR_LEVELS if level - LEVEL_SLACK <= 1 - 1 / (replicates + 1)
    ]
    levels: dict[str, Sequence[float]] = {
        "exceedance": resolved,
        "exceedance_lower": resolved,
        "familywise_exceedance": resolved[:1],
        "familywise_exceedance_lower": resolved[:1],
    }
    if "exceedance" not in dataset:
        levels = {"residual_log_odds": (-np.log(2), 0.0, np.log(2))}
    lines = [contour_lines(dataset, name, levels[name]) for name in levels if name in dataset]
    drawn = [part for part in lines if len(part)] or lines[:1]
    write_geojson(pd.concat(drawn, ignore_index=True), path)
