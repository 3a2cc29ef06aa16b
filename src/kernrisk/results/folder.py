"""A folder of results, a fit's or a study's: written whole or not at all, and read back.

summary.json is written last. It holds the format, the facts, the hash of each other file, and
under `tables` what is needed to read each CSV back and to know that it is whole.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from zipfile import BadZipFile

import numpy as np
import pandas as pd
import shapely
from pyproj.exceptions import CRSError

from kernrisk.base.errors import InputError
from kernrisk.base.manifest import Manifest
from kernrisk.base.progress import Advance
from kernrisk.inputs.readers.delimited import as_utf8
from kernrisk.results import export, stored_tables

if TYPE_CHECKING:
    import geopandas as gpd
    import xarray as xr

SUMMARY = "summary.json"
MANIFEST = Manifest(SUMMARY, export.FORMAT_VERSION)

_Content = TypeVar("_Content")
_DAMAGE = (
    *(OSError, EOFError, BadZipFile, LookupError, ValueError, TypeError, AttributeError),
    *(shapely.errors.ShapelyError, CRSError),
)


def write_folder(
    folder: Path,
    contents: Mapping[str, Any],
    facts: Mapping[str, Any],
    *,
    key: str | None = None,
    advance: Advance | None = None,
    outdated: Iterable[str] = (),
) -> None:
    """Replace the results in `folder`, but only once every new file is written.

    `contents` gives, for each file's name, what its suffix calls for (a table, shapes, a surface
    or a dict of arrays), its text, or a function that writes it to a path.
    """
    at_work = folder
    described: dict[str, Any] = {}
    try:
        with MANIFEST.replacing(folder, key, {**facts, "tables": described}, outdated) as staging:
            for name, content in contents.items():
                at_work = folder / name
                _write(content, staging / name)
                if name.endswith(".csv"):
                    described[name] = stored_tables.describe(staging / name, content)
                if advance:
                    advance(1)
            at_work = folder / SUMMARY
    except OSError as error:
        reason = error.strerror or str(error).rstrip(".")
        intact = (
            "" if MANIFEST.is_unfinished(folder) else " Earlier results there are as they were."
        )
        raise InputError(
            f"{at_work} cannot be written: {reason}. Check the disk's free space, or choose "
            f"another folder.{intact}"
        ) from error


def _write(content: Any, path: Path) -> None:
    writers: dict[str, Callable[[Any, Path], None]] = {
        ".csv": export.write_csv,
        ".geojson": export.write_geojson,
        ".nc": export.write_netcdf,
        ".tif": export.write_geotiff,
        ".npz": lambda arrays, to: np.savez_compressed(to, allow_pickle=False, **arrays),
    }
    if isinstance(content, str):
        path.write_text(content, encoding="utf-8")
    elif callable(content):
        content(path)
    else:
        writers[path.suffix](content, path)


def read_summary(folder: Path) -> dict[str, Any]:
    """The content of summary.json, if it is ours and in a format that we read."""
    if MANIFEST.is_unfinished(folder):
        raise InputError(
            f"Saving to {folder} was cut short. Make the results again, in that folder."
        )
    summary = MANIFEST.read(folder)
    if summary is None or not isinstance(summary.get("files"), list | dict):
        raise InputError(
            f"{folder} holds no fit or finished results: {SUMMARY} is missing, damaged or not ours."
        )
    return summary


def stored_files(folder: Path) -> list[str]:
    """The files of the results now in `folder`, if any."""
    return MANIFEST.listed(folder)


@dataclass(frozen=True)
class Folder:
    """Stored results. A file that cannot be read raises an `InputError` that names it."""

    folder: Path

    @cached_property
    def summary(self) -> dict[str, Any]:
        return read_summary(self.folder)

    @property
    def files(self) -> list[str]:
        return list(self.summary["files"])

    def described(self, name: str) -> dict[str, Any]:
        """What was noted of a table when it was saved. Before format 3, nothing was."""
        return self.summary.get("tables", {}).get(name, {})

    def read(self, name: str, reader: Callable[..., _Content], *known: Any) -> _Content:
        """`reader(path, *known)` for the file `name`."""
        try:
            content = reader(self.folder / name, *known)
            if name.endswith(".csv"):
                hashes = self.summary["files"]
                saved = hashes.get(name) if isinstance(hashes, dict) else None
                stored_tables.check_whole(self.folder / name, saved, self.described(name))
            return content
        except _DAMAGE as error:
            raise InputError(
                f"{self.folder / name} is missing or damaged: {str(error).rstrip('.')}. "
                "Restore it, or make the results again."
            ) from error

    def table(self, name: str) -> pd.DataFrame:
        return self.read(name, pd.read_csv)

    def dataset(self, name: str) -> xr.Dataset:
        return self.read(name, export.read_netcdf)

    def shapes(self, name: str, crs: Any) -> gpd.GeoDataFrame:
        return self.read(name, read_shapes, crs)

    def arrays(self, name: str) -> dict[str, np.ndarray]:
        return self.read(name, read_arrays)


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    with np.load(path, allow_pickle=False) as stored:
        return dict(stored)


def read_shapes(path: Path, crs: Any) -> gpd.GeoDataFrame:
    """GeoJSON that we wrote, back in the map's `crs`, or planar if that is None."""
    import geopandas as gpd

    features = json.loads(as_utf8(path.read_bytes(), path.name, None)[0])["features"]
    geometry = gpd.GeoSeries([shapely.geometry.shape(one["geometry"]) for one in features])
    if crs is not None:
        geometry = export.from_degrees(geometry, crs)
    if not np.isfinite(geometry.get_coordinates().to_numpy(float)).all():
        raise InputError("a corner is not a number")
    return gpd.GeoDataFrame([one["properties"] for one in features], geometry=geometry)
