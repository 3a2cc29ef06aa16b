"""What holds for every risk map: its frame, its kind of ratio, and its allowance for noise."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

from kernrisk.model import Sample
from kernrisk.model.baseline import Baseline
from kernrisk.model.risk import RiskField, estimate_risk
from kernrisk.model.risk.estimate import fit_posterior

SEEDS = st.integers(0, 10_000)


def people_with_a_spot(seed, dated):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 100, (400, 2 + dated))
    near = np.hypot(*(points[:, :2] - 40).T) < 14
    return Sample(rng.random(400) < expit(2 * near - 1.5), np.ones((400, 1)), points)


def counts(risk_at, noise=0.0, rate=0.002, seed=0):
    rng = np.random.default_rng(seed)
    points, people = rng.uniform(0, 100, (150, 2)), rng.lognormal(10, 1, 150).astype(int)
    risks = rate * risk_at(points) * np.exp(rng.normal(0, noise, 150))
    cases = rng.binomial(people, risks)
    sample = Sample(cases, np.ones((150, 1)), points, trials=people, whole_population=True)
    return sample, risks * people.sum() / cases.sum()


def slope(points):
    return np.exp(0.005 * points[:, 0])


@settings(max_examples=6, deadline=None, derandomize=True)
@given(SEEDS, st.booleans(), st.floats(0, 6.28), st.floats(-1e6, 1e6), st.floats(1e-3, 1e3))
def test_turning_sliding_and_rescaling_leave_the_map(seed, dated, angle, shift, unit):
    sample = people_with_a_spot(seed, dated)
    moved, (cos, sin) = sample.points.copy(), (np.cos(angle), np.sin(angle))
    moved[:, :2] = unit * (moved[:, :2] @ [[cos, sin], [-sin, cos]] + shift)
    before = estimate_risk(sample).at(sample.points)
    after = estimate_risk(replace(sample, points=moved)).at(moved)
    assert_allclose(after["relative_risk"], before["relative_risk"], rtol=0.01)
    assert_allclose(after["relative_risk_high"], before["relative_risk_high"], rtol=0.05)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(SEEDS, st.integers(2, 30), st.integers(1, 30), st.integers(0, 3), st.integers(0, 7))
def test_any_counts_give_ordered_limits_that_survive_storage(seed, rows, places, times, digits):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 1, (places, 2))[rng.integers(0, places, rows)]
    if times:
        points = np.column_stack([points, rng.integers(0, times, rows)])
    people = 2 + (10**digits * rng.lognormal(0, 1.5, rows)).astype(int)
    cases = rng.binomial(people, expit(rng.normal(-4, 2, rows)))
    cases[0] = 1
    sample = Sample(cases, np.ones((rows, 1)), points, trials=people, whole_population=True)
    field, anywhere = estimate_risk(sample), np.vstack([points, 3 * points + 1])
    risk, low, high = field.at(anywhere).values()
    assert ((low > 0) & (low <= risk) & (risk <= high)).all()
    assert high.max() <= 1.000001 * people.sum() / cases.sum()
    again = RiskField.from_arrays(field.to_arrays()).at(anywhere)
    assert_allclose(list(again.values()), [risk, low, high])


def test_a_common_outcome_gives_ratios_of_risks_unless_the_controls_are_a_sample():
    sample, truth = counts(lambda points: 0.4 + 0.55 * points[:, 0] / 100, rate=1)
    posterior = fit_posterior(Baseline.of(sample))
    for risks in (posterior.field.at(sample.points), posterior.by_group(np.arange(150))):
        assert_allclose(risks["relative_risk"], truth, rtol=0.03)
    odds = estimate_risk(replace(sample, whole_population=False)).at(sample.points)
    assert odds["relative_risk"].max() > 3 * truth.max()


@pytest.mark.parametrize("noise", [0, 0.3])
def test_area_noise_is_measured_and_covered_beside_a_slope(noise):
    sample, truth = counts(slope, noise)
    posterior = fit_posterior(Baseline.of(sample))
    assert posterior.overdispersed == (noise > 0)
    assert posterior.area_sd == pytest.approx(noise, abs=0.05)
    assert posterior.dispersion > 4 if noise else posterior.dispersion == pytest.approx(1, abs=0.3)

    by_area = posterior.by_group(np.arange(150))
    low, high = by_area["relative_risk_low"], by_area["relative_risk_high"]
    assert np.mean((low < truth) & (truth < high)) > 0.9
    unsmoothed = 2 * 1.96 / np.sqrt(np.maximum(sample.outcome, 1))
    assert (np.log(high / low) < 1.2 * unsmoothed).all()
    for name, values in posterior.field.at(sample.points).items():
        assert_allclose(values, by_area[name], rtol=1e-3)


def test_a_doubtful_spot_has_a_long_upper_arm():
    rng = np.random.default_rng(0)
    points, cases = rng.uniform(0, 100, (1000, 2)), rng.random(1000) < 0.05
    points[:5], cases[:5] = rng.normal(50, 0.3, (5, 2)), True
    field = estimate_risk(Sample(cases, np.ones((1000, 1)), points))
    risk, low, high = np.log(list(field.at(np.array([[50.0, 50], [20, 20]])).values()))
    assert high[0] > np.log(15) and high[1] < np.log(3)
    assert high[0] - risk[0] > risk[0] - low[0]
