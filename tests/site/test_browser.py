"""A built site, named by KERNRISK_SITE, as a reader meets it in Chromium."""

import io
import json
import os
import re
import shutil
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import unquote, urlparse

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright

from kernrisk.report.site.outline import is_manual, is_tutorial, page_names, quarto_config
from kernrisk.report.site.publish import RECORD

NAMES = {name.with_suffix(".html").as_posix(): name for name in page_names(quarto_config())}
PAGES = list(NAMES)
STUDY = [page for page, name in NAMES.items() if not is_manual(name) and not is_tutorial(name)]
DESKTOP, PHONE = {"width": 1280, "height": 800}, {"width": 375, "height": 700}
PATIENCE_MS = 300_000
LEFT_RAW = re.compile(
    r"\?@|@(?:fig|tbl|eq|sec)-|\{[#.][a-z]|:::|\$|\\[a-zA-Z(\[]|\*\*|\{python\}|\w\d{4}\?|\bnan\b"
)


@pytest.fixture(scope="module")
def site():
    if not os.environ.get("KERNRISK_SITE"):
        pytest.skip("set KERNRISK_SITE to the folder of a built site")
    return Path(os.environ["KERNRISK_SITE"]).resolve(strict=True)


@pytest.fixture(scope="module")
def browser(site):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "KERNRISK_SITE is set, but there is no chromium on PATH"
    flags = [
        "--enable-unsafe-swiftshader",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=flags)


@contextmanager
def opened(browser, url, viewport):
    page = browser.new_page(viewport=viewport, reduced_motion="reduce")
    page.set_default_timeout(PATIENCE_MS)
    problems, requests = [], []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("requestfailed", lambda request: problems.append(request.url))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url)
    page.wait_for_function("!document.querySelector('.plot:not([data-state])')", polling=250)
    page.evaluate("window.MathJax?.startup.promise.then(() => null)")
    yield SimpleNamespace(page=page, problems=problems, requests=requests)
    page.close()


@pytest.fixture(scope="module", params=PAGES)
def visit(request, browser, site):
    """Each page, opened once from disk. A phone's width is the harder case, and cheaper to draw."""
    with opened(browser, (site / request.param).as_uri(), PHONE) as visit:
        visit.name = request.param
        yield visit


def local_path(url):
    return Path(unquote(urlparse(url).path))


def test_page_loads_without_errors_from_its_own_folder(visit, site):
    assert visit.problems == []
    assert visit.page.locator(".plot[data-state=drawn]").count() >= (visit.name in STUDY)
    assert [url for url in visit.requests if not url.startswith((site.as_uri(), "blob:"))] == []


def test_page_and_all_that_it_loads_stay_under_15_mb(visit):
    files = {local_path(url) for url in visit.requests if url.startswith("file:")}
    assert sum(path.stat().st_size for path in files) < 15e6


def test_no_reference_markup_or_tex_is_left_raw(visit):
    text = visit.page.eval_on_selector(
        "main",
        """main => {
            const prose = main.cloneNode(true);
            prose.querySelectorAll("code, pre, script, style").forEach(code => code.remove());
            return prose.textContent;
        }""",
    )
    assert [text[max(0, m.start() - 30) : m.end() + 30] for m in LEFT_RAW.finditer(text)] == []
    assert visit.page.locator("mjx-container").count() == visit.page.locator(".tex").count()
    unknown_tex = "[data-mjx-error], mjx-container [fill=red]"
    assert visit.page.locator(unknown_tex).count() == 0


def test_links_lead_somewhere(visit, site):
    links = visit.page.eval_on_selector_all("a[href]", "links => links.map(link => link.href)")
    inward = {link for link in links if link.startswith("file:")}
    assert (site / visit.name).as_uri() in inward
    for link in inward:
        target, anchor = local_path(link), urlparse(link).fragment
        assert target.is_file(), link
        assert not anchor or f'id="{anchor}"' in target.read_text(encoding="utf-8"), link


def test_figures_have_a_number_a_caption_and_alt_text(visit):
    figures = visit.page.eval_on_selector_all(
        ".plot",
        """plots => plots.map(plot => [
            plot.ariaLabel, plot.closest("figure")?.querySelector("figcaption").innerText])""",
    )
    for alt in visit.page.eval_on_selector_all("main img", "all => all.map(image => image.alt)"):
        assert len(alt) > 20
    for alt, caption in figures:
        assert len(alt) > 20
        assert visit.name not in STUDY or re.match(r"Figure\s\d+: \S", caption)


def test_page_states_its_sizes_and_whether_it_is_synthetic(visit, site):
    if visit.name not in STUDY:
        assert visit.page.locator(".run-line, .synthetic").count() == 0
        return
    summary = json.loads((site / "downloads" / "summary.json").read_bytes())
    sizes = visit.page.inner_text(".run-line")
    assert f"{summary['bags']} sample" in sizes
    assert f"{summary['replicates']} Monte Carlo" in sizes
    assert visit.page.locator(".synthetic").count() == summary["synthetic"]


def test_page_fits_a_phone(visit):
    assert visit.page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    assert visit.page.locator("details.code-fold").count() >= (visit.name in STUDY)
    assert visit.page.locator("details.code-fold[open]").count() == 0


def test_tables_fit_a_desktop_and_each_figure_links_to_its_source(visit):
    page = visit.page
    if visit.name in STUDY:
        page.set_viewport_size(DESKTOP)
        clipped = """tables => tables.filter(t => t.offsetWidth > t.parentElement.clientWidth + 1)
            .map(table => table.innerText.slice(0, 80))"""
        too_wide = page.eval_on_selector_all("main table", clipped)
        page.set_viewport_size(PHONE)
        assert too_wide == []
    figures = page.locator("main .panels, main img[src*='assets/figures']").count()
    assert page.locator("a.source").count() == figures or is_manual(NAMES[visit.name])


def pixels(plot):
    return np.asarray(Image.open(io.BytesIO(plot.screenshot())).convert("RGB"), dtype=int)


def test_scenes_draw_and_the_slider_changes_the_frame(visit):
    page = visit.page
    scenes = page.locator(".plot:has(.gl-container canvas)").all()
    assert len(scenes) >= {"index.html": 2, "notebooks/04_application.html": 1}.get(visit.name, 0)
    for scene in scenes:
        # Between the legend and the buttons, all the ink is WebGL's.
        assert (pixels(scene)[70:-45].min(axis=2) < 200).mean() > 0.005
    if visit.name != "index.html":
        return
    animation = page.locator("#fig-animation .plot")
    state = """plot => [plot.querySelector(".slider-label").textContent,
        plot.querySelector(".heatmaplayer image").getAttribute("href")]"""
    date, picture = animation.evaluate(state)
    rail = animation.locator(".slider-rail-touch-rect")
    rail.click(position={"x": 0.3 * rail.bounding_box()["width"], "y": 10}, force=True)
    page.wait_for_function(
        f"([plot, before]) => ({state})(plot)[1] !== before",
        arg=[animation.element_handle(), picture],
        timeout=30_000,
    )
    chosen = animation.evaluate(state)[0]
    assert chosen != date
    animation.evaluate(
        """plot => plot.on("plotly_transitioning", () => setTimeout(() =>
            plot.querySelector(".heatmaplayer image") || console.error("the map flickers")))"""
    )
    animation.locator(".updatemenu-button", has_text="Play").click()
    page.wait_for_function(
        f"([plot, before]) => ({state})(plot)[0] !== before",
        arg=[animation.element_handle(), chosen],
        timeout=30_000,
    )
    assert visit.problems == []


def test_site_works_under_a_subfolder_of_a_static_host(browser, site):
    handler = partial(SimpleHTTPRequestHandler, directory=site.parent)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        base = f"http://127.0.0.1:{server.server_port}/{site.name}/"
        try:
            with opened(browser, base + "notebooks/01_linkage.html", DESKTOP) as visit:
                assert visit.problems == []
                assert all(url.startswith(base) for url in visit.requests)
        finally:
            server.shutdown()


def test_plotly_is_stored_once_and_no_path_of_the_builder_shows(site):
    texts = {
        p: p.read_text(encoding="utf-8") for p in site.rglob("*") if p.suffix in (".js", ".html")
    }
    assert [p.name for p, text in texts.items() if "* plotly.js v" in text] == ["plotly.min.js"]
    assert [name for name in PAGES if str(Path.cwd()) in texts[site / name]] == []
    assert json.loads((site / RECORD).read_bytes())["renderer"] in ("quarto", "pandoc")
    assert "Apache License" in (site / "assets" / "LICENSE-mathjax.txt").read_text()


def test_each_tutorial_shows_its_saved_figure_or_says_why_not(site):
    for page in (page for page, name in NAMES.items() if is_tutorial(name)):
        html = (site / page).read_text(encoding="utf-8")
        assert ('<img src="../../assets/figures/' in html) != ("code and no results" in html)


def test_the_animation_can_be_downloaded(site):
    with Image.open(site / "downloads" / "animation.gif") as animation:
        assert animation.n_frames > 1
