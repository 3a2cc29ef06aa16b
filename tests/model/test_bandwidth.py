from dataclasses import replace

import numpy as np
import plain_model as plain
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from kernrisk.model import Bandwidth, Sample, select_bandwidth
from kernrisk.model.bandwidth import _Search, is_stable
from kernrisk.model.leave_out import plan_sums


def criterion(sample, beta, smooth, bandwidth):
    weight, residual = plain.working(sample, beta, smooth)
    others = plain.kernel(sample.points, sample.points, bandwidth) - np.eye(len(sample))
    chance = expit(sample.design @ beta + others @ (weight * residual) / (others @ weight))
    return np.where(sample.outcome, np.log(chance), np.log(1 - chance)).sum()


def test_the_curve_is_the_leave_one_out_likelihood_after_each_update():
    sample = plain.synthetic_sample()
    selection = select_bandwidth(sample, space=(0.06, 0.5), exact=True)
    beta, smooth = plain.logistic(sample), np.zeros(len(sample))
    for chosen in selection.history[:-1]:
        weight, residual = plain.working(sample, beta, smooth)
        near = plain.kernel(sample.points, sample.points, chosen)
        provisional = np.clip(near @ (weight * residual) / (near @ weight), -9, 9)
        smooth = provisional - sample.design @ plain.regress(sample.design, weight, provisional)
        beta = beta + plain.regress(sample.design, weight, residual - smooth)
    expected = [criterion(sample, beta, smooth, Bandwidth(h)) for h in selection.space]
    assert_allclose(selection.log_likelihood[:, 0], expected, atol=1e-6)
    assert criterion(sample, beta, smooth, selection.bandwidth) >= max(expected) - 0.01
    assert selection.stable
    assert len(selection.history) > 2
    assert selection.caution is None


@pytest.mark.parametrize("axes", [2, 3])
def test_the_grid_chooses_as_dense_does(axes):
    limits = {"space": (0.08, 0.5), "time": (2, 16) if axes == 3 else None}
    grid, dense = (
        select_bandwidth(plain.synthetic_sample(axes), exact=exact, **limits) for exact in (0, 1)
    )
    assert grid.log_likelihood.shape == (len(grid.space), len(grid.time))
    assert_allclose(grid.log_likelihood, dense.log_likelihood, atol=0.05)
    assert_allclose(grid.bandwidth.per_axis, dense.bandwidth.per_axis, rtol=0.01)


def test_joint_selection_shortens_q_when_the_field_changes_in_time():
    steady = plain.synthetic_sample(3, n=2500, hot_spot=0)
    x, _, t = steady.points.T
    chance = expit(-1 + 1.5 * np.sin(4 * x) * np.sin(t))
    changing = replace(steady, outcome=np.random.default_rng(3).random(len(x)) < chance)
    limits = {"space": (0.08, 0.5), "time": (0.3, 10)}
    assert select_bandwidth(changing, **limits).bandwidth.time < 1
    assert select_bandwidth(steady, **limits).bandwidth.time > 2


@pytest.mark.parametrize(("limits", "end"), [((0.5, 2), 0), ((0.01, 0.04), 1)])
def test_a_choice_at_a_search_limit_carries_a_warning(limits, end):
    selection = select_bandwidth(plain.synthetic_sample(), space=limits)
    assert selection.at_limit
    assert selection.bandwidth.space == pytest.approx(limits[end])
    assert "limit of the search" in selection.caution


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("whole_locations", [False, True])
def test_sums_leave_out_the_record_or_its_whole_location(axes, exact, whole_locations):
    points, bandwidth = plain.synthetic_sample(axes).points, plain.BANDWIDTHS[axes]
    location = np.arange(len(points)) % 300
    points[:, :2] = points[location, :2]
    own = location if whole_locations else np.arange(len(points))
    values = np.random.default_rng(0).random((len(points), 2))
    sums = plan_sums(bandwidth.scale(points), location if whole_locations else None, exact)
    expected = (plain.kernel(points, points, bandwidth) * (own[:, None] != own)) @ values
    assert_allclose(sums.others(values), expected, rtol=1e-9 if exact else 5e-3)


def test_leaving_out_locations_is_not_fooled_by_repeated_records():
    once = plain.synthetic_sample(n=450)
    twice = Sample(
        *(np.concatenate([part, part]) for part in (once.outcome, once.design, once.points))
    )
    honest = select_bandwidth(once, space=(0.02, 0.6)).bandwidth.space
    assert select_bandwidth(twice, space=(0.02, 0.6)).bandwidth.space < honest / 2
    chosen = select_bandwidth(twice, space=(0.02, 0.6), leave_out="location").bandwidth.space
    assert chosen == pytest.approx(honest, rel=1e-3)


def test_a_record_with_no_neighbour_leaves_the_curve_finite():
    sample = plain.synthetic_sample()
    sample.points[0] = [6, 6]
    grid, dense = (select_bandwidth(sample, space=(0.06, 0.5), exact=exact) for exact in (0, 1))
    assert np.isfinite(grid.log_likelihood).all()
    assert_allclose(grid.log_likelihood, dense.log_likelihood, atol=0.05)


@pytest.mark.parametrize(
    ("choices", "shortfalls", "stable"),
    [
        ([5, 5], [0, 0], False),
        ([9, 5, 5.01], [3, 0, 0], True),
        ([9, 5, 5.1], [3, 0, 0], False),
        ([9, 5, 6, 5], [3, 0, 0.1, 0], True),
        ([9, 5, 6, 5], [3, 0, 2, 0], False),
    ],
)
def test_a_choice_is_stable_if_it_repeats_or_cycles_among_ties(choices, shortfalls, stable):
    assert is_stable([Bandwidth(h) for h in choices], np.array(shortfalls)) is stable


def test_wrong_guesses_ahead_change_nothing(monkeypatch):
    sample = plain.synthetic_sample()
    guessed = select_bandwidth(sample, space=(0.06, 0.5))
    monkeypatch.setattr(_Search, "_climb", lambda *_: ((0, 0), Bandwidth(0.06)))
    misled = select_bandwidth(sample, space=(0.06, 0.5))
    assert_allclose([h.space for h in misled.history], [h.space for h in guessed.history])
    assert_allclose(misled.log_likelihood, guessed.log_likelihood)


def test_a_search_reports_its_progress_in_percent():
    steps = []
    select_bandwidth(plain.synthetic_sample(), advance=steps.append)
    assert len(steps) > 10
    assert 50 < sum(steps) <= 100
