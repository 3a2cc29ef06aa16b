from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kernrisk.pipeline import variations
from kernrisk.pipeline.supplement import overlap


def records():
    cases = {"school_id": list("aab"), "year": [2002, 2001, 2002], "case": 1}
    controls = {"school_id": list("cdefgh"), "year": [2001] * 2 + [2002] * 4, "case": 0}
    table = pd.concat([pd.DataFrame(cases), pd.DataFrame(controls)], ignore_index=True)
    return table.assign(date=pd.to_datetime(table["year"].astype(str), format="%Y"))


def test_one_incident_a_school_keeps_the_first_and_the_matching():
    kept = variations.first_incidents(records(), controls_per_case=2, seed=0)
    assert kept.query("case == 1")[["school_id", "year"]].to_numpy().tolist() == [
        ["a", 2001],
        ["b", 2002],
    ]
    assert kept.query("case == 0")["year"].value_counts().to_dict() == {2001: 2, 2002: 2}


def test_a_yearly_offset_is_the_log_of_the_sampling_fraction():
    table = records().drop(index=8)
    offsets = variations.yearly_offsets(table, controls_per_case=1)
    assert_allclose(np.exp(offsets), table["year"].map({2001: 1 / 2, 2002: 2 / 3}))


def test_grouped_time_joins_a_periods_years_and_parts_the_periods(finished):
    bag = finished.prepared.draw_bag(0)
    fitting = variations.grouped_time(finished.plan, "spacetime", bag, 100.0)
    gaps = fitting.sample.points[:, 2] / fitting.bandwidth.time
    assert_allclose(gaps, 8 * ((bag["year"] - 2000) // 5))
    assert fitting.bandwidth.space == 600


def test_the_whole_pool_has_every_record_of_a_year_with_cases(finished):
    pool = finished.prepared.whole_pool()
    fitting = variations.whole_pool(finished.plan, "spatial", pool, 100.0)
    assert len(fitting.sample) == pool["year"].isin(finished.prepared.cases["year"]).sum()
    controls = fitting.sample.outcome == 0
    assert np.exp(fitting.sample.offset[controls]).sum() == pytest.approx(3 * (~controls).sum())


def test_overlap_is_a_weighted_r_squared():
    design = np.array([[1, -1], [1, 1], [1, -1], [1, 1], [1, 50.0]])
    smooth = 7 + np.array([-1, 1, -1, 1, 0]) + 2 * np.array([1, 1, -1, -1, 0])
    fit = SimpleNamespace(smooth=smooth, fitted=np.array([0.5, 0.5, 0.5, 0.5, 0]))
    assert overlap(SimpleNamespace(design=design), fit) == pytest.approx(1 / 5)
