"""The sampling design (paper section 2.2) and the predictors (section 2.3)."""

import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer
from scipy import stats
from study import invented

from kernrisk.base.errors import InputError
from kernrisk.study import TERM_LABELS, load_prepared
from kernrisk.study.sampling import draw_controls, pseudo_dates


def controls(prepared, bag):
    return prepared.draw_bag(bag).query("case == 0")


def test_each_year_has_ten_controls_a_case(prepare):
    prepared = prepare(
        {"formula": "case ~ male"}, incidents=invented.incidents().drop(index=[0, 2, 3])
    )
    bag = prepared.draw_bag(0)
    assert bag.groupby(["case", "year"]).size().to_dict() == {
        (1, 2018): 1,
        (1, 2020): 2,
        (0, 2018): 10,
        (0, 2020): 20,
    }


def test_controls_are_distinct_school_years_at_schools_without_a_case(usual):
    eligible = set(invented.schools()["school_id"].drop(invented.CASE_ROWS))
    seen = set()
    for bag in range(12):
        drawn = controls(usual, bag)
        assert not drawn.duplicated(["school_id", "year"]).any()
        seen |= set(drawn["school_id"])
    assert seen == eligible


def test_a_control_carries_the_record_of_its_own_year(usual):
    drawn = controls(usual, 0)
    counts = invented.elsi_counts().set_index(invented.ID)
    for row in drawn.itertuples():
        label = invented.header("Total Students All Grades (Excludes AE)", row.year - 1)
        assert row.enrolment == counts.loc[row.school_id, label]


def test_every_school_year_is_equally_likely():
    years, generator = np.repeat([2001, 2002], [30, 10]), np.random.default_rng(0)
    draws = [draw_controls(years, {2001: 6, 2002: 2}, generator) for _ in range(1000)]
    assert stats.chisquare(np.bincount(np.concatenate(draws), minlength=40)).pvalue > 0.01


def test_cases_keep_their_dates_and_controls_stay_in_their_year_and_the_study(usual):
    bag = usual.draw_bag(3)
    assert bag.query("case == 1")["date"].dt.strftime("%m/%d/%y").tolist() == (
        invented.incidents()["Date"].tolist()
    )
    assert (bag["date"].dt.year == bag["year"]).all()
    assert bag["date"].between("2018-01-01", "2020-10-31").all()


def test_pseudo_dates_cover_every_day_of_the_study_evenly():
    start, end = pd.Timestamp("2019-03-10"), pd.Timestamp("2021-06-10")
    years = np.repeat([2019, 2020, 2021], 20_000)
    dates = pd.Series(pseudo_dates(years, start, end, np.random.default_rng(0)))
    assert set(dates) == set(pd.date_range(start, end))
    assert stats.chisquare(dates[years == 2020].value_counts()).pvalue > 0.01


def test_a_bag_depends_only_on_the_seed_and_its_index(usual, prepare):
    for earlier in range(7):
        usual.draw_bag(earlier)
    alone = load_prepared(usual.folder.parent).draw_bag(7)
    pd.testing.assert_frame_equal(usual.draw_bag(7), alone)
    pd.testing.assert_frame_equal(prepare({"title": "Elsewhere"}).draw_bag(7), alone)
    assert not usual.draw_bag(8).equals(alone)
    reseeded = prepare({"seed": 2})
    assert reseeded.fingerprint != usual.fingerprint
    assert not any(reseeded.draw_bag(bag).equals(alone) for bag in (6, 7, 8))


def test_predictors_are_standardised_on_the_pool_and_not_on_a_bag(usual):
    pool, bag = usual.pool, usual.draw_bag(0)
    design = usual.design(bag)
    assert list(design) == list(TERM_LABELS)

    def scaled(values, reference):
        return (values - reference.mean()) / reference.std()

    expected = {name: scaled(bag[name], pool[name]) for name in ("male", "white", "deprivation")}
    expected["log_enrolment"] = scaled(np.log(bag["enrolment"]), np.log(pool["enrolment"]))
    expected |= {f"{name}_squared": expected[name] ** 2 for name in ("white", "deprivation")}
    expected |= {f"level_{k.lower()}": bag["level"] == k for k in ("Middle", "High", "Other")}
    for term, values in expected.items():
        np.testing.assert_allclose(design[term], values.astype(float), atol=1e-12, err_msg=term)
    assert len(pool) == 72 * 3


def test_a_spline_has_the_same_knots_in_every_bag(prepare):
    prepared = prepare({"formula": "case ~ bs(white, df=4) + C(level)"})
    first, second = (prepared.design(prepared.draw_bag(bag))[:6] for bag in (0, 1))
    pd.testing.assert_frame_equal(first, second)


def test_places_are_in_kilometres_of_the_conus_albers_projection(usual):
    at = invented.schools().loc[invented.CASE_ROWS]
    metres = Transformer.from_crs(4326, 5070, always_xy=True).transform(at["lon"], at["lat"])
    np.testing.assert_allclose(usual.cases[["x", "y"]], np.transpose(metres) / 1000)


def test_too_few_controls_names_the_year_and_the_setting(prepare):
    with pytest.raises(InputError, match=r"2018 needs 80 and has 66.*controls_per_case = 33"):
        prepare({"controls_per_case": 40})


def test_a_level_without_a_case_is_refused_before_any_fit(prepare):
    with pytest.raises(InputError, match=r"'level_other' applies to no case"):
        prepare(incidents=invented.incidents().drop(index=3))
