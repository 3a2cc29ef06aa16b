import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kernrisk import model
from kernrisk.base.errors import InputError, KernriskWarning
from kernrisk.pipeline import bagfile, ensure_results
from kernrisk.pipeline.bag import MODELS, fit_bag
from kernrisk.pipeline.settings import Settings
from kernrisk.pipeline.stages import Run
from kernrisk.pipeline.stored import load_results
from kernrisk.study import load_study
from kernrisk.study.demo import HOT_SPOT, TRUE_COEFFICIENTS


def test_the_files_follow_the_documented_format(finished):
    results = load_results(finished.folder)
    assert " ".join(results.coefficients) == "model term estimate se ci_low ci_high p"
    assert list(results.coefficients["model"]) == ["spatial"] * 10 + ["spacetime"] * 10
    assert results.spacetime["exceedance"].dims == ("time", "y", "x")
    for surface in (results.spatial, results.spacetime):
        assert {"residual_log_odds", "exceedance", "exceedance_lower"} <= set(surface)
        assert (surface.rio.crs.to_epsg(), surface.sizes["x"]) == (5070, 32)
        assert -2.4e6 < surface["x"][0] < -2.2e6
        assert "synthetic" in surface.attrs["source"]
    expected = {
        "format_version": 1,
        "study": "tiny",
        "synthetic": True,
        "bags": 4,
        "replicates": 39,
    }
    assert expected.items() <= results.summary.items()
    assert results.summary["bandwidth_mean"] == pytest.approx(results.bags["bandwidth"].mean())
    assert results.summary["parameters"]["seed"] == 1
    assert "jax" in results.summary["versions"]
    assert results.summary["input_hashes"] == {}, "a generated study reads no file"
    assert results.summary["data_key"] == finished.prepared.fingerprint
    assert str(finished.root.parents[1]) not in json.dumps(results.summary)


@pytest.mark.parametrize("name", MODELS)
def test_the_results_are_the_bags_pooled(finished, name):
    results = load_results(finished.folder)
    bags = [bag.analyses[name] for bag in finished.plan.stored(range(4), name)]
    estimates = np.array([bag.fit.coefficients for bag in bags])
    assert len(np.unique(estimates[:, 1])) == 4
    assert_allclose(
        results.coefficients.query("model == @name")["estimate"], estimates.mean(axis=0)
    )
    surface = getattr(results, name)
    mean = np.mean([bag.log_odds for bag in bags], axis=0)
    assert_allclose(surface["residual_log_odds"], mean, atol=1e-6)
    pooled = (1 + sum(bag.below for bag in bags)) / (1 + 4 * 39)
    assert_allclose(surface["exceedance"], np.where(np.isnan(mean), np.nan, pooled))


def test_a_bag_uses_its_own_h_in_space_and_the_studys_pair_in_time(finished):
    bag, sample = bagfile.read_bag(finished.plan.path(2)), finished.plan.task(2).sample
    flat = replace(sample, points=sample.points[:, :2])
    chosen = model.select_bandwidth(flat).bandwidth
    assert bag.search.bandwidth == pytest.approx(chosen.space)
    fits = model.fit_kernel(flat, chosen), model.fit_kernel(sample, model.Bandwidth(230, 548))
    for name, fit in zip(MODELS, fits, strict=True):
        assert_allclose(bag.analyses[name].fit.smooth, fit.smooth, atol=1e-4)
    assert 4000 < np.ptp(sample.points[:, 0]) < 5000
    assert 23 * 365 < np.ptp(sample.points[:, 2]) < 25 * 366


def test_a_bag_file_loses_nothing(finished, tmp_path):
    bag = fit_bag(finished.plan.task(0))
    bagfile.write_bag(bagfile.encode(bag), tmp_path / "bag.npz")
    read = bagfile.read_bag(tmp_path / "bag.npz")
    pairs = [(bag.search, read.search)]
    for name in MODELS:
        ours, theirs = bag.analyses[name], read.analyses[name]
        pairs += [(ours.fit, theirs.fit), (replace(ours, fit=0), replace(theirs, fit=0))]
    for ours, theirs in pairs:
        for member, value in vars(ours).items():
            assert_array_equal(getattr(theirs, member), value)


def test_marginal_effects_follow_the_two_terms(finished):
    results, prepared = load_results(finished.folder), finished.prepared
    curve = results.marginal_effects.query("model == 'spatial' and predictor == 'white'")
    beta = results.coefficients.query("model == 'spatial'").set_index("term")["estimate"]
    terms = ["white", "white_squared"]
    log_odds = prepared.design(prepared.effect_grid("white"))[terms] @ beta[terms]
    at_reference = (prepared.design(prepared.reference())[terms] @ beta[terms]).item()
    assert_allclose(np.log(curve["odds_ratio"]), log_odds - at_reference, atol=1e-9)
    assert (curve["ci_low"] <= curve["odds_ratio"]).all()
    assert curve["ci_high"].iloc[0] > curve["odds_ratio"].iloc[0]


def rewrite(run, index, **members):
    with np.load(run.plan.path(index)) as archive:
        np.savez(run.plan.path(index), **(dict(archive) | members))
    (run.folder / "summary.json").unlink(missing_ok=True)


def test_a_bag_that_did_not_converge_is_reported_and_left_out(copied):
    rewrite(copied, 3, **{"spatial.fit.converged": False, "spatial.fit.coefficients": [99] * 10})
    with pytest.warns(KernriskWarning, match="did not converge in bags 3"):
        copied.pool()
    results = load_results(copied.folder)
    assert results.summary["nonconverged_fits"] == 1
    assert results.coefficients["estimate"].abs().max() < 10


def test_files_from_a_newer_release_are_refused_not_overwritten(copied):
    (copied.folder / "summary.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="newer kernrisk"):
        copied.pool()
    rewrite(copied, 0, format_version=2)
    with pytest.raises(InputError, match="newer kernrisk"):
        copied.pool()


def test_the_supplement_and_a_notebooks_view_of_it(copied):
    run = replace(copied, bags=2, full=True)
    run.supplement()
    results = ensure_results(run.study.path, run.root)
    assert results.summary["bags"] == 2
    table = results.supplement.comparison.set_index(["analysis", "model"]).sort_index()
    assert len(table) == 13
    assert not table["nonconverged"].any()
    baseline = results.supplement.coefficients.query("analysis == 'baseline'")
    assert_allclose(baseline["estimate"], results.coefficients["estimate"], atol=1e-5)
    assert_allclose(
        table.loc["bandwidth_1.5", "spacetime"][["bandwidth", "time_bandwidth"]], [345, 822]
    )
    assert table.loc["unrestricted", "overlap"].min() > 1e-3
    assert table["overlap"].drop("unrestricted").max() < 1e-6
    assert table.loc["whole_pool", "records"].min() > 50_000
    assert table["map_correlation"].min() > 0.5
    assert table.dropna(subset=["global_p", "cluster_p"]).index.tolist() == [
        ("one_per_school", "spatial")
    ]
    coefficients = results.supplement.coefficients.set_index("analysis")
    intercepts = coefficients.query("term == 'Intercept'")["estimate"]
    assert_allclose(intercepts["whole_pool"], intercepts["baseline"], atol=0.3)
    assert results.supplement.surface("grouped_time", "spacetime").sizes["time"] == 5
    pairs = results.supplement.joint_cv[["bandwidth", "time_bandwidth"]]
    assert np.isclose(pairs, [230, 548]).all(axis=1).sum() == 1


def test_the_demos_planted_effects_are_recovered(tmp_path):
    run = Run(load_study("demo"), tmp_path, Settings(replicates=64, pixels=64, time_slices=12), 2)
    for index in range(2):
        run.plan.ensure_bag(index)
    run.pool()
    results = load_results(run.folder)
    slopes = results.coefficients.query("term != 'Intercept'")
    errors = (slopes["estimate"] - slopes["term"].map(TRUE_COEFFICIENTS)) / slopes["se"]
    assert errors.abs().max(skipna=False) < 3
    centre = {"x": HOT_SPOT.x * 1000, "y": HOT_SPOT.y * 1000, "method": "nearest"}
    assert results.spatial["familywise_exceedance"].sel(**centre) >= 0.95
    for name in MODELS:
        top = results.regions[results.regions["model"] == name].iloc[0]
        assert top["cluster_p"] <= 0.05
        offset = np.subtract(top.geometry.centroid.coords[0], [centre["x"], centre["y"]])
        assert np.hypot(*offset) / 1000 < HOT_SPOT.radius_km
