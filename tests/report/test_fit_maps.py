"""A fit's maps and wording, on invented results whose right picture is known."""

import re
import subprocess
import sys
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from PIL import Image

from kernrisk import InputError
from kernrisk.geo.basemap import basemap
from kernrisk.geo.georeference import with_crs
from kernrisk.plot import fit_figures, fit_report, fit_text, interactive, page_layout
from kernrisk.plot.captions import figure_note
from kernrisk.plot.figure import save_figure
from kernrisk.plot.options import MapOptions
from kernrisk.plot.scale import Scale
from kernrisk.plot.text import amount

# Centred on the coast of north-east England, with the North Sea to the east.
TYNE = "+proj=laea +lon_0=-1.45 +lat_0=55 +datum=WGS84"
SPOT = np.array([-30.0, 20.0])


class Field:
    """A relative risk of 4 in a spot far smaller than a pixel."""

    def at(self, points):
        risk = 1 + 3 * np.exp(-((points[:, :2] - SPOT) ** 2).sum(axis=1) / 2)
        ends = {"relative_risk_low": risk / 2, "relative_risk_high": risk * 2}
        return {"relative_risk": risk} | ends

    def on_lattice(self, axes):
        return self.at(np.stack(np.meshgrid(*axes[::-1]), axis=-1).reshape(-1, 2))


def invented(crs=None, half=100, **facts):
    unit, axis = 1000 if crs else 1, np.linspace(-half, half, 40)
    pixels = np.stack(np.meshgrid(axis, axis), axis=-1)
    maps = {name: v.reshape(40, 40) for name, v in Field().at(pixels.reshape(-1, 2)).items()}
    maps["residual_log_odds"] = pixels[..., 1] / half
    maps["exceedance"] = np.clip(1.5 * pixels[..., 1] / half, 0, 1)
    maps["support"] = np.where(pixels[..., 0] < 0, 10.0, 2.0)
    surface = xr.Dataset(
        {name: (("y", "x"), values) for name, values in maps.items()},
        {"x": axis * unit, "y": axis * unit},
        {"replicates": 199},
    )
    columns = {"region": [1, 2], "centre_x": -30.0, "centre_y": 20.0, "area": 4.37e10}
    columns |= {"observed": [12, 3], "expected": 2.0, "relative_risk": 6.0}
    columns |= {"peak_odds_multiplier": 4.0, "cluster_p": [0.005, 0.4]}
    outlines = [shapely.Point(SPOT * unit).buffer(2 * unit), shapely.Point(0, 0).buffer(9 * unit)]
    regions = gpd.GeoDataFrame(columns, geometry=outlines, crs=crs)
    slopes = {"term": ["Intercept", "C(ins)[T.b]"], "estimate": 0.5, "se": 0.1, "p": 0.001}
    coefficients = pd.DataFrame(slopes | {"ci_low": 0.3, "ci_high": 0.7})
    parameters = {"formula": "case ~ C(ins)", "crs": crs and "EPSG:4326", "strata": None}
    summary = {"n": 500, "cases": 100, "rows_left_out": 0, "replicates": 199, "nonconverged": 0}
    summary |= {"bandwidth": 9, "bandwidth_unit": None, "time_bandwidth": None, "warnings": []}
    summary |= {"global_p": 0.005, "global_p_low": 0.5, "peak": 9.0, "trough": 1.0}
    return SimpleNamespace(
        surface=with_crs(surface, crs),
        window=gpd.GeoSeries([shapely.box(*np.array([-1, -1, 1, 1]) * half * unit)], crs=crs),
        regions=regions,
        low_regions=regions[:0],
        null_draws=pd.DataFrame({"peak": np.arange(199) / 50, "trough": np.arange(199) / 99}),
        field=Field(),
        criterion=None,
        areas=None,
        coefficients=coefficients,
        odds_ratios=pd.DataFrame({"term": ["ins: b against a"]}, index=[1]),
        summary=summary | {"parameters": parameters} | facts,
    )


def content(result, **options):
    return fit_figures.map_of(result, MapOptions(**options))


def spec(result, **options):
    return interactive.figure_spec(content(result, **options))


def named(figure):
    return {trace["name"]: trace for trace in figure["data"] if trace.get("showlegend")}


def texts(figure):
    return [text for trace in figure["data"] for text in trace.get("text", ())]


def test_the_risk_leads_and_only_regions_that_pass_are_outlined():
    figure = spec(invented())
    titles = [note["text"] for note in figure["layout"]["annotations"]]
    assert titles[0] == "Odds ratio (1 = what the covariates predict)"
    assert titles[-3:] == ["Lower 95% limit", "Upper 95% limit", "Fixed bandwidth"]
    ring = named(figure)["Raised risk, p ≤ 0.05"]
    distances = np.hypot(ring["x"] - SPOT[0], ring["y"] - SPOT[1])
    assert np.nanmax(distances) == pytest.approx(2, abs=0.01)
    assert "1: ×6.00" in texts(figure)
    assert "Lowered risk, p ≤ 0.05" not in named(figure)
    assert "lowered" not in figure["layout"]["meta"]["caption"]


def test_a_spot_smaller_than_a_pixel_shows_in_a_close_up(tmp_path):
    result = invented()
    assert result.surface["relative_risk"].max() < 2

    def red_pixels(**options):
        with Image.open(save_figure(result, tmp_path / "a.png", layer="risk", **options)) as image:
            assert image.width == int(90 / 25.4 * 300)
            red, _, blue = np.asarray(image.convert("RGB"), dtype=int)[:600].T
        return (red - blue > 100).sum()

    assert red_pixels() > 20 * max(1, red_pixels(close_ups=False))


@pytest.mark.parametrize(("replicates", "levels"), [(18, []), (19, [0.95]), (199, [0.95, 0.995])])
def test_no_contour_is_drawn_that_the_replicates_cannot_resolve(replicates, levels):
    result = invented()
    result.surface.attrs["replicates"] = replicates
    figure = spec(result, layer="paper")
    assert list(named(figure)) == [f"Exceedance {level}" for level in levels]
    assert ("99.5%" in figure["layout"]["meta"]["caption"]) == (0.995 in levels)


def test_chosen_limits_keep_one_neutral_and_equal_ratios_equally_strong():
    heatmap = spec(invented(), limits=(0.5, 8))["data"][0]
    assert (heatmap["zmin"], heatmap["zmax"]) == (0.5, 8)
    np.testing.assert_allclose(Scale.of((0.5, 8)).colours(5), Scale.of(8).colours(7)[2:])
    np.testing.assert_allclose(Scale.of((0.5, 8)).colours(5)[1], 247)


def test_records_and_landmarks_are_drawn_on_request_in_the_inputs_coordinates():
    result = invented(TYNE)
    assert "Case" not in named(spec(result, landmarks={}))
    table = pd.DataFrame({"lon": [-1.45, -2], "lat": [55.5, 55], "case": [1, 0]})
    figure = spec(result, records=table, landmarks={"<b>Works": (-1.45, 54.5)})
    case = named(figure)["Case"]
    assert (case["x"][0], case["y"][0]) == pytest.approx((0, 55.7), abs=0.1)
    works = next(t for t in figure["data"] if t.get("marker", {}).get("symbol") == "triangle-up")
    assert works["y"][0] == pytest.approx(-55.7, abs=0.1)
    assert "&lt;b&gt;Works" in texts(figure)


@pytest.mark.parametrize(
    ("name", "options", "says"),
    [
        ("a.jpg", {}, "End it in .pdf"),
        ("a.png", {"limits": (2, 4)}, "either side of 1"),
        ("a.png", {"layer": "odds"}, "Choose from all, risk"),
        ("a.png", {"width": 3.5}, "must be in mm"),
        ("a.png", {"times": [2020]}, "has no times"),
        ("a.png", {"records": True}, "stores no coordinates"),
        ("a.png", {"landmarks": {"Far": (900, 0)}}, "off the map: 'Far'"),
    ],
)
def test_bad_options_are_refused_by_name(name, options, says, tmp_path):
    with pytest.raises(InputError, match=says):
        save_figure(invented(), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_vector_files_keep_their_text_and_repeat_exactly(tmp_path):
    result = invented(TYNE)
    svg = save_figure(result, tmp_path / "a.SVG", title="Cost in $ and $", dpi=60).read_text()
    for text in ("Cost in $ and $", "55°N", "GSHHG"):
        assert re.search(f"<text[^>]*>[^<]*{re.escape(text)}", svg)
    first, again = (save_figure(result, tmp_path / "a.pdf", dpi=60).read_bytes() for _ in "12")
    assert first == again
    assert b"/FontFile2" in first


def test_the_scale_bar_is_as_long_as_it_says():
    drawn = content(invented(TYNE))
    bar, label = drawn.backdrop.scale_bar(drawn.canvas.bounds, 3, shapely.Polygon())
    assert (np.ptp(bar.xy[0]), label.texts) == (pytest.approx(50), ("50 km",))


def test_planar_ticks_are_written_in_full():
    result = invented()
    result.surface = result.surface.assign_coords(x=result.surface["x"] + 2_200_000)
    assert "2,200,000" in content(result).backdrop.ticks[0].values()


def test_empty_sea_is_left_blank_but_not_a_sea_that_holds_the_records():
    result = invented(TYNE)
    window = content(result).backdrop.window
    assert shapely.contains_xy(window, [-50, 50], [0, 0]).tolist() == [True, False]
    assert shapely.contains_xy(content(result, basemap=False).backdrop.window, 50, 0)
    result.surface["support"] = 12 - result.surface["support"]
    assert shapely.contains_xy(content(result).backdrop.window, 50, 0)


def test_a_city_gets_degrees_but_no_coarse_coast():
    backdrop = content(invented(TYNE, half=20)).backdrop
    assert backdrop.basemap is None
    assert "55°N" in backdrop.ticks[1].values()


def test_the_equator_and_the_prime_meridian_are_labelled_on_their_own_axes():
    along, up = content(invented("+proj=laea +lon_0=0 +lat_0=0", half=20)).backdrop.ticks
    assert (along[min(along, key=abs)], up[min(up, key=abs)]) == ("0°", "0°")


@pytest.mark.parametrize(("lon", "lat"), [(180, 67), (0, -90)])
def test_land_has_no_seam_at_the_antimeridian(lon, lat):
    land = basemap((-4e5, -4e5, 4e5, 4e5), f"+proj=laea +lon_0={lon} +lat_0={lat}").land
    assert land.contains(shapely.Point(0, -3e4).buffer(2e4))


def test_borders_are_known_outside_the_us():
    found = basemap((-2e5, -2e5, 2e5, 2e5), "+proj=laea +lon_0=7.59 +lat_0=47.59")
    assert found.countries.distance(shapely.Point(0, 0)) < 3000  # three countries meet at Basel


def test_panels_through_time_show_a_region_only_while_it_lasts():
    result, dates = invented(), pd.date_range("2001", periods=20, freq="YS", name="time")
    result.surface = xr.concat([result.surface] * 20, dates)
    result.regions = result.regions.assign(start=dates[3], end=dates[3])
    result.low_regions, result.field = result.regions[:0], None
    drawn = content(result)
    stills = [
        p.panel for p in page_layout.arrange(drawn, 0.05, still=True) if p.panel.time is not None
    ]
    outlined = [p.title for p in stills if drawn.overlays(p, p.time, 1)[0].is_drawn]
    assert (len(stills), outlined) == (6, ["2004"])
    assert content(result, times=[2010, "2015-02-01"]).times == [9, 14]
    with pytest.raises(InputError, match="from 2001 to 2020"):
        spec(result, times=["1990"])
    assert "in 2004" in fit_text.verdict(result)
    assert "other times" not in figure_note(drawn, [])
    assert "only at other times: 1." in figure_note(content(result, times=[2010]), [])
    result.regions["end"] = pd.Timestamp("2005-04-10")
    assert "from Jan 2004 to Apr 2005" in fit_text.verdict(result)


def test_a_figure_says_when_no_region_passes():
    result, untested = invented(), invented(replicates=0)
    assert "No region" not in figure_note(content(result), [])
    result.regions = untested.regions = result.regions[1:]
    assert "No region passes" in figure_note(content(result), [])
    assert "No region" not in figure_note(content(untested), [])


def test_a_ratio_above_the_whole_map_is_explained():
    result = invented()
    assert "higher than any on the map" in fit_text.risk_sentence(result)
    result.regions["relative_risk"] = 3.0
    assert "higher than any on the map" not in fit_text.risk_sentence(result)


def test_the_null_draws_are_plotted_with_the_observed_values():
    bars, peak, _, trough = fit_figures.null_figure(invented()).data
    assert (bars.y.sum(), peak.x[0], trough.x[0]) == (199, 9, 1)


def test_wording_is_readable_and_counts_only_regions_that_pass():
    result = invented()
    for text in (fit_text.plain_summary(result), fit_report.notebook_html(result)):
        text = " ".join(text.split())
        for phrase in ("One region of raised", "ins: b against a", "43.7 billion", "Davies"):
            assert phrase in text
    sizes = [amount(size) for size in (999.7, 1.234e-5, 2e6)]
    assert sizes == ["1,000", "0.0000123", "2.00 million"]


@pytest.mark.parametrize(
    ("facts", "says"),
    [
        ({"cases": 91.6, "people": 1e6}, "91.6 cases in a population of 1,000,000, from 500 rows"),
        ({"matched_sets": 100}, "400 controls in 100 matched sets"),
        ({"matched_sets": 100}, "1 means what matching and covariates predict"),
        ({"global_p": 0.4}, "no significant evidence that cases cluster"),
        ({"global_p": 0.1, "replicates": 9}, "too few to reject"),
        ({"global_p": None, "replicates": 0}, "nothing is tested"),
    ],
)
def test_each_design_and_outcome_reads_rightly(facts, says):
    assert says in " ".join(fit_text.plain_summary(invented(**facts)).split())


def test_a_report_and_a_figure_load_neither_plotly_nor_pyplot():
    code = "import sys, kernrisk.plot.fit_report, kernrisk.plot.figure; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "kernrisk.plot.figure" in loaded.split()
    assert not {"plotly", "matplotlib.pyplot", "skimage", "jax"} & set(loaded.split())
