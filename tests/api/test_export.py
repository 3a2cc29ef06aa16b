"""An asymmetric surface, written out, is found by GDAL where it was put."""

import json
import subprocess
import sys

import geopandas as gpd
import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from pyproj import CRS, Transformer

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
    # The outline lies up to a cell and a half beyond the records, and a cell is 0.13° here.
    assert (west, south, east, north) == pytest.approx((-88, 35.2, -84, 37.6), abs=0.2)


DISC = shapely.Point(1e4, 2e4).buffer(3e5)
AWKWARD = {
    "disc": DISC,
    "ring": DISC - shapely.Point(0, 0).buffer(1e5),
    "corner at the centre": shapely.box(0, 0, 2e5, 2e5),
    "horseshoe": DISC - shapely.Point(0, 0).buffer(1e5) - shapely.box(0, -1e4, 4e5, 1e4),
    "lines": shapely.MultiLineString([DISC.exterior, [(-1e5, 5e4), (0, 5e4), (1e5, 6e4)]]),
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize(("lon", "lat"), [(180, -17), (-179.5, 60), (0, 90), (40, -90), (10, 88)])
def test_geojson_is_valid_at_the_antimeridian_and_the_poles(name, lon, lat, tmp_path):
    shape, crs = AWKWARD[name], CRS(f"+proj=laea +lon_0={lon} +lat_0={lat} +datum=WGS84")
    export.write_geojson(gpd.GeoDataFrame(geometry=[shape], crs=crs), tmp_path / "shape.json")
    written = shapely.from_geojson((tmp_path / "shape.json").read_text()).geoms[0]
    assert written.is_valid
    assert shapely.box(-180, -90, 180, 90).covers(written)
    back = export.from_degrees(gpd.GeoSeries([written]), crs)[0]
    assert back.length == pytest.approx(shape.length, rel=1e-5)
    assert back.area == pytest.approx(shape.area, rel=1e-5)
    if shape.area:
        spots = gpd.GeoSeries.from_xy(*np.random.default_rng(0).normal(0, 2e5, (2, 300)), crs=crs)
        spots = spots[spots.distance(shape.boundary) > 1500]
        assert spots.to_crs(4326).within(written).equals(spots.within(shape))
    else:
        assert max(np.abs(np.diff(line.xy[0])).max() for line in written.geoms) < 90


@pytest.mark.parametrize(("replicates", "levels"), [(9, []), (19, [0.95]), (199, [0.95, 0.995])])
def test_contours_are_drawn_only_at_levels_that_the_replicates_resolve(
    replicates, levels, tmp_path
):
    surface = sloping(0, 0, 1, None).assign_attrs(replicates=replicates)
    surface["familywise_exceedance_lower"] = surface["exceedance"]
    export.write_contours(surface, tmp_path / "contours.geojson")
    features = json.loads((tmp_path / "contours.geojson").read_text())["features"]
    assert [feature["properties"]["level"] for feature in features] == levels + levels[:1]


def test_netcdf_declares_a_cf_version_that_has_its_types(tmp_path):
    surface = sloping(8e5, 1.5e6, 2e4, "EPSG:5070").expand_dims(
        time=pd.date_range("2020", periods=2)
    )
    export.write_netcdf(surface, tmp_path / "surface.nc")
    with netCDF4.Dataset(tmp_path / "surface.nc") as file:
        assert (file["time"].dtype, file.Conventions) == (np.int64, "CF-1.9")
        assert (
            file[file["exceedance"].grid_mapping].grid_mapping_name == "albers_conical_equal_area"
        )
        assert not any("_FillValue" in file[axis].ncattrs() for axis in file.dimensions)


def test_rioxarray_is_loaded_only_when_rio_is_used():
    script = (
        "import sys, xarray; from kernrisk.geo.georeference import with_crs;"
        "surface = with_crs(xarray.Dataset(coords={'x': [0, 1], 'y': [0, 1]}), 5070);"
        "assert 'rioxarray' not in sys.modules; assert surface.rio.crs.to_epsg() == 5070"
    )
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", script], check=True)
