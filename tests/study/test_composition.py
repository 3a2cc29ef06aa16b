"""Synthetic schools, where an invented share is higher in the west and is all that raises risk."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import shapely

import kernrisk
from kernrisk.study.context import composition
from kernrisk.study.context.files import LeftOut
from kernrisk.study.context.named_places import named_ratios, ratios_by_part
from kernrisk.study.context.panel import Panel, fit_pool

SLOPE = 0.35
WEST, EAST = np.array([[-500.0, 1800.0]]), np.array([[700.0, 1800.0]])


def invent_panel(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform([-700, 1500], [900, 2100], (3000, 2)).T
    west = x < 100
    shares = {"black": rng.uniform(0, 0.4, 3000) + 0.3 * west, "hispanic": rng.random(3000) / 4}
    pool = pd.DataFrame({"x": x, "y": y, "enrolment": rng.normal(size=3000)} | shares).assign(
        school_id=[f"{n:012d}" for n in range(3000)],
        state=np.where(west, "MO", [f"S{n:.0f}" for n in x // 60]),
        year=2015,
        **dict.fromkeys(["male", "white", "deprivation", "level"], 0.0),
    )
    risk = np.exp(0.5 * pool["enrolment"] + SLOPE * pool["black"] / composition.STEP)
    cases = pool.sample(400, replace=True, weights=risk, random_state=rng).assign(case=1)
    study = SimpleNamespace(
        pool=pool.drop(columns=list(shares)),
        cases=cases.drop(columns=list(shares)),
        shares=pd.concat([cases, pool])[list(shares)],
        study=SimpleNamespace(formula="case ~ enrolment"),
        design=lambda rows: pd.DataFrame({"Intercept": 1.0, "bs(size)[1]": rows["enrolment"]}),
    )
    return Panel.of(study)


@pytest.fixture(scope="module")
def panel():
    return invent_panel(1)


@pytest.fixture(scope="module")
def fits(panel):
    return {name: fit_pool(one) for name, one in composition.panels(panel).items()}


def test_only_the_share_that_made_the_excess_removes_it(fits):
    ratios = {
        name: named_ratios(fit).set_index("place").loc["corridor"] for name, fit in fits.items()
    }
    assert ratios["paper"]["ci_low"] > 1.3
    assert ratios["hispanic"]["ci_low"] > 1.3
    assert ratios["black"]["ci_low"] < 1 < ratios["black"]["ci_high"]


def test_the_map_and_the_test_follow_the_model(fits):
    before, after = (composition.SchoolMap(fits[name], 19, seed=1) for name in ("paper", "black"))
    assert len(before.table) == 3000
    assert before.table["cases"].sum() == 400
    contrasts = [
        (one.risk_at(WEST)["relative_risk"] / one.risk_at(EAST)["relative_risk"]).item()
        for one in (before, after)
    ]
    assert contrasts == pytest.approx([np.exp(3 * SLOPE), 1], rel=0.3)
    assert before.layer.global_p <= 0.05 < after.layer.global_p
    public = kernrisk.scan(after.table, after.formula, replicates=19, seed=1, **after.options)
    pd.testing.assert_frame_equal(public.null_draws, after.layer.null_draws)


def test_the_planted_slope_is_found_within_states_too(fits):
    slopes = composition.slopes(fits["both"], ["hispanic", "black"]).set_index(["term", "scope"])
    assert slopes.loc["black", "estimate"].to_numpy() == pytest.approx([SLOPE] * 2, abs=0.1)
    assert slopes.loc["hispanic", "estimate"].abs().max() < 0.15


def test_all_models_lose_the_same_schools_and_too_many_lost_is_a_reason(panel):
    def without(gone):
        return replace(panel, rows=panel.rows.assign(hispanic=panel.rows["hispanic"].mask(gone)))

    few = panel.rows["y"] > 2050
    assert {len(one.rows) for one in composition.panels(without(few)).values()} == {(~few).sum()}
    with pytest.raises(LeftOut, match="% of the cases lack"):
        composition.panels(without(panel.rows["y"] > 1800))
    with pytest.raises(LeftOut, match="do not count Hispanic and Black"):
        composition.panels(replace(panel, rows=panel.rows.drop(columns=["hispanic", "black"])))


def test_the_parts_of_an_outline_add_up_to_it(fits):
    outline = shapely.box(-300, 1500, 500, 1900)
    parts = ratios_by_part(fits["paper"], outline).set_index("place")
    cases = fits["paper"].panel.cases.query("-300 < x < 500 and y < 1900")
    assert parts["observed"].to_dict() == {
        "corridor": (cases["x"] < 100).sum(),
        "rest": (cases["x"] >= 100).sum(),
    }
    assert parts.loc["corridor", "relative_risk"] > 1 > parts.loc["rest", "relative_risk"]
