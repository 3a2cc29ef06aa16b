"""Figures put the right things in the right place."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401 (registers the .rio accessor)
import shapely
from PIL import Image

from kernrisk.plot import charts, maps, scenes, static
from kernrisk.plot.contours import split_by_cluster_test
from kernrisk.plot.geometry import colour_limit
from kernrisk.report import beside_paper, display, incidents
from kernrisk.study import states

WINDOW = shapely.box(0, 0, 10, 5)


def trace(figure, name):
    return next(found for found in figure.data if found.name == name)


def test_contours_and_hatching_enclose_the_right_areas(surface):
    figure = maps.odds_map(surface, WINDOW)
    for level, dash in ((0.95, "4px,3px"), (0.995, "solid")):
        ring = trace(figure, f"Exceedance {level}")
        radius = np.nanmean(np.hypot(ring.x - 7, ring.y - 2))
        assert radius == pytest.approx(np.sqrt(2 * np.log(2 / level)), abs=0.1)
        assert ring.line.dash == dash
    assert np.nanmax(trace(figure, "Poorly supported").x) == pytest.approx(1)


def test_colour_is_logarithmic_and_centred_at_one(surface):
    heatmap = maps.odds_map(surface, limit=4).data[0]
    multipliers = [heatmap.zmin + s * (heatmap.zmax - heatmap.zmin) for s, _ in heatmap.colorscale]
    np.testing.assert_allclose(multipliers, np.geomspace(1 / 4, 4, len(multipliers)), rtol=1e-6)
    assert heatmap.z.max() == pytest.approx(3)


def test_places_without_cases_do_not_wash_out_the_colours(surface):
    surface["residual_log_odds"] = surface["residual_log_odds"].where(surface["x"] > 4, -12)
    assert colour_limit(surface) <= 6


def test_a_projected_map_is_drawn_in_km(surface):
    in_metres = surface.assign_coords(x=1000 * surface["x"], y=1000 * surface["y"])
    heatmap = maps.odds_map(in_metres.rio.write_crs("EPSG:5070")).data[0]
    assert heatmap.x[-1] == 10
    assert "km east" in heatmap.hovertemplate


def test_each_slider_step_shows_its_own_slice(timed_surface):
    figure = maps.animation(timed_surface, WINDOW)
    names = [frame.name for frame in figure.frames]
    assert names == [str(year) for year in range(2001, 2006)]
    assert [step.args[0][0] for step in figure.layout.sliders[0].steps] == names
    has_contour = [bool(np.isfinite(frame.data[-1].x).any()) for frame in figure.frames]
    assert has_contour == [False, False, False, True, True]


def test_iso_surfaces_stand_where_and_when_the_level_is_reached(timed_surface):
    mesh = trace(scenes.iso_surfaces(timed_surface, WINDOW), "Exceedance 0.995")
    assert (mesh.x.mean(), mesh.y.mean()) == pytest.approx((7, 2), abs=0.05)
    assert (mesh.z.min(), mesh.z.max()) == pytest.approx((2004, 2005), abs=0.05)
    note = scenes.iso_surfaces(timed_surface, familywise=True).layout.annotations[0]
    assert note.text == "Nothing reaches family-wise 0.95"


def test_only_the_region_that_passes_is_drawn_as_passing(timed_surface):
    # Two regions on the same ground, one in the first year and one in the last two.
    timed_surface["exceedance"][0] = timed_surface["exceedance"][-1]
    dates = timed_surface.indexes["time"]
    regions = gpd.GeoDataFrame(
        {"start": dates[[3, 0]], "end": dates[[4, 0]], "cluster_p": [0.05, 0.06]},
        geometry=[shapely.box(5, 0, 9, 4)] * 2,
    )
    split = split_by_cluster_test(timed_surface, regions)
    figure = scenes.iso_surfaces(split, WINDOW, familywise=True)
    assert trace(figure, "Passes the cluster test").z.min() > 2003
    assert trace(figure, "Pointwise 0.95").z.max() < 2002
    last = maps.odds_map(split.isel(time=-1), WINDOW, familywise=True)
    named = [line.name for line in last.data if line.name and line.showlegend is not False]
    assert named == ["Poorly supported", "Too few records", "Passes the cluster test"]


def test_small_maps_share_one_scale_and_one_key(timed_surface):
    *stills, key = maps.still_frames(timed_surface, WINDOW)
    assert [still.layout.title.text for still in stills] == ["2002", "2003", "2005"]
    limit = np.exp(key.data[-1].marker.cmax)
    assert [still.data[0].zmax for still in stills] == pytest.approx([limit] * 3)
    assert trace(key, "Exceedance 0.995").line.dash == "solid"


def test_the_animation_opens_on_its_best_supported_frame(timed_surface):
    timed_surface["support"][3] *= 2
    figure = maps.animation(timed_surface, WINDOW)
    assert figure.layout.sliders[0].active == 3
    np.testing.assert_array_equal(trace(figure, "Exceedance 0.995").x, figure.frames[3].data[-1].x)


def test_the_papers_odds_ratios_are_drawn_for_shared_terms_only(results):
    theirs = trace(beside_paper.beside_paper(results.coefficients, {}), "The paper")
    np.testing.assert_allclose(np.log(theirs.x), [0.861, 0.036, 2.041])


def test_periods_are_named_by_their_years(timed_surface):
    periods = maps.by_period(timed_surface.isel(time=[0, 4]), pd.Timestamp("2005-06-10"))
    assert list(periods) == ["2001–2004", "2005"]


def test_records_are_blurred_and_carry_no_identifier():
    records = pd.DataFrame(
        {"case": [1, 0], "x": [123.4, 56.7], "y": 1502.0, "school_id": "990000100001"}
    ).assign(date=pd.to_datetime(["2003-04-17", "2003-09-01"]))
    cloud, dots = scenes.record_cloud(records, states()), incidents.incident_map(records, states())
    case = trace(cloud, "Case")
    assert (case.x[0], case.y[0], case.z[0]) == pytest.approx((120, 1500, 2003.3))
    assert list(dots.data[-1].x) == [50, 150]
    assert "990000100001" not in cloud.to_json() + dots.to_json()
    counts = incidents.monthly_counts(records, pd.Timestamp("2003-03"), pd.Timestamp("2003-09"))
    assert list(counts.data[0].y) == [0, 1, 0, 0, 0, 0, 1]


def test_forest_plot_shows_odds_ratios_and_keeps_labels_as_text(results):
    figure = charts.forest_plot(results.coefficients, {"male": "<b>male"})
    np.testing.assert_allclose(trace(figure, "Spatial").x, [2, np.exp(0.05), 0.25])
    assert figure.layout.yaxis.ticktext == ("log_enrolment", "&lt;b&gt;male", "level_high")


def test_joint_criterion_peaks_at_the_best_pair_and_keeps_marks_in_view(results):
    figure = charts.joint_criterion(results.supplement.joint_cv, {"Far": (1000, 548)})
    contour = figure.data[0]
    row, column = np.unravel_index(contour.z.argmax(), contour.z.shape)
    assert (contour.x[column], contour.y[row]) == (115, 1096)
    assert figure.layout.xaxis.range[1] == 3


def test_images_show_the_hot_spot_and_every_slice(surface, timed_surface, tmp_path):
    static.save_map(surface, WINDOW, tmp_path / "map.png", title="A $title$")
    with Image.open(tmp_path / "map.png") as picture:
        red, _, blue = np.asarray(picture.convert("RGB"), dtype=int).T
    columns, rows = np.nonzero(red - blue > 100)
    assert np.median(columns) / len(red) == pytest.approx(0.69, abs=0.03)
    # The grey strip of too few records runs the height of the map, on which y = 2 of 5.
    grey = np.flatnonzero((red == 0xD5)[: len(red) // 12].sum(axis=0) > len(red) / 30)
    top, bottom = grey[0], grey[np.flatnonzero(np.diff(grey, append=np.inf) > 5)[0]]
    assert (bottom - np.median(rows)) / (bottom - top) == pytest.approx(0.4, abs=0.02)
    static.save_animation(timed_surface, WINDOW, tmp_path / "time.gif", title="A title")
    with Image.open(tmp_path / "time.gif") as animation:
        assert animation.n_frames == 5


def test_tables_escape_text_and_align_numbers():
    html = display.table_html(pd.DataFrame({"<i>": ["<script>"], "n": [12345], "b": [-0.0001]}))
    assert "<script>" not in html
    assert "<i>" not in html
    assert '<td class="number">12,345</td><td class="number">0.000</td>' in html
