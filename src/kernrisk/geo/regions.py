"""Exceedance regions as a table with outlines. It describes regions, never single records."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from rasterio.features import shapes
from scipy import ndimage

from kernrisk.geo.surfaces import METRES_PER_KM
from kernrisk.model import Clusters

_COLUMNS = ["region", "states", "area", "start", "end", "peak_odds_multiplier"]
# A state is named if it holds this share of the region, or the region this share of it.
_NAMED_SHARE = 0.05


def region_table(
    clusters: Clusters, surface: xr.Dataset, states: gpd.GeoDataFrame | None = None
) -> gpd.GeoDataFrame:
    """One row a region, strongest first, in the coordinates of `surface`.

    `area` is the ground that the region ever covers: km² with a CRS, else the unit squared.
    `states` has a `state` column. Columns that do not apply are left empty.
    """
    crs, transform = surface.rio.crs, surface.rio.transform(recalc=True)
    log_odds = surface["residual_log_odds"].to_numpy()
    times = surface["time"].to_numpy() if "time" in surface.dims else None
    rows, outlines = [], []
    for number, box in enumerate(ndimage.find_objects(clusters.labels), start=1):
        inside = clusters.labels[box] == number
        ground = np.zeros(log_odds.shape[-2:], np.uint8)
        ground[box[-2:]] = inside if times is None else inside.any(axis=0)
        pieces = shapes(ground, mask=ground > 0, transform=transform)
        outline = shapely.union_all([shapely.geometry.shape(piece) for piece, _ in pieces])
        outlines.append(outline)
        rows.append(
            (
                number,
                None if states is None else state_names_under(outline, states),
                outline.area / (1 if crs is None else METRES_PER_KM**2),
                *((None, None) if times is None else times[box[0]][[0, -1]]),
                float(np.exp(log_odds[box][inside].max())),
            )
        )
    table = pd.DataFrame(rows, columns=_COLUMNS).assign(
        observed=np.rint(clusters.observed).astype(int),
        expected=clusters.expected,
        cluster_p=clusters.cluster_p,
        familywise_p=clusters.familywise_p,
    )
    return gpd.GeoDataFrame(table, geometry=outlines, crs=crs)


def state_names_under(outline: shapely.Geometry, states: gpd.GeoDataFrame) -> str:
    """The states under a region, by the area that they contribute."""
    shared = states.intersection(outline).area
    named = shared > _NAMED_SHARE * np.minimum(states.area, shared.sum())
    return " ".join(states["state"][shared[named].sort_values(ascending=False).index])
