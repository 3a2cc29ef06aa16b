"""Files as format 1 wrote them, from a small synthetic study. Never write them again."""

from pathlib import Path

from numpy.testing import assert_allclose

from kernrisk import model
from kernrisk.pipeline import bagfile, stored
from kernrisk.pipeline.bag import MODELS
from kernrisk.study import load_study

FOLDER = Path(__file__).with_name("format_1")


def test_the_study_file_and_the_results_open_whole():
    study, results = load_study(FOLDER / "study.toml"), stored.load_results(FOLDER)
    assert results.summary["parameters"]["formula"] == study.formula
    assert stored.is_sealed(FOLDER, results.summary["key"])
    assert results.regions.crs == results.spacetime.rio.crs
    assert results.regions.area.to_numpy().min() > 0
    assert set(results.marginal_effects["predictor"]) == {"white", "deprivation"}
    assert results.bandwidth_curves["bandwidth"].max() >= results.bags["bandwidth"].item()


def test_the_bag_opens_and_pools_to_the_results_beside_it():
    bag, results = bagfile.read_bag(bagfile.bag_path(FOLDER, 0)), stored.load_results(FOLDER)
    for name in MODELS:
        pooled, surface = model.pool([bag.analyses[name]]), getattr(results, name)
        table = results.coefficients.query("model == @name")
        assert_allclose(pooled.coefficients.estimate, table["estimate"])
        assert_allclose(pooled.coefficients.se, table["se"])
        assert_allclose(pooled.log_odds, surface["residual_log_odds"], atol=1e-6)
        assert_allclose(pooled.exceedance, surface["exceedance"], atol=1e-6)
        assert_allclose(1 - pooled.familywise_p, surface["familywise_exceedance"], atol=1e-6)
