import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod

from kernrisk import InputError
from kernrisk.geo.projection import Plane
from kernrisk.geo.states import states_under
from kernrisk.inputs.space.coordinates import Coordinates
from kernrisk.inputs.space.study_area import default_window, hull_window, read_window

CORNERS = [(-88.5, 36.5), (-84.5, 36.25), (-84.75, 38.5), (-86.5, 38.0), (-88.25, 38.25)]
POLYGON = shapely.Polygon(CORNERS)
SHAPES = gpd.GeoSeries([POLYGON], crs=4326)

WRITERS = {
    "plain.geojson": SHAPES.to_file,
    "marked.geojson": lambda path: path.write_text(SHAPES.to_json(), "utf-16"),
    "bare.json": lambda path: path.write_text(shapely.to_geojson(POLYGON), "utf-8-sig"),
    "line.geojson": SHAPES.exterior.to_file,
    "pieces.gpkg": gpd.GeoSeries(
        [POLYGON & shapely.box(west, 30, west + 4, 40) for west in (-90, -86)], crs=4326
    ).to_file,
    "mercator.shp": SHAPES.segmentize(0.02).to_crs(3857).to_file,
    "corners.csv": lambda path: pd.DataFrame(CORNERS, columns=["Lon", "Lat"]).to_csv(
        path, sep=";", decimal=",", index=False
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_window_is_the_same_however_it_was_saved(name, table, load, tmp_path):
    WRITERS[name](tmp_path / name)
    read, expected = (load(table, window=window).window for window in (tmp_path / name, POLYGON))
    assert (read ^ expected).area < 1e-5 * expected.area


def test_the_plane_is_equal_area_and_in_km(table, load):
    records, earth = load(table, window=POLYGON), Geod(ellps="WGS84")
    area, _ = earth.geometry_area_perimeter(POLYGON.segmentize(0.01))
    assert records.window.area == pytest.approx(area / 1e6, rel=1e-5)
    first, last = table.loc[records.positions[[0, -1]], ["x", "y"]].to_numpy()
    distance = np.linalg.norm(records.sample.points[0] - records.sample.points[-1])
    assert distance == pytest.approx(earth.inv(*first, *last)[2] / 1000, rel=1e-3)


def test_records_and_window_may_straddle_the_antimeridian(table, load):
    moved = table.assign(x=(table["x"] + 86.5) % 360 - 180)
    window = shapely.Polygon([(178, 36), (-178, 36), (-178, 38), (178, 38)])
    records = load(moved, window=window)
    assert records.in_window.all()
    assert np.ptp(records.sample.points[:, 0]) == pytest.approx(265, abs=10)


def test_one_geopackage_can_hold_both_records_and_window(table, load, tmp_path):
    path = tmp_path / "study.gpkg"
    points = gpd.points_from_xy(table.pop("x"), table.pop("y"), crs=4326)
    SHAPES.to_file(path, layer="area")
    gpd.GeoDataFrame(table, geometry=points).to_file(path, layer="people")
    assert load(path, window=path).window.equals(load(path, window=POLYGON).window)


def test_planar_geojson_is_not_taken_for_degrees(tmp_path):
    square = shapely.box(350, 500, 450, 650)
    (path := tmp_path / "window.geojson").write_text(shapely.to_geojson(square))
    assert read_window(path, Plane()).equals(square)


def test_holes_stay_and_a_crossed_outline_is_mended():
    ring = shapely.box(0, 0, 4, 4) - shapely.box(1, 1, 2, 2)
    assert read_window(ring, Plane()).area == 15
    assert read_window(shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]), Plane()).area == 2


@pytest.mark.parametrize("corner", [float("nan"), None, "west"])
def test_a_broken_feature_is_not_left_out_of_the_window(corner, tmp_path):
    content = json.loads(gpd.GeoSeries([POLYGON, POLYGON]).to_json())
    content["features"][1]["geometry"]["coordinates"][0][0][0] = corner
    (path := tmp_path / "window.geojson").write_text(json.dumps(content))
    with pytest.raises(InputError, match=r"broken shape|no readable shape in row 2"):
        read_window(path, Plane())


@pytest.mark.parametrize(
    ("window", "message"),
    [
        (shapely.Point(1, 2), "no polygon with any area"),
        ((0, 0, 1, 1), "must hold polygons"),
        (pd.DataFrame({"x": [0, 2, 2, 0], "y": [0, 2, 0, 2]}), "not in order"),
        (pd.DataFrame({"x": [0, 2, None, 0], "y": [0, 0, 2, 2]}), "missing in row 3"),
        ("absent.shp", "does not exist"),
    ],
)
def test_what_is_no_window_gets_a_message(window, message):
    with pytest.raises(InputError, match=message):
        read_window(window, Plane())


def test_states_are_found_in_the_us_alone():
    kentucky = gpd.GeoSeries([shapely.box(-87, 36.3, -86, 37.3)], crs=4326).to_crs(3857)
    assert set(states_under(kentucky)["state"]) == {"KY", "TN"}
    assert states_under(gpd.GeoSeries([shapely.box(-2, 54, -1, 55)], crs=4326)) is None
    assert states_under(gpd.GeoSeries([POLYGON])) is None


def square(low, high):
    return [(low, low), (high, low), (high, high), (low, high)]


# An island with a lake, an islet in the lake, and a second island.
RINGS = [square(0, 10), square(2, 8), square(4, 5), square(20, 23)]


def ring_table(rings=RINGS, **of_ring):
    table = pd.DataFrame([(*xy, n) for n, ring in enumerate(rings) for xy in ring])
    extra = {name: np.array(values)[table[2]] for name, values in of_ring.items()}
    return pd.DataFrame({"x": table[0], "y": table[1], **extra})


CORNER_TABLES = {
    "spatstat": ring_table(id=[1, 2, 3, 4], sign=[1, -1, 1, 1]),
    "ids alone": ring_table(island=list("abcd")),
    "sf": ring_table(L1=[1, 2, 1, 1], L2=[1, 1, 2, 3]),
    "ggplot2": ring_table(group=[1.1, 1.2, 1.3, 2.1], hole=[False, True, False, False])
    .assign(order=range(16))
    .sample(frac=1, random_state=0),
    "gaps": ring_table([[*ring, (None, None)] for ring in RINGS]),
    "closed": ring_table([[*ring, ring[0]] for ring in RINGS]).assign(id=range(20)),
    "WKT": pd.DataFrame(
        {
            "WKT": [shapely.Polygon(RINGS[0], RINGS[1:2]).wkt]
            + [shapely.Polygon(ring).wkt for ring in RINGS[2:]]
        }
    ),
}


@pytest.mark.parametrize("layout", CORNER_TABLES)
def test_a_table_of_corners_may_hold_several_rings_and_holes(layout, tmp_path):
    CORNER_TABLES[layout].to_csv(tmp_path / "window.csv", index=False, na_rep="NA")
    window = read_window(tmp_path / "window.csv", Plane())
    assert (window.area, len(window.geoms)) == (100 - 36 + 1 + 9, 3)


def default(points):
    return default_window(Coordinates(pd.DataFrame(points), None), Plane(), points)


def test_the_default_window_leaves_out_a_bay_and_keeps_its_bounds():
    points = np.random.default_rng(0).uniform(0, 100, (1500, 2))
    points = points[np.hypot(*(points - [100, 50]).T) > 35]
    window = default(points)
    assert not shapely.contains_xy(window, 90, 50)
    assert shapely.contains_xy(window, *points.T).all()
    assert window.bounds == hull_window(points).bounds


@pytest.mark.parametrize("rural", [40, 300])
def test_sparse_countryside_is_no_bay(rural):
    generator = np.random.default_rng(rural)
    points = np.vstack([generator.normal(50, 2, (2000, 2)), generator.uniform(0, 100, (rural, 2))])
    assert default(points).equals(hull_window(points))
