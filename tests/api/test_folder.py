import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from kernrisk import InputError, load_fit
from kernrisk.results import export
from kernrisk.results.destination import check_destination
from kernrisk.results.folder import Folder, read_summary, stored_files

# Written by the first release, from synthetic records. It must open in every later one.
FORMAT_1 = Path(__file__).with_name("format_1")
# Likewise, less the files that `load_fit` does not read.
FORMAT_2 = Path(__file__).with_name("format_2")
FORMAT_3 = Path(__file__).with_name("format_3")


@pytest.mark.parametrize("name", ["planar", "spacetime"])
def test_a_saved_fit_opens_again(name, saved, request):
    before, after = request.getfixturevalue(name), load_fit(saved[name])
    for table in ("coefficients", "covariance", "records", "null_draws", "odds_ratios"):
        pd.testing.assert_frame_equal(getattr(after, table), getattr(before, table))
    for new, old in ((after.regions, before.regions), (after.low_regions, before.low_regions)):
        pd.testing.assert_frame_equal(new.drop(columns="geometry"), old.drop(columns="geometry"))
        assert (new.symmetric_difference(old).area < 1e-2 * old.area).all()
    xr.testing.assert_equal(after.surface, before.surface)
    assert after.summary == before.summary
    assert repr(after) == repr(before)


def test_the_first_format_still_opens_prints_plots_and_saves(tmp_path):
    result = load_fit(FORMAT_1)
    assert list(result.coefficients["term"]) == ["Intercept", "age"]
    assert result.surface.sizes["time"] == 3
    assert result.regions.crs == result.window.crs == result.surface.rio.crs
    assert result.regions["states"][0] in repr(result)
    assert len(result.plot().frames) == 3
    assert list(result.odds_ratios["term"]) == list(result.joint_test()["term"]) == ["age"]
    again = load_fit(result.save(tmp_path))
    pd.testing.assert_frame_equal(again.records, result.records)
    assert repr(again) == repr(result)
    with pytest.raises(InputError, match="format 1"):
        again.predict(pd.DataFrame())


def test_the_second_format_still_opens_and_predicts():
    result = load_fit(FORMAT_2)
    predicted = result.predict(FORMAT_2 / "first_rows.csv")
    np.testing.assert_allclose(predicted, result.records[list(predicted)][:5], rtol=2e-3)
    assert len(result.null_draws) == 19
    assert result.low_regions.crs == result.surface.rio.crs
    assert result.odds_ratios["term"].iloc[-1] in repr(result)


@pytest.mark.parametrize("name", ["points", "areas"])
def test_the_third_format_still_opens_and_predicts(name):
    result = load_fit(FORMAT_3 / name)
    predicted = result.predict(FORMAT_3 / name / "first_rows.csv")
    np.testing.assert_allclose(predicted, result.records[list(predicted)][:5], rtol=2e-3)
    assert result.summary["format_version"] == 3 and len(result.null_draws) == 19
    assert result.odds_ratios["term"].iloc[-1] in repr(result)
    if name == "areas":
        assert result.areas["observed"].sum() == result.summary["cases"]
        assert result.areas.geometry.area.sum() == pytest.approx(result.window.area.sum())


def test_a_scan_of_the_third_format_still_opens():
    result = load_fit(FORMAT_3 / "scan")
    assert len(result.records) == result.summary["n"] == 300
    assert result.by_distance["observed"].sum() == result.sources["observed"].item()
    assert result.regions.crs == result.window.crs and not result.series.empty
    assert "Source 1" in repr(result)


@pytest.fixture
def folder(saved, tmp_path):
    return shutil.copytree(saved["spacetime"], tmp_path / "fit")


def test_a_later_format_is_refused(folder):
    summary = json.loads((folder / "summary.json").read_text())
    (folder / "summary.json").write_text(json.dumps(summary | {"format_version": 99}))
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        load_fit(folder)


@pytest.mark.parametrize(
    "name", ["surface.nc", "records.csv", "regions.geojson", "predictor.npz", "summary.json"]
)
def test_a_damaged_file_gets_a_message(name, folder):
    (folder / name).write_text("damaged")
    with pytest.raises(InputError, match=r"damaged|holds no fit"):
        load_fit(folder)


def test_a_fit_opens_with_its_predictor_withheld(folder, outbreak):
    (folder / "predictor.npz").unlink()
    with pytest.raises(InputError, match=r"predictor\.npz has been removed"):
        load_fit(folder).predict(outbreak)


RESAVED = {
    "utf-16": lambda t: t.to_csv(index=False, sep="\t").encode("utf-16"),
    "decimal commas": lambda t: t.to_csv(index=False, sep=";", decimal=",").encode("utf-8-sig"),
    "titled": lambda t: ("My fit\n\n" + t.rename(columns=str.upper).to_csv(index=False)).encode(),
    "rearranged": lambda t: t.iloc[:, ::-1].assign(note="seen").to_csv(index=False).encode(),
}


@pytest.mark.parametrize("resaved", RESAVED)
def test_tables_that_a_spreadsheet_saved_again_still_open(resaved, folder):
    before = load_fit(folder)
    for path in folder.glob("*.csv"):
        path.write_bytes(RESAVED[resaved](pd.read_csv(path)))
    after = load_fit(folder)
    for table in ("coefficients", "covariance", "records", "regions", "criterion"):
        pd.testing.assert_frame_equal(getattr(after, table), getattr(before, table))


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("records.csv", lambda t: t[:-1], "1,499 records"),
        ("records.csv", lambda t: t.assign(fitted="high"), "'fitted' is not a number"),
        ("coefficients.csv", lambda t: t.assign(se=None), "'se' is missing in rows 1"),
        ("covariance.csv", lambda t: t[::-1], "does not match"),
        ("bandwidth_criterion.csv", lambda t: t.iloc[:, :2], "no column 'log_likelihood'"),
    ],
)
def test_a_spoiled_table_is_named(name, spoil, message, folder):
    spoil(pd.read_csv(folder / name)).to_csv(folder / name, index=False)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        load_fit(folder)


def test_awkward_terms_and_a_fit_without_regions_open_again(fit, records, tmp_path):
    table = records.rename(columns={"age": "NA", "smoker": "total"})
    before = fit(table, "case ~ NA + total")
    before = dataclasses.replace(before, regions=before.regions[:0])
    after = load_fit(before.save(tmp_path))
    pd.testing.assert_frame_equal(after.coefficients, before.coefficients)
    assert list(after.regions) == list(before.regions)
    assert after.regions.empty


def test_a_new_fit_replaces_the_old_one_and_nothing_else(fit, folder):
    (folder / "notes.txt").write_text("mine")
    fit(replicates=0).save(folder)
    names = {path.name for path in folder.iterdir()}
    assert names == {"notes.txt", "summary.json", *read_summary(folder)["files"]}
    assert "regions.csv" not in names
    assert load_fit(folder).global_p is None


def test_a_failed_save_leaves_the_old_fit_whole(planar, folder, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    before = {path: path.read_bytes() for path in folder.iterdir()}
    monkeypatch.setattr(export, "write_geotiff", full_disk)
    with pytest.raises(InputError, match=f"{folder / 'surface.tif'} cannot be written: No space"):
        planar.save(folder)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_file_that_no_fit_wrote_is_not_overwritten(planar, tmp_path):
    (tmp_path / "records.csv").write_text("mine")
    with pytest.raises(InputError, match="would overwrite"):
        planar.save(tmp_path)
    assert (tmp_path / "records.csv").read_text() == "mine"


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])


@pytest.mark.parametrize("name", ["coefficients", "records", "null_draws", "bandwidth_criterion"])
@pytest.mark.parametrize("old", [False, True])
def test_a_table_cut_within_its_last_line_is_refused(name, old, folder, tmp_path):
    folder = shutil.copytree(FORMAT_2, tmp_path / "old") if old else folder
    path = folder / f"{name}.csv"
    whole = path.read_bytes()
    for lost in (2, 5, 12):
        path.write_bytes(whole[:-lost])
        with pytest.raises(InputError, match=f"{name}.csv is missing or damaged"):
            Folder(folder).table(path.name)
    path.write_bytes(whole[:-1])
    assert len(Folder(folder).table(path.name)) == whole.count(b"\n") - 1


def test_a_table_cut_at_the_end_of_a_line_is_refused(folder):
    path = folder / "bandwidth_criterion.csv"
    cut(path, path.read_bytes().rindex(b"\n", 0, -1) + 1)
    with pytest.raises(InputError, match="lines, and was saved with"):
        load_fit(folder)


def test_a_spreadsheet_may_round_and_drop_the_last_line_break_but_not_the_last_digits(folder):
    path = folder / "null_draws.csv"
    draws = pd.read_csv(path)
    text = draws.to_csv(index=False, float_format="%.3f", lineterminator="\r\n").rstrip()
    path.write_bytes(text.encode())
    np.testing.assert_allclose(load_fit(folder).null_draws, draws, atol=1e-3)
    cut(path, -4)
    with pytest.raises(InputError, match="cut short"):
        load_fit(folder)


@pytest.mark.parametrize("kept", [None, 0, 9, 500])
@pytest.mark.parametrize("old", [False, True])
def test_a_folder_whose_summary_is_cut_or_lost_is_still_ours(kept, old, folder, tmp_path):
    folder = shutil.copytree(FORMAT_2, tmp_path / "old") if old else folder
    (folder / "areas.csv").write_text("mine")
    cut(folder / "summary.json", kept)
    if kept is None:
        (folder / "summary.json").unlink()
    assert {"records.csv", "predictor.npz"} < set(check_destination(folder))
    with pytest.raises(InputError, match=r"would overwrite .*areas\.csv"):
        check_destination(folder, areas=True)


def test_another_programs_summary_is_not_taken_for_a_cut_one(folder):
    (folder / "summary.json").write_text('{"mine": ')
    with pytest.raises(InputError, match="would overwrite"):
        check_destination(folder)


def test_a_save_that_stopped_among_the_swaps_is_named_and_then_replaced(
    planar, folder, monkeypatch
):
    swap = Path.replace

    def stopping(path, target):
        if target == folder / "surface.nc":
            raise KeyboardInterrupt
        return swap(path, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", stopping)
        planar.save(folder)
    with pytest.raises(InputError, match="cut short"):
        load_fit(folder)
    assert load_fit(planar.save(folder)).summary == planar.summary
    assert {path.name for path in folder.iterdir()} == set(stored_files(folder))
