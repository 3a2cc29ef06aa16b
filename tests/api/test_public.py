"""Each way of recovering records works on an ordinary folder, and not on a public one."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial import KDTree

import kernrisk
from kernrisk import InputError, KernriskWarning, load_fit
from kernrisk.base.files import file_sha256
from kernrisk.results.coarsening import coarse_maps, in_cells
from kernrisk.results.public import public_parts

# Synthetic: 500 people, and four cases at or beside one house.
PRIVACY = Path(__file__).with_name("privacy.csv")
TABLE = pd.read_csv(PRIVACY)
HOUSE = TABLE.loc[0, ["x", "y"]].to_numpy(float)


@pytest.fixture(scope="module")
def result():
    """Its first region is the four cases, drawn close about the house, whatever the test finds."""
    fit = kernrisk.fit(PRIVACY, "case ~ age", bandwidth=2000, pixels=64, replicates=39)
    outline = shapely.Point(HOUSE - [145, 12]).buffer(500)
    assert TABLE["case"][shapely.contains_xy(outline, TABLE["x"], TABLE["y"])].sum() == 4
    house = {"centre_x": HOUSE[0], "centre_y": HOUSE[1], "observed": 4, "cluster_p": 0.025}
    return replace(fit, regions=fit.regions[:1].assign(**house).set_geometry([outline]))


@pytest.fixture(scope="module")
def ordinary(result, tmp_path_factory):
    return result.save(tmp_path_factory.mktemp("ordinary"))


@pytest.fixture(scope="module")
def public(result, ordinary, tmp_path_factory):
    """Saved over an ordinary folder that had bags, and a killed run's scratch."""
    folder = shutil.copytree(ordinary, tmp_path_factory.mktemp("public"), dirs_exist_ok=True)
    for name in ("bags/bag-000.npz", ".kernrisk-000000-1-000000/records.csv"):
        (folder / name).parent.mkdir()
        (folder / name).write_text("confidential")
    os.utime(folder / ".kernrisk-000000-1-000000", (0, 0))
    return result.save(folder, public=True)


def test_saving_in_public_leaves_only_the_public_files(public, ordinary):
    names = {path.name for path in public.rglob("*")}
    assert not names & {"records.csv", "predictor.npz", "contours.geojson", "CONFIDENTIAL.txt"}
    listed = {line.strip() for line in (public / "PUBLIC.txt").read_text().splitlines()}
    assert names - listed == {"PUBLIC.txt"}
    for name in ("report.html", "map.png", "surface.nc", "surface.tif", "map_outline.geojson"):
        assert file_sha256(public / name) != file_sha256(ordinary / name)


def test_an_ordinary_folder_says_what_is_confidential(ordinary):
    notice = (ordinary / "CONFIDENTIAL.txt").read_text()
    assert all(path.name in notice for path in ordinary.iterdir() if path.suffix != ".txt")
    assert "place and covariates:\n  records.csv\n  predictor.npz" in notice


def test_ages_follow_from_an_ordinary_folder_and_no_public_table_has_records(ordinary, public):
    fit = load_fit(ordinary)
    intercept, slope = fit.coefficients["estimate"]
    linear = np.log(fit.records["fitted"] / (1 - fit.records["fitted"])) - fit.records["smooth"]
    np.testing.assert_allclose((linear - intercept) / slope, TABLE["age"], atol=0.5)
    assert load_fit(public).records.empty
    assert all(len(pd.read_csv(path)) < len(TABLE) / 4 for path in public.glob("*.csv"))


def placed_within(metres, records, surface):
    """The share of records that are placed by the pixel whose values are most like theirs."""
    names = ["residual_log_odds", "relative_risk", "relative_risk_low", "relative_risk_high"]
    pixels = surface[names].to_dataframe().dropna().reset_index()
    scale = pixels[names].std()
    nearest = KDTree(pixels[names] / scale).query(records[names] / scale)[1]
    errors = pixels[["x", "y"]].to_numpy()[nearest] - TABLE[["x", "y"]].to_numpy()
    return (np.hypot(*errors.T) < metres).mean()


def test_the_public_maps_do_not_place_records_even_with_their_values_in_hand(ordinary, public):
    fit = load_fit(ordinary)
    assert placed_within(300, fit.records, fit.surface) > 0.6
    assert placed_within(300, fit.records, load_fit(public).surface) < 0.06


def test_no_corner_of_a_public_outline_owes_anything_to_a_record(public):
    fit = load_fit(public)
    cell = fit.summary["public"]["cell"]
    assert cell > 2000
    assert not (fit.window.get_coordinates() % cell).any(axis=None)
    assert ((fit.surface["x"] % cell) == cell / 2).all()
    assert not {"support", "exceedance", "familywise_exceedance"} & set(fit.surface)


def test_the_region_of_four_cases_is_withheld_and_the_folder_says_so(ordinary, public):
    fit = load_fit(public)
    assert (pd.concat([fit.regions, fit.low_regions])["observed"] >= 5).all()
    assert fit.summary["public"]["withheld"]["regions"] == 1
    assert "one region of significantly raised" in " ".join(
        (public / "PUBLIC.txt").read_text().split()
    )
    assert "withheld" in repr(fit) and "No region of raised risk passes" not in repr(fit)
    for folder in (ordinary, public):
        assert (f"{HOUSE[0]:.0f}" in (folder / "report.html").read_text()) == (folder == ordinary)


def test_a_small_region_that_may_be_shown_is_a_whole_cell(result):
    parts = public_parts(result, 3)
    region, cell = parts["regions"].iloc[0], parts["summary"]["public"]["cell"]
    assert region.geometry.equals(shapely.box(*region.geometry.bounds))
    assert region["area"] == pytest.approx(cell**2, rel=1e-2)
    assert region["centre_x"] % cell == region["centre_y"] % cell == cell / 2


@pytest.mark.parametrize("place", [(14, 16), (10, 10), (19.9, 12)])
def test_a_small_shape_gets_one_cell_even_on_a_line_between_cells(place):
    assert in_cells(shapely.Point(place).buffer(0.5), 10).area == 100


def test_a_hot_spot_at_a_house_is_not_on_the_public_map(result):
    surface, cell = result.surface, public_parts(result, 5)["summary"]["public"]["cell"]
    away = np.hypot(surface["x"] - HOUSE[0], surface["y"] - HOUSE[1])
    spot = surface.assign(relative_risk=1 + 30 * np.exp(-((away / 300) ** 2) / 2))
    assert spot["relative_risk"].max() > 10
    assert coarse_maps(spot, result.window[0], cell, 5)["relative_risk"].max() < 1.05


def test_the_papers_map_is_blank_where_it_pictures_single_records(result, public, tmp_path):
    paper = load_fit(public).surface["residual_log_odds"]
    assert paper.sel(x=4e5, y=3e5, method="nearest").notnull()
    assert paper.sel(x=393_000, y=3e5, method="nearest").isnull()
    nowhere = load_fit(result.save(tmp_path, public=True, min_cases=50))
    assert nowhere.surface["residual_log_odds"].isnull().all()


def test_no_public_file_has_a_hash_or_a_warning_that_tells_of_records(result, public):
    secrets = [file_sha256(PRIVACY), result.summary["records_key"]]
    for path in public.iterdir():
        assert not any(secret.encode() in path.read_bytes() for secret in secrets)
    told = "Column 'x' lies far out in rows 3 and 17 ('Elm St', 403210.7). They were kept."
    warned = replace(result, summary=result.summary | {"warnings": [told]})
    assert public_parts(warned, 5)["summary"]["warnings"] == [
        "Column … lies far out in rows … and … (…, …). They were kept."
    ]


def test_a_public_fit_opens_prints_and_saves_but_cannot_predict(result, public, tmp_path):
    fit = load_fit(public)
    pd.testing.assert_frame_equal(fit.coefficients, result.coefficients)
    assert fit.global_p == result.global_p
    again = load_fit(fit.save(tmp_path))
    assert (again.summary, repr(again)) == (fit.summary, repr(fit))
    with pytest.raises(InputError, match="public fit cannot predict"):
        fit.predict(TABLE)
    with pytest.raises(InputError, match="threshold of 5 cases"):
        fit.save(tmp_path, public=True, min_cases=10)


def test_other_files_in_a_public_folder_are_kept_and_named(result, tmp_path):
    shutil.copy(PRIVACY, tmp_path)
    with pytest.warns(KernriskWarning, match=r"also holds 'privacy\.csv'"):
        result.save(tmp_path, public=True)
    assert (tmp_path / "privacy.csv").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_cases": 10}, "Add public=True"),
        ({"public": True, "min_cases": 1}, "2 or more"),
        ({"public": True, "min_cases": 4.5}, "whole number"),
        ({"public": True, "min_cases": 51}, "fewer than 51 cases in all"),
    ],
)
def test_a_threshold_that_cannot_serve_is_refused(options, message, result, tmp_path):
    with pytest.raises(InputError, match=message):
        result.save(tmp_path, **options)
    assert not any(tmp_path.iterdir())
