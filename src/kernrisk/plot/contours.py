"""Which exceedance contours a figure draws, and which regions pass the whole-map tests."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import shapely

from kernrisk.geo.levels import ALPHA as ALPHA
from kernrisk.geo.levels import CONTOUR_LEVELS, LEVEL_SLACK

if TYPE_CHECKING:
    import xarray as xr

POINTWISE_LEVELS = CONTOUR_LEVELS
FAMILYWISE_LEVEL = 1 - ALPHA


@dataclass(frozen=True)
class Contour:
    """A level of one exceedance variable, and the part that it plays in a figure."""

    variable: str
    level: float
    name: str
    role: str


def passes(p: Any) -> Any:
    return p <= ALPHA + LEVEL_SLACK


def resolves(replicates: float, level: float) -> bool:
    """Whether so many replicates can tell a share of `level` from a whole."""
    return 1 / (replicates + 1) <= 1 - level + LEVEL_SLACK


def contours_of(surface: xr.Dataset, familywise: bool) -> list[Contour]:
    """The paper's two pointwise contours or the family-wise ones, where the surface has them.

    A level that the surface's `replicates` attribute cannot resolve is left out.
    """
    low, high = POINTWISE_LEVELS
    if familywise:
        outer = "failing" if "failing" in surface else "exceedance"
        wanted = [
            Contour(outer, low, f"Pointwise {low}", "outer"),
            Contour("passing", low, "Passes the cluster test", "cluster"),
            Contour(
                "familywise_exceedance",
                FAMILYWISE_LEVEL,
                f"Family-wise {FAMILYWISE_LEVEL}",
                "peak",
            ),
        ]
    else:
        wanted = [
            Contour("exceedance", low, f"Exceedance {low}", "outer"),
            Contour("exceedance", high, f"Exceedance {high}", "inner"),
        ]
    replicates = surface.attrs.get("replicates", np.inf)
    return [c for c in wanted if c.variable in surface and resolves(replicates, c.level)]


def covered(surface: xr.Dataset, regions: gpd.GeoDataFrame) -> xr.DataArray:
    """The pixels that lie under any of the regions, during its period."""
    like = surface["residual_log_odds"].transpose(..., "y", "x")
    x, y = surface["x"].values, surface["y"].values
    inside, pixels = np.zeros(like.shape, bool), np.meshgrid(x, y)
    reach = (x[1] - x[0]) / 2
    for region in regions.itertuples():
        period = slice(None)
        if "time" in surface.dims:
            first, last = surface.indexes["time"].get_indexer([region.start, region.end], "nearest")
            period = slice(first, last + 1)
        under = shapely.intersects_xy(region.geometry, *pixels)
        if not under.any():  # It is smaller than a pixel.
            under = shapely.intersects_xy(region.geometry.buffer(1.5 * reach), *pixels)
        inside[period] |= under
    return like.copy(data=inside).drop_attrs()
