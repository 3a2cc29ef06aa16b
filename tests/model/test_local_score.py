from dataclasses import replace

import numpy as np
import pandas as pd
import plain_model as plain
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from kernrisk.model import Bandwidth, Sample, log_density_ratio, solve_local_score


@pytest.mark.parametrize("axes", [2, 3])
def test_the_root_solves_the_local_score_equation(axes):
    sample, bandwidth = plain.synthetic_sample(axes), plain.BANDWIDTHS[axes]
    beta, at = np.array([-1.5, 0.6, -0.4]), plain.pixel_points(plain.lattice_for(axes))
    root = solve_local_score(sample, beta, bandwidth, at)
    residual = sample.outcome - expit(sample.design @ beta + root[:, None])
    score = (plain.kernel(at, sample.points, bandwidth) * residual).sum(axis=1)
    assert_allclose(score, 0, atol=1e-10)


def test_without_covariates_it_is_the_classical_density_ratio():
    sample, bandwidth = plain.synthetic_sample(), plain.BANDWIDTHS[2]
    sample, cases = replace(sample, design=sample.design[:, :1]), sample.outcome == 1
    near = plain.kernel(sample.points, sample.points, bandwidth)
    ratio = np.log(near[:, cases].mean(axis=1) / near[:, ~cases].mean(axis=1))
    assert_allclose(log_density_ratio(sample, bandwidth), ratio, atol=1e-10)
    local = -1.2 + solve_local_score(sample, np.array([-1.2]), bandwidth)
    assert_allclose(local, ratio + np.log(cases.sum() / (~cases).sum()), atol=1e-9)


def test_it_reproduces_spatstats_case_probability(shared_data):
    table = pd.read_csv(shared_data / "checks" / "pbc.csv")
    sample = Sample(table["case"], np.ones((len(table), 1)), table[["x", "y"]])
    root = solve_local_score(sample, np.zeros(1), Bandwidth(3.5))
    assert_allclose(expit(root), table["spatstat_p_case_h3.5"], atol=1e-9)
