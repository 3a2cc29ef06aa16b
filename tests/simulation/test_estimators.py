import numpy as np
import pandas as pd
import pytest

from kernrisk.simulation.design import SCENARIOS, simulate, square_lattice
from kernrisk.simulation.estimators import score_dataset
from kernrisk.simulation.thin_plate import smooth_values, thin_plate_basis

# (estimate, standard error) for x_sp in data set 0, from mgcv 1.8-41 (see benchmarks/).
MGCV = {
    "S1": {"gam": (0.343016, 0.184065), "spatial_plus": (0.342591, 0.189867)},
    "S2": {"gam": (0.898251, 0.190389), "spatial_plus": (0.857422, 0.199245)},
    "S3A": {"gam": (0.603619, 0.196784), "spatial_plus": (0.577793, 0.200692)},
    "S3B": {"gam": (1.230642, 0.421044), "spatial_plus": (1.177972, 0.490106)},
}


@pytest.fixture(scope="module")
def scores():
    tasks = [(name, 0) for name in SCENARIOS] + [("S3A", index) for index in range(1, 12)]
    rows = [row for task in tasks for row in score_dataset(*task)]
    return pd.DataFrame(rows).set_index(["scenario", "method", "dataset"]).sort_index()


@pytest.mark.parametrize("scenario", MGCV)
@pytest.mark.parametrize(("method", "standard_errors"), [("gam", 0.01), ("spatial_plus", 0.1)])
def test_spline_methods_agree_with_mgcv(scores, scenario, method, standard_errors):
    estimate, se = MGCV[scenario][method]
    ours = scores.loc[scenario, method, 0]
    assert ours["estimate"] == pytest.approx(estimate, abs=standard_errors * se)
    assert ours["se"] == pytest.approx(se, rel=0.005)


def test_each_method_finds_its_own_target_when_a_field_is_omitted(scores):
    assert scores["converged"].all()
    means = scores.loc["S3A"].groupby("method").mean()
    estimates, orthogonal = means["estimate"], means["orthogonal_target"].iloc[0]
    assert estimates["orthogonal"] == pytest.approx(orthogonal, abs=0.12)
    assert estimates["spatial_plus"] == pytest.approx(0.8, abs=0.2)
    assert estimates["unrestricted"] < estimates["orthogonal"] - 0.15
    assert means["orthogonal_field"].idxmin() == "orthogonal"
    assert means["linear_predictor"].idxmax() == "glm"


def test_a_method_with_no_field_misses_each_field_by_the_whole_of_it(scores):
    data, glm = simulate(SCENARIOS["S2"], 0), scores.loc["S2", "glm", 0]
    assert glm["original_field"] == pytest.approx(data.field.std())
    assert glm["orthogonal_field"] == pytest.approx(data.orthogonal_field.std())


def test_the_smooth_of_a_covariate_follows_the_heavier_records():
    points = square_lattice(30)
    rng = np.random.default_rng(0)
    signal, heavy = np.sin(4 * points[:, 0]) * points[:, 1], rng.random(len(points)) < 0.5
    values = signal + rng.normal(0, 0.05, len(points)) + np.where(heavy, 0, 1)
    smooth = smooth_values(values, np.where(heavy, 1, 1e-3), thin_plate_basis(points))
    assert np.std(smooth - signal) < 0.02
    assert abs(np.mean(smooth - signal)) < 0.02
