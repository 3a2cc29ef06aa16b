"""Synthetic tables that an earlier release misread, taken through to the right answer."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer

import kernrisk

FAULTS = Path(__file__).parents[1] / "inputs" / "faults"
pytestmark = pytest.mark.filterwarnings("ignore::kernrisk.KernriskWarning")


def scan(name, formula, **options):
    return kernrisk.scan(FAULTS / name, formula, replicates=39, **options)


def passing(result):
    return result.regions[result.regions["cluster_p"] <= 0.05]


@pytest.mark.parametrize(
    ("name", "options", "crs", "place", "metres"),
    [
        ("utm_two_zones.csv", {"crs": 32636}, 4326, (36.20, 0.75), 6000),
        ("odk_geopoint.csv", {"x": "gps"}, 4326, (36.20, 0.76), 6000),
        ("osgrid.csv", {"x": "gridref"}, 27700, (369930, 424975), 6000),
    ],
)
def test_the_region_is_where_it_was_planted(name, options, crs, place, metres):
    regions = passing(scan(f"tables/{name}", "case ~ age", **options))
    planted = Transformer.from_crs(crs, regions.crs, always_xy=True).transform(*place)
    centre = regions.centroid.get_coordinates().iloc[0]
    assert np.hypot(*(centre.to_numpy() - planted)) < metres


def test_turning_the_records_changes_neither_the_statistic_nor_the_region():
    level, turned = (scan(f"tables/rotate_{angle}.csv", "case ~ 1") for angle in (0, 45))
    assert turned.summary["peak"] == pytest.approx(level.summary["peak"], rel=0.01)
    counts = [result.regions[["observed", "expected"]].iloc[0] for result in (level, turned)]
    np.testing.assert_allclose(*counts)


def test_half_swapped_dates_give_the_outbreak_of_the_clean_table():
    names = ("half_swapped_dates.xlsx", "dated.csv")
    swapped, clean = (passing(scan(f"tables/{n}", "case ~ 1", time="onset")) for n in names)
    assert swapped.equals(clean)
    assert "2023-02-17" <= f"{clean['start'][0]:%F}" < f"{clean['end'][0]:%F}" <= "2023-03-16"


def test_new_cases_have_one_outbreak():
    result = scan("counts/weekly_new.csv", "cases ~ 1", population="population", time="date")
    (region,) = passing(result).itertuples()
    assert result.summary["cases"] == 1194
    assert "2021-01-15" <= f"{region.start:%F}" < f"{region.end:%F}" <= "2021-02-05"


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("subtotal_rows.csv", "cases ~ age + sex", {}),
        ("panel_full.csv", "cases ~ 1", {"time": "year"}),
        ("rate_outcome.csv", "cases ~ 1", {}),
    ],
)
def test_the_true_counts_are_flat(name, formula, options):
    assert scan(f"counts/{name}", formula, population="population", **options).global_p > 0.05


def test_the_slope_without_the_codes_for_missing():
    table = pd.read_csv(FAULTS / "counts/sentinel_svi.csv", na_values=["-999", "-999.0"])
    options = {"population": "population", "missing": "drop", "bandwidth": 250, "pixels": 16}
    result = kernrisk.fit(table, "cases ~ svi", replicates=0, **options)
    assert result.coefficients["estimate"][1] == pytest.approx(0.774, abs=0.005)


def test_a_poisson_population_has_no_scale_of_its_own():
    table = kernrisk.read_table(FAULTS / "satscan/thousands/s.prm")
    result = scan("satscan/thousands/s.prm", None)
    region, rows = result.regions.iloc[0], result.records["region"].eq(1).fillna(False)
    share = table["population"][rows].sum() / table["population"].sum()
    assert region["relative_risk"] == pytest.approx(region["observed"] / (12741 * share))
    # Taken as people, these thousands gave odds of 1.70, where the ratio of rates was 1.32.
    assert 1.2 < region["relative_risk"] < 1.4
