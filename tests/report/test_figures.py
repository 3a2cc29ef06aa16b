"""Figures put the right things in the right place."""

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401 (registers the .rio accessor)
import shapely
from PIL import Image

from kernrisk.report import charts, display, incidents, maps, scenes, static
from kernrisk.report.geometry import colour_limit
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
    assert names == [f"Jan {year}" for year in range(2001, 2006)]
    assert [step.args[0][0] for step in figure.layout.sliders[0].steps] == names
    has_contour = [bool(np.isfinite(frame.data[-1].x).any()) for frame in figure.frames]
    assert has_contour == [False, False, False, True, True]


def test_iso_surfaces_stand_where_and_when_the_level_is_reached(timed_surface):
    mesh = trace(scenes.iso_surfaces(timed_surface, WINDOW), "Exceedance 0.995")
    assert (mesh.x.mean(), mesh.y.mean()) == pytest.approx((7, 2), abs=0.05)
    assert (mesh.z.min(), mesh.z.max()) == pytest.approx((2004, 2005), abs=0.05)
    note = scenes.iso_surfaces(timed_surface, familywise=True).layout.annotations[0]
    assert note.text == "Nothing reaches family-wise 0.95"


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
    assert list(dots.data[-1].x) == [120, 60]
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
    assert 0.5 < np.median(rows) / red.shape[1] < 0.6
    static.save_animation(timed_surface, WINDOW, tmp_path / "time.gif", title="A title")
    with Image.open(tmp_path / "time.gif") as animation:
        assert animation.n_frames == 5


def test_tables_escape_text_and_align_numbers():
    html = display.table_html(pd.DataFrame({"<i>": ["<script>"], "n": [12345], "b": [-0.0001]}))
    assert "<script>" not in html
    assert "<i>" not in html
    assert '<td class="number">12,345</td><td class="number">0.000</td>' in html
