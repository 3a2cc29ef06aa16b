"""Joining a table to a layer of areas. Whatever fails to join, or joins twice, is named."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.areas.ids import as_ids, loose_key, match_ids
from kernrisk.inputs.names import find_column, listing, name_key, name_rows
from kernrisk.inputs.options import Reading
from kernrisk.inputs.readers.tables import read_table

_AREA, _AREAS = Option("area"), Option("areas")
_NAMED = 10
_NAME_COLUMN = re.compile(r".*(name|naam|nom|nome|nombre).*|.*nm|label|county|district|region")


class Join(NamedTuple):
    """`ids` has the rows that joined, and `features` the id of each of the `layer`'s that did."""

    column: str
    ids: pd.Series
    layer: pd.DataFrame
    features: pd.Series


def join_areas(frame: pd.DataFrame, reading: Reading, cautions: list[str]) -> Join:
    layer = _read_layer(reading.areas, reading.area)
    column = _table_key(frame, layer, reading.area)
    given = as_ids(frame[column])
    features = _layer_key(given, layer, cautions)
    if isinstance(layer, gpd.GeoDataFrame) and layer.active_geometry_name is not None:
        features = features.mask(layer.geometry.isna() | layer.geometry.is_empty)
    ids = match_ids(given, features)
    _tell_unjoined_rows(
        given, ids.isna(), features[~features.isin(ids)].dropna(), reading, cautions
    )
    cautions += _respelt(given, ids)
    used = features.isin(ids.dropna())
    if len(spare := features[~used].dropna().unique()):
        cautions.append(
            f"{len(spare):,} polygon(s) of {_AREAS} have no row in the table, and are not mapped: "
            f"{listing(spare, _NAMED)}. If they had no cases, give each a row with a count of 0."
        )
    return Join(column, ids.dropna(), layer[used], features[used])


def find_names(
    layer: pd.DataFrame, features: pd.Series, key: str | None = None
) -> pd.Series | None:
    """Each id's name, if some other column of words is called like one and tells most apart.

    A column that varies within areas names something else, such as a person.
    """
    layer, features = layer.loc[features.dropna().index], features.dropna()
    first = ~features.duplicated()
    names = [
        as_ids(column[first]).set_axis(features[first])
        for name, column in attributes(layer).items()
        if name_key(name) not in (name_key(features.name), name_key(key or ""))
        and _NAME_COLUMN.fullmatch(name_key(name))
        and column.astype(str).groupby(features).nunique().gt(1).mean() < 0.1
    ]
    worded = [one for one in names if one.str.contains(r"[^\d\s.,-]").mean() > 0.9]
    worded = [one for one in worded if not (one == one.index).all()]
    best = max(worded, key=lambda one: one.nunique(), default=None)
    return best if best is not None and best.nunique() >= len(best) / 2 else None


def attributes(layer: pd.DataFrame) -> pd.DataFrame:
    """The columns that hold no shapes."""
    return pd.DataFrame(layer.loc[:, [str(kind) != "geometry" for kind in layer.dtypes]])


def _read_layer(areas: Any, area: str | None) -> pd.DataFrame:
    if isinstance(areas, str | Path):
        return _read_file(areas, area)
    if isinstance(areas, gpd.GeoSeries):
        areas = gpd.GeoDataFrame(geometry=areas)
    if not isinstance(areas, pd.DataFrame) or areas.empty:
        raise InputError(_AREAS, " must be a GIS file or a GeoDataFrame, with an id for each area.")
    unnamed_numbers = not any(areas.index.names) and areas.index.dtype.kind == "i"
    repeated = set(areas.index.names) & set(areas.columns)
    return areas.reset_index(drop=bool(unnamed_numbers or repeated))


def _read_file(path: str | Path, area: str | None) -> pd.DataFrame:
    """The file's one layer of polygons, or else its one layer with the column `area`."""
    for expect in ([], [area] if area else []):
        try:
            return read_table(path, expect=expect)
        except InputError as error:
            if "sheet" not in error.options:
                raise
    raise InputError(
        f"{Path(path).name} has several layers. Save that of the areas as a file of its own, and "
        "name it with ", _AREAS, ".",
    )  # fmt: skip


def _table_key(frame: pd.DataFrame, layer: pd.DataFrame, area: str | None) -> str:
    if area is not None:
        return find_column(frame, area)
    known = attributes(layer)
    shared = [
        name
        for name in attributes(frame).columns
        if (twin := find_column(known, name, required=False)) is not None
        and known[twin].dtype.kind != "f"
        and known[twin].is_unique
    ]
    if len(shared) != 1:
        raise InputError(
            "Name the table's column of areas with ", _AREA, ", so that ", _AREAS, " can be joined "
            f"to it. The columns are {listing(frame.columns, 12)}. To bound the map alone, give "
            "the polygons as ", Option("window"), ".",
        )  # fmt: skip
    return shared[0]


def _layer_key(given: pd.Series, layer: pd.DataFrame, cautions: list[str]) -> pd.Series:
    """The layer's column of the same name, or else the one that holds most of the table's ids."""
    distinct, known = given.dropna().drop_duplicates(), attributes(layer)
    enough = max(1, min(len(distinct), len(layer)) / 2)
    if (twin := find_column(known, str(given.name), required=False)) is not None:
        own = as_ids(known[twin])
        if match_ids(distinct, own).count() >= enough:
            return own
    columns = {name: as_ids(column) for name, column in known.items()}
    matches = {name: match_ids(distinct, ids) for name, ids in columns.items()}
    most = max((found.count() for found in matches.values()), default=0)
    if most < enough and twin is not None and matches[twin].count():
        return columns[twin]
    if most < enough:
        examples = (f"{name} ({listing(ids.dropna()[:1])})" for name, ids in columns.items())
        raise InputError(
            "No column of ", _AREAS, f" holds the values of column {given.name!r}, such as "
            f"{listing(distinct, 3)}. Its columns are {listing(examples, 12, quote=False)}. Write "
            "the ids alike in both, or name another ", _AREA, ".",
        )  # fmt: skip
    best = [name for name, found in matches.items() if found.count() == most]
    # The columns that tie must at least put each id on the same polygon.
    if len({tuple(match_ids(columns[name], distinct).fillna("")) for name in best}) > 1:
        raise InputError(
            f"Columns {listing(best)} of ", _AREAS, f" all hold the values of {given.name!r}, but "
            f"on different polygons. Rename the right one to {given.name!r}.",
        )  # fmt: skip
    numbers = pd.to_numeric(columns[best[0]], errors="coerce")
    if twin is not None or (len(best) == 1 and numbers.diff()[1:].eq(1).all()):
        cautions.append(
            f"Column {given.name!r} was joined on column {best[0]!r} of {_AREAS}, whose values "
            "match best. Check that the two mean the same, and then give them the same name."
        )
    return columns[best[0]]


def _respelt(given: pd.Series, ids: pd.Series) -> list[str]:
    pairs = pd.DataFrame({"given": given, "id": ids}).dropna().drop_duplicates().to_numpy()
    unlike = [f"{one!r} to {other!r}" for one, other in pairs if loose_key(one) != loose_key(other)]
    if not unlike:
        return []
    return [
        f"{len(unlike):,} name(s) in column {given.name!r} were joined by setting aside "
        f"punctuation, or a word such as County: {listing(unlike, 3, quote=False)}."
    ]


def _tell_unjoined_rows(
    given: pd.Series, lost: pd.Series, spare: pd.Series, reading: Reading, cautions: list[str]
) -> None:
    if not lost.any():
        return
    blank, ids = given.isna(), given[lost].dropna().unique()
    faults = [f"is empty in {name_rows(blank)}"] if blank.any() else []
    if len(ids):
        faults.append(
            f"has {len(ids):,} value(s) with no polygon in {_AREAS}, in "
            f"{name_rows(lost & ~blank)}: {listing(ids, _NAMED)}"
        )
    found = f"Column {given.name!r} {', and '.join(faults)}."
    if reading.missing == "drop" and not lost.all():
        cautions.append(f"{found} Those {lost.sum():,} row(s) were left out.")
        return
    unused = f" The polygons with no row are {listing(spare.unique(), _NAMED)}." * bool(len(spare))
    raise InputError(
        f"{found}{unused} Correct the ids, check that both files use the same year's boundaries, "
        "or leave those rows out with ", Option("missing", "drop"), ".",
    )  # fmt: skip
