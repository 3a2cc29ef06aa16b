"""Figures as they are printed, and what the site may show of single records."""

import io
import json

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from PIL import Image

from kernrisk.base.errors import BuildError
from kernrisk.plot import theme
from kernrisk.report import publishable
from kernrisk.report.site.stills import draw_still


def red_pixels(trace, **layout):
    spec = json.loads(theme.figure(trace, showlegend=False, **layout).to_json())
    image = np.asarray(Image.open(io.BytesIO(draw_still([spec]))).convert("RGB"), dtype=int)
    return np.argwhere(image[..., 0] - image[..., 1:].max(axis=2) > 150) / image.shape[:2]


def test_a_printed_chart_keeps_its_marks_on_a_logarithmic_axis():
    dot = go.Scatter(x=np.array([0.5]), y=np.array([10.0]), mode="markers", marker_color="#ff0000")
    down, across = red_pixels(
        dot, xaxis={"range": [0, 1]}, yaxis={"type": "log", "range": [0, 2]}
    ).mean(axis=0)
    assert (down, across) == pytest.approx((0.5, 0.5), abs=0.05)


def test_a_trace_with_no_printed_form_is_refused():
    with pytest.raises(BuildError, match="heatmap has no printed form"):
        red_pixels(go.Heatmap(z=[[1]]))


def test_blurred_records_keep_only_their_cell_and_year():
    def blurred(x, date):
        dates = pd.to_datetime([date, "2012-06-01"])
        records = pd.DataFrame({"x": [x, 950.0], "y": 5.0, "case": [1, 0], "date": dates})
        return publishable.blurred(records.assign(school_id="private")).sort_index()

    shown = blurred(110.0, "2010-01-05")
    pd.testing.assert_frame_equal(shown, blurred(190.0, "2010-11-30"))
    assert list(shown) == ["x", "y", "case", "date"]
    assert 100 <= shown["x"][0] < 200
    assert shown["date"][0].year == 2010
