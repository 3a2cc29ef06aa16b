"""Rows find their polygons however the ids are spelt, and none is lost or doubled in silence."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from kernrisk import InputError
from kernrisk.inputs.areas.ids import as_ids, match_ids
from kernrisk.inputs.example import example_areas
from kernrisk.inputs.options import Reading
from kernrisk.inputs.records import load_records

DISTRICTS = example_areas(30)
LAYER = DISTRICTS[["district", "geometry"]]
TABLE = pd.DataFrame(DISTRICTS.drop(columns="geometry"))


def read(table=TABLE, areas=LAYER, area="district", **options):
    cautions = []
    reading = Reading(**{"expected": "expected", "area": area, "areas": areas} | options)
    return load_records(table, "cases ~ deprivation", reading, False, cautions), cautions


def assert_as_clean(records):
    clean = read()[0]
    for member in ("outcome", "trials", "points", "areas"):
        np.testing.assert_allclose(getattr(records.sample, member), getattr(clean.sample, member))
    assert records.window.symmetric_difference(clean.window).area < 1e-6


SPELLINGS = [
    lambda code: code,
    lambda code: code.lstrip("0") or "0",
    lambda code: f"{int(code)}.0",
    lambda code: f" {code}\xa0",
    lambda code: f"00{code}",
    lambda code: f'="{code}"',
    lambda code: f"0500000US{code}",
]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.dictionaries(st.integers(0, 99_999), st.sampled_from(SPELLINGS), min_size=1))
def test_any_spelling_of_a_code_finds_it(spelt):
    known = pd.Series([f"{number:05d}" for number in spelt])
    written = pd.Series([spell(code) for code, spell in zip(known, spelt.values(), strict=True)])
    assert match_ids(as_ids(written), known).tolist() == known.tolist()


def test_ids_that_the_polygons_tell_apart_stay_apart():
    known = pd.Series(["1.1", "1.10", "01", "1", "Doña Ana"])
    found = match_ids(as_ids(pd.Series(["1.10", "1.1", "1", "01", "001", "DONA  ana"])), known)
    assert found.fillna("none").tolist() == ["1.10", "1.1", "1", "01", "none", "Doña Ana"]


@pytest.mark.parametrize(
    ("table", "layer", "area"),
    [
        (TABLE.astype({"district": float}), LAYER[::-1], "district"),
        (TABLE[::-1], LAYER.astype({"district": int}), "district"),
        (TABLE, LAYER.rename(columns={"district": "GEOID"})[::-1], "district"),
        (TABLE, LAYER.set_index("district"), "district"),
        (TABLE, LAYER, None),
        (DISTRICTS, None, None),
        (DISTRICTS, None, "district"),
    ],
)
def test_every_form_of_the_join_gives_the_same_records(table, layer, area):
    records, cautions = read(table, layer, area)
    assert_as_clean(records)
    assert not cautions
    assert sorted(map(int, records.areas.ids)) == list(range(101, 131))
    assert records.window.area == pytest.approx(8000)
    assert shapely.contains_xy(
        records.areas.shapes[records.sample.areas], records.sample.points
    ).all()


def test_a_file_of_polygons_brings_its_system_and_its_names(tmp_path):
    layer = LAYER.set_geometry(LAYER.scale(0.02, 0.02, origin=(0, 0)).translate(-90, 35), crs=4269)
    names = [f"Place {n // 2 * 2 if n < 2 else n}" for n in range(30)]
    layer.assign(STATE_NAME="Erewhon", NAME=names).to_file(tmp_path / "districts.shp")
    records, cautions = read(areas=tmp_path / "districts.shp")
    assert not cautions
    assert records.units[0] == "km"
    assert {"Place 0 (0101)", "Place 0 (0102)", "Place 2"} <= set(records.areas.labels)
    assert shapely.area(records.areas.shapes).sum() == pytest.approx(records.window.area, rel=1e-3)


def test_rows_without_a_polygon_are_named():
    with pytest.raises(InputError, match=r"no polygon.*row 3: '0103'"):
        read(areas=LAYER.drop(index=2))
    records, (caution,) = read(areas=LAYER.drop(index=2), missing="drop")
    assert "'0103'" in caution
    assert 2 not in records.positions and len(records.sample) == 29


def test_polygons_without_a_row_are_named_and_not_mapped():
    records, (caution,) = read(TABLE.drop(index=[4, 5]))
    assert "'0105', '0106'" in caution
    assert records.window.area == pytest.approx(8000 - LAYER.area[[4, 5]].sum())


def test_an_area_in_several_features_is_counted_once():
    whole = LAYER.geometry[0]
    half = shapely.box(0, 0, whole.centroid.x, 80)
    parts = gpd.GeoDataFrame({"district": ["0101"] * 2}, geometry=[whole & half, whole - half])
    records, (caution,) = read(areas=pd.concat([parts, LAYER[1:], LAYER[5:6]]))
    assert "parts of one: '0101'" in caution
    assert_as_clean(records)


def test_rows_that_may_be_doubled_are_named_but_strata_are_not():
    for table in (pd.concat([TABLE, TABLE[3:4]]), pd.concat([TABLE[3:], TABLE[3:], TABLE[:3]] * 2)):
        assert any("'0104'" in caution and "counted" in caution for caution in read(table)[1])
    assert not read(pd.concat([TABLE.assign(sex="f"), TABLE.assign(sex="m")]))[1]


def test_a_join_that_is_unclear_is_refused():
    with pytest.raises(InputError, match=r"No column.*'0101'.*code \('x0101'\)"):
        read(areas=LAYER.assign(code="x" + LAYER["district"]).drop(columns="district"))
    rivals = LAYER.assign(a=LAYER["district"], b=LAYER["district"][::-1].to_numpy())
    with pytest.raises(InputError, match=r"'a', 'b'.*different polygons"):
        read(areas=rivals.drop(columns="district"))


def test_rows_keep_places_of_their_own_if_these_lie_in_their_polygons():
    spots = LAYER.representative_point()
    records, _ = read(TABLE.assign(east=spots.x, north=spots.y), x="east", y="north")
    np.testing.assert_allclose(records.sample.points[:, 0], spots.x[records.positions])
    with pytest.raises(InputError, match="do not lie in their rows' polygons"):
        read(TABLE.assign(east=spots.x * 1e3, north=spots.y * 1e3), x="east", y="north")


def test_polygons_in_km_under_a_system_in_metres_are_planar():
    records, (caution,) = read(DISTRICTS.set_crs(27700), None, None)
    assert "taken as planar" in caution
    assert_as_clean(records)
    assert not read(DISTRICTS.set_crs(27700), None, None, crs="planar")[1]


def test_a_bare_name_matches_only_where_it_has_no_rival():
    known = pd.Series(["St. Mary's", "DeKalb", "Lee", "Baltimore", "1-2"])
    written = ["Saint Marys County", "DE KALB", "Lee County, AL", "Lee County, GA", "Baltimore"]
    found = match_ids(pd.Series([*written, "Baltimore County", "12"]), known)
    assert found.fillna("").tolist() == ["St. Mary's", "DeKalb", "", "", "Baltimore", "", ""]


def test_names_joined_without_their_last_word_are_shown():
    names = pd.Series([f"{chr(97 + n // 26)}{chr(97 + n % 26)}ton" for n in range(len(TABLE))])
    records, (caution,) = read(
        TABLE.assign(district=names + " County"), LAYER.assign(district=names)
    )
    assert_as_clean(records)
    assert "30 name(s)" in caution and "'aaton County' to 'aaton'" in caution


def test_the_table_names_the_areas_only_by_a_column_that_is_constant_in_each():
    named = TABLE.assign(name="Place " + TABLE["district"])
    areas = read(named)[0].areas
    assert areas.labels == [f"Place {code}" for code in areas.ids]
    people = pd.concat([named, named.assign(name=named["name"] + "b")], ignore_index=True)
    assert read(people)[0].areas.names is None


def test_islands_that_each_repeat_their_areas_count_are_named():
    island = DISTRICTS[3:4].assign(geometry=[shapely.box(101, 0, 103, 2)])
    records, cautions = read(pd.concat([DISTRICTS, island], ignore_index=True), None, None)
    assert len(records.shown) == 31
    assert any("same names and counts in rows 4, 31: '0104'" in text for text in cautions)
