"""A window given as a table of corners, as spatstat, sf, ggplot2 and base R write one."""

import numpy as np
import pandas as pd
import shapely

from kernrisk.base.errors import InputError
from kernrisk.inputs.names import find_column, name_key, name_rows
from kernrisk.inputs.readers.cells import as_text
from kernrisk.inputs.readers.values import to_flags, to_numbers
from kernrisk.inputs.space.angles import to_coordinates

_RING_WORDS = "ring|part|piece|group|poly|polygon|island|shape|feature|region|area|zone"
_RING_NAMES = rf"({_RING_WORDS})(id|no|number|index|name)?|[fps]?id|l[123]|name|vertexpart(ring)?"
_ORDER_NAMES = ("order", "pos")


def from_corners(table: pd.DataFrame, x: str, y: str) -> shapely.Geometry:
    """A ring is a hole if a column says so, or else if it lies within another."""
    table = table.reset_index(drop=True)
    corners = pd.DataFrame({name: to_coordinates(table[name], None)[0] for name in (x, y)})
    divides = corners.isna().all(axis=1)
    gaps = ~np.isfinite(corners).all(axis=1) & ~divides
    named = _ring_columns(table[~divides])
    gaps |= divides & bool(named) & table[named].apply(as_text).notna().any(axis=1)
    if gaps.any():
        raise InputError(f"The window's corner is missing in {name_rows(gaps)}. Fill it in.")
    marks = _hole_marks(table)
    keys = [divides.cumsum(), marks, *(as_text(table[name]) for name in named)]
    if order := find_column(table, *_ORDER_NAMES, required=False):
        corners = corners.loc[
            to_numbers(table[order], strict=False).sort_values(kind="stable").index
        ]
    rings, holes = [], []
    for _, group in corners.dropna().groupby(keys, dropna=False, sort=False):
        for ring in _split_where_closed(group):
            rings.append(_polygon(ring))
            holes.append(marks[ring.index[0]])
    return _nest(np.array(rings), np.array(holes))


def _ring_columns(table: pd.DataFrame) -> list[str]:
    """An `id` that differs in almost every row numbers the corners, not the rings."""
    keys = pd.Series({name: name_key(name) for name in table.columns})
    named = keys.index[keys.str.fullmatch(_RING_NAMES)]
    return [name for name in named if 1 < as_text(table[name]).nunique() <= len(table) / 2]


def _hole_marks(table: pd.DataFrame) -> pd.Series:
    """1 for a hole's corner, 0 for another, or NaN if the table does not say."""
    if sign := find_column(table, "sign", required=False):
        return (to_numbers(table[sign]) < 0).astype(float)
    if hole := find_column(table, "hole", "is_hole", required=False):
        return to_flags(table[hole]).fillna(False).astype(float)
    return pd.Series(np.nan, table.index)


def _split_where_closed(corners: pd.DataFrame) -> list[pd.DataFrame]:
    """A return to the first corner ends a ring."""
    points, rings, start = corners.to_numpy() @ [1, 1j], [], 0
    while start < len(points):
        returns = np.flatnonzero(points[start + 3 :] == points[start])
        end = start + 4 + returns[0] if len(returns) else len(points)
        while end < len(points) and points[end] == points[start]:
            end += 1
        rings.append(corners.iloc[start:end])
        start = end
    return rings


def _polygon(ring: pd.DataFrame) -> shapely.Polygon:
    where = f"The window's ring from row {ring.index[0] + 1}"
    if len(ring.drop_duplicates()) < 3:
        raise InputError(f"{where} has fewer than three corners. Complete it or remove it.")
    if not shapely.linearrings(ring.to_numpy()).is_simple:
        raise InputError(
            f"{where} has corners that are not in order: its edges cross. List them in turn, "
            "and give each ring its own number in a column called id."
        )
    return shapely.polygons(ring.to_numpy())


def _nest(rings: np.ndarray, marks: np.ndarray) -> shapely.Geometry:
    """Land, lakes, islands in those lakes and so on, each laid over the last."""
    inner, outer = shapely.STRtree(rings).query(rings, predicate="covered_by")
    rank = np.argsort(np.lexsort([-np.nan_to_num(marks), -shapely.area(rings)]))
    depth = np.bincount(inner[rank[outer] < rank[inner]], minlength=len(rings))
    holes = np.where(np.isnan(marks), depth % 2, marks) == 1
    shape = shapely.Polygon()
    for level in np.unique(depth):
        shape |= shapely.union_all(rings[(depth == level) & ~holes])
        shape -= shapely.union_all(rings[(depth == level) & holes])
    return shape
