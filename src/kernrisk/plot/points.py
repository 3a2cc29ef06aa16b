"""A user's records and landmarks, as marks on a fit's map."""

from collections.abc import Mapping, Sized
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from kernrisk.base.errors import InputError, Option
from kernrisk.geo.projection import PLANAR, parse_crs, transform
from kernrisk.inputs.names import find_column, listing
from kernrisk.inputs.options import Reading
from kernrisk.inputs.readers.tables import read_table
from kernrisk.inputs.space.coordinates import read_coordinates
from kernrisk.plot.backdrop import Mark
from kernrisk.plot.geometry import Canvas

_FORMS = {
    "records": "a table of points, such as the one that was fitted. A fit stores no coordinates",
    "landmarks": '{"name": (x, y)}, or a table of points with a column `name`',
}


def _table(given: Any, option: str) -> pd.DataFrame:
    if isinstance(given, str | Path):
        return read_table(given)
    if isinstance(given, gpd.GeoSeries):
        return given.to_frame("geometry")
    if isinstance(given, pd.DataFrame):
        return given
    try:
        names = list(given) if isinstance(given, Mapping) else None
        points = [given[name] for name in names] if names else given
        points = [p.coords[0] if isinstance(p, shapely.Point) else p for p in points]
        return pd.DataFrame(np.array(points, dtype=float), names, ["x", "y"])
    except (TypeError, ValueError):
        raise InputError(Option(option), f" must be {_FORMS[option]}.") from None


def _placed(table: pd.DataFrame, parameters: Mapping[str, Any], canvas: Canvas) -> np.ndarray:
    """n × 2 points on the canvas. A layer's own CRS counts before that of the fit's input."""
    named: dict[str, Any] = {axis: parameters[axis] for axis in "xy" if parameters.get(axis)}
    layer = getattr(table, "active_geometry_name", None) and table.crs
    if layer or not all(find_column(table, name, required=False) for name in named.values()):
        named = {}
    crs = PLANAR if not canvas.projected else None if layer else parameters.get("crs")
    found = read_coordinates(table, Reading(**named, crs=crs, decimal=parameters.get("decimal")))
    points = found.values.to_numpy(float)
    return (
        transform(points, found.crs, parse_crs(canvas.crs)) * canvas.scale if found.crs else points
    )


def _inside(points: np.ndarray, canvas: Canvas) -> np.ndarray:
    return shapely.intersects_xy(shapely.box(*canvas.bounds), points)


def record_marks(given: Any, parameters: Mapping[str, Any], canvas: Canvas) -> list[Mark]:
    """Cases over controls, if the table has the fit's outcome as 0 and 1 or by its label."""
    table = _table(given, "records")
    points = _placed(table, parameters, canvas)
    if not (shown := _inside(points, canvas)).any():
        raise InputError("None of ", Option("records"), " lies on the map. Check its coordinates.")
    outcome = table.get((parameters.get("formula") or "").partition("~")[0].strip(" `"))
    if outcome is not None and parameters.get("case_label") is not None:
        outcome = outcome.astype(str) == parameters["case_label"]
    if outcome is None or parameters.get("population") or not outcome.dropna().isin([0, 1]).all():
        return [Mark("case", points[shown].T, "Record")]
    return [
        Mark(pen, points[shown & outcome.isin([value]).to_numpy()].T, pen.capitalize())
        for value, pen in enumerate(("control", "case"))
    ]


def landmark_marks(given: Any, parameters: Mapping[str, Any], canvas: Canvas) -> list[Mark]:
    if isinstance(given, Sized) and not len(given):
        return []
    table = _table(given, "landmarks")
    column = find_column(table, "name", "label", "landmark", "place", required=False)
    unnamed = column is None and pd.api.types.is_integer_dtype(table.index)
    names = np.array(
        [""] * len(table) if unnamed else table[column] if column else table.index, str
    )
    points = _placed(table, parameters, canvas)
    shown = _inside(points, canvas)
    if not shown.all() and (isinstance(given, Mapping) or not shown.any()):
        raise InputError(
            "These of ",
            Option("landmarks"),
            f" lie off the map: {listing(names[~shown])}. Give each as east then north, in the "
            "coordinates of the fitted table.",
        )
    return [Mark("landmark", points[shown].T, texts=tuple(names[shown].tolist()))]
