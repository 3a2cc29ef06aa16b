"""The places, chosen beforehand, near which risk is to be tested."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from kernrisk.base.errors import InputError, Option
from kernrisk.geo.projection import PLANAR, Plane
from kernrisk.inputs.names import find_column, listing, name_key
from kernrisk.inputs.options import Reading
from kernrisk.inputs.readers.tables import read_table
from kernrisk.inputs.space.coordinates import X_NAMES, Y_NAMES, read_coordinates

_NEAR = Option("near")
_NAMES = ("name", "source", "site", "plant", "facility", "label", "id")
# A source this far outside the study area, as a share of its width, draws a warning.
_OUTSIDE = 0.1


def read_sources(
    near: Any, reading: Reading, plane: Plane, study_area: shapely.Geometry, cautions: list[str]
) -> tuple[list[str], np.ndarray]:
    """The sources' names, and their places in units of distance."""
    frame = _as_frame(near, reading)
    if frame.empty:
        raise InputError(_NEAR, " holds no place.")
    named = reading.x is not None and all(
        find_column(frame, name, required=False) for name in (reading.x, reading.y) if name
    )
    own_system = plane.source is not None and getattr(frame, "crs", None) is not None
    described = Reading(crs=None if own_system else plane.source or PLANAR, decimal=reading.decimal)
    if named:
        described = replace(described, x=reading.x, y=reading.y)
    try:
        coordinates = read_coordinates(frame, described)
    except InputError as error:
        raise InputError(
            "The places of ", _NEAR, " need a geometry, or coordinate columns named as the "
            f"table's are, or x and y. {error}",
        ) from None  # fmt: skip
    points = plane.project(coordinates.values.to_numpy(float), coordinates.crs)
    column = next((c for key in _NAMES for c in frame.columns if name_key(c) == key), None)
    names = [f"Source {k + 1}" for k in range(len(frame))]
    names = names if column is None else [str(name) for name in frame[column]]

    width = np.ptp(np.reshape(study_area.bounds, (2, 2)), axis=0).max()
    away = shapely.distance(shapely.points(points), study_area) / width
    if (lost := ~(away <= 1)).any():
        raise InputError(
            "In ", _NEAR, f", {listing(np.array(names)[lost].tolist())} has no coordinates or lies "
            "far from every record. Give each place in the table's own coordinates, east (or "
            "longitude) first.",
        )  # fmt: skip
    if (outside := away > _OUTSIDE).any():
        cautions.append(
            f"{listing(np.array(names)[outside].tolist())} lies outside the study area, so even "
            "the nearest records are some way from it."
        )
    return names, points


def _as_frame(near: Any, reading: Reading) -> pd.DataFrame:
    if isinstance(near, pd.DataFrame):
        return near.reset_index(drop=True)
    if hasattr(near, "geom_type"):
        import geopandas as gpd

        shapes = near if isinstance(near, gpd.GeoSeries) else list(shapely.get_parts(near))
        return gpd.GeoDataFrame(geometry=shapes).reset_index(drop=True)
    if isinstance(near, str | Path) and Path(near).expanduser().exists():
        columns = [name for name in (reading.x, reading.y) if name is not None]
        return read_table(near, expect=[*columns, *X_NAMES, *Y_NAMES])
    pairs = near
    if isinstance(near, str):
        pairs = [pair.strip("() ").replace(",", " ").split() for pair in near.split(";")]
    try:
        points = np.atleast_2d(np.array(pairs, float))
    except (TypeError, ValueError):
        points = np.empty((0, 0))
    if points.shape[1:] != (2,):
        raise InputError(
            _NEAR, " must be a place such as 354.5,413.6, or a table or layer of places. "
            f"{str(near)[:80]!r} is neither, and is no file.",
        )  # fmt: skip
    return pd.DataFrame(points, columns=["x", "y"])
