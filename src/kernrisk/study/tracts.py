"""Census tracts: their codes, and the tract that each school is in."""

from collections.abc import Mapping
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from kernrisk.base.errors import InputError
from kernrisk.inputs.names import find_column, listing, refuse_values
from kernrisk.inputs.readers.cells import as_text
from kernrisk.inputs.readers.rfiles import read_r_table
from kernrisk.inputs.readers.tables import read_table
from kernrisk.inputs.readers.values import to_ids, to_numbers
from kernrisk.study import sources
from kernrisk.study.config import DeprivationSettings
from kernrisk.study.geography import CENSUS_REGIONS, CRS, STATE_OF_FIPS, check_axis_order, project
from kernrisk.study.reading import reading

TRACT_COLUMNS = (
    *("GEOID", "GEOID10", "GEOID20", "GEO_ID", "census_tract_fips", "tract_fips", "tract_geoid"),
    *("FIPS", "tract_id", "census_tract", "tract"),
)
# The Census Bureau's files of centres of population give a code in parts, of these widths.
_CODE_PARTS = {"STATEFP": 2, "COUNTYFP": 3, "TRACTCE": 6}
_FARTHEST_CENTRE_KM = 150
# Generalised polygons leave some schools on a shore just outside.
_FARTHEST_POLYGON_KM = 1


def read_area_codes(table: pd.DataFrame, column: str | None = None) -> pd.Series:
    """Codes of 11 digits, or of 12 where the table lists block groups."""
    names = (column, *TRACT_COLUMNS) if column else TRACT_COLUMNS
    found = find_column(table, *names, required=False)
    if found is None:
        if all(find_column(table, part, required=False) for part in _CODE_PARTS):
            state, county, tract = (
                to_ids(table[find_column(table, part)], width)
                for part, width in _CODE_PARTS.items()
            )
            return state + county + tract
        raise InputError(
            f"No column is called {names[0]!r} or the like; the columns are "
            f'{listing(table.columns, 12)}. Name the tract code with tract_column = "..." '
            "under [deprivation]."
        )
    written = as_text(table[found]).str.replace(r"^\d+US", "", regex=True)

    def are_codes(width: int) -> pd.Series:
        codes = to_ids(written, width)
        return codes.str.fullmatch(rf"\d{{{width}}}") & codes.str[:2].isin(STATE_OF_FIPS)

    def in_study_area(width: int) -> int:
        state = to_ids(written, width).str[:2].map(STATE_OF_FIPS)
        return int((are_codes(width) & state.isin(CENSUS_REGIONS)).sum())

    width = max((11, 12), key=in_study_area)
    fix = "A tract's code has 11 digits: state, county and tract."
    refuse_values(written, written.notna() & ~are_codes(width), "is not a tract code", fix)
    return to_ids(written, width)


def find_tracts(
    points: np.ndarray, settings: DeprivationSettings, files: Mapping[str, Path]
) -> pd.Series:
    """The tract of each point (x and y in km); missing where none is near."""
    if settings.polygons:
        return _by_polygon(points, settings.polygons, settings.tract_column)
    if settings.centres:
        with reading(settings.centres, "deprivation"):
            table = read_table(settings.centres, expect=(*TRACT_COLUMNS, "LATITUDE", "LONGITUDE"))
            return _by_centre(points, table, settings.tract_column)
    return _by_centre(points, read_r_table(files[sources.CENTRES]), None)


def _by_centre(points: np.ndarray, table: pd.DataFrame, column: str | None) -> pd.Series:
    from scipy.spatial import KDTree

    lon_column = find_column(table, "LONGITUDE", "lon", "lng", "INTPTLONG")
    lat_column = find_column(table, "LATITUDE", "lat", "INTPTLAT")
    lon, lat = to_numbers(table[lon_column]), to_numbers(table[lat_column])
    check_axis_order(lon, lat, lon_column, lat_column)
    x, y = project(lon, lat)
    centres = pd.DataFrame({"tract": read_area_codes(table, column).str[:11], "x": x, "y": y})
    if population := find_column(table, "POPULATION", required=False):
        centres = centres[to_numbers(table[population]) > 0]
    centres = centres.dropna().sort_values("tract", ignore_index=True)
    tree = KDTree(centres[["x", "y"]])
    _, nearest = tree.query(points, distance_upper_bound=_FARTHEST_CENTRE_KM)
    return centres["tract"].reindex(nearest).reset_index(drop=True)


def _by_polygon(points: np.ndarray, path: Path, column: str | None) -> pd.Series:
    with reading(path, "deprivation"):
        layer = read_table(path)
        if not (
            isinstance(layer, gpd.GeoDataFrame)
            and (layer.geometry.geom_type.str.endswith("Polygon")).any()
        ):
            raise InputError("It holds no polygons. Name a shapefile or GeoPackage of tracts.")
        if layer.crs is None:
            raise InputError("It states no coordinate system. Keep a shapefile's .prj beside it.")
        layer = layer.assign(tract=read_area_codes(layer, column).str[:11])
    layer = layer.sort_values("tract", ignore_index=True).to_crs(CRS)
    tree, schools = shapely.STRtree(layer.geometry.to_numpy()), shapely.points(1000 * points)
    found = np.full(len(points), len(layer))
    np.minimum.at(found, *tree.query(schools, predicate="intersects"))
    outside = np.flatnonzero(found == len(layer))
    school, polygon = tree.query_nearest(schools[outside], max_distance=1000 * _FARTHEST_POLYGON_KM)
    np.minimum.at(found, outside[school], polygon)
    return layer["tract"].reindex(found).reset_index(drop=True)
