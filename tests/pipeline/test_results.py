import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kernrisk import model
from kernrisk.bags import files as bagfile
from kernrisk.base.errors import InputError, KernriskWarning
from kernrisk.model import refits
from kernrisk.pipeline import ensure_results
from kernrisk.pipeline.bag import MODELS, fit_bag
from kernrisk.pipeline.risk import study_layer
from kernrisk.pipeline.settings import Settings
from kernrisk.pipeline.stages import Run
from kernrisk.pipeline.stored import load_results
from kernrisk.study import load_study
from kernrisk.study.demo import HOT_SPOT, TRUE_COEFFICIENTS


def test_the_files_follow_the_documented_format(finished):
    results = load_results(finished.folder)
    assert " ".join(results.coefficients) == "model term estimate se ci_low ci_high p"
    assert list(results.coefficients["model"]) == ["spatial"] * 4 + ["spacetime"] * 4
    assert results.spacetime["exceedance"].dims == ("time", "y", "x")
    for surface in (results.spatial, results.spacetime):
        assert {"residual_log_odds", "exceedance", "exceedance_lower"} <= set(surface)
        assert {"relative_risk", "relative_risk_low", "familywise_exceedance"} <= set(surface)
        assert (surface.rio.crs.to_epsg(), surface.sizes["x"]) == (5070, 12)
        assert -2.4e6 < surface["x"][0] < -2.1e6
        assert "synthetic" in surface.attrs["source"]
    expected = {
        "format_version": 3,
        "study": "small",
        "synthetic": True,
        "bags": 3,
        "replicates": 19,
    }
    assert expected.items() <= results.summary.items()
    assert results.summary["bandwidth_mean"] == pytest.approx(results.bags["bandwidth"].mean())
    assert results.summary["parameters"]["seed"] == 1
    assert "jax" in results.summary["versions"]
    assert results.summary["input_hashes"] == {}, "a generated study reads no file"
    assert results.summary["data_key"] == finished.prepared.fingerprint
    assert str(finished.root.parents[1]) not in json.dumps(results.summary)


def test_a_default_study_runs_its_refits_as_compiled_code(finished, copied):
    results = load_results(finished.folder)
    assert {results.summary["engine"], *results.bags["engine"]} == {"jax"}

    # The record could be wrong, so JAX's own count of compiled programs is the witness.
    refits.tally.clear_cache()
    copied.plan.bag_set.make(range(3))
    assert refits.tally._cache_size() == len(MODELS), "each model compiles once for all its bags"


@pytest.mark.parametrize("name", MODELS)
def test_the_results_are_the_bags_pooled(finished, name):
    results = load_results(finished.folder)
    bags = [bag.analyses[name] for bag in finished.plan.stored(range(3), name)]
    estimates = np.array([bag.fit.coefficients for bag in bags])
    assert len(np.unique(estimates[:, 1])) == 3
    assert_allclose(
        results.coefficients.query("model == @name")["estimate"], estimates.mean(axis=0)
    )
    surface = getattr(results, name)
    mean = np.mean([bag.log_odds for bag in bags], axis=0)
    assert_allclose(surface["residual_log_odds"], mean, atol=1e-6)
    pooled = (1 + sum(bag.below for bag in bags)) / (1 + 3 * 19)
    assert_allclose(surface["exceedance"], np.where(np.isnan(mean), np.nan, pooled))


def test_a_bag_uses_its_own_h_in_space_and_the_studys_pair_in_time(finished):
    bag, sample = bagfile.read_bag(finished.plan.path(2)), finished.plan.task(2).sample
    flat = replace(sample, points=sample.points[:, :2])
    chosen = model.select_bandwidth(flat).bandwidth
    assert bag.search.bandwidth == pytest.approx(chosen.space)
    fits = model.fit_kernel(flat, chosen), model.fit_kernel(sample, model.Bandwidth(600, 2000))
    for name, fit in zip(MODELS, fits, strict=True):
        assert_allclose(bag.analyses[name].fit.smooth, fit.smooth, atol=1e-4)
    assert 3500 < np.ptp(sample.points[:, 0]) < 5000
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


def test_marginal_effects_follow_the_terms(finished):
    results, prepared = load_results(finished.folder), finished.prepared
    curve = results.marginal_effects.query("model == 'spatial' and predictor == 'white'")
    beta = results.coefficients.query("model == 'spatial'").set_index("term")["estimate"]
    terms = ["white"]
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
    rewrite(copied, 2, **{"spatial.fit.converged": False, "spatial.fit.coefficients": [99] * 4})
    with pytest.warns(KernriskWarning, match="did not converge in bags 2"):
        copied.pool()
    results = load_results(copied.folder)
    assert results.summary["nonconverged_fits"] == 1
    assert results.coefficients["estimate"].abs().max() < 10


def test_a_search_that_did_not_settle_is_reported(copied):
    rewrite(copied, 1, **{"search.stable": False})
    with pytest.warns(KernriskWarning, match="search of bags 1 had not settled"):
        copied.pool()
    assert load_results(copied.folder).summary["bandwidth_unsettled"] == 1


def test_the_population_is_every_school_year_and_bars_no_school(finished):
    table, prepared = finished.plan.population_table(), finished.prepared
    keys = ["school_id", "year"]
    cases, pool, others = (
        list(map(tuple, rows[keys].to_numpy()))
        for rows in (prepared.cases, prepared.pool, table[table["case"] == 0])
    )
    assert table[table["case"] == 1].equals(prepared.cases)
    assert sorted(others) == sorted(set(pool) - set(cases))
    assert (table["date"].dt.year == table["year"]).all()
    population = finished.plan.population()
    assert_array_equal(population.strata, table["year"])
    assert (table["school_id"].groupby(population.units).nunique() == 1).all()
    assert population.units.max() + 1 == table["school_id"].nunique()


def test_the_stored_field_and_null_draws_are_those_of_the_map_and_its_test(finished):
    results, lattice = load_results(finished.folder), finished.plan.lattice
    pixels = np.stack(np.meshgrid(lattice.x, lattice.y), axis=-1)[lattice.inside]
    mapped = results.spatial["relative_risk"].to_numpy()[lattice.inside]
    assert_allclose(results.risk_field.at(pixels)["relative_risk"], mapped, rtol=1e-4)
    for name, suffix in zip(MODELS, ("", "_spacetime"), strict=True):
        peaks = results.null_draws["peak"][results.null_draws["model"] == name]
        beaten = (peaks >= results.summary[f"peak{suffix}"]).sum()
        assert results.summary[f"global_p{suffix}"] == pytest.approx((1 + beaten) / 20)
    assert list(results.low_regions) == list(results.regions)


def test_files_from_a_newer_release_are_refused_not_overwritten(copied):
    (copied.folder / "summary.json").write_text('{"format_version": 99}')
    with pytest.raises(InputError, match="newer kernrisk"):
        copied.pool()
    rewrite(copied, 0, format_version=3)
    with pytest.raises(InputError, match="newer kernrisk"):
        copied.pool()


def test_the_supplement_and_a_notebooks_view_of_it(copied):
    run = replace(copied, bags=1, full=True)
    run.supplement()
    results = ensure_results(run.study.path, run.root)
    assert results.summary["bags"] == 1
    table = results.supplement.comparison.set_index(["analysis", "model"]).sort_index()
    assert len(table) == 13
    assert not table["nonconverged"].any()
    baseline = results.supplement.coefficients.query("analysis == 'baseline'")
    assert_allclose(baseline["estimate"], results.coefficients["estimate"], atol=1e-5)
    assert_allclose(
        table.loc["bandwidth_1.5", "spacetime"][["bandwidth", "time_bandwidth"]], [900, 3000]
    )
    assert table.loc["unrestricted", "overlap"].min() > 1e-3
    assert table["overlap"].drop("unrestricted").max() < 1e-6
    assert table.loc["whole_pool", "records"].min() > 25_000
    assert table["map_correlation"].drop("grouped_time").min() > 0.5
    assert table.loc["grouped_time", "map_correlation"].item() > 0.3, "a dozen cases a period"
    assert table.dropna(subset=["global_p", "cluster_p"]).index.tolist() == [
        ("one_per_school", "spatial")
    ]
    coefficients = results.supplement.coefficients.set_index("analysis")
    intercepts = coefficients.query("term == 'Intercept'")["estimate"]
    assert_allclose(intercepts["whole_pool"], intercepts["baseline"], atol=0.3)
    assert results.supplement.surface("grouped_time", "spacetime").sizes["time"] == 5
    pairs = results.supplement.joint_cv[["bandwidth", "time_bandwidth"]]
    assert np.isclose(pairs, [600, 2000]).all(axis=1).sum() == 1


def test_the_demos_planted_effects_are_recovered(tmp_path):
    (tmp_path / "planted.toml").write_text("[demo]\nschools = 20000\ncases = 500\n")
    settings = Settings(replicates=19, pixels=32, time_slices=2)
    plan = Run(load_study(tmp_path / "planted.toml"), tmp_path, settings).plan
    planted = [TRUE_COEFFICIENTS[term] for term in plan.terms[1:]]
    for analysis in plan.ensure_bag(0).analyses.values():
        slopes = model.pool([analysis]).coefficients
        assert np.abs((slopes.estimate[1:] - planted) / slopes.se[1:]).max() < 3
    top = study_layer(plan, plan.population(), "spatial").regions.iloc[0]
    assert top["cluster_p"] <= 0.05
    offset = np.array(top.geometry.centroid.coords[0]) / 1000 - [HOT_SPOT.x, HOT_SPOT.y]
    assert np.hypot(*offset) < HOT_SPOT.radius_km
