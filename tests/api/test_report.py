import csv
import re
import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely

import kernrisk
from kernrisk.plot import fit_text
from kernrisk.plot.fit_graticule import graticule

HOSTILE = "=1+1</script><img src=x onerror=alert(1)>{{ 7 * 7 }}"


def test_users_text_stays_text(fit, records, tmp_path):
    table = records.rename(columns={"age": HOSTILE})
    folder = fit(table, f"case ~ `{HOSTILE}` + smoker").save(tmp_path)
    page = (folder / "report.html").read_text("utf-8")
    assert "<img src=x" not in page
    assert page.count("&lt;img src=x onerror=alert(1)&gt;{{ 7 * 7 }}") == 4
    for name in ("coefficients.csv", "covariance.csv"):
        with (folder / name).open(encoding="utf-8") as stream:
            cells = [cell for row in csv.reader(stream) for cell in row if HOSTILE in cell]
        assert cells == [f"'{HOSTILE}"]
    assert kernrisk.load_fit(folder).coefficients["term"][1] == HOSTILE


def test_printed_odds_ratios_are_those_of_the_coefficients(planar):
    shown = fit_text.coefficient_rows(planar)["Odds ratio (95% CI)"][1:]
    ratios = [[float(number) for number in re.findall(r"[\d.]+", text)] for text in shown]
    expected = np.exp(planar.coefficients[["estimate", "ci_low", "ci_high"]][1:])
    np.testing.assert_allclose(ratios, expected, atol=0.005)
    assert repr(planar).isascii()


def test_a_fit_of_format_1_shows_the_papers_layer_and_says_what_it_lacks():
    old = kernrisk.load_fit(Path(__file__).with_name("format_1"))
    assert "saved before kernrisk mapped relative risk" in repr(old)
    figure = old.plot()
    assert figure.layout.annotations[0].text.startswith("Residual odds multiplier")
    names = {trace.name for trace in figure.data}
    assert "Raised risk, p ≤ 0.05" in names
    assert "Exceedance 0.995" not in names  # It has 19 replicates.
    with pytest.raises(kernrisk.InputError, match="Fit it again"):
        old.plot(layer="risk")


@pytest.mark.parametrize(
    ("lon", "lat", "half_side", "some"),
    [
        (11.4, 48.8, 170e3, {"10°E", "49°N"}),
        (-70.65, -33.45, 9e3, {"70.65°W", "33.45°S"}),
        (180, -17, 200e3, {"179°E", "180°", "179°W"}),
        (0, 88, 900e3, {"0°", "90°E"}),
    ],
)
def test_graticule_lines_lie_where_their_labels_say(lon, lat, half_side, some):
    crs = f"+proj=laea +lon_0={lon} +lat_0={lat}"
    window = gpd.GeoSeries([shapely.box(-half_side, -half_side, half_side, half_side)], crs=crs)
    lines = dict(graticule(window))
    assert some <= set(lines)
    for label, course in lines.items():
        size, side = label.split("°")
        middle = gpd.points_from_xy(*course[1:-1].T * 1000, crs=crs).to_crs(4326)
        error = (middle.y if side in ("N", "S") else middle.x) - float(size) * (
            -1 if side in ("W", "S") else 1
        )
        np.testing.assert_allclose((error + 180) % 360, 180, atol=1e-6)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_the_report_draws_on_a_phone_with_no_other_file(saved):
    from playwright.sync_api import sync_playwright

    address, errors, requests = (saved["spacetime"] / "report.html").as_uri(), [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--enable-unsafe-swiftshader"]
        )
        page = browser.new_page(viewport={"width": 390, "height": 800}, offline=True)
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        page.wait_for_function("!document.querySelector('.plot:not([data-state])')")
        drawn = page.eval_on_selector_all(".js-plotly-plot", "plots => plots.map(p => p.id)")
        assert drawn == ["map", "surviving", "null", "paper", "volumes", "criterion"]
        assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert not errors
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [address]
