"""Files as each format wrote them, from one small synthetic study. Never write them again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kernrisk import model
from kernrisk.bags import files as bagfile
from kernrisk.pipeline import stored
from kernrisk.pipeline.bag import MODELS
from kernrisk.pipeline.stages import Run
from kernrisk.study import load_study

FOLDER = Path(__file__).with_name("format_1")
each_format = pytest.mark.parametrize(
    "folder", sorted(FOLDER.parent.glob("format_*")), ids=lambda path: path.name
)


@each_format
def test_the_study_file_and_the_results_open_whole(folder):
    study, results = load_study(FOLDER / "study.toml"), stored.load_results(folder)
    assert results.summary["parameters"]["formula"] == study.formula
    assert stored.is_sealed(folder, results.summary["key"])
    assert results.regions.crs == results.spacetime.rio.crs
    assert results.regions.area.to_numpy().min() > 0
    assert set(results.marginal_effects["predictor"]) == {"white", "deprivation"}
    assert results.bandwidth_curves["bandwidth"].max() >= results.bags["bandwidth"].item()


@pytest.mark.parametrize("name", ["format_2", "format_3"])
def test_the_risk_layer_opens_whole(name):
    results = stored.load_results(FOLDER.with_name(name))
    mapped = results.spatial["relative_risk"].to_series().dropna()
    points = mapped.index.to_frame()[["x", "y"]].to_numpy() / 1000
    assert_allclose(results.risk_field.at(points)["relative_risk"], mapped, rtol=1e-4)
    assert_allclose(results.low_regions.geometry.area / 1e6, results.low_regions["area"], rtol=0.01)
    assert len(results.null_draws) == 2 * results.summary.get("test_replicates", 19)
    assert np.isfinite(results.summary["trough_spacetime"])


@each_format
def test_the_bag_opens_and_pools_to_the_results_beside_it(folder):
    path = bagfile.bag_path(folder, 0)
    bag, results = bagfile.read_bag(path), stored.load_results(folder)
    assert bagfile.is_current(path, bag.key, 0)
    for name in MODELS:
        pooled, surface = model.pool([bag.analyses[name]]), getattr(results, name)
        table = results.coefficients.query("model == @name")
        assert_allclose(pooled.coefficients.estimate, table["estimate"])
        assert_allclose(pooled.coefficients.se, table["se"])
        assert_allclose(pooled.log_odds, surface["residual_log_odds"], atol=1e-6)
        assert_allclose(pooled.exceedance, surface["exceedance"], atol=1e-6)


def test_the_same_seed_still_gives_the_same_bag(finished):
    then, now = (bagfile.read_bag(bagfile.bag_path(home, 0)) for home in (FOLDER, finished.folder))
    assert_allclose(now.search.bandwidth, then.search.bandwidth, rtol=1e-3)
    for name in MODELS:
        old, new = then.analyses[name], now.analyses[name]
        assert_array_equal(new.pixel, old.pixel)
        assert_allclose(new.fit.coefficients, old.fit.coefficients, atol=1e-3)
        assert abs(new.below - old.below).max() <= 1


def test_a_notebook_is_not_shown_the_old_tests(copied, monkeypatch):
    monkeypatch.setattr(Run, "supplement", Run.pool)
    (copied.folder / "summary.json").unlink()
    for path in FOLDER.glob("*.*"):
        shutil.copy(path, copied.folder)
    old = stored.load_results(copied.folder)
    assert (old.low_regions, old.null_draws, old.risk_field) == (None, None, None)
    assert old.summary["data_key"] == copied.prepared.fingerprint
    copied.update_format()
    new = stored.load_results(copied.folder)
    assert (new.summary["format_version"], new.summary["bags"]) == (3, 1)
    assert "relative_risk" in new.spatial
