"""The risk map and its regions, against planted truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.special import expit

from kernrisk.geo.risk import risk_layer
from kernrisk.geo.surfaces import make_lattice
from kernrisk.model import Lattice, Sample
from kernrisk.model.risk import Baseline, RiskField, estimate_risk, pixel_centres, sites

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
    monkeypatch.setattr(sites, "MOST_SITES", 1500)
    for field in (by_count, estimate_risk(sample)):
        assert np.std(field.log_risk(sample.points)[0] - by_record) < 0.2 * by_record.std()


def test_a_field_is_its_splines_and_survives_storage(tmp_path):
    sample = town_and_country(500)
    field = estimate_risk(sample)
    np.savez(tmp_path / "field.npz", **field.to_arrays())
    written_out = field.level
    for layer in field.layers:
        gaps = layer.grid.position(sample.points)[:, None] - layer.indices
        heights = np.nan_to_num(BSpline.basis_element(np.arange(4) - 1.5, False)(gaps))
        written_out += heights.prod(axis=2) @ layer.coefficients[:, 0]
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


@pytest.mark.parametrize(
    "points",
    [np.zeros((12, 2)) + 5, np.column_stack([np.arange(12.0), np.ones(12)]), np.eye(12, 2) * 90],
    ids=["one place", "a line", "three places"],
)
def test_a_table_with_almost_no_geography_gives_a_finite_map_and_no_finding(points):
    layer = layer_of(Sample(np.arange(12) % 2, np.ones((12, 1)), points))
    assert np.isfinite(list(layer.maps.values())).all()
    assert layer.global_p > 0.2 and (layer.regions["cluster_p"] > 0.2).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_pin_point_cluster_shows_on_the_map_as_in_its_region(seed):
    """Six neighbours are all cases, where one record in thirty is."""
    sample = flat(town_and_country(1000, lambda points: 0, seed, level=-4.0))
    points, outcome = sample.points, sample.outcome.copy()
    rows = np.argsort(np.hypot(*(points - (30, 60)).T))[:6]
    outcome[rows] = 1
    layer = layer_of(replace(sample, outcome=outcome))
    assert layer.region_of_record[rows].sum() >= 4
    highest = layer.field.at(points[rows])["relative_risk_high"].max()
    assert highest > layer.regions["relative_risk_low"].iloc[0] > 5


def test_one_units_repeated_cases_make_no_pin_point_on_the_map():
    sample = flat(town_and_country(1000, lambda points: 0, level=-4.0))
    points, outcome, units = sample.points.copy(), sample.outcome.copy(), np.arange(1000)
    points[:5], outcome[:5], units[:5] = (30, 60), 1, 0
    peaks = [
        estimate_risk(replace(sample, points=points, outcome=outcome, units=known)).estimate(
            points[:1]
        )[0]
        for known in (None, units)
    ]
    assert peaks[0] > np.log(10) > np.log(3) > peaks[1]
