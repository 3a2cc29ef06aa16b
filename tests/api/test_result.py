"""What a result offers beyond its tables: predictions, joint tests and comparisons."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import chi2

from kernrisk import InputError, KernriskWarning, load_fit
from kernrisk.model import Bandwidth
from kernrisk.results import smooth

RISK = ["relative_risk", "relative_risk_low", "relative_risk_high"]


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(("name", "rows"), [("planar", "records"), ("spacetime", "outbreak")])
def test_predictions_for_the_fits_own_rows_are_its_records(name, rows, stored, saved, request):
    result, table = request.getfixturevalue(name), request.getfixturevalue(rows)
    some = table.drop(columns="case").sample(200, random_state=0)
    predicted = (load_fit(saved[name]) if stored else result).predict(some)
    assert list(predicted) == [*RISK, "fitted"]
    assert predicted.index.equals(some.index)
    np.testing.assert_allclose(predicted, result.records.loc[some.index, list(predicted)], 2e-3)


@pytest.mark.parametrize("method", ["orthogonal", "unrestricted"])
def test_fitted_is_right_where_a_covariate_mimics_the_surface(method, fit, records):
    table = records.assign(age=records["x"] - records["y"] + records["age"] / 5)
    result = fit(table, replicates=0, method=method)
    fitted = result.records["fitted"]
    np.testing.assert_allclose(result.predict(table)["fitted"], fitted, atol=2e-4)
    if method == "orthogonal":
        design = np.column_stack([np.ones(len(table)), table[["age", "smoker"]]])
        by_hand = design @ result.coefficients["estimate"] + result.records["residual_log_odds"]
        assert (expit(by_hand) - fitted).abs().max() > 0.005


@pytest.mark.parametrize("bandwidth", [Bandwidth(0.2), Bandwidth(9.0), Bandwidth(4.0, 20.0)])
def test_the_stored_smooth_is_the_kernel_ratio_across_tiles(bandwidth):
    generator = np.random.default_rng(0)
    points = generator.random((300, len(bandwidth.per_axis))) * 150
    weighted, weight = generator.normal(size=300) / 4, generator.uniform(0.1, 0.25, 300)
    new = points + generator.normal(size=points.shape) * bandwidth.per_axis / 2
    kernel = np.exp(-(((new[:, None] - points) / bandwidth.per_axis) ** 2).sum(axis=-1) / 2)
    stored = smooth.GridSmooth.gather(points, bandwidth, weighted, weight)
    np.testing.assert_allclose(stored.at(new), kernel @ weighted / (kernel @ weight), atol=2e-3)
    assert np.isnan(stored.at(points[:1] + 1000)).all()


def test_nothing_is_predicted_outside_the_window_unless_asked(planar):
    beyond = planar.window.total_bounds[2] + 1
    table = pd.DataFrame({"x": [70, beyond], "y": 25, "age": 50, "smoker": 1}, ["in", "out"])
    with pytest.warns(KernriskWarning, match="outside the map's window.*row 2") as caught:
        predicted = planar.predict(table)
    assert caught[0].filename == __file__
    assert predicted.loc["in", "relative_risk_low"] > 1
    assert predicted.loc["out"].isna().all()
    assert planar.predict(table, outside="keep").notna().all(axis=None)


def test_a_missing_covariate_leaves_the_relative_risk(planar):
    table = pd.DataFrame({"x": 70, "y": 25, "age": [50, None], "smoker": 1})
    with pytest.warns(KernriskWarning, match="row 2"):
        predicted = planar.predict(table)
    assert list(predicted["fitted"].isna()) == [False, True]
    assert predicted["relative_risk"].nunique(dropna=False) == 1


@pytest.fixture(scope="module")
def by_band(fit, records):
    bands = pd.cut(records["age"], 3, labels=["young", "middle", "old"])
    return fit(records.assign(band=bands), "case ~ C(band)", replicates=0)


def test_odds_ratios_are_the_slopes_in_words(by_band):
    ratios = by_band.odds_ratios
    assert list(ratios) == ["term", "odds_ratio", "ci_low", "ci_high", "p"]
    assert list(ratios["term"]) == ["band: middle against young", "band: old against young"]
    np.testing.assert_allclose(np.log(ratios["ci_high"]), by_band.coefficients["ci_high"][1:])


def test_a_factor_is_tested_as_a_whole(by_band, planar):
    slopes, covariance = by_band.coefficients["estimate"][1:], by_band.covariance.iloc[1:, 1:]
    statistic = slopes @ np.linalg.inv(covariance) @ slopes.to_numpy()
    (test,) = by_band.joint_test("band").itertuples()
    assert (test.chi_square, test.df, test.p) == pytest.approx(
        (statistic, 2, chi2.sf(statistic, 2))
    )
    unlisted = dataclasses.replace(by_band, summary=by_band.summary | {"factors": None})
    pd.testing.assert_frame_equal(unlisted.joint_test(), by_band.joint_test())
    np.testing.assert_allclose(planar.joint_test()["p"], planar.coefficients["p"][1:])
    with pytest.raises(InputError, match=r"No term.*'ban'.*C\(band\)"):
        by_band.joint_test("ban")


def test_formulas_are_compared_on_the_same_records_alone(planar, by_band, fit, records, spacetime):
    bare = fit(formula="case ~ 1", replicates=0)
    nested, ways = bare.compare(planar), math.comb(len(records), records["case"].sum())
    assert nested["aic"][0] == pytest.approx(2 * math.log(ways))
    assert nested["aic"][1] < nested["aic"][0]
    assert nested["df"][1] == 2
    assert nested["chi_square"][1] == pytest.approx(2 * nested["log_likelihood"].diff()[1], rel=0.3)
    assert planar.compare(by_band)["p"].isna().all()
    with pytest.raises(InputError, match="not of the same records"):
        planar.compare(spacetime)


def test_the_p_value_is_the_rank_of_the_peak_among_the_null_draws(planar):
    for draws, p in (("peak", "global_p"), ("trough", "global_p_low")):
        beyond = (planar.null_draws[draws] >= planar.summary[draws]).sum()
        assert planar.summary[p] == pytest.approx((1 + beyond) / (1 + len(planar.null_draws)))
    assert planar.surface.attrs["replicates"] == 199
    assert planar.plot_test().data
    assert "<table" in planar._repr_html_()
