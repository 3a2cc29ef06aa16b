"""Invented results, small enough to know what any page should say of them."""

from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

TERMS = ["Intercept", "log_enrolment", "male", "level_high"]


def _surface(peak):
    """A bump centred at (7, 2), with little support west of x = 1."""
    x, y = np.linspace(0, 10, 41), np.linspace(0, 5, 21)
    bump = np.exp(-((x - 7) ** 2 + (y[:, None] - 2) ** 2) / 2)
    variables = {
        "residual_log_odds": np.log(3) * bump,
        "support": np.broadcast_to(x, bump.shape),
        "exceedance": peak * np.minimum(1, 2 * bump),
        "familywise_exceedance": 0.5 * bump,
    }
    return xr.Dataset({k: (("y", "x"), v) for k, v in variables.items()}, {"x": x, "y": y})


@pytest.fixture
def surface():
    return _surface(1.0)


@pytest.fixture
def timed_surface():
    """The bump is significant in the last two of five years."""
    dates = pd.Index(pd.date_range("2001-01-01", periods=5, freq="YS"), name="time")
    return xr.concat([_surface(peak) for peak in (0.5, 0.5, 0.5, 1, 1)], dates)


@pytest.fixture
def results(surface, timed_surface):
    estimate, se = np.array([-3, np.log(2), 0.05, -np.log(4)]), 0.1
    fit = {"term": TERMS, "estimate": estimate, "se": se, "p": [0, 0, 0.617, 0]}
    fit |= {"ci_low": estimate - 1.96 * se, "ci_high": estimate + 1.96 * se}
    coefficients = pd.concat(
        [pd.DataFrame(fit).assign(model=model) for model in ("spatial", "spacetime")]
    )
    regions = gpd.GeoDataFrame(
        {
            "model": ["spatial", "spatial", "spacetime"],
            "region": [1, 2, 1],
            "states": ["KY TN", "OR", "OH"],
            "area": [123456.0, 2000.0, 5000.0],
            "start": pd.to_datetime([None, None, "2004-01-01"]),
            "end": pd.to_datetime([None, None, "2005-01-01"]),
            "peak_odds_multiplier": 3.0,
            "observed": [40, 5, 9],
            "expected": [20.0, 2.0, 3.0],
            "cluster_p": [0.02, 0.9, 0.3],
            "familywise_p": [0.03, 0.8, 0.4],
            "relative_risk": [2.0, 2.5, 3.0],
        },
        geometry=[shapely.Point(7, 2).buffer(1)] * 3,
    )
    pairs = pd.MultiIndex.from_product(
        [[115.0, 230.0, 460.0], [274.0, 548.0, 1096.0]], names=["bandwidth", "time_bandwidth"]
    ).to_frame(index=False)
    comparison = pd.DataFrame(
        {
            "analysis": ["one_per_school", "unrestricted"],
            "model": "spatial",
            "nonconverged": [0, 10],
            "cases": [180, np.nan],
            "global_p": [0.2, np.nan],
            "cluster_p": [0.04, np.nan],
            "map_correlation": [0.9, np.nan],
            "map_rms_difference": [0.1, np.nan],
            "largest_shift": [0.441, np.nan],
        }
    )
    joint = {"joint_bandwidth_km": 115.0, "joint_bandwidth_days": 1096.0, "joint_bags": 1}
    settings = {"start": "2001-01-01", "end": "2005-06-10", "controls_per_case": 10}
    settings |= {"spacetime_bandwidth_km": 230.0, "spacetime_bandwidth_days": 548.0}
    summary = {"title": "A study", "synthetic": False, "cases": 200, "bags": 10, "replicates": 199}
    summary |= {"refits": 3980, "nonconverged": 0, "nonconverged_fits": 0, "parameters": settings}
    summary |= {"bandwidth_mean": 300.0, "bandwidth_sd": 10.0, "bandwidth_at_limit": 0}
    return SimpleNamespace(
        summary=summary | {"global_p": 0.02, "global_p_spacetime": 0.3, "global_p_low": 0.6},
        coefficients=coefficients,
        regions=regions,
        low_regions=regions.iloc[:0],
        bags=pd.DataFrame({"bag": [0, 1], "bandwidth": [290.0, 310.0]}),
        spatial=surface,
        spacetime=timed_surface,
        supplement=SimpleNamespace(
            summary=joint | {"joint_at_limit": True, "whole_pool": False},
            comparison=comparison,
            joint_cv=pairs.assign(log_likelihood=[-3, -2, 0, -9, -7.5, -6, -12, -11, -10]),
        ),
    )
