import doctest
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.special import expit

import kernrisk
from kernrisk import InputError, KernriskWarning, model
from kernrisk.api import fitting, pixels
from kernrisk.inputs import example
from kernrisk.inputs.checks import diagnosis


def test_records_satisfy_the_model_in_the_order_given(planar, records):
    design = np.column_stack([np.ones(len(records)), records[["age", "smoker"]]])
    table, fitted = planar.records, planar.records["fitted"]
    assert list(table["row"]) == list(range(1, len(records) + 1))
    expected = expit(design @ planar.coefficients["estimate"] + table["smooth"])
    np.testing.assert_allclose(fitted, expected, atol=1e-5)
    scaled = design / np.abs(design).sum(axis=0)
    np.testing.assert_allclose(scaled.T @ (records["case"] - fitted), 0, atol=1e-5)
    np.testing.assert_allclose(scaled.T @ (fitted * (1 - fitted) * table["smooth"]), 0, atol=1e-5)


def test_the_planted_hot_spot_is_the_top_region(planar, records):
    top = planar.regions.iloc[0]
    assert planar.global_p <= 0.05
    assert top["cluster_p"] <= 0.05
    assert top.geometry.contains(shapely.Point(70, 25))
    inside = shapely.contains_xy(top.geometry, records["x"], records["y"])
    assert top["observed"] == records["case"][inside].sum() > top["expected"]
    assert "states" not in planar.regions
    surviving = planar.surface["familywise_exceedance"] >= 0.95
    assert surviving.sel(x=70, y=25, method="nearest")
    assert not surviving.sel(x=slice(0, 45)).any()


def test_shuffled_locations_are_not_significant(fit, records):
    assert (
        fit(
            records.assign(x=records["x"][::-1].to_numpy(), y=records["y"][::-1].to_numpy())
        ).global_p
        > 0.05
    )


def test_a_region_has_its_states_period_and_size(spacetime):
    top = spacetime.regions.iloc[0]
    assert spacetime.global_p <= 0.05
    assert top["states"].split()[0] == "TN"
    assert (top["centre_x"], top["centre_y"]) == pytest.approx((-87, 35.7), abs=0.25)
    assert pd.Timestamp("2016-06") < top["start"] < pd.Timestamp("2020") < top["end"]
    assert top["start"].time() == top["end"].time() == pd.Timestamp("2020").time()
    assert 5_000 < top["area"] < 25_000


def test_both_bandwidths_are_chosen_together(spacetime):
    criterion = spacetime.criterion
    assert criterion[["bandwidth", "time_bandwidth"]].nunique().min() > 4
    best = criterion.loc[criterion["log_likelihood"].idxmax()]
    assert spacetime.bandwidth == pytest.approx(best["bandwidth"], rel=0.2)
    assert spacetime.time_bandwidth == pytest.approx(best["time_bandwidth"], rel=0.2)
    assert spacetime.summary["bandwidth_unit"] == "km"
    assert spacetime.summary["time_bandwidth_unit"] == "days"


def test_the_exact_null_keeps_the_cases_of_each_stratum(fit, records):
    """An excess that is constant within strata is explained by them, and by nothing else."""
    table = records.assign(side=np.where(records["x"] > 50, "east", "west"))
    chance = np.where(table["side"] == "east", 0.45, 0.1)
    table["case"] = np.random.default_rng(0).random(len(table)) < chance
    assert fit(table, null="exact").regions["cluster_p"][0] == 0.005
    assert (fit(table, null="exact", strata="side").regions["cluster_p"] > 0.05).all()


def test_the_seed_alone_decides_the_replicates(fit, planar):
    pd.testing.assert_frame_equal(fit(seed=0).records, planar.records)
    other = fit(seed=1)
    pd.testing.assert_frame_equal(other.coefficients, planar.coefficients)
    assert not other.records["exceedance"].equals(planar.records["exceedance"])


def test_survey_years_are_mapped_as_they_are(records):
    np.testing.assert_array_equal(
        pixels.mapped_times(np.array([2015.0, 2016, 2019]), 48), range(2015, 2020)
    )
    assert len(pixels.mapped_times(np.array([0, 1, 2.5]), 48)) == 48


def test_ties_are_pointed_out_and_can_be_left_out_together(records):
    doubled = pd.concat([records[:300]] * 2)
    options = {"formula": "case ~ age + smoker", "bandwidth": (1, 32), "exact": True}
    with pytest.warns(KernriskWarning) as caught:
        by_record = kernrisk.select_bandwidth(doubled, **options)
    ties, limit = (str(warning.message) for warning in caught)
    assert "100% of the records are tied" in ties
    assert "leave_out='location'" in ties
    assert "lower limit" in limit
    assert caught[0].filename == __file__
    assert by_record.at_limit
    by_place = kernrisk.select_bandwidth(doubled, leave_out="location", **options)
    assert by_place.bandwidth > 4 * by_record.bandwidth
    assert str(by_place).endswith(".")
    assert by_place.plot().data[-1].x == (by_place.bandwidth,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": 0}, "`bandwidth` must be a number above zero"),
        ({"bandwidth": float("nan")}, "above zero"),
        ({"bandwidth": (9, 3)}, "above zero"),
        ({"time_bandwidth": 30}, "needs a column of times"),
        ({"replicates": -1}, "from 0 to the limit"),
        ({"replicates": 10**9}, "limit of 99,999"),
        ({"pixels": 10**6}, "limit of 2,048"),
        ({"time": "date", "pixels": 2000, "time_slices": 500}, "limit of 50,000,000 map cells"),
        ({"missing": "ignore"}, "'error' or 'drop'"),
        ({"y": "north"}, "both coordinate columns"),
    ],
)
def test_bad_options_are_refused_before_the_table_is_opened(options, message, fit):
    with pytest.raises(InputError, match=message):
        fit("no such file.csv", **options)


def test_a_tiny_bandwidth_is_refused_with_a_better_one(fit):
    with pytest.raises(InputError, match=r"bandwidth=0.01 is too small.*Try about 6.4"):
        fit(bandwidth=0.01)


def test_exact_has_a_lower_limit_on_records(fit):
    with pytest.raises(InputError, match="limit is 50,000 records"):
        fit(kernrisk.example_data(50_001), exact=True)


def test_a_fit_that_does_not_converge_is_never_returned(fit, monkeypatch):
    monkeypatch.setattr(model.fitting, "_TOLERANCE", {np.float32: -1.0})
    with pytest.raises(InputError, match="did not converge with bandwidth=10"):
        fit()


@pytest.mark.parametrize("module", [fitting, example])
def test_docstring_examples(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_importing_the_package_loads_no_heavy_library():
    code = "import json, sys, kernrisk; print(json.dumps(list(sys.modules)))"
    loaded = json.loads(subprocess.check_output([sys.executable, "-c", code]))
    assert not {"jax", "pandas"} & set(loaded)
    assert all(hasattr(kernrisk, name) for name in kernrisk.__all__)


def test_repeated_cases_are_pointed_out_but_a_coarse_grid_is_not(fit, records):
    repeated = records.copy()
    cases = np.flatnonzero(records["case"])
    repeated.loc[cases[:8], ["x", "y"]] = records.loc[cases[8:16], ["x", "y"]].to_numpy()
    with pytest.warns(KernriskWarning, match="8 cases repeat the location of another case"):
        fit(repeated)
    generator = np.random.default_rng(0)
    coarse, outcome = generator.integers(20, size=(2000, 2)), generator.random(2000) < 0.2
    assert diagnosis.repeat_caution(coarse, outcome) == []
