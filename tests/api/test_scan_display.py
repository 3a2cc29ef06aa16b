"""What a scan prints and draws. The records are synthetic."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import kernrisk
from kernrisk import InputError
from kernrisk.plot.scan_report import report_html

START = pd.Timestamp("2024-01-01")
PLACES = pd.DataFrame({"name": ["Works <b>", "Mill"], "x": [70, 20], "y": [30, 80]})


def words(result):
    return " ".join(repr(result).split())


@pytest.fixture(scope="module")
def line_list():
    """Steady cases over 60 days, and 25 more about (70, 30) on the last four."""
    rng = np.random.default_rng(0)
    places = np.vstack([rng.uniform(0, 100, (400, 2)), rng.normal([70, 30], 2, (25, 2))])
    days = np.append(rng.integers(0, 60, 400), rng.integers(56, 60, 25))
    return pd.DataFrame(places, columns=["x", "y"]).assign(date=START + pd.to_timedelta(days, "D"))


@pytest.fixture(scope="module")
def emerging(line_list):
    return kernrisk.scan(line_list, time="date", recent=7, replicates=199)


@pytest.fixture(scope="module")
def near(line_list):
    return kernrisk.scan(line_list, time="date", near=PLACES, replicates=199)


def test_a_signal_comes_first_with_its_recurrence_interval(emerging):
    text = words(emerging)
    assert text.startswith("425 cases, with no controls or population. Signal at 29 Feb 2024.")
    assert "recurrence interval of at least 100,000 days (global p <= 0.00001," in text
    assert "to 29 Feb 2024, and has" in text
    assert "no lasting excess" in text and "can mimic a cluster" in text
    assert text.isascii()


def test_a_quiet_day_shows_its_strongest_region_as_no_finding(line_list, tmp_path):
    quiet = kernrisk.scan(line_list[:400], time="date", recent=7, replicates=199)
    assert "No signal at 29 Feb 2024" in words(quiet)
    assert "which could be chance" in words(quiet) and "95% interval" not in words(quiet)
    assert [trace.name for trace in quiet.plot().data if trace.showlegend] == [
        "Strongest, p > 0.05"
    ]
    assert "does not pass" in quiet.plot_series().layout.annotations[0].text
    assert "No region passes the test" in quiet.save_figure(tmp_path / "a.svg").read_text("utf-8")


def test_the_bars_in_a_regions_period_add_up_to_its_cases(emerging):
    traces = {trace.name: trace for trace in emerging.plot_series().data if trace.yaxis == "y"}
    bars, region = traces["Raised period"], emerging.regions.iloc[0]
    assert sum(bars.y) == region["observed"]
    days = pd.to_datetime(bars.x, unit="ms")
    assert (days[0], days[-1]) == (region["start"], region["end"])
    assert sum(traces["Expected"].y) / 2 == pytest.approx(sum(bars.y) + sum(traces["Cases"].y))


def test_each_given_place_has_its_p_values_its_mark_and_its_bands(near):
    page = report_html(near, {})
    assert "Works <b>" not in page and "Works &lt;b&gt;" in page
    for text in (page, near._repr_html_(), words(near)):
        assert "invalid if a place was picked after" in text and "Nearness is not cause" in text
        assert f"{near.sources['familywise_p'][1]:.3f}" in text
    marks = next(trace for trace in near.plot().data if trace.name == "Given place")
    assert (list(marks.x), list(marks.y)) == ([70, 20], [30, 80])
    bands = near.by_distance.query("source != 'Mill' and observed > 0")
    points = next(trace for trace in near.plot_distance().data if trace.mode == "markers")
    assert list(points.y) == pytest.approx(list(bands["relative_risk"]))


def test_the_methods_name_the_null_and_the_windows_that_were_used(emerging, near):
    recent, given = (report_html(result, {}) for result in (emerging, near))
    assert "up to 7 days that lasted to the last date" in recent and "Kulldorff M (2001)" in recent
    assert "circles about two given places that held up to 10%" in given
    assert "Kulldorff M (2001)" not in given and "Kulldorff et al. 2005" in given


@pytest.mark.parametrize("option", [{"layer": "low"}, {"limits": 4}, {"times": ["2024-02-01"]}])
def test_an_option_that_cannot_change_the_map_is_refused(emerging, option):
    with pytest.raises(InputError, match=f"leave out `{next(iter(option))}`"):
        emerging.plot(**option)


def test_a_chart_of_what_was_not_asked_is_refused(emerging):
    with pytest.raises(InputError, match="had no `near`"):
        emerging.plot_distance()


def test_with_cases_alone_the_quiet_time_before_an_outbreak_is_a_mirror(near):
    low = near.low_regions.iloc[0]
    assert low["cluster_p"] <= 0.05 and low["mirrors_excess"]
    assert "only mirror" in words(near) and "lowered (mirror)" in words(near)


@pytest.mark.parametrize(("cold", "mirrors"), [(1, True), (0.15, False)])
def test_a_low_is_called_a_mirror_only_if_it_is_like_the_rest(cold, mirrors):
    rng = np.random.default_rng(1)
    x, y = rng.uniform(0, 100, (2, 5000))
    odds = 0.15 * np.where(np.hypot(x - 20, y - 20) < 18, 6, np.where(x > 65, cold, 1))
    table = pd.DataFrame({"x": x, "y": y, "case": rng.random(5000) < odds / (1 + odds)})
    result = kernrisk.scan(table, "case ~ 1", replicates=39)
    low = result.low_regions.iloc[0]
    assert low["cluster_p"] <= 0.05 and low["mirrors_excess"] == mirrors
    assert ("L1 lowered (mirror)" in words(result)) == mirrors


def test_overlaps_are_explained_only_where_regions_share_a_time(near):
    assert near.regions.geometry[0].intersects(near.low_regions.geometry[0])
    assert "count in both" not in words(near)
    together = near.low_regions.assign(end=near.regions["end"][0])
    assert "count in both" in words(replace(near, low_regions=together))


def test_a_scan_of_polygons_is_a_choropleth_that_names_every_area_of_a_region():
    table = kernrisk.example_areas()
    result = kernrisk.scan(table, "cases ~ deprivation", expected="expected", replicates=39)
    assert "choropleth" in {trace.type for trace in result.plot().data}
    assert "choropleth" not in {trace.type for trace in result.plot(choropleth=False).data}
    listed = re.search(r"<p[^>]*>Region 1: (.*?)\.</p>", report_html(result, {}))[1]
    assert re.split(", | and ", listed) == result.regions["areas"][0].split("; ")


def test_too_few_replicates_for_a_signal_do_not_read_as_a_quiet_day(line_list):
    with pytest.warns(kernrisk.KernriskWarning, match="no recurrence interval can exceed"):
        result = kernrisk.scan(line_list, time="date", recent=7, replicates=39)
    assert "no signal was possible at 29 Feb 2024" in words(result)
