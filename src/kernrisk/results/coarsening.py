"""Outlines and maps on a grid of square cells, which show nothing finer than a cell."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
import shapely

if TYPE_CHECKING:
    import xarray as xr

_MAPS = ("relative_risk", "relative_risk_low", "relative_risk_high", "residual_log_odds")
_ROUND_SIDES = np.array([1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
_MOST_CELLS_ACROSS = 64


def cell_side(study_area: shapely.Geometry, cells: float, least: float = 0) -> float:
    """A round length, at which about so many `cells` cover the study area, or fewer."""
    west, south, east, north = study_area.bounds
    finest = max(east - west, north - south) / _MOST_CELLS_ACROSS
    side = max(np.sqrt(study_area.area / cells), finest, least)
    sides = _ROUND_SIDES * 10 ** np.floor(np.log10(side))
    return float(f"{sides[np.searchsorted(sides[:-1], side)]:.2g}")


def _cells_along(low: float, high: float, side: float) -> np.ndarray:
    """Cells are counted from the origin of the map, so that their edges owe nothing to the data."""
    first = np.floor(low / side)
    return np.arange(first, max(np.floor(high / side), first + 1) + 1)


def in_cells(shape: shapely.Geometry, side: float) -> shapely.Geometry:
    """The cells that hold at least half as much of a shape as any does. A small shape gets one."""
    west, south, east, north = shape.bounds
    x, y = np.meshgrid(_cells_along(west, east, side), _cells_along(south, north, side))
    cells = shapely.box(x * side, y * side, (x + 1) * side, (y + 1) * side).ravel()
    plain = shapely.make_valid(shape.simplify(max(east - west, north - south) / 1000))
    shared = shapely.area(shapely.intersection(cells, plain))
    # Two cells would tell that a small shape lies on the line between them.
    if max(east - west, north - south) < side or not shared.any():
        return cells[shared.argmax()]
    return shapely.union_all(cells[shared >= shared.max() / 2]).simplify(0)


def coarse_maps(
    surface: xr.Dataset, study_area: shapely.Geometry, side: float, least: int
) -> xr.Dataset:
    """Each cell's median, which a hot spot smaller than the cell hardly moves.

    The paper's map is left blank where it rests on fewer than `least` expected cases: there it
    is a picture of the kernels about single records.
    """
    import xarray as xr

    from kernrisk.geo.georeference import crs_of, with_crs

    west, south, east, north = study_area.buffer(-1e-6 * side).bounds
    x, y = _cells_along(west, east, side), _cells_along(south, north, side)
    columns, rows = (_pixels_of(c, surface[axis].values, side) for c, axis in ((x, "x"), (y, "y")))
    left, bottom = np.meshgrid(x, y)
    squares = shapely.box(left * side, bottom * side, (left + 1) * side, (bottom + 1) * side)
    inside = shapely.intersects(study_area.buffer(-1e-6 * side), squares)
    axes = {"y": (y + 0.5) * side, "x": (x + 0.5) * side}
    if "time" in surface.dims:
        axes = {"time": surface["time"].values} | axes

    def medians(name: str) -> np.ndarray:
        fine = surface[name].transpose(*axes).values
        fine = np.pad(fine, [(0, 0)] * (fine.ndim - 2) + [(0, 1)] * 2, constant_values=np.nan)
        blocks = fine[..., rows[:, None, :, None], columns[None, :, None, :]]
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            return np.nanmedian(blocks.reshape(*blocks.shape[:-2], -1), axis=-1)

    maps = {}
    for name in (name for name in _MAPS if name in surface):
        shown = inside & (medians("support") >= least) if name == "residual_log_odds" else inside
        values = np.where(shown, medians(name).round(2), np.nan).astype(np.float32)
        title = surface[name].attrs.get("long_name", name)
        maps[name] = (tuple(axes), values, {"long_name": title})
    facts = {"replicates": surface.attrs.get("replicates", 0)}
    return with_crs(xr.Dataset(maps, axes, facts), crs_of(surface))


def _pixels_of(cells: np.ndarray, centres: np.ndarray, side: float) -> np.ndarray:
    """A row of pixel numbers for each cell, filled up with the number past the last pixel."""
    first, last = (np.searchsorted(centres, edge * side) for edge in (cells, cells + 1))
    pixels = first[:, None] + np.arange((last - first).max())
    return np.where(pixels < last[:, None], pixels, len(centres))
