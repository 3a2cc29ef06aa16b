"""Seeded property tests: how the records are written down does not change the answer."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=3)
factors = st.floats(-6, 6).map(lambda power: 10**power)
offsets = st.floats(-1e7, 1e7)


def assert_same_fit(actual, expected, age_unit=1.0):
    for column in ("estimate", "se"):
        rescaled = actual.coefficients[column] * [1, age_unit, 1]
        np.testing.assert_allclose(rescaled, expected.coefficients[column], rtol=1e-4)
    # Rounding may move a replicate or two across the observed surface.
    for name, tolerance in (("residual_log_odds", 1e-4), ("exceedance", 0.011)):
        np.testing.assert_allclose(actual.records[name], expected.records[name], atol=tolerance)
        np.testing.assert_allclose(actual.surface[name], expected.surface[name], atol=tolerance)
    assert actual.global_p == pytest.approx(expected.global_p, abs=0.006)


@seeded
@given(seed=st.integers(0, 2**32 - 1))
def test_row_order_changes_nothing_even_in_the_monte_carlo(seed, fit, planar, records):
    shuffled = records.sample(frac=1, random_state=seed)
    result = fit(shuffled)
    assert result.records.index.equals(shuffled.index)
    restored = result.records.sort_index().drop(columns="row")
    pd.testing.assert_frame_equal(restored, planar.records.drop(columns="row"), check_exact=True)
    assert result.surface.equals(planar.surface)


@seeded
@given(east=offsets, north=offsets)
def test_translation_moves_the_map(east, north, fit, planar, records):
    result = fit(records.assign(x=records["x"] + east, y=records["y"] + north), crs="planar")
    assert_same_fit(result, planar)
    np.testing.assert_allclose(result.surface["x"] - east, planar.surface["x"], atol=1e-6)


@seeded
@given(length=factors, age=factors)
def test_units_rescale_the_map_and_the_coefficient(length, age, fit, planar, records):
    rescaled = records.assign(**records[["x", "y", "age"]] * [length, length, age])
    result = fit(rescaled, bandwidth=10 * length, crs="planar")
    assert_same_fit(result, planar, age_unit=age)
    np.testing.assert_allclose(result.regions["area"], planar.regions["area"] * length**2)


@settings(seeded, max_examples=2)
@given(days=st.floats(0.01, 400), origin=st.floats(-3000, 3000))
def test_times_may_be_dates_or_numbers_in_any_unit(days, origin, fit, outbreak, spacetime):
    elapsed = (outbreak["date"] - pd.Timestamp("2015")) / pd.Timedelta(days=1)
    result = fit(
        outbreak.assign(t=origin + elapsed / days),
        crs=4326,
        time="t",
        bandwidth=spacetime.bandwidth,
        time_bandwidth=spacetime.time_bandwidth / days,
        time_slices=9,
        replicates=0,
    )
    np.testing.assert_allclose(result.records["fitted"], spacetime.records["fitted"], atol=1e-4)
    np.testing.assert_allclose(
        result.surface["residual_log_odds"], spacetime.surface["residual_log_odds"], atol=1e-3
    )
