"""Regions as a table with outlines. It describes regions, never single records."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from kernrisk.geo.surfaces import METRES_PER_KM
from kernrisk.model import Lattice

_COLUMNS = {
    "region": int, "states": object, "area": float, "start": object, "end": object,
    "peak_odds_multiplier": float, "observed": float, "expected": float, "cluster_p": float,
    "familywise_p": float, "relative_risk": float, "relative_risk_low": float,
    "relative_risk_high": float, "mirrors_excess": bool,
}  # fmt: skip
# A state is named if it holds this share of the region, or the region this share of it.
_NAMED_SHARE = 0.05


def tabulate_regions(
    rows: list[dict[str, Any]],
    lattice: Lattice,
    crs: Any,
    times: Any,
    states: gpd.GeoDataFrame | None,
    named_areas: bool = False,
) -> gpd.GeoDataFrame:
    """With a `crs`, outlines go from km to metres and areas stay in km²."""
    unit = 1.0 if crs is None else METRES_PER_KM
    outlines = [shapely.transform(row["geometry"], lambda xy: xy * unit) for row in rows]
    columns = _COLUMNS | ({} if lattice.times is None else {"overall_trend": bool})
    columns |= {"areas": str} if named_areas else {}
    table = pd.DataFrame(rows, columns=list(columns)).assign(region=np.arange(len(rows)) + 1)
    table["states"] = [None if states is None else _state_names(o, states) for o in outlines]
    table = table.astype(columns)
    if np.allclose(table["observed"], table["observed"].round(), rtol=0, atol=1e-6):
        table["observed"] = table["observed"].round().astype(int)
    for end in ("start", "end"):
        table[end] = _labelled(table[end].to_numpy(float), lattice.times, times)
    return gpd.GeoDataFrame(table, geometry=outlines, crs=crs)


def _labelled(moments: np.ndarray, axis: np.ndarray | None, labels: Any) -> Any:
    """Times within the map's span, in the terms of its labels."""
    if axis is None:
        return None
    if labels is None:
        return moments.clip(axis[0], axis[-1])
    labels = pd.Index(labels)
    share = (moments.clip(axis[0], axis[-1]) - axis[0]) / ((axis[-1] - axis[0]) or 1)
    return labels[0] + pd.Series(share) * (labels[-1] - labels[0])


def _state_names(outline: shapely.Geometry, states: gpd.GeoDataFrame) -> str:
    """The states under a region, by the area that they contribute."""
    shared = states.intersection(outline).area
    named = shared > _NAMED_SHARE * np.minimum(states.area, shared.sum())
    return " ".join(states["state"][shared[named].sort_values(ascending=False).index])
