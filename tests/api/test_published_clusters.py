"""The field's standard data sets, as a new user would fit them."""

import numpy as np
import pandas as pd
import pytest
import shapely

import kernrisk

pytestmark = pytest.mark.filterwarnings("ignore::kernrisk.KernriskWarning")


@pytest.mark.parametrize(
    ("file", "formula", "options", "place", "within"),
    [
        ("checks/pbc.csv", "case ~ 1", {}, (427, 569), 5),
        ("faults/city.csv", "case ~ 1", {}, (152, 151), 1),
        (
            "checks/chorley.csv",
            "marks ~ 1",
            {"case_label": "larynx", "replicates": 999},
            (354.5, 413.6),
            1.5,
        ),
        (
            "open/ny_leukaemia.rda",
            "cases ~ 1",
            {"population": "population", "x": "x", "y": "y"},
            (2, -66),
            5,
        ),
    ],
    ids=["Tyneside", "the city's hot spot", "the incinerator", "Binghamton"],
)
def test_the_strongest_region_is_the_published_one(
    shared_data, file, formula, options, place, within
):
    result = kernrisk.fit(shared_data / file, formula, **options)
    strongest = result.regions.iloc[0]
    assert result.global_p <= strongest.cluster_p <= 0.05
    assert strongest.geometry.centroid.distance(shapely.Point(place)) < within


def test_the_incinerator_is_found_when_asked_about(shared_data):
    result = kernrisk.scan(
        shared_data / "checks/chorley.csv", "marks ~ 1", case_label="larynx", near=(354.5, 413.6)
    )
    assert result.global_p < 0.02 and result.regions["observed"].iloc[0] >= 4


def test_new_yorks_fevers_give_no_signal(shared_data):
    result = kernrisk.scan(shared_data / "checks/nyc_fever/NYCSpaceTimePermutation.prm")
    assert result.global_p > 0.1 and not result.signal


def test_humberside_has_no_cluster(shared_data):
    result = kernrisk.fit(shared_data / "checks/satscan/NHumberside.cas", "cases ~ 1")
    assert result.global_p > 0.1 and result.summary["global_p_low"] > 0.1


def test_the_level_on_fmd_is_that_of_the_density_ratio(shared_data):
    farms = pd.read_csv(shared_data / "checks/fmd.csv")
    risk = kernrisk.fit(farms, "case ~ 1", replicates=0).records["relative_risk"]
    # A ratio of the cases' density to the controls' averages one over the controls.
    assert risk[farms["case"] == 0].mean() == pytest.approx(1, abs=0.1)
    assert np.isfinite(np.log(risk)).all()
