import numpy as np
import pandas as pd
import pytest

from kernrisk.simulation.summaries import summarise_coefficients, summarise_recovery


def fits(estimate, se=0.1, converged=True):
    return pd.DataFrame(
        {
            "scenario": "S1",
            "method": "glm",
            "estimate": estimate,
            "se": se,
            "converged": converged,
            "orthogonal_target": 1.0,
            "original_target": 0.8,
            "linear_predictor": estimate,
            "original_field": 0.5,
            "orthogonal_field": 0.25,
        }
    )


def test_measures_on_a_small_example_leave_out_and_count_the_failed_fit():
    estimates = fits([0.9, 1.19, 1.21, 50.0], converged=[True, True, True, False])
    summary = summarise_coefficients(estimates).set_index("target")

    assert summary["bias"].to_dict() == pytest.approx({"orthogonal": 0.1, "original": 0.3})
    assert summary["coverage"].to_dict() == pytest.approx({"orthogonal": 2 / 3, "original": 1 / 3})
    row = summary.loc["orthogonal"]
    assert row["rmse"] == pytest.approx(np.sqrt((0.1**2 + 0.19**2 + 0.21**2) / 3))
    assert (row["mean_se"], row["replicates"], row["datasets"]) == pytest.approx((0.1, 3, 4))

    recovery = summarise_recovery(estimates).iloc[0]
    assert (recovery["datasets"], recovery["converged"]) == (4, 3)
    assert recovery["linear_predictor"] == pytest.approx(1.1)


def test_monte_carlo_errors_match_the_spread_over_repeated_studies():
    rng = np.random.default_rng(0)
    estimates = fits(rng.normal(1.05, 0.1, 30_000), se=rng.uniform(0.05, 0.15, 30_000))
    estimates["scenario"] = np.repeat(np.arange(200), 150)
    studies = summarise_coefficients(estimates).query("target == 'orthogonal'")
    for measure in ["bias", "coverage", "rmse", "mean_se"]:
        assert studies[f"{measure}_mcse"].mean() == pytest.approx(studies[measure].std(), rel=0.15)
