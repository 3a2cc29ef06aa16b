"""Performance measures over simulated data sets, each with its Monte Carlo standard error."""

import numpy as np
import pandas as pd
from scipy.stats import norm

TARGETS = ("orthogonal", "original")
RECOVERED = ("linear_predictor", "original_field", "orthogonal_field")


def _performance(fits: pd.DataFrame, target: str) -> dict[str, float]:
    error = fits["estimate"] - fits[f"{target}_target"]
    covered = (error.abs() <= norm.ppf(0.975) * fits["se"]).astype(float)
    rmse = np.sqrt((error**2).mean())
    return {
        "bias": error.mean(),
        "coverage": covered.mean(),
        "rmse": rmse,
        "mean_se": fits["se"].mean(),
        "replicates": len(fits),
        "bias_mcse": error.sem(),
        "coverage_mcse": covered.sem(ddof=0),
        "rmse_mcse": (error**2).sem() / (2 * rmse),  # by the delta method
        "mean_se_mcse": fits["se"].sem(),
        "empirical_se": error.std(),
    }


def summarise_coefficients(estimates: pd.DataFrame) -> pd.DataFrame:
    """Bias, coverage, RMSE and mean standard error against each target, over converged fits."""
    return pd.DataFrame(
        {"scenario": scenario, "method": method, "target": target}
        | _performance(fits[fits["converged"]], target)
        | {"datasets": len(fits)}
        for (scenario, method), fits in estimates.groupby(["scenario", "method"], sort=False)
        for target in TARGETS
    )


def summarise_recovery(estimates: pd.DataFrame) -> pd.DataFrame:
    """Convergence counts, and the mean over converged fits of each root mean squared error."""
    rows = []
    for (scenario, method), fits in estimates.groupby(["scenario", "method"], sort=False):
        errors = fits.loc[fits["converged"], list(RECOVERED)]
        rows.append(
            {"scenario": scenario, "method": method, "datasets": len(fits)}
            | {"converged": len(errors)}
            | errors.mean().to_dict()
            | errors.sem().add_suffix("_mcse").to_dict()
        )
    return pd.DataFrame(rows)
