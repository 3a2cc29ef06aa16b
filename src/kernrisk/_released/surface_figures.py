"""Figures and tables of a bare surface, which the notebooks of earlier releases drew."""

from functools import partial
from pathlib import Path

import geopandas as gpd
import pandas as pd
import plotly.graph_objects as go
import xarray as xr

from kernrisk.plot import interactive, result_text, theme
from kernrisk.plot.contours import LEVEL_SLACK, POINTWISE_LEVELS, covered, passes
from kernrisk.plot.figure import save_figure
from kernrisk.plot.fit_text import findings_of
from kernrisk.plot.geometry import Outlines
from kernrisk.plot.options import MapOptions
from kernrisk.plot.protocol import Fit
from kernrisk.plot.static import save_gif
from kernrisk.plot.surface_map import SurfaceMap


def odds_map(
    surface: xr.Dataset,
    outlines: Outlines = None,
    *,
    familywise: bool = False,
    limit: float | None = None,
) -> go.Figure:
    """The paper's (y, x) map on a log colour scale from 1/limit to limit, with exceedance contours.

    `outlines` are polygons whose union is the window. The legend names only what is drawn.
    """
    content = SurfaceMap(surface, outlines, MapOptions("paper", limit, familywise=familywise))
    return theme.validated(interactive.figure_spec(content))


def number_regions(figure: go.Figure, regions: gpd.GeoDataFrame) -> go.Figure:
    """Write each `region`'s number on a map, at its northern edge so that it hides nothing."""
    scale = 1e-3 if regions.crs else 1
    for label, outline in zip(regions["region"], regions.geometry, strict=True):
        x, y = max(outline.convex_hull.exterior.coords, key=lambda corner: corner[1])
        figure.add_annotation(
            x=x * scale,
            y=y * scale,
            text=f"<b>{label}</b>",
            font={"size": 11, "color": theme.INK},
            bgcolor="rgba(255,255,255,0.85)",
        )
    return figure


def save_map(surface: xr.Dataset, outlines: Outlines, path: Path, *, title: str) -> None:
    """Write a (y, x) surface as a PNG."""
    save_figure(SurfaceMap(surface, outlines), path, width=180, title=title)


def save_animation(surface: xr.Dataset, outlines: Outlines, path: Path, *, title: str) -> None:
    """Write every slice of a (time, y, x) surface as a looping GIF."""
    save_gif(SurfaceMap(surface, outlines), path, title)


def split_by_cluster_test(surface: xr.Dataset, regions: gpd.GeoDataFrame) -> xr.Dataset:
    """Add maps of the regions `passing` the cluster test, and of the exceedance outside them."""
    inside = covered(surface, regions[passes(regions["cluster_p"])])
    if "relative_risk" in surface:
        return surface.assign(passing=inside.astype("f4"), failing=surface["exceedance"] * ~inside)
    # In format 1, a region is a part of the pointwise contour.
    exceedance = surface["exceedance"]
    others = ~inside & (exceedance >= POINTWISE_LEVELS[0] - LEVEL_SLACK)
    return surface.assign(passing=exceedance * ~others, failing=exceedance * ~inside)


def region_rows(result: Fit, most: int) -> pd.DataFrame:
    """The strongest regions that pass the test, in each direction; no rows if there are none."""
    return findings_of(result).table(most, centre=partial(result_text.centre_of, result))
