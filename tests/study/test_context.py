from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy import stats
from study import invented as tables
from study import invented_context as invented

from kernrisk.model import Sample, fit_logistic
from kernrisk.study.context import coverage, periods, places, regional, replication, slopes
from kernrisk.study.context.files import Files, LeftOut
from kernrisk.study.context.panel import Panel, fit_pool
from kernrisk.study.geography import project

WEST = shapely.box(0, 0, 1000, 2000)


@pytest.fixture(scope="module")
def study():
    """1,500 schools in 24 states over four years. Small schools open late, when cases are many."""
    rng = np.random.default_rng(1)
    x, y = rng.random((2, 1500)) * [[3000], [1000]]
    schools = pd.DataFrame({"x": x, "y": y, "enrolment": rng.normal(size=1500)}).assign(
        school_id=[f"0100001{n:05d}" for n in range(1500)],
        state=[f"S{n:.0f}" for n in x // 250 * 2 + y // 500],
        **dict.fromkeys(["male", "white", "deprivation", "level"], 0.0),
    )
    pool = schools.merge(pd.Series(range(2013, 2017), name="year"), how="cross")
    pool = pool[(pool["year"] > 2014) | (pool["enrolment"] > -0.5)].reset_index(drop=True)
    risk = np.exp(0.6 * pool["enrolment"] + 0.5 * (pool["x"] < 1000) + (pool["year"] - 2013) / 2)
    return SimpleNamespace(
        pool=pool,
        shares=None,
        cases=pool.sample(200, replace=True, weights=risk, random_state=1).assign(case=1),
        study=SimpleNamespace(formula="case ~ enrolment"),
        design=lambda rows: pd.DataFrame({"Intercept": 1.0, "enrolment": rows["enrolment"]}),
    )


@pytest.fixture(scope="module")
def baseline(study):
    return fit_pool(Panel.of(study))


def test_the_panel_fits_as_all_school_years_with_a_level_for_each_year(study, baseline):
    rows = pd.concat([study.cases, study.pool.assign(case=0)])
    design = np.column_stack([rows["enrolment"], pd.get_dummies(rows["year"])])
    full = fit_logistic(Sample(rows["case"], design, rows[["x", "y"]]))
    assert len(baseline.sample) == 200 + 1500
    assert (
        abs(baseline.fit.coefficients[1] - full.coefficients[0]) < full.covariance[0, 0] ** 0.5 / 8
    )
    assert baseline.fit.covariance[1, 1] == pytest.approx(full.covariance[0, 0], rel=0.05)


def test_a_term_that_is_the_region_leaves_it_no_excess(baseline):
    panel, rows = baseline.panel, baseline.panel.rows
    before = regional.region_excess(baseline, WEST, rows["state"])
    assert before["observed"] > 1.15 * before["expected"]
    assert before["ci_low"] < np.exp(0.5) < before["ci_high"]
    terms = regional.as_terms("west", (rows["x"] < 1000) * 7.0, panel)
    assert terms["west"][~panel.is_case].std() == pytest.approx(1)
    after = fit_pool(panel.adding(terms), baseline).cases_in(WEST)
    assert after["chance"].sum() == pytest.approx(before["observed"], rel=0.02)


def test_schools_without_a_value_or_in_a_class_without_cases_are_left_out(baseline):
    panel = baseline.panel
    kinds = pd.Series(np.where(panel.rows["y"] < 500, "medium_metro", "noncore"))
    kinds.iloc[-1], kinds.iloc[-2] = "large_central_metro", None
    added = panel.adding(regional.as_terms("urbanicity", kinds, panel))
    assert list(added.design)[2:] == ["urbanicity_noncore"]
    assert added.rows.index.equals(panel.rows.index[:-2])
    with pytest.raises(LeftOut, match="follows from the others"):
        fit_pool(panel.adding(panel.design[["enrolment"]].add_prefix("twice_") * 2))


def test_clustering_restores_the_coverage_of_a_states_term(baseline):
    covered = coverage.state_coverage(baseline.panel, [0], 150)["State term"].iloc[0]
    assert covered["Plain"] < 0.89
    assert covered["Clustered"] > 0.92


def test_the_posts_rows_are_chosen_and_counted_by_the_rule(tmp_path):
    rows = [
        ("10000100001", "6/11/2022", "Alabama", "public", -86.0, 33.0),
        ("", "1/2/2024", "Alabama", "public", -87.0, 34.0),
        ("10000100003", "6/10/2022", "Alabama", "public", -86.0, 33.0),
        ("A0000004", "1/2/2024", "Alabama", "private", -86.0, 33.0),
        ("20000100005", "1/2/2024", "Alaska", "public", -150.0, 61.0),
        ("10000100006", "1/2/2024", "Alabama", "public", None, None),
    ]
    listed = replication.read_public_incidents(invented.write_post(tmp_path / "post.csv", rows))
    area = SimpleNamespace(panel=SimpleNamespace(rows=pd.DataFrame({"state": ["AL"]})))
    later = replication.after(listed, replication.DRAWN_TO, area)
    assert later["school_id"].tolist() == ["010000100001", "1"]
    assert later["x"].tolist() == pytest.approx(project([-86, -87], [33, 34])[0])


def test_replication_is_binomial_with_the_last_years_share(study, baseline):
    last = study.pool[study.pool["year"] == 2016]
    risk = np.exp(baseline.fit.coefficients[1] * last["enrolment"])
    share, later = risk[last["x"] < 1000].sum() / risk.sum(), last.head(40)
    found = replication.replicate(replication.place_in(later, WEST, baseline))
    exact = stats.binomtest(int((later["x"] < 1000).sum()), 40, share, alternative="greater")
    assert (found["observed"], found["incidents"]) == (exact.k, 40)
    assert [found["expected"], found["p"]] == pytest.approx([40 * share, exact.pvalue])


def test_the_released_region_is_where_it_was_drawn():
    x, y = project([-85.8, -118.2], [38.2, 34.1])
    assert shapely.contains_xy(replication.released_region(), x, y).tolist() == [True, False]


def test_a_map_is_read_between_pixels_and_beside_blanks():
    x, y = np.arange(0, 3001, 50.0), np.arange(0, 1001, 50.0)
    values = np.where(x > 2000, np.nan, x + 10 * y[:, None])
    plane = xr.DataArray(values, {"y": 1000 * y, "x": 1000 * x})
    read = replication.read_map(plane, np.array([[120.0, 30], [2500, 100]]))
    assert read == pytest.approx([420, 3000])


def test_the_true_map_scores_best_and_a_maps_level_is_nothing(study, baseline):
    last = study.pool[study.pool["year"] == 2016]
    risk = np.exp(0.6 * last["enrolment"] + (last["x"] < 1000))
    later = last.sample(400, replace=True, weights=risk, random_state=2)
    maps = {
        "flat": lambda points: np.full(len(points), 3),
        "true": lambda points: 1.0 * (points[:, 0] < 1000),
        "wrong": lambda points: 1.0 * (points[:, 0] > 2000),
    }
    everyone = replication.log_probabilities(last, baseline, maps)
    assert np.exp(everyone[["covariates", *maps]]).sum().tolist() == pytest.approx([1] * 4)
    scores = replication.score_maps(replication.log_probabilities(later, baseline, maps))
    gains = scores[scores["against"] == "covariates"].set_index("map")
    assert gains.loc["flat", "estimate"] == pytest.approx(0, abs=1e-12)
    assert gains.loc["wrong", "ci_high"] < 0 < gains.loc["true", "ci_low"]


def test_an_incident_goes_to_its_id_if_that_is_near_and_else_to_the_nearest():
    ids = ["010000100001", "010000100002", "010000100003"]
    schools = pd.DataFrame({"school_id": ids, "x": [0.0, 1, 50], "y": 0.0})
    later = pd.DataFrame({"school_id": ["019999900002", ids[2], "7"], "x": [0, 0, 49], "y": 0.0})
    found, by_id = replication.find_schools(later, schools)
    assert (found.tolist(), by_id.tolist()) == ([1, 0, 2], [True, False, False])


def dated_cases(rng, late_chance=0.2):
    """Cases grow more numerous, and a school's repeats fall in one year."""
    year = 2000 + (23 * rng.random(400) ** 0.5).astype(int)
    chance = np.where(year >= 2015, late_chance, 0.2)
    # The region is the best of twenty.
    inside = max(rng.random((20, 400)) < chance, key=np.sum)
    schools = pd.DataFrame({"school_id": range(400), "year": year, "inside": inside, "chance": 0.2})
    return schools.loc[schools.index.repeat(1 + 3 * (rng.random(400) < 0.15))].reset_index()


def test_a_chosen_region_and_repeats_do_not_pass_for_a_change():
    rng = np.random.default_rng(3)
    studies = (dated_cases(rng) for _ in range(200))
    p = [periods.score_test(cases, cases["year"] >= 2015) for cases in studies]
    assert stats.kstest(p, "uniform").pvalue > 0.01
    changed = periods.tests_of_change(dated_cases(rng, late_chance=0.5), 2000).set_index("test")
    assert changed["p"].max() < 0.01
    assert 1 < changed.loc["step", "ci_low"] < 4 < changed.loc["step", "ci_high"]


def test_a_periods_interval_is_exact_and_counts_a_school_once():
    year, inside = [2000] * 20 + [2006] * 5, np.arange(25) < 7
    cases = pd.DataFrame({"school_id": range(25), "year": year, "inside": inside, "chance": 0.25})
    once, twice = (periods.by_period(pd.concat([cases] * n), 2000, 2007) for n in (1, 2))
    assert once[["last_year", "relative_risk"]].to_numpy().tolist() == [[2004, 1.4], [2007, 0]]
    exact = np.array(stats.binomtest(7, 20).proportion_ci()) / 0.25
    for table in (once, twice):
        assert table.loc[0, ["ci_low", "ci_high"]].tolist() == pytest.approx(exact)


def test_suppressed_counties_share_what_the_total_leaves(tmp_path):
    counties = {"01001": (50, 10**6), "01003": (None, 10**5), "01005": (None, 9 * 10**5)}
    path = invented.write_homicide(tmp_path / "deaths.tsv", counties, hidden=15)
    rates = np.exp(places.read_homicide(path, [])) * 1e5
    assert rates.to_dict() == pytest.approx({"01001": 5, "01003": 1.5, "01005": 1})


def test_states_go_by_name_and_a_missing_year_takes_the_nearest(tmp_path):
    rows = [
        (2021, None, None, 9000, 900),
        (2022, None, "United States Total", "9,000", 900),
        (2021, "ND", "North Dakota", 1000, 1),
        (2022, "NC", "     North Dakota", "1,000", 4),
        (2022, "NC", "     North Carolina", "2,000", 20),
    ]
    path = invented.write_crime(tmp_path / "crime.csv", rows)
    rates = np.exp(places.read_violent_crime(path, [2021, 2022, 2023]))
    assert rates.to_dict() == pytest.approx({"NC": 0.01, "ND": 0.003})


def test_each_variation_changes_what_it_names(prepare, monkeypatch):
    incidents = tables.incidents()
    incidents.loc[0, ["School_Level", "Reliability"]] = ["K-12", 2]
    incidents.loc[1, "Situation"] = "Drive-by Shooting"
    incidents.loc[2, "Location_Type"] = "Outside on School Property"
    prepared = prepare(incidents=incidents[::-1])
    choices = slopes.Choices(prepared, Panel.of(prepared), Files())
    assert not choices.bag.rows["school_id"][6:].isin(prepared.cases["school_id"]).any()
    assert choices.bag.controls(10).sum() == pytest.approx(60)
    for name, lost in {"levels_agree": 0, "reliable": 0, "school_related": 1, "indoors": 2}.items():
        kept = slopes.ANALYSES[name].vary(choices).cases.index
        assert set(range(6)).difference(kept) == {lost}, name
    changed = choices.stated_level().design != choices.bag.design
    assert changed.stack()[lambda cell: cell].index.tolist() == [(0, "level_other")]
    percentiles = choices.deprivation_percentile().design["deprivation"]
    assert 1.6 < percentiles.abs().max() < 3**0.5

    monkeypatch.setattr(slopes, "MOST_ROWS", 60)
    thinned = slopes.Choices(prepared, choices.whole, Files())
    assert len(thinned.bag.rows) < len(choices.bag.rows) / 2
    assert thinned.bag.controls(10).sum() == pytest.approx(60)
    assert len(thinned.in_pool_that_year().cases) == 6
