"""The study area: the contiguous states, in the paper's projection."""

from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike
from pyproj import Transformer

from kernrisk.base.errors import InputError
from kernrisk.geo.states import contiguous_states, state_names
from kernrisk.inputs.names import name_rows

CRS = "EPSG:5070"
# Outlines are simplified, so schools on a coast or a border can fall just outside them.
_OUTLINE_TOLERANCE_KM = 30

CENSUS_REGIONS = {
    state: region
    for region, members in {
        "Northeast": "CT MA ME NH NJ NY PA RI VT",
        "Midwest": "IA IL IN KS MI MN MO ND NE OH SD WI",
        "South": "AL AR DC DE FL GA KY LA MD MS NC OK SC TN TX VA WV",
        "West": "AZ CA CO ID MT NM NV OR UT WA WY",
    }.items()
    for state in members.split()
}
# The first two digits of an NCES school id or a census tract code.
STATE_OF_FIPS = {
    entry[:2]: entry[2:]
    for entry in """01AL 02AK 04AZ 05AR 06CA 08CO 09CT 10DE 11DC 12FL 13GA 15HI 16ID 17IL 18IN
    19IA 20KS 21KY 22LA 23ME 24MD 25MA 26MI 27MN 28MS 29MO 30MT 31NE 32NV 33NH 34NJ 35NM 36NY
    37NC 38ND 39OH 40OK 41OR 42PA 44RI 45SC 46SD 47TN 48TX 49UT 50VT 51VA 53WA 54WV 55WI 56WY
    60AS 66GU 69MP 72PR 78VI""".split()  # noqa: SIM905
}
_TERRITORIES = {
    "american samoa": "AS",
    "guam": "GU",
    "northern marianas": "MP",
    "puerto rico": "PR",
    "virgin islands": "VI",
    "us virgin islands": "VI",
}


def states() -> gpd.GeoDataFrame:
    """The 48 contiguous states and DC: `state` (postal code) and outlines in EPSG:5070 metres."""
    return _outlines().copy()


@cache
def _outlines() -> gpd.GeoDataFrame:
    return contiguous_states(CRS)


def state_codes(names: pd.Series) -> pd.Series:
    """Postal codes for states given by code or by name. Anything else becomes missing."""
    known = {name.lower(): code for code, name in state_names().items()}
    known |= {code.lower(): code for code in STATE_OF_FIPS.values()}
    known |= _TERRITORIES | {"washington dc": "DC"}
    plain = names.astype("string").str.normalize("NFKC").str.lower()
    plain = plain.str.replace(r"[.,]", "", regex=True).str.strip()
    return plain.map(known).astype("str")


def project(lon: ArrayLike, lat: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude to EPSG:5070 in km; NaN where they are missing or impossible."""
    to_albers = Transformer.from_crs("EPSG:4326", CRS, always_xy=True)
    metres = np.array(to_albers.transform(np.asarray(lon, float), np.asarray(lat, float)))
    x, y = np.where(np.isfinite(metres), metres / 1000, np.nan)
    return x, y


def unproject(x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """EPSG:5070 in km to longitude and latitude."""
    to_degrees = Transformer.from_crs(CRS, "EPSG:4326", always_xy=True)
    return to_degrees.transform(1000 * np.asarray(x, float), 1000 * np.asarray(y, float))


def lies_in_state(frame: pd.DataFrame) -> np.ndarray:
    """Whether each row's `x` and `y` are in or beside the contiguous state it names."""
    inside = np.zeros(len(frame), dtype=bool)
    metres = 1000 * frame[["x", "y"]].to_numpy(dtype=float)
    for state, rows in frame.groupby("state", observed=True).indices.items():
        if state in CENSUS_REGIONS:
            inside[rows] = shapely.contains_xy(_widened_outline(state), *metres[rows].T)
    return inside


@cache
def _widened_outline(state: str) -> shapely.Geometry:
    outline = _outlines().set_index("state").geometry[state]
    widened = outline.simplify(1000).buffer(1000 * _OUTLINE_TOLERANCE_KM)
    shapely.prepare(widened)
    return widened


def check_axis_order(lon: pd.Series, lat: pd.Series, lon_name: str, lat_name: str) -> None:
    """Refuse columns in which most points cannot be degrees in the United States."""
    given = lon.notna() & lat.notna() & ((lon != 0) | (lat != 0))
    wrong = given & ~(lon.between(-180, -60) & lat.between(15, 72))
    if wrong.sum() <= given.sum() / 2:
        return
    if lat[wrong].between(-180, -60).mean() > 0.5:
        fix = "They look swapped: exchange the two headers."
    else:
        fix = "Give decimal degrees, with longitudes negative."
    raise InputError(
        f"Columns {lon_name!r} and {lat_name!r} are not a US longitude and latitude in "
        f"{name_rows(wrong)}. {fix}"
    )
