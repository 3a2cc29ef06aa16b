"""Coordinates as text, under other names, and as polygons."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from kernrisk import InputError
from kernrisk.geo.projection import Plane
from kernrisk.inputs.options import Reading
from kernrisk.inputs.space.coordinates import read_coordinates
from kernrisk.inputs.space.study_area import default_window

LON, LAT = -1.6125, 54.975


def read(columns, **options):
    return read_coordinates(pd.DataFrame(columns, index=[0]), Reading(**options))


def assert_placed(coordinates):
    np.testing.assert_allclose(coordinates.values.to_numpy(), [[LON, LAT]], atol=1e-9)


@pytest.mark.parametrize(
    ("lon", "lat"),
    [
        ("1°36'45\"W", "54°58'30.0\"N"),
        ("1° 36′ 45″ W", "54º 58’ 30'' n"),
        ("W1°36.75'", "N 54°58,5'"),
        ("-1:36:45", "54:58:30"),
        ("-1 36 45", "+54 58 30"),
        ("001-36-45.00W", "54-58-30.00N"),
        ("1d36m45sW", "54d 58m 30s N"),
        ("1 deg 36' 45.00\" West", "54 deg 58 min 30 sec North"),
        ("1.6125°W", "N54.975"),
    ],
)
def test_degrees_minutes_and_seconds(lon, lat):
    for found in (read({"lon": lon, "lat": lat}), read({"place": f"{lat}; {lon}"})):
        assert_placed(found)
        assert found.crs.to_epsg() == 4326


@pytest.mark.parametrize(
    ("lat", "value"), [("-0°30'", -0.5), ("0 30 0 S", -0.5), ("0d30m S", -0.5)]
)
def test_the_sign_holds_under_one_degree(lat, value):
    assert read({"lon": "1°E", "lat": lat}).values["lat"][0] == value


@pytest.mark.parametrize("lon", ["1°75'W", "-1°36'E", "1.5°36'W", "1°36'O", "1.5°O"])
def test_an_impossible_or_ambiguous_angle_is_refused(lon):
    with pytest.raises(InputError, match=r"'lon'.*row 1"):
        read({"lon": lon, "lat": "54°N"})


def test_a_slip_among_numbers_is_no_angle():
    with pytest.raises(InputError, match="row 3"):
        read_coordinates(pd.DataFrame({"x": ["1", "2", "12-15"], "y": 1}), Reading())


def test_compass_letters_show_swapped_columns():
    with pytest.raises(InputError, match="swapped"):
        read({"x": "54°N", "y": "1°W"})


@pytest.mark.parametrize(
    ("name", "cell", "assumed"),
    [
        ("location", "54.975, -1.6125", True),
        ("home", "(54.975,-1.6125)", True),
        ("gps", "54,975; -1,6125", True),
        ("lat, lon", "54.975 -1.6125", False),
        ("lon_lat", "[-1.6125, 54.975]", False),
        ("where", "1°36'45\"W 54°58'30\"N", False),
        ("where", "N 54 58.5 W 1 36.75", False),
        ("WKT", "POINT (-1.6125 54.975)", False),
        ("geom", "SRID=4326;Point Z(-1.6125 54.975 9)", False),
        ("geom", shapely.Point(LON, LAT).wkb_hex, False),
        ("geom", shapely.Point(LON, LAT), False),
    ],
)
def test_one_column_holds_both(name, cell, assumed):
    for named in ({}, {"x": name}, {"x": name, "y": name}):
        found = read({"pressure": "120/80", name: cell}, crs=4326, **named)
        assert_placed(found)
        assert bool(found.notes) == assumed


def test_a_pair_is_x_then_y_on_a_plane_and_past_90_degrees():
    assert read({"coords": "425000, 565000"}, crs=27700).values.iloc[0].tolist() == [425e3, 565e3]
    assert read({"coords": "151.21, -33.87"}, crs=4326).values.iloc[0].tolist() == [151.21, -33.87]


def test_broken_wkt_names_its_row():
    table = pd.DataFrame({"WKT": ["POINT (1 2)", None, "POINT (1"]})
    with pytest.raises(InputError, match="WKT in row 3"):
        read_coordinates(table, Reading())


@pytest.mark.parametrize(
    "names",
    [
        ("Xcoord", "Ycoord"),
        ("X Coordinate", "Y Coordinate"),
        ("POINT_X", "POINT_Y"),
        ("x (km)", "y (km)"),
        ("UTM_E", "UTM_N"),
        ("decimalLongitude", "decimalLatitude"),
        ("home_lon", "home_lat"),
    ],
)
def test_usual_names_are_found(names):
    assert_placed(read({"age_x": 1, "age_y": 2, names[1]: LAT, names[0]: LON}))


def test_a_merges_suffixes_are_no_coordinates():
    with pytest.raises(InputError, match="Name the coordinate columns"):
        read({"age_x": 1, "age_y": 2, "north": 0, "east": 1, "west": 0})


def test_of_two_pairs_the_one_that_suits_the_crs_is_taken():
    both = {"x": 4.0, "y": -66.0, "longitude": LON, "latitude": LAT}
    assert_placed(found := read(both, crs=4326))
    assert "not 'x', 'y'" in found.notes[0]
    assert list(read(both).values) == ["x", "y"]


def test_polygons_count_by_a_point_inside_and_are_the_window():
    horseshoe = shapely.box(0, 0, 9, 9) - shapely.box(1, 1, 9, 8)
    areas = gpd.GeoDataFrame(geometry=[horseshoe, shapely.box(20, 0, 22, 4)])
    found = read_coordinates(areas, Reading())
    points = found.values.to_numpy()
    assert shapely.contains_xy(horseshoe, *points[0])
    assert points[1].tolist() == [21, 2]
    assert default_window(found, Plane(), points).equals(areas.union_all())
