"""An asymmetric surface, written out, is found by GDAL where it was put."""

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from pyproj import Transformer

from kernrisk.results import export


def sloping(west, south, step, crs):
    """Seven by four pixels, no two alike, with a peak of exceedance in the north-east."""
    exceedance = np.zeros((4, 7))
    exceedance[2, 5] = 1
    layers = {"residual_log_odds": np.arange(28.0).reshape(4, 7), "exceedance": exceedance}
    surface = xr.Dataset(
        {name: (("y", "x"), values) for name, values in layers.items()},
        {"x": west + step * np.arange(7), "y": south + step * np.arange(4)},
    )
    return surface.rio.write_crs(crs) if crs else surface


def gdal_names(folder):
    return folder / "surface.tif", f'NETCDF:"{folder / "surface.nc"}":residual_log_odds'


# A planar x near 360 is the one that GDAL is apt to wrap like a longitude.
@pytest.mark.parametrize("place", [(356, 506, 1.0, None), (8e5, 1.5e6, 2e4, "EPSG:5070")])
def test_every_pixel_is_where_it_was(place, tmp_path):
    surface = sloping(*place)
    export.write_geotiff(surface, tmp_path / "surface.tif")
    export.write_netcdf(surface, tmp_path / "surface.nc")
    pixels = surface["residual_log_odds"].to_series()
    for name in gdal_names(tmp_path):
        with rasterio.open(name) as raster:
            assert raster.crs == place[-1]
            assert [bands[0] for bands in raster.sample((x, y) for y, x in pixels.index)] == list(
                pixels
            )
    back = export.read_netcdf(tmp_path / "surface.nc")
    np.testing.assert_array_equal(back["residual_log_odds"], surface["residual_log_odds"])


def test_contours_circle_the_peak_in_longitude_and_latitude(tmp_path):
    export.write_contours(sloping(8e5, 1.5e6, 2e4, "EPSG:5070"), tmp_path / "contours.geojson")
    lines = gpd.read_file(tmp_path / "contours.geojson")
    peak = Transformer.from_crs(5070, 4326, always_xy=True).transform(9e5, 1.54e6)
    assert list(lines["level"]) == [0.95, 0.995]
    assert lines.convex_hull.contains(shapely.Point(peak)).all()


def test_a_saved_fit_puts_its_hot_spot_on_the_earth(saved):
    folder = saved["spacetime"]
    hot, mirrored = (-87, 35.7), [(-85, 35.7), (-87, 37.1)]
    for name in gdal_names(folder):
        with rasterio.open(name) as raster:
            to_map = Transformer.from_crs(4326, raster.crs.to_wkt(), always_xy=True)
            there, *elsewhere = raster.sample(to_map.transform(*p) for p in (hot, *mirrored))
            assert raster.res[0] == pytest.approx(380_000 / 32, rel=0.05)
        assert there[-2] > 1.5
        assert there[0] < 1
        assert np.max(elsewhere) < 1
    assert gpd.read_file(folder / "regions.geojson").geometry[0].contains(shapely.Point(hot))
    west, south, east, north = gpd.read_file(folder / "map_outline.geojson").total_bounds
    assert (west, south, east, north) == pytest.approx((-88, 35.2, -84, 37.6), abs=0.15)
