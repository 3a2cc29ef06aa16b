"""Results by area, saved and opened again, in full and in public. The counts are synthetic."""

import shutil
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import kernrisk
from kernrisk import load_fit
from kernrisk.results.public import public_parts

AWKWARD = ["NA", "Total", "=A1", "Doña Ana", "Twin", "Twin", "A, B", "1.10", "-", "None"]


def county_fit(years):
    east, north = np.divmod(np.arange(36), 6)
    counties = gpd.GeoDataFrame(
        {
            "fips": [f"{1001 + n:05d}" for n in range(36)],
            "name": [*AWKWARD, *(f"C{n}" for n in range(26))],
        },
        geometry=shapely.box(east / 5, 50 + north / 5, (east + 1) / 5, 50 + (north + 1) / 5),
        crs=4326,
    )
    table = pd.DataFrame({"fips": counties["fips"], "hot": (east < 2) & (north < 2)})
    table = table.merge(pd.DataFrame({"date": pd.to_datetime(years)}), how="cross")
    generator = np.random.default_rng(0)
    table["E"] = generator.uniform(4, 20, len(table))
    table["svi"] = generator.random(len(table))
    table["cases"] = generator.poisson(table["E"] * np.where(table["hot"], 2.5, 1))
    options = {"time": "date", "time_bandwidth": 500} if len(years) > 1 else {}
    return kernrisk.fit(
        table, "cases ~ svi", expected="E", area="fips", areas=counties, bandwidth=30, pixels=24,
        replicates=39, **options,
    )  # fmt: skip


@pytest.fixture(scope="module", params=[["2020"], ["2020", "2021", "2022"]], ids=["space", "time"])
def result(request):
    return county_fit(request.param)


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    return result.save(tmp_path_factory.mktemp("areas"))


def assert_same_shapes(after, before):
    pd.testing.assert_frame_equal(after.drop(columns="geometry"), before.drop(columns="geometry"))
    assert after.crs == before.crs
    assert (after.symmetric_difference(before).area < 1e-4 * before.area).all()


def test_areas_open_as_they_were_saved(result, folder):
    after = load_fit(folder)
    for name in ("areas", "regions", "low_regions"):
        assert_same_shapes(getattr(after, name), getattr(result, name))
    pd.testing.assert_frame_equal(after.records, result.records)
    assert (after.summary, repr(after)) == (result.summary, repr(result))
    assert len(gpd.read_file(folder / "areas.geojson")) == 36


def test_areas_keep_their_zeros_and_polygons_after_a_spreadsheet(result, folder, tmp_path):
    path = shutil.copytree(folder, tmp_path / "fit") / "areas.csv"
    table = pd.read_csv(path, keep_default_na=False)[::-1]
    assert table["area"].dtype.kind == "i"
    table.to_csv(path, index=False, sep=";", decimal=",", lineterminator="\r\n")
    assert_same_shapes(load_fit(path.parent).areas, result.areas[::-1].reset_index(drop=True))


def test_no_small_count_of_an_area_is_shown_or_follows(result, tmp_path):
    fit, true = load_fit(result.save(tmp_path, public=True)), result.areas["observed"]
    areas, withheld = fit.areas, fit.areas["withheld"]
    assert (true < 5).any() and withheld[true < 5].all() and withheld.mean() < 0.3
    told = areas.select_dtypes("float").columns
    assert {"observed", "expected", "ratio", "relative_risk"} < set(told)
    assert areas.loc[withheld, told].isna().all(axis=None)
    assert (areas["observed"][~withheld] == true[~withheld]).all()
    assert len(fit.regions)
    in_region = areas["region"].eq(1).fillna(False)
    for rows in (in_region, ~in_region):
        hidden = true[rows & withheld]
        assert hidden.empty or (len(hidden) > 1 and hidden.sum() >= 5)
    assert (fit.coefficients["estimate"] != result.coefficients["estimate"]).all()
    error = (fit.coefficients["estimate"] - result.coefficients["estimate"]).abs()
    assert (error < result.coefficients["se"] / 5).all()


def test_a_region_is_withheld_if_it_would_tell_the_one_area_outside_it(result):
    areas = result.areas.drop_duplicates("area").drop(columns="period", errors="ignore")
    areas = areas.assign(observed=[2, *[10] * 35])
    region = result.regions[:1].assign(observed=350).set_geometry([areas[1:].union_all()])
    parts = public_parts(replace(result, areas=areas, regions=region, low_regions=None), 5)
    assert parts["regions"].empty
    assert parts["summary"]["public"]["withheld"] == {"regions": 1, "low_regions": 0, "areas": 2}


def test_areas_that_are_nearly_single_records_are_left_out(result):
    people = result.summary | {"measure": "odds", "people": None, "n": 40, "cases": 20}
    parts = public_parts(replace(result, summary=people), 5)
    assert parts["areas"] is None and "areas" not in parts["regions"]
    cell = parts["summary"]["public"]["cell"]
    assert not (parts["regions"].get_coordinates() % cell).any(axis=None)
