"""The states of the US, which name regions there and bound the school study.

The outlines are the Census Bureau's TIGER/Line of 2009, as simplified by the Bokeh project.
"""

from functools import cache
from pathlib import Path

import geopandas as gpd
import shapely

from kernrisk.geo.projection import WGS84

_CONTIGUOUS_US = shapely.box(-125, 24, -66, 50)


@cache
def _stored() -> gpd.GeoDataFrame:
    return gpd.read_parquet(Path(__file__).with_name("us_states.parquet"))


def state_names() -> dict[str, str]:
    """The 50 states and DC, by postal code."""
    return dict(zip(_stored()["state"], _stored()["name"], strict=True))


def contiguous_states(crs: object) -> gpd.GeoDataFrame:
    """The 48 contiguous states and DC: `state` (postal code) and outlines in `crs`."""
    contiguous = _stored().loc[~_stored()["state"].isin(["AK", "HI"]), ["state", "geometry"]]
    return contiguous.to_crs(crs).reset_index(drop=True)


def states_under(window: gpd.GeoSeries) -> gpd.GeoDataFrame | None:
    """The contiguous US states that a window touches, in its CRS; None if it touches none."""
    if window.crs is None or not window.to_crs(WGS84).envelope.intersects(_CONTIGUOUS_US).any():
        return None
    outlines = contiguous_states(window.crs)
    outlines.geometry = outlines.make_valid()
    touched = outlines[outlines.intersects(window.union_all())]
    return touched if len(touched) else None
