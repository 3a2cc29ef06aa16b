"""Where each row is: at its own coordinates, or at its area's polygon."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from kernrisk.base.errors import InputError, Option
from kernrisk.geo.projection import PLANAR, Plane, transform
from kernrisk.inputs.areas.ids import as_ids, one_spelling
from kernrisk.inputs.areas.join import attributes, find_names, join_areas
from kernrisk.inputs.areas.shapes import on_plane, union_of
from kernrisk.inputs.names import find_column, listing, name_key, name_rows
from kernrisk.inputs.options import Reading
from kernrisk.inputs.sets import number_groups
from kernrisk.inputs.space.coordinates import Coordinates, read_coordinates

_ID_COLUMN = re.compile(r".*(id|code|fips|cd|no|key)\d*|area|tract|county|district|region|zip")
_OFFICIAL_CODE = re.compile(r"fips|geoid|code")
# No country's areas all lie within this many metres of a projection's origin.
_NEAR_ORIGIN = 5000


@dataclass(frozen=True, eq=False)
class Areas:
    """In the order of `Sample.areas`. `shapes` are in the units of the sample's points."""

    ids: np.ndarray
    names: np.ndarray | None
    shapes: np.ndarray | None

    @property
    def labels(self) -> list[str]:
        """What to call each area. Namesakes are told apart by their ids."""
        if self.names is None:
            return list(self.ids)
        names = pd.Series(self.names).fillna(pd.Series(self.ids))
        return list(names.mask(names.duplicated(keep=False), names + " (" + self.ids + ")"))


@dataclass(frozen=True, eq=False)
class Located:
    """`coordinates` and `ids` are by row, and lack rows that have no polygon.

    `polygons` and `names` are by id. `by_id` says that the rows are placed by their ids alone.
    """

    coordinates: Coordinates
    ids: pd.Series | None = None
    polygons: gpd.GeoSeries | None = None
    names: pd.Series | None = None
    by_id: bool = False

    def study_area(self, rows: pd.Index) -> gpd.GeoSeries | None:
        """The union of those rows' polygons, in the polygons' own system."""
        if self.polygons is None or self.ids is None:
            return None
        return union_of(self.polygons[self.polygons.index.isin(self.ids.loc[rows])])

    def named_from(self, frame: pd.DataFrame, key: str | None) -> "Located":
        """With the table's names for the areas, if the polygons bring none."""
        if self.names is not None or self.ids is None:
            return self
        return replace(self, names=find_names(frame, self.ids, key))

    def for_recipe(self, rows: pd.Index) -> dict[str, Any]:
        """What `predict` needs to place a new row by its id."""
        if not self.by_id or self.ids is None:
            return {}
        first = self.ids.loc[rows].drop_duplicates().sort_values()
        places = self.coordinates.values.loc[first.index].to_numpy().tolist()
        return {"area": self.ids.name, "places": dict(zip(first, places, strict=True))}

    def number(self, placed: pd.DataFrame, plane: Plane) -> tuple[np.ndarray | None, Areas | None]:
        """Each placed row's area, numbered from west to east so that no draw depends on an id."""
        if self.ids is None:
            return None, None
        codes, ids = pd.factorize(self.ids.loc[placed.index], sort=True)
        in_order = pd.unique(codes[np.lexsort([codes, *placed.to_numpy().T[::-1]])])
        ids = ids[in_order]
        return np.argsort(in_order)[codes], Areas(
            ids.to_numpy(object),
            None if self.names is None else self.names[ids].to_numpy(object),
            None if self.polygons is None else on_plane(self.polygons[ids], plane),
        )


def locate(frame: pd.DataFrame, reading: Reading, cautions: list[str]) -> Located:
    if reading.areas is not None:
        return _from_layer(frame, reading, cautions)
    own = _read_places(frame, reading)
    if reading.area is None:
        return Located(own) if own.areas is None else _from_own_polygons(frame, own)
    ids = one_spelling(as_ids(frame[find_column(frame, reading.area)]))
    shaped = own
    if own.areas is None and getattr(frame, "active_geometry_name", None) is not None:
        with suppress(InputError):
            shaped = _read_places(frame, replace(reading, x=None, y=None, crs=None))
    if shaped.areas is None:
        return Located(own, ids)
    known = ids.notna() & shaped.values.notna().all(axis=1)
    located = _at_polygons(ids, frame[known], ids[known], shaped, cautions)
    if shaped is own:
        return located
    if (beside := _at_own_places(own, located, reading, cautions)) is None:
        cautions.append(
            f"Columns {own.label} are not in the system of the table's polygons, so these are not "
            f"drawn. To use them, leave out {Option('x')} and {Option('y')}."
        )
    return beside or Located(own, ids)


def _read_places(table: pd.DataFrame, reading: Reading) -> Coordinates:
    """Polygons in km are often stored under a system in metres, which is then set aside."""
    found = read_coordinates(table, reading)
    if (polygons := found.areas) is None:
        return found
    if reading.crs is None and found.crs is not None and found.crs.is_projected:
        bounds = polygons.total_bounds * found.crs.axis_info[0].unit_conversion_factor
        if bounds.min() >= 0 and bounds.max() < _NEAR_ORIGIN:
            note = (
                "The polygons' stored coordinate system puts them all within 5 km of its origin, "
                "as happens when they are really in km. They were taken as planar, so distances "
                f"are in their own unit. Confirm that with {Option('crs', PLANAR)}."
            )
            found = replace(found, crs=None, notes=(note,), stated_planar=True)
    return replace(found, areas=polygons.set_crs(found.crs, allow_override=True))


def _from_own_polygons(frame: pd.DataFrame, own: Coordinates) -> Located:
    """Rows with the same polygon are one area. A column that matches the polygons names them."""
    assert own.areas is not None
    known = own.values.notna().all(axis=1)
    area = pd.Series(number_groups(c for _, c in own.values[known].items()), frame.index[known])
    first, table = ~area.duplicated(), attributes(frame)[known]
    ids = as_ids(area.index.to_series().groupby(area).transform("min") + 1).rename("area")
    coded = [name for name in table if _ID_COLUMN.fullmatch(name_key(name))]
    coded.sort(key=lambda name: not _OFFICIAL_CODE.search(name_key(name)))
    for name in dict.fromkeys([*coded, *(n for n in table if table[n].dtype.kind == "O")]):
        if table.loc[first, name].astype(str).nunique() < first.sum():
            continue
        text = as_ids(table[name])
        plain = name in coded or text.str.contains(r"[^\d\s.,e+-]").all()
        if plain and text.str.len().max() < 100 and text.groupby(area).nunique().eq(1).all():
            ids = text
            break
    polygons = own.areas[known][first].set_axis(ids[first])
    return Located(own, ids.reindex(frame.index), polygons, find_names(table, ids))


def _from_layer(frame: pd.DataFrame, reading: Reading, cautions: list[str]) -> Located:
    join = join_areas(frame, reading, cautions)
    frame, own = frame.loc[join.ids.index], None
    if reading.x is not None:
        own = read_coordinates(frame, reading)
    else:
        # Unnamed coordinates are used if they say more than the area does, or `crs` is for them.
        with suppress(InputError):
            found = read_coordinates(frame, reading)
            finer = found.values.groupby(join.ids).nunique().to_numpy().max() > 1
            described = reading.crs is not None and found.crs is not None
            own = found if found.areas is None and (finer or described) else None
    of_layer = Reading(crs=reading.crs if own is None else None)
    try:
        shaped = _read_places(join.layer, of_layer)
    except InputError as error:
        if "crs" in error.options:
            raise
        raise InputError(Option("areas"), " must hold a polygon for each area.") from error
    located = _at_polygons(join.ids, join.layer, join.features, shaped, cautions)
    if own is None:
        return located
    if (beside := _at_own_places(own, located, reading, cautions)) is None:
        raise InputError(
            f"Columns {own.label} do not lie in their rows' polygons. Give their system with ",
            Option("crs"), ", or leave the coordinates out and let ", Option("areas"),
            " place the rows.",
        )  # fmt: skip
    return beside


def _at_polygons(
    ids: pd.Series, layer: pd.DataFrame, features: pd.Series, shaped: Coordinates, notes: list[str]
) -> Located:
    """Each row at the centre of its area, which may come in several features."""
    places = shaped.values.loc[features.index].set_axis(features)
    distinct = ~places.assign(id=places.index).duplicated().to_numpy()
    places, polygons = places[distinct], None
    if shaped.areas is not None:
        polygons = shaped.areas.loc[features.index].set_axis(features)[distinct]
    if len(split := places.index[places.index.duplicated()].unique()):
        if polygons is None:
            raise InputError(Option("areas"), f" has several places for {listing(split)}.")
        notes.append(
            f"{len(split):,} area(s) have several polygons, which were taken as parts of one: "
            f"{listing(split, 10)}. If they are namesakes, give {Option('area')} a unique code."
        )
        parts = polygons[split].make_valid().groupby(level=0).agg(shapely.union_all)
        polygons = polygons[~polygons.index.duplicated()].copy()
        polygons.loc[parts.index] = parts.to_numpy()
        whole = gpd.GeoDataFrame(geometry=polygons.reset_index(drop=True))
        centres = read_coordinates(whole, Reading(crs=shaped.crs or PLANAR)).values
        places = centres.set_axis(polygons.index)
    values = places.reindex(ids).set_axis(ids.index)
    coordinates = replace(shaped, values=values, areas=None)
    return Located(coordinates, ids, polygons, find_names(layer, features), by_id=True)


def _at_own_places(
    own: Coordinates, located: Located, reading: Reading, cautions: list[str]
) -> Located | None:
    """Rows at their own coordinates, with their areas' polygons. None if the two disagree."""
    if located.polygons is None:
        return Located(own, located.ids, None, located.names)
    crs, points = located.coordinates.crs, own.values.to_numpy()
    if own.crs is not None and crs is not None:
        points = transform(points, own.crs, crs)
    west, south, east, north = located.polygons.bounds.reindex(located.ids).to_numpy().T
    # Boundaries are often drawn roughly, so a point may miss by its area's own size.
    away = np.abs(points - np.c_[west + east, south + north] / 2).max(axis=1)
    astray = pd.Series(away > 1.5 * np.maximum(east - west, north - south), own.values.index)
    if astray.mean() > 0.5:
        return None
    if astray.any():
        cautions.append(
            f"Columns {own.label} lie far from the row's own polygon in {name_rows(astray)}. Check "
            "the coordinates and the area there."
        )
    if own.crs is None and reading.crs is None:
        own = replace(own, crs=crs, stated_planar=located.coordinates.stated_planar)
    polygons = located.polygons.set_crs(crs or own.crs, allow_override=True)
    return Located(own, located.ids, polygons, located.names)
