"""The risk map and its test, against plain dense code and planted truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.special import expit, logsumexp
from scipy.stats import ks_2samp

from kernrisk.geo.risk import risk_layer
from kernrisk.geo.surfaces import make_lattice
from kernrisk.model import Lattice, Sample, fit_logistic
from kernrisk.model.risk import Baseline, RiskField, estimate_risk, pixel_centres, sites
from kernrisk.model.risk.deviance import log_ratio
from kernrisk.model.risk.estimate import spline_basis
from kernrisk.model.scan.nulls import UnitNull
from kernrisk.model.scan.statistic import Scan

SQUARE = shapely.box(0, 0, 100, 100)


def bump(points, centre, width):
    return np.exp(-((points[:, :2] - centre) ** 2).sum(axis=1) / (2 * width**2))


def hot_spot(points):
    return 1.8 * bump(points, (32, 61), 1.5)


def town_and_country(records, truth=hot_spot, seed=0, level=-2.0):
    rng = np.random.default_rng(seed)
    town = rng.random((records, 1)) < 0.7
    places = np.where(
        town, rng.normal((30, 60), 4, (records, 2)), rng.uniform(0, 100, (records, 2))
    )
    points = np.column_stack([places, rng.uniform(0, 10, records)])
    design = np.column_stack([np.ones(records), rng.normal(places[:, 0] / 50, 1)])
    outcome = rng.random(records) < expit(level + 0.6 * design[:, 1] + truth(points))
    return Sample(outcome, design, points)


def flat(sample):
    return replace(sample, points=sample.points[:, :2])


def layer_of(sample, **options):
    times = np.linspace(0, 10, 6) if sample.points.shape[1] == 3 else None
    return risk_layer(sample, make_lattice(SQUARE, 16, times), SQUARE, replicates=49, **options)


def dense_kernel(rung, points):
    """nodes × records: a Gaussian from the middle of each record's cell, cut off at three."""
    cells = (np.floor(2 * rung.grid.position(points)) + 0.5) / 2
    gaps = np.array(np.unravel_index(rung.keys, rung.grid.shape))[..., None] - cells[:, None]
    return (np.exp(-(gaps**2) / 2) * (np.abs(gaps) < 3)).prod(axis=0)


@pytest.mark.parametrize("view", [flat, lambda sample: sample], ids=["space", "space-time"])
def test_the_statistic_is_the_mean_likelihood_ratio_written_out(view):
    sample = replace(view(town_and_country(400)), strata=np.arange(400) % 2)
    scan = Scan(Baseline.of(sample), 0, 0)
    y, p, w = sample.outcome, scan.baseline.chance, scan.baseline.weight
    design, free = np.column_stack([sample.design, sample.strata]), scan.baseline.free_weight
    means = []
    for windows in scan.windows:
        kernel = dense_kernel(windows.rung, sample.points)
        first, second, third = (kernel**power @ w for power in (1, 2, 3))
        overlap = kernel * free @ design
        taken = (overlap * np.linalg.solve(design.T * free @ design, overlap.T).T).sum(axis=1)
        variance = np.maximum(kernel**2 @ free - taken, 0.1 * second)
        excess, m = kernel @ (y - p), kernel @ (w * p) / first
        multiple = np.where(excess > 0, third / second, second / first)
        trials = second / multiple**2 / (m * (1 - m))
        q = np.clip(m + excess / multiple / trials, 1e-12, 1 - 1e-12)
        ratio = (
            trials * (q * np.log(q / m) + (1 - q) * np.log((1 - q) / (1 - m))) * second / variance
        )
        means.append(
            [logsumexp(ratio * side) - np.log(len(ratio)) for side in (excess > 0, excess < 0)]
        )
    assert len(means) > 3
    assert_allclose(scan.observed, logsumexp(means + scan.log_shares[:, None], axis=0), atol=2e-3)


def test_a_draw_is_judged_against_its_own_refit_and_as_the_observed_table_is():
    sample = flat(town_and_country(1500))
    scan = Scan(Baseline.of(sample), 0, 0)
    cases = scan._null.draw(50, np.random.default_rng(0))
    windows = scan.windows[1]
    excess = windows.excess(cases, scan._refit(cases, 50))
    kernel = dense_kernel(windows.rung, sample.points)
    drawn = np.array([np.bincount(cases.row[cases.draw == b], minlength=1500) for b in range(10)])
    refitted = np.array([fit_logistic(replace(sample, outcome=y)).fitted for y in drawn])
    exact, unrefitted = kernel @ (drawn - refitted).T, kernel @ (drawn - scan.baseline.chance).T
    assert np.abs(excess[:, :10] - exact).max() < 0.1 * np.abs(unrefitted - exact).max()
    signed = log_ratio(excess[:, 0], windows.null)
    in_numpy = [np.log(np.exp(np.maximum(side, 0)).mean()) for side in (signed, -signed)]
    assert_allclose(windows.log_mean_ratio(excess)[:, 0], in_numpy, atol=1e-4)


def test_a_small_hot_spot_is_mapped_covered_and_outlined():
    sample = flat(town_and_country(3000))
    layer = layer_of(sample)
    truth = np.exp(
        hot_spot(sample.points) - 2 + 0.6 * sample.design[:, 1] - layer.baseline.log_odds
    )
    risk, low, high = layer.records.values()
    assert np.sqrt(np.mean(np.log(risk / truth) ** 2)) < 0.5 * np.log(truth).std()
    assert np.mean((low < truth) & (truth < high)) > 0.9
    assert (layer.maps["relative_risk"] > 0.3).all() and (layer.maps["relative_risk"] < 10).all()

    (region,) = layer.regions.query("cluster_p <= 0.05").itertuples()
    assert region.cluster_p == layer.global_p == 1 / 50
    assert region.geometry.centroid.distance(shapely.Point(32, 61)) < 1 and region.area < 60
    inside = shapely.intersects_xy(region.geometry, sample.points)
    y, p = sample.outcome[inside], layer.baseline.fitted[inside]
    assert region.observed == y.sum()
    assert region.relative_risk == pytest.approx((y @ (1 - p)) / ((1 - y) @ p))
    assert layer.maps["familywise_exceedance"].max() == pytest.approx(0.98)


def test_an_outbreak_gets_its_period_and_a_hollow_its_own_table():
    def truth(points):
        outbreak = 2.5 * bump(points, (27, 57), 2.5) * (np.abs(points[:, 2] - 7) < 1)
        return outbreak - 4 * bump(points, (75, 30), 15)

    dates = pd.date_range("2020-01-01", periods=6, freq="20D")
    layer = layer_of(town_and_country(3000, truth), times=dates, crs=5070)
    raised, lowered = layer.regions.iloc[0], layer.low_regions.iloc[0]
    assert raised.geometry.contains(shapely.Point(27_000, 57_000))
    assert dates[2] < raised.start < pd.Timestamp("2020-03-11") < raised.end < dates[-1]
    assert lowered.geometry.contains(shapely.Point(75_000, 30_000))
    assert lowered.relative_risk < 0.5 and layer.global_p_low == lowered.cluster_p == 1 / 50
    assert lowered["area"] == pytest.approx(lowered.geometry.area / 1e6)


def test_a_regions_ratio_does_not_depend_on_the_number_of_controls():
    whole = flat(town_and_country(60_000, level=-5.5))
    few = whole.take(np.flatnonzero(whole.outcome + (np.arange(len(whole)) % 25 == 0)))
    ratios = []
    for sample in (whole, few):
        rows = np.flatnonzero(bump(sample.points, (32, 61), 2) > 0.5)
        ratios.append(np.divide(*Baseline.of(sample).observed_and_expected(rows)))
    assert ratios[0] > 2.5 and ratios[1] == pytest.approx(ratios[0], rel=0.12)


def test_counts_and_boxes_give_the_map_of_their_records(monkeypatch):
    sample = flat(town_and_country(6000))
    sample = Sample(sample.outcome, sample.design[:, :1], (2 * sample.points).round() / 2)
    places, place = np.unique(sample.points, axis=0, return_inverse=True)
    cases, people = np.bincount(place, sample.outcome), np.bincount(place)
    by_record = estimate_risk(sample).log_risk(sample.points)[0]
    by_count = estimate_risk(Sample(cases, np.ones((len(cases), 1)), places, trials=people))
    monkeypatch.setitem(sites._MOST_SITES, 2, 3000)
    for field in (by_count, estimate_risk(sample)):
        assert np.std(field.log_risk(sample.points)[0] - by_record) < 0.2 * by_record.std()


def test_a_field_is_its_splines_and_survives_storage(tmp_path):
    sample = town_and_country(500)
    field = estimate_risk(sample)
    np.savez(tmp_path / "field.npz", **field.to_arrays())
    written_out = field.level
    for grid, keys, coefficients, *_ in field.layers:
        basis, used = spline_basis(grid, sample.points)
        written_out += basis @ grid.filled(keys, coefficients).flat[used]
    with np.load(tmp_path / "field.npz") as stored:
        again = RiskField.from_arrays(stored).at(sample.points)
    assert_allclose(np.log(again["relative_risk"]), written_out, atol=1e-5)
    assert_allclose(again["relative_risk_low"], field.at(sample.points)["relative_risk_low"])
    assert np.isfinite(list(field.at(np.full((1, 3), 1e6)).values())).all()


@pytest.mark.parametrize("times", [None, np.array([-30, 0, 4.2, 10])])
def test_a_lattice_gets_the_values_of_its_points_even_beyond_the_records(times):
    sample = town_and_country(1500)
    field = estimate_risk(flat(sample) if times is None else sample)
    lattice = Lattice(np.linspace(-900, 140, 53), np.linspace(50, 70, 11), times)
    by_point = field.at(pixel_centres(lattice))
    for name, values in field.on_lattice(lattice.axes).items():
        assert_allclose(values, by_point[name].reshape(lattice.shape), rtol=1e-5)


def test_the_compiled_scan_is_that_of_numpy(monkeypatch):
    baseline = Baseline.of(flat(town_and_country(1500)))
    plain = Scan(baseline, 60, 1)
    monkeypatch.setattr("kernrisk.model.scan.statistic._COMPILED_VALUES", 0)
    monkeypatch.setattr("kernrisk.model.scan.statistic._COMPILED_TILE", 64)
    compiled = Scan(baseline, 60, 1)
    assert_allclose(compiled.null, plain.null, atol=1e-4)
    # Equal to the last bit, they would have come from the same code.
    assert (compiled.null != plain.null).any()


def test_smaller_blocks_of_draws_give_the_same_null_distribution(monkeypatch):
    baseline = Baseline.of(flat(town_and_country(600)))
    usual = Scan(baseline, 200, 1).null
    monkeypatch.setattr("kernrisk.model.scan.statistic._CASES_PER_BLOCK", 2000)
    blocks = []
    small = Scan(baseline, 200, 1, blocks.append).null
    assert max(blocks) < 20 and len(np.unique(small[0])) == sum(blocks) == 200
    assert ks_2samp(usual[0], small[0]).pvalue > 0.01


def test_a_units_cases_move_together_and_land_as_the_covariates_predict():
    rng = np.random.default_rng(0)
    unit, year = np.divmod(np.arange(4000), 4)
    design = np.column_stack([np.ones(4000), rng.normal(size=1000)[unit], year])
    outcome = rng.random(4000) < expit(design @ [-4, 0.8, 0.3] + rng.normal(0, 1.5, 1000)[unit])
    baseline = Baseline.of(Sample(outcome, design, rng.random((1000, 2))[unit], units=unit))
    cases = UnitNull(baseline).draw(200, rng)
    assert baseline.dispersion > 1.2
    for draw in range(3):
        drawn = np.bincount(unit[cases.row[cases.draw == draw]], minlength=1000)
        assert sorted(drawn) == sorted(np.bincount(unit, outcome))
    assert_allclose(cases.number @ design[cases.row] / 200, outcome @ design, rtol=0.03)


@pytest.mark.parametrize(
    "points",
    [np.zeros((12, 2)) + 5, np.column_stack([np.arange(12.0), np.ones(12)]), np.eye(12, 2) * 90],
    ids=["one place", "a line", "three places"],
)
def test_a_table_with_almost_no_geography_gives_a_finite_map_and_no_finding(points):
    layer = layer_of(Sample(np.arange(12) % 2, np.ones((12, 1)), points))
    assert np.isfinite(list(layer.maps.values())).all()
    assert layer.global_p > 0.2 and (layer.regions["cluster_p"] > 0.2).all()
