import numpy as np
import pytest
from scipy.special import expit

from kernrisk.simulation.design import (
    SCENARIOS,
    calibrate_strength,
    local,
    mean_gap,
    omitted,
    simulate,
    square_lattice,
    trend,
)


@pytest.mark.parametrize(
    ("name", "gap"), [("S1", 0.029), ("S2", 0.259), ("S3A", 0.444), ("S3B", 0.608)]
)
def test_gap_between_the_targets_is_the_one_the_paper_implies(name, gap):
    assert mean_gap(SCENARIOS[name], 200) == pytest.approx(gap, abs=0.005)


def test_calibration_finds_the_recorded_strength():
    scenario = SCENARIOS["S2"]
    assert calibrate_strength(scenario, 30) == pytest.approx(scenario.strength, abs=0.02)


def test_fields_overlap_the_trend_as_described():
    lattice = square_lattice(60)
    fields = np.array([trend(lattice), local(lattice), omitted(lattice)])
    np.testing.assert_allclose(fields.mean(axis=1), 0, atol=0.01)
    np.testing.assert_allclose(fields.std(axis=1), 1, atol=0.01)
    np.testing.assert_allclose(np.corrcoef(fields)[0, 1:], [0, 0.8], atol=0.01)


@pytest.mark.parametrize("name", SCENARIOS)
def test_both_representations_describe_one_model(name):
    data = simulate(SCENARIOS[name], 3)
    probability = expit(data.linear_predictor)
    weights = probability * (1 - probability)

    assert data.design.shape == (1500, 3)
    assert data.coefficients[1:].tolist() == [0.80, -0.45]
    assert probability.mean() == pytest.approx(1 / 11)
    np.testing.assert_allclose(data.design.T @ (weights * data.orthogonal_field), 0, atol=1e-10)
    np.testing.assert_allclose(
        data.design @ data.orthogonal_coefficients + data.orthogonal_field, data.linear_predictor
    )


def test_a_data_set_depends_on_its_scenario_and_index_alone():
    first = simulate(SCENARIOS["S1"], 7)
    assert not np.array_equal(first.points, simulate(SCENARIOS["S1"], 8).points)
    assert not np.array_equal(first.points, simulate(SCENARIOS["S2"], 7).points)
    np.testing.assert_array_equal(first.outcome, simulate(SCENARIOS["S1"], 7).outcome)
