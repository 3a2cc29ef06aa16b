"""The demo study at a small size, and the open study on its real files."""

import numpy as np
import pandas as pd
import pytest

from kernrisk.study import load_study, prepare_study


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    (folder / "tiny.toml").write_text("[demo]\nschools = 2000\ncases = 150\n")
    return prepare_study(load_study(folder / "tiny.toml"), folder)


def test_a_demo_has_the_cases_asked_for_and_says_that_it_is_synthetic(demo):
    assert len(demo.cases) == 150
    assert demo.study.synthetic
    assert "synthetic" in demo.notes[0]
    assert (demo.incident_flow["removed"] > 0).sum() >= 5


def test_a_demo_links_its_messy_names(demo):
    check = demo.validation.iloc[0]
    assert check["precision"] >= 0.98
    assert check["recall"] >= 0.95


def test_the_generated_files_run_as_a_study_of_ones_own(demo, tmp_path):
    own = prepare_study(load_study(demo.folder.parent / "sources" / "study.toml"), tmp_path)
    assert own.study.demo is None
    pd.testing.assert_frame_equal(own.draw_bag(0), demo.draw_bag(0))


@pytest.fixture(scope="module")
def real(shared_data, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KERNRISK_DATA", str(shared_data / "open"))
        return prepare_study(load_study("open"), tmp_path_factory.mktemp("open"))


def test_open_links_most_of_its_qualifying_incidents(real):
    assert len(real.links) == 983
    assert len(real.cases) / len(real.links) >= 0.78


def test_open_links_agree_with_the_washington_post(real):
    assert len(real.validation) == 3
    assert (real.validation["precision"] >= 0.98).all()
    assert (real.validation["recall"] >= 0.95).all()


def test_open_keeps_the_schools_whose_ids_differ_between_files(real):
    schools = real.pool.query("year == 2014")
    assert len(schools) > 86_000
    assert schools["state"].nunique() == 49
    assert (schools["state"] == "VT").sum() > 250
    in_new_york_city = np.hypot(schools["x"] - 1830, schools["y"] - 2180) < 20
    assert in_new_york_city.sum() > 1200


def test_open_has_no_control_after_its_last_incident_or_before_its_school(real):
    assert real.draw_bag(0)["date"].max() <= pd.Timestamp("2022-06-10")
    sizes = real.pool.groupby("year").size()
    assert 0.85 < sizes[2000] / sizes[2014] < 0.95


def test_open_is_current_without_its_sources(real, monkeypatch, tmp_path):
    monkeypatch.setenv("KERNRISK_DATA", str(tmp_path))
    assert prepare_study(load_study("open"), real.folder.parent).fingerprint == real.fingerprint
