import json
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from pyproj import Geod
from scipy.spatial import KDTree

from kernrisk import InputError
from kernrisk.geo.projection import Plane
from kernrisk.geo.states import states_under
from kernrisk.inputs.space.coarse_cells import CoarseCells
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
    assert window.bounds == pytest.approx(hull_window(points).bounds, abs=1)


@pytest.mark.parametrize("rural", [40, 300])
def test_sparse_countryside_is_no_bay(rural):
    generator = np.random.default_rng(rural)
    points = np.vstack([generator.normal(50, 2, (2000, 2)), generator.uniform(0, 100, (rural, 2))])
    assert default(points).equals(hull_window(points))


def scattered(seed):
    """Towns of any shape, from a handful of records up. Every other one has a bay."""
    generator = np.random.default_rng(seed)
    points = generator.uniform(0, 100, ([5, 1500, 60, 3000][seed % 4], 2))
    return points[np.hypot(*(points - [100, 50]).T) > 35 * (seed % 2)] * [1, 1 + seed / 4]


def arc_centres(corners):
    """The centre of the circle through each three corners in a row."""
    a, b, c = (np.roll(corners @ [1, 1j], shift) for shift in range(3))
    turn = (c - a) / (b - a)
    bends = abs(turn.imag) > 1e-9
    a, b, turn = a[bends], b[bends], turn[bends]
    centres = a + (b - a) * (turn - abs(turn) ** 2) / (2j * turn.imag)
    return np.column_stack([centres.real, centres.imag])


@pytest.mark.parametrize("seed", range(8))
def test_the_default_outline_holds_every_record_and_marks_none(seed):
    points = scattered(seed)
    window, cell = default(points), abs(CoarseCells.of(points).step)
    assert window.is_valid and shapely.contains_xy(window, *points.T).all()
    corners = np.unique(shapely.get_coordinates(window), axis=0, return_index=True)
    corners = corners[0][np.argsort(corners[1])]
    assert KDTree(points).query(corners)[0].min() > 0.2 * cell
    # An arc's centre may fall near some record by chance, but not on one.
    assert KDTree(points).query(arc_centres(corners))[0].min() > 0.005 * cell


def test_an_outermost_record_can_move_within_its_cell_unseen():
    points = np.random.default_rng(0).normal(size=(2000, 2)) * [2, 1]
    cells, far = CoarseCells.of(points), np.argmax(points[:, 0])
    middle = (((points[far] @ [1, 1j]) - cells.centre) / cells.step).round()
    outlines = []
    for within in (-0.4j, 0.4j):
        place = cells.centre + cells.step * (middle + within)
        points[far] = place.real, place.imag
        outlines.append(default(points))
    assert shapely.hausdorff_distance(*outlines) < 0.1 * abs(cells.step)


@pytest.mark.parametrize("seed", range(4))
def test_the_default_outline_turns_slides_and_scales_with_the_records(seed):
    def moved(xy):
        turned = (xy @ [1, 1j]) * 1000 * np.exp(1j * (1 + seed)) + 4e5
        return np.column_stack([turned.real, turned.imag])

    points = scattered(seed)
    expected = shapely.transform(default(points), moved)
    assert (default(moved(points)[::-1]) ^ expected).area < 1e-6 * expected.area


def test_records_on_a_line_have_a_study_area():
    points = np.column_stack([np.arange(20.0), np.zeros(20)])
    assert shapely.contains_xy(default(points), *points.T).all()


def test_parcels_are_not_their_own_outline():
    points = np.random.default_rng(0).uniform(0, 100, (200, 2))
    parcels = gpd.GeoSeries(shapely.buffer(shapely.points(points), 0.1))
    coordinates = replace(Coordinates(pd.DataFrame(points), None), areas=parcels)
    assert default_window(coordinates, Plane(), points).equals(default(points))
