"""The five estimators of paper section 4, applied to one simulated data set and scored."""

from typing import Any

import numpy as np

from kernrisk.model import Bandwidth, Sample, fit_kernel, fit_logistic
from kernrisk.simulation.design import BANDWIDTH, SCENARIOS, Dataset, simulate
from kernrisk.simulation.thin_plate import fit_gam, fit_spatial_plus, thin_plate_basis

_SPATIAL_TERM = 1


def _fit_all(data: Dataset) -> dict[str, Any]:
    sample = Sample(data.outcome, data.design, data.points)
    basis = thin_plate_basis(data.points)
    gam = fit_gam(data.outcome, data.design, basis)
    return {
        "orthogonal": fit_kernel(sample, Bandwidth(BANDWIDTH), method="orthogonal"),
        "unrestricted": fit_kernel(sample, Bandwidth(BANDWIDTH), method="unrestricted"),
        "gam": gam,
        "spatial_plus": fit_spatial_plus(data.outcome, data.design, basis, gam, _SPATIAL_TERM),
        "glm": fit_logistic(sample),
    }


def score_dataset(scenario: str, index: int) -> list[dict[str, Any]]:
    """One row a method: its estimate for x_sp, both targets, and its errors of recovery.

    A method's field is whatever its linear predictor holds beyond Xβ. Fields are compared after
    centring, since a constant passes freely between the field and the intercept.
    """
    data = simulate(SCENARIOS[scenario], index)
    rows = []
    for method, fit in _fit_all(data).items():
        eta = fit.log_odds
        field = eta - data.design @ fit.coefficients
        rows.append(
            {
                "scenario": scenario,
                "dataset": index,
                "method": method,
                "converged": bool(fit.converged),
                "estimate": float(fit.coefficients[_SPATIAL_TERM]),
                "se": float(np.sqrt(fit.covariance[_SPATIAL_TERM, _SPATIAL_TERM])),
                "orthogonal_target": float(data.orthogonal_coefficients[_SPATIAL_TERM]),
                "original_target": float(data.coefficients[_SPATIAL_TERM]),
                "linear_predictor": float(np.sqrt(np.mean((eta - data.linear_predictor) ** 2))),
                "original_field": float(np.std(field - data.field)),
                "orthogonal_field": float(np.std(field - data.orthogonal_field)),
            }
        )
    return rows
