"""Which exceedance contours a figure draws, and which regions pass the whole-map tests."""

from dataclasses import dataclass
from typing import Any, Literal

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr
from scipy import ndimage

from kernrisk.geo.levels import CONTOUR_LEVELS, LEVEL_SLACK

POINTWISE_LEVELS = CONTOUR_LEVELS
FAMILYWISE_LEVEL = 0.95
ALPHA = round(1 - FAMILYWISE_LEVEL, 6)


@dataclass(frozen=True)
class Contour:
    """A level of one exceedance variable, and the part that it plays in a figure."""

    variable: str
    level: float
    name: str
    role: Literal["outer", "cluster", "inner"]


def passes(p: Any) -> Any:
    return p <= ALPHA + LEVEL_SLACK


def contours_of(surface: xr.Dataset, familywise: bool) -> list[Contour]:
    """The paper's two pointwise contours or the family-wise ones, where the surface has them."""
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
                "inner",
            ),
        ]
    else:
        wanted = [
            Contour("exceedance", low, f"Exceedance {low}", "outer"),
            Contour("exceedance", high, f"Exceedance {high}", "inner"),
        ]
    return [contour for contour in wanted if contour.variable in surface]


def _label_of(region: Any, labels: np.ndarray, surface: xr.Dataset) -> int:
    """A region's label: the one that covers most of its ground during its period."""
    ground = shapely.intersects_xy(region.geometry, *np.meshgrid(surface["x"], surface["y"]))
    if "time" in surface.dims:
        first, last = surface.indexes["time"].get_indexer([region.start, region.end], "nearest")
        labels = labels[first : last + 1]
    columns = labels[..., ground].reshape(-1, ground.sum())
    found = np.unique(columns[columns > 0])
    return max(found, key=lambda label: (columns == label).any(axis=0).sum(), default=-1)


def split_by_cluster_test(surface: xr.Dataset, regions: gpd.GeoDataFrame) -> xr.Dataset:
    """Add the exceedance of the regions `passing` the cluster test, and of those `failing` it."""
    exceedance = surface["exceedance"].transpose(..., "y", "x")
    labels, _ = ndimage.label(exceedance >= POINTWISE_LEVELS[0] - LEVEL_SLACK)
    chosen = regions[passes(regions["cluster_p"])].itertuples()
    passing = np.isin(labels, [_label_of(region, labels, surface) for region in chosen])
    return surface.assign(
        passing=exceedance.where(passing | (labels == 0), 0), failing=exceedance.where(~passing, 0)
    )
