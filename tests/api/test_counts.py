"""Counts by area, from the table to the results. All tables here are synthetic."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kernrisk
from kernrisk import InputError, KernriskWarning
from kernrisk.inputs.example import example_areas

FAULTS = Path(__file__).parents[1] / "inputs" / "faults" / "counts"
QUICK = {"bandwidth": 20, "pixels": 16, "replicates": 39}
DISTRICTS = example_areas()
TABLE = pd.DataFrame(DISTRICTS.drop(columns="geometry"))


def fit(data, formula="cases ~ 1", **options):
    return kernrisk.fit(
        FAULTS / data if isinstance(data, str) else data, formula, **QUICK | options
    )


def passing(regions):
    return regions[regions["cluster_p"] <= 0.05]


@pytest.fixture(scope="module")
def joined():
    return fit(TABLE, "cases ~ deprivation", expected="expected", area="district", areas=DISTRICTS)


def test_slopes_are_those_of_poisson_regression():
    # R: glm(cases ~ svi + offset(log(expected)), poisson)
    result = fit("expected.csv", "cases ~ svi + offset(log(expected))", bandwidth=250, replicates=0)
    slope = result.coefficients.iloc[1]
    assert (slope["estimate"], slope["se"]) == pytest.approx((0.7880, 0.0901), abs=2e-4)
    assert result.summary["log_likelihood"] == pytest.approx(-394.9736, abs=0.01)
    assert list(result.odds_ratios)[1] == "rate_ratio"
    assert (result.summary["measure"], result.summary["people"]) == ("standardised", None)


def test_the_scale_of_expected_counts_changes_only_the_level(joined):
    scaled = fit(DISTRICTS, "cases ~ deprivation + offset(log(expected * 1e-7))")
    assert scaled.summary["overall_ratio"] == pytest.approx(1e7 * joined.summary["overall_ratio"])
    assert joined.summary["overall_ratio"] == pytest.approx(
        TABLE.cases.sum() / TABLE.expected.sum()
    )
    assert scaled.global_p == joined.global_p
    for table in ("odds_ratios", "areas"):
        numbers = [getattr(r, table).select_dtypes(float) for r in (scaled, joined)]
        np.testing.assert_allclose(*numbers, rtol=1e-3, atol=1e-6)


def test_areas_records_and_regions_agree(joined):
    areas, regions = joined.areas, passing(joined.regions).set_index("region")
    assert areas["area"].tolist() == TABLE["district"].tolist()
    assert areas["observed"].tolist() == TABLE["cases"].tolist()
    assert areas["expected"].sum() == pytest.approx(TABLE["cases"].sum())
    assert areas.geometry.geom_equals_exact(DISTRICTS.geometry, 1e-9).all()
    assert len(regions) and areas["region"].equals(joined.records["region"])
    for number, region in regions.iterrows():
        inside = areas[areas["region"] == number]
        assert set(region["areas"].split("; ")) == set(inside["area"])
        assert inside[["observed", "expected"]].sum().tolist() == pytest.approx(
            [region["observed"], region["expected"]]
        )


@pytest.mark.parametrize("name", ["planar", "spacetime"])
def test_the_rows_of_a_region_of_points_add_up_to_its_cases(name, records, outbreak, request):
    result, table = request.getfixturevalue(name), records if name == "planar" else outbreak
    sums = table["case"].groupby(result.records["region"]).sum()
    assert len(sums) and sums.tolist() == passing(result.regions)["observed"].tolist()
    assert result.areas is None


def test_an_id_is_enough_to_predict(joined, tmp_path):
    again = kernrisk.load_fit(joined.save(tmp_path))
    predicted = again.predict(TABLE[["district", "deprivation"]].astype({"district": int}))
    np.testing.assert_allclose(predicted, joined.records[list(predicted)], rtol=1e-3)
    assert predicted["fitted"] @ TABLE["expected"] == pytest.approx(TABLE["cases"].sum(), rel=1e-3)
    with pytest.warns(KernriskWarning) as told:
        assert again.predict(TABLE[:1].assign(district="9")).isna().all(axis=None)
    assert "no area '9'" in str(told[0].message)


def test_noise_in_each_area_is_told_and_makes_no_region():
    table = pd.read_csv(FAULTS / "overdispersed.csv")
    table["z"] = np.random.default_rng(0).normal(size=len(table))
    with pytest.warns(KernriskWarning, match="overdispersed"):
        flat, sloped = (fit(table, f, population="population") for f in ("cases ~ 1", "cases ~ z"))
    assert flat.summary["dispersion"] == pytest.approx(4.45, rel=0.1)
    assert flat.global_p <= 0.05 < flat.summary["global_p_overdispersed"]
    assert passing(flat.regions).empty and flat.records["region"].isna().all()
    slope = sloped.coefficients.iloc[1]
    assert slope["se"] > 1.8 / np.sqrt(table["cases"].sum())
    plain = sloped.summary["plain_errors"]["z"]
    assert plain == pytest.approx(1 / np.sqrt(table["cases"].sum()), rel=0.1)
    assert sloped.joint_test("z")["p"][0] == pytest.approx(slope["p"])
    compared = flat.compare(sloped)
    assert compared["p"][1] == pytest.approx(slope["p"])
    assert compared["aic"][1] + 2 * compared["log_likelihood"][1] > 2 * 3


def test_a_common_outcome_has_ratios_of_risks():
    table = pd.read_csv(FAULTS / "common.csv")
    with warnings.catch_warnings(action="ignore", category=KernriskWarning):
        result = fit(table, population="pop", replicates=19, null="exact")
    region, rows = result.regions.iloc[0], result.records["region"].eq(1).fillna(False)
    share = table["cases"].sum() / table["pop"].sum()
    assert region["expected"] == pytest.approx(share * table["pop"][rows].sum())
    assert region["relative_risk"] == pytest.approx(1.48, abs=0.1)
    assert result.records["relative_risk_high"].max() <= 1 / share
    assert result.summary["measure"] == "risk"


def test_a_rate_that_doubles_everywhere_is_removed_from_both_layers():
    table = pd.read_csv(FAULTS / "doubling.csv")
    options = {"population": "pop", "area": "area", "time": "year", "time_bandwidth": 2}
    options["replicates"] = 19
    result = fit(table, time_trend="removed", **options)
    by_year = fit(table, strata="year", **options)
    assert result.global_p == by_year.global_p and passing(result.regions).empty
    rises = [
        np.ptp(r.surface["residual_log_odds"].mean(["x", "y"]).values) for r in (result, by_year)
    ]
    assert rises[0] < 0.05 and rises[1] > 0.4
    years = result.areas.groupby("period")[["observed", "expected"]].sum()
    assert years.index.tolist() == sorted(set(table["year"]))
    np.testing.assert_allclose(years["observed"], years["expected"])
    np.testing.assert_allclose(result.predict(table)["fitted"], result.records["fitted"], rtol=1e-3)
    with pytest.raises(InputError, match="leaves nothing for 'year'"):
        fit(table, "cases ~ year", time_trend="removed", **options)


def test_the_trend_is_removed_among_dated_cases_and_controls(records):
    late = (records["date"] > "2019").to_numpy()
    table = records.assign(case=np.random.default_rng(0).random(len(late)) < 0.15 + 0.4 * late)
    options = {"time": "date", "time_bandwidth": 500, "time_slices": 4, "replicates": 19}
    assert fit(table, "case ~ age", **options).global_p <= 0.05
    assert fit(table, "case ~ age", time_trend="removed", **options).global_p > 0.05


def test_suppressed_counts_make_no_region_and_are_not_shown_as_observed():
    with pytest.warns(KernriskWarning, match="88 count.*censored, from 0 to 9"):
        result = fit("suppressed_word.csv", population="population", area="area")
    truth = pd.read_csv(FAULTS / "suppressed_truth.csv")["cases"]
    assert result.global_p > 0.05 and passing(result.low_regions).empty
    assert result.records["suppressed"].equals((truth < 10).rename("suppressed"))
    np.testing.assert_array_equal(result.areas["observed"], truth.where(truth >= 10))
    assert result.areas["ratio"].isna().sum() == result.summary["censored"] == 88
    assert truth.between(result.areas["observed_low"], result.areas["observed_high"]).all()


def test_a_few_areas_fit_with_default_options():
    result = kernrisk.fit(example_areas(8), "cases ~ 1", expected="expected", pixels=16)
    assert len(result.areas) == 8 and result.summary["replicates"] == 199


@pytest.mark.parametrize(
    "option",
    [{"time_slices": 5}, {"leave_out": "location"}, {"null": "exact"}, {"engine": "numpy"}],
)
def test_a_setting_with_nothing_to_do_says_so(option):
    with pytest.warns(KernriskWarning, match=f"`{next(iter(option))}` has no effect"):
        fit(DISTRICTS, "cases ~ deprivation", expected="expected", replicates=0, **option)


def test_a_region_that_is_only_the_trend_is_named_so_and_an_outbreak_is_not():
    options = {"population": "pop", "time": "year", "replicates": 39}
    table = pd.read_csv(FAULTS / "doubling.csv")
    rising = kernrisk.scan(table, "cases ~ 1", **options)
    assert rising.regions["overall_trend"][0] and rising.low_regions["overall_trend"][0]
    assert "only the overall trend" in " ".join(str(rising).split())
    outbreak = (table["x"] < 30) & (table["year"] >= 2017)
    table["cases"] = np.random.default_rng(0).poisson(table["pop"] / 700 * (1 + outbreak))
    assert not passing(kernrisk.scan(table, "cases ~ 1", **options).regions)["overall_trend"].any()


def test_with_sampled_controls_an_areas_ratio_is_one_of_odds_as_a_regions_is():
    table = TABLE.assign(controls=TABLE["population"] // 1000)
    options = {"area": "district", "areas": DISTRICTS, "replicates": 39}
    with warnings.catch_warnings(action="ignore", category=KernriskWarning):
        result = kernrisk.scan(table, "cbind(cases, controls) ~ 1", **options)
    odds = table["cases"] / table["controls"] / (table["cases"].sum() / table["controls"].sum())
    np.testing.assert_allclose(result.areas["ratio"], odds)
    in_first = result.areas.query("region == 1")["expected"].sum()
    assert in_first == pytest.approx(result.regions["expected"][0])


def test_a_region_of_cases_alone_keeps_its_areas_that_had_no_case_then():
    generator = np.random.default_rng(0)
    table = TABLE.loc[generator.integers(0, len(TABLE), 400), ["district"]].reset_index(drop=True)
    east = table["district"].map(DISTRICTS.set_index("district").centroid.x) > 75
    table["day"] = np.where(east, generator.integers(40, 50, 400), generator.integers(0, 100, 400))
    with warnings.catch_warnings(action="ignore", category=KernriskWarning):
        result = kernrisk.scan(table, time="day", area="district", areas=DISTRICTS, replicates=39)
    assert result.low_regions["observed"].eq(0).any()
    for regions in (result.regions, result.low_regions):
        assert regions["areas"].str.len().gt(0).all() and regions.area.gt(0).all()
    assert result.records["region"].eq(1).sum() == result.regions["observed"][0]


def test_a_low_region_names_first_the_area_that_lacks_most_cases():
    result = kernrisk.scan(DISTRICTS, "cases ~ deprivation", expected="expected", replicates=19)
    excess = result.areas.set_index("area").eval("observed - expected")
    assert excess[result.low_regions["areas"][0].split("; ")].is_monotonic_increasing
    assert excess[result.regions["areas"][0].split("; ")].is_monotonic_decreasing


def test_an_excess_in_one_area_alone_gets_the_second_answer_too():
    cases = np.random.default_rng(0).poisson(TABLE["expected"] * (1 + 2 * (TABLE.index == 1)))
    table = DISTRICTS.assign(cases=cases)
    result = kernrisk.scan(table, "cases ~ 1", expected="expected", replicates=99)
    assert not result.summary["overdispersed"] and "0102" in result.regions["areas"][0]
    assert "does not find that neighbours are raised together" in " ".join(str(result).split())
    wide = kernrisk.scan(DISTRICTS, "cases ~ deprivation", expected="expected", replicates=99)
    assert "second test" not in " ".join(str(wide).split())


def test_under_overdispersion_the_areas_that_are_high_alone_are_named():
    options = {"population": "population", "area": "area", "replicates": 39}
    with pytest.warns(KernriskWarning, match="overdispersed"):
        result = kernrisk.scan(FAULTS / "overdispersed.csv", "cases ~ 1", **options)
    clearest = result.areas.loc[result.areas["relative_risk_low"].idxmax(), "area"]
    assert f"95% interval above 1: {clearest}, " in " ".join(str(result).split())
