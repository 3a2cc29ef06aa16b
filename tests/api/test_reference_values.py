"""The checks on third-party tables, which are not part of the repository."""

import json

import numpy as np
import pytest
import shapely

import kernrisk


@pytest.mark.parametrize("name", ["asthma.csv", "pbc.csv", "isolated_case.csv"])
def test_exact_gives_the_reference_values_and_the_grid_stays_near(name, shared_data):
    references = json.loads((shared_data / "checks" / "expected.json").read_text())
    (expected,) = (entry for entry in references if entry["file"] == name)
    table, options = shared_data / "checks" / name, {"bandwidth": expected["bandwidth"]}
    exact, grid = (
        kernrisk.fit(table, expected["formula"], replicates=0, exact=exact, **options)
        for exact in (True, False)
    )
    for column in ("estimate", "se"):
        np.testing.assert_allclose(exact.coefficients[column], expected[column], atol=1e-6)
        np.testing.assert_allclose(grid.coefficients[column], expected[column], atol=1e-3)
    for column in ("smooth", "residual_log_odds"):
        first = expected[f"{column}_first_5_rows"]
        np.testing.assert_allclose(exact.records[column][:5], first, atol=1e-6)
        error = grid.records[column] - exact.records[column]
        assert np.sqrt(np.mean(error**2)) < 1e-3
        assert error.abs().max() < 2e-2


def test_the_excess_of_cirrhosis_is_found_in_tyneside(shared_data):
    checks = shared_data / "checks"
    result = kernrisk.fit(checks / "pbc.csv", "case ~ 1", window=checks / "pbc_window.geojson")
    top = result.regions.iloc[0]
    assert result.global_p <= 0.01
    assert top["cluster_p"] <= 0.05
    assert top.geometry.contains(shapely.Point(427, 569))
