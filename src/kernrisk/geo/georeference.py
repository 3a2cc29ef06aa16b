"""A Dataset's CRS, kept as CF and rioxarray keep it, without the second that rioxarray takes."""

import importlib
from typing import Any

import numpy as np
import xarray as xr
from affine import Affine
from pyproj import CRS

GRID_MAPPING = "spatial_ref"


class _RioOnFirstUse:
    """Stands in for the `.rio` accessor until someone uses it."""

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None:
            # So that rioxarray finds the name free, and replaces this without a warning.
            raise AttributeError("rio")
        importlib.import_module("rioxarray")
        return instance.rio


for _labelled in (xr.Dataset, xr.DataArray):
    if not hasattr(_labelled, "rio"):
        _labelled.rio = _RioOnFirstUse()  # type: ignore[union-attr]


def crs_of(surface: xr.Dataset | xr.DataArray) -> CRS | None:
    for variable in (*surface.coords.values(), *getattr(surface, "data_vars", {}).values()):
        if wkt := variable.attrs.get("crs_wkt") or variable.attrs.get(GRID_MAPPING):
            return CRS.from_wkt(wkt)
    return None


def pixel_transform(surface: xr.Dataset | xr.DataArray) -> Affine:
    """From a pixel's column and row to its first corner, for evenly spaced `x` and `y`."""
    x, y = (surface[axis].to_numpy() for axis in "xy")
    across, up = ((centres[-1] - centres[0]) / max(len(centres) - 1, 1) for centres in (x, y))
    across, up = across or abs(up), up or -abs(across)
    return Affine(across, 0, x[0] - across / 2, 0, up, y[0] - up / 2)


def with_crs(dataset: xr.Dataset, crs: Any) -> xr.Dataset:
    """A copy whose grid mapping, transform and axis attributes all follow its coordinates."""
    if crs is None:
        return dataset.copy()
    crs = CRS.from_user_input(crs)
    mapping = crs.to_cf()
    mapping[GRID_MAPPING] = mapping["crs_wkt"]
    mapping["GeoTransform"] = " ".join(str(float(n)) for n in pixel_transform(dataset).to_gdal())
    dataset = dataset.copy().assign_coords({GRID_MAPPING: ((), np.int32(0), mapping)})
    for axis, attributes in _axis_attributes(crs).items():
        dataset.variables[axis].attrs |= attributes | {"axis": axis.upper()}
    for name in dataset.data_vars:
        if {"x", "y"} <= set((variable := dataset.variables[name]).dims):
            variable.attrs.pop("grid_mapping", None)
            variable.encoding["grid_mapping"] = GRID_MAPPING
    return dataset


def _axis_attributes(crs: CRS) -> dict[str, dict[str, str]]:
    if crs.is_geographic:
        return {
            "x": {"standard_name": "longitude", "units": "degrees_east"},
            "y": {"standard_name": "latitude", "units": "degrees_north"},
        }
    metres = crs.axis_info[0].unit_conversion_factor
    return {
        axis: {
            "long_name": f"{axis} coordinate of projection",
            "standard_name": f"projection_{axis}_coordinate",
            "units": "metre" if metres == 1 else f"{metres} metre",
        }
        for axis in "xy"
    }
