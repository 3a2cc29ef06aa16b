import json
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import plain_model as plain
import pytest
from numpy.testing import assert_allclose

from kernrisk.model import Bandwidth, Sample, analyse, fit_kernel, fit_logistic, irls, sparse_grid
from kernrisk.model import dense as pairwise
from kernrisk.model.design import Design
from kernrisk.model.fitting import Problem

both_models = pytest.mark.parametrize("axes", [2, 3], ids=["space", "spacetime"])


@cache
def fitted(axes, exact):
    sample = plain.synthetic_sample(axes)
    lattice, bandwidth = plain.lattice_for(axes), plain.BANDWIDTHS[axes]
    return sample, analyse(sample, bandwidth, lattice, replicates=0, exact=exact)


def assert_within_the_grids_limits(grid, dense):
    error = (grid - dense)[np.isfinite(dense)]
    assert np.sqrt(np.mean(error**2)) < 1e-3
    assert np.abs(error).max() < 2e-2


@both_models
@pytest.mark.parametrize(("exact", "tolerance"), [(True, 1e-6), (False, 2e-3)])
def test_the_smooth_is_orthogonal_and_the_score_is_zero(axes, exact, tolerance):
    sample, analysis = fitted(axes, exact)
    fit = analysis.fit
    weight = fit.fitted * (1 - fit.fitted)
    assert fit.converged
    assert fit.smooth.std() > 0.2
    assert_allclose(sample.design.T @ (weight * fit.smooth), 0, atol=tolerance)
    assert_allclose(sample.design.T @ (sample.outcome - fit.fitted), 0, atol=tolerance)
    assert_allclose(weight @ fit.residual_log_odds, 0, atol=tolerance)
    assert_allclose(sample.design @ fit.coefficients + fit.smooth, fit.log_odds, atol=1e-5)


@both_models
def test_the_dense_fit_and_its_map_are_the_printed_iterations(axes):
    sample, analysis = fitted(axes, True)
    expected = plain.fit(sample, plain.BANDWIDTHS[axes])
    information = (sample.design.T * expected.weight) @ sample.design
    assert_allclose(analysis.fit.coefficients, expected.beta, atol=1e-8)
    assert_allclose(analysis.fit.smooth, expected.smooth, atol=1e-8)
    assert_allclose(analysis.fit.covariance, np.linalg.inv(information), rtol=1e-6)
    assert_allclose(analysis.fit.residual_log_odds, expected.surface(sample.points), atol=1e-8)
    pixels = plain.pixel_points(plain.lattice_for(axes))
    assert_allclose(analysis.log_odds.ravel(), expected.surface(pixels), atol=1e-6)


def test_time_slices_share_one_centring_constant():
    sample = plain.synthetic_sample(3)
    late = np.random.default_rng(1).random(len(sample)) < 0.04 * sample.points[:, 2]
    rising = replace(sample, outcome=np.maximum(sample.outcome, late))
    maps = analyse(rising, plain.BANDWIDTHS[3], plain.lattice_for(3), replicates=0).log_odds
    assert maps[0].mean() < -0.3 < 0.1 < maps[-1].mean()


@both_models
def test_the_grid_agrees_with_dense(axes):
    (_, grid), (_, dense) = fitted(axes, False), fitted(axes, True)
    assert_allclose(grid.fit.coefficients, dense.fit.coefficients, atol=1e-3)
    assert_within_the_grids_limits(grid.fit.log_odds, dense.fit.log_odds)
    assert_within_the_grids_limits(grid.log_odds, dense.log_odds)
    assert not np.array_equal(grid.fit.log_odds, dense.fit.log_odds)


def test_an_offset_enters_the_linear_predictor():
    sample = plain.synthetic_sample()
    sample = replace(sample, offset=np.sin(np.arange(len(sample))))
    fit = fit_kernel(sample, plain.BANDWIDTHS[2], exact=True)
    assert_allclose(fit.coefficients, plain.fit(sample, plain.BANDWIDTHS[2]).beta, atol=1e-8)


def test_the_covariate_only_fit_is_maximum_likelihood():
    sample = plain.synthetic_sample()
    assert_allclose(fit_logistic(sample).coefficients, plain.logistic(sample), atol=1e-9)
    separated = replace(sample, outcome=sample.design[:, 1] > 0)
    assert not fit_logistic(separated).converged


def test_the_backfit_is_a_fixed_point_of_smoothing_and_regression():
    sample, bandwidth = plain.synthetic_sample(), plain.BANDWIDTHS[2]
    fit = fit_kernel(sample, bandwidth, method="unrestricted", exact=True)
    weight, residual = plain.working(sample, fit.coefficients, fit.smooth)
    near = plain.kernel(sample.points, sample.points, bandwidth)
    smoothed = near @ (weight * residual) / (near @ weight)
    assert_allclose(fit.smooth, smoothed - np.average(smoothed, weights=weight), atol=1e-7)
    assert_allclose(sample.design.T @ (sample.outcome - fit.fitted), 0, atol=1e-6)
    assert abs(sample.design[:, 1] @ (weight * fit.smooth)) > 1


def test_an_isolated_case_defeats_the_printed_iteration_but_not_ours():
    sample, bandwidth = plain.synthetic_sample(), plain.BANDWIDTHS[2]
    # A case that the covariates find very unlikely, among a few controls far from the rest.
    sample.points[:4] = [[3, 3], [3.05, 3], [3, 3.05], [3.05, 3.05]]
    sample.design[:4, 1], sample.outcome[:4] = -5, [1, 0, 0, 0]
    with np.errstate(all="ignore"):
        printed = [plain.fit(sample, bandwidth, iterations).smooth for iterations in (1, 2)]
    assert printed[0][0] > 20
    assert not abs(printed[1][0]) < 20
    fit = fit_kernel(sample, bandwidth, exact=True)
    assert fit.converged
    weight, residual = plain.working(sample, fit.coefficients, fit.smooth)
    near = plain.kernel(sample.points, sample.points, bandwidth)
    smoothed = near @ (weight * residual) / (near @ weight)
    projected = smoothed - sample.design @ plain.regress(sample.design, weight, smoothed)
    assert_allclose(fit.smooth, projected, atol=1e-7)


def test_a_case_and_a_control_alone_together_are_hurried_to_the_same_fixed_point(monkeypatch):
    sample, bandwidth = plain.synthetic_sample(n=300), plain.BANDWIDTHS[2]
    sample.points[:2], sample.outcome[:2] = [[3, 3], [3, 3 + 2.5 * bandwidth.space]], [1, 0]
    hurried = fit_kernel(sample, bandwidth, exact=True)
    monkeypatch.setattr(irls, "MAX_ITERATIONS", 2000)
    monkeypatch.setattr(irls, "coast", lambda earlier, later: later)
    creeping = fit_kernel(sample, bandwidth, exact=True)
    assert hurried.converged
    assert creeping.iterations > 300 > hurried.iterations
    assert_allclose(hurried.log_odds, creeping.log_odds, atol=1e-6)


def test_a_fit_that_runs_out_of_iterations_says_so(monkeypatch):
    monkeypatch.setattr(irls, "MAX_ITERATIONS", 2)
    analysis = analyse(
        plain.synthetic_sample(n=217), Bandwidth(0.2), plain.lattice_for(2), replicates=8
    )
    assert (analysis.fit.converged, analysis.fit.iterations) == (False, 2)
    assert (analysis.nonconverged, analysis.replicates) == (8, 0)
    assert not analysis.below.any()
    assert not analysis.above.any()


def test_a_tiny_bandwidth_needs_no_huge_grid():
    near = plain.synthetic_sample()
    far = replace(near, points=near.points + 5000 * (np.arange(len(near)) % 2)[:, None])
    bandwidth = Bandwidth(0.2)
    assert Problem(far, bandwidth, "orthogonal", exact=False).smoother.nodes == 0
    assert_allclose(fit_kernel(far, bandwidth).smooth, plain.fit(far, bandwidth).smooth, atol=1e-7)


def test_pixels_far_from_every_record_or_outside_the_window_are_masked():
    sample, lattice = plain.synthetic_sample(), plain.lattice_for(2)
    inside = np.ones(lattice.shape, bool)
    inside[3, 1] = False
    wide = replace(lattice, x=lattice.x * 4, inside=inside)
    mapped = np.isfinite(analyse(sample, plain.BANDWIDTHS[2], wide, replicates=0).log_odds)
    assert np.array_equal(mapped[:, :4], inside[:, :4])
    assert not mapped[:, wide.x > 1.3 + 6 * 0.12].any()


@pytest.mark.parametrize("which", range(3))
def test_the_reference_values(shared_data, which):
    expected = json.loads((shared_data / "checks" / "expected.json").read_text())[which]
    table = pd.read_csv(shared_data / "checks" / expected["file"]).assign(**{"1": 1})
    terms = dict.fromkeys(["1", *expected["formula"].split(" ~ ")[1].split(" + ")])
    sample = Sample(table["case"], table[list(terms)], table[["x", "y"]])
    dense, grid = (fit_kernel(sample, Bandwidth(expected["bandwidth"]), exact=e) for e in (1, 0))
    assert dense.converged
    assert grid.converged
    assert_allclose(dense.coefficients, expected["estimate"], atol=1e-6)
    assert_allclose(np.sqrt(np.diag(dense.covariance)), expected["se"], atol=1e-6)
    assert_allclose(dense.smooth[:5], expected["smooth_first_5_rows"], atol=1e-6)
    assert_allclose(
        dense.residual_log_odds[:5], expected["residual_log_odds_first_5_rows"], atol=1e-6
    )
    assert_allclose(grid.coefficients, expected["estimate"], atol=1e-3)
    assert_within_the_grids_limits(grid.log_odds, dense.log_odds)


def test_a_small_analysis_does_not_wait_for_jax():
    script = (
        "import sys, numpy as np; from kernrisk import model as m;"
        "xy = np.random.default_rng(0).random((60, 2));"
        "s = m.Sample(np.arange(60) % 2, np.ones((60, 1)), xy);"
        "m.analyse(s, m.select_bandwidth(s).bandwidth, m.Lattice(*np.sort(xy[:2])));"
        "print('jax' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_a_factor_of_many_levels_is_held_sparse_and_fits_the_same():
    sample, bandwidth = plain.synthetic_sample(), plain.BANDWIDTHS[2]
    level = np.empty(len(sample), int)
    level[np.argsort(sample.outcome, kind="stable")] = np.arange(len(sample)) % 30
    wide = replace(sample, design=np.insert(sample.design, [2], np.eye(30)[level, 1:], axis=1))
    assert Design(wide.design).thin.shape == (len(sample), 29)
    assert_allclose(fit_logistic(wide).coefficients, plain.logistic(wide), atol=1e-8)
    expected = plain.fit(wide, bandwidth).beta
    assert_allclose(fit_kernel(wide, bandwidth, exact=True).coefficients, expected, atol=1e-7)
    assert_allclose(fit_kernel(wide, bandwidth).coefficients, expected, atol=1e-3)


@both_models
@pytest.mark.parametrize("exact", [True, False])
def test_a_smoother_too_large_to_hold_gives_the_same_fit(axes, exact, monkeypatch):
    sample, held = fitted(axes, exact)
    monkeypatch.setattr(pairwise, "_MOST_BYTES", 0)
    monkeypatch.setattr(sparse_grid, "_MOST_BYTES", 0)
    monkeypatch.setattr(sparse_grid, "_RECORDS_AT_ONCE", 200)
    bandwidth, lattice = plain.BANDWIDTHS[axes], plain.lattice_for(axes)
    rebuilt = analyse(sample, bandwidth, lattice, replicates=0, exact=exact)
    assert_allclose(rebuilt.log_odds, held.log_odds, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"outcome": np.zeros(900)}, "both cases"),
        ({"points": np.full((900, 2), np.nan)}, "points must be finite"),
        ({"design": np.ones((900, 2))}, "collinear"),
        ({"points": np.zeros((900, 3))}, "time bandwidth"),
    ],
)
def test_a_bad_sample_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        fit_kernel(replace(plain.synthetic_sample(), **change), Bandwidth(0.1))
