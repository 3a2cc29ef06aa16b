"""Rendering the pages with pandoc alone, where Quarto cannot be had."""

import json
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import pypandoc

from kernrisk.base.errors import BuildError
from kernrisk.base.workers import available_cores
from kernrisk.report.site.outline import entries, linked_pages
from kernrisk.report.site.pages import Page

_STYLES = ("site/fallback.css", "site/styles.css")


def _navigation(website: dict[str, Any], name: Path, root: str) -> dict[str, Any]:
    """The template's `menu` and `sidebar`, for one page."""
    sidebar = next(sidebar for sidebar in website["sidebar"] if name in linked_pages(sidebar))

    def link(item: dict[str, Any], current: list[Path]) -> dict[str, Any]:
        if "href" not in item:
            return {"section": item["section"]}
        target = Path(item["href"])
        address = root + target.with_suffix(".html").as_posix()
        return {"text": item["text"], "href": address, "current": target in current}

    return {
        "menu": [link(item, linked_pages(sidebar)) for item in website["navbar"]["left"]],
        "sidebar": [link(item, [name]) for item in entries(sidebar)],
    }


def _render_page(config: dict[str, Any], project: Path, name: Path, page: Page) -> None:
    website = config["website"]
    output = project / "_site" / name.with_suffix(".html")
    defaults = project / name.with_suffix(".json")
    for path in (output, defaults):
        path.parent.mkdir(parents=True, exist_ok=True)
    footer = website["page-footer"]["center"]
    variables = {"root": page.root, "css": [page.root + style for style in _STYLES]}
    settings = {
        "metadata": {"site": website["title"], "footer": footer, "link-citations": True},
        "variables": variables | _navigation(website, name, page.root),
    }
    defaults.write_text(json.dumps(settings))
    command = [
        pypandoc.get_pandoc_path(),
        "--from=markdown",
        f"--defaults={defaults}",
        "--template=site/fallback.html",
        "--lua-filter=site/fallback.lua",
        "--lua-filter=site/maths.lua",
        *(["--citeproc", f"--bibliography={config['bibliography']}"] if page.cites else []),
        "--toc",
        "--section-divs",
        "--wrap=none",
        f"--output={output}",
    ]
    run = subprocess.run(
        command, input=page.markdown, cwd=project, capture_output=True, encoding="utf-8"
    )
    if run.returncode:
        raise BuildError(f"pandoc could not render {name}:\n{run.stderr[-2000:]}")


def render(config: dict[str, Any], pages: dict[Path, Page], project: Path) -> None:
    """Render the pages to the project's _site, with the menus and references of `config`."""
    (project / "_site" / "site").mkdir(parents=True)
    for style in _STYLES:
        shutil.copyfile(project / style, project / "_site" / style)
    with ThreadPoolExecutor(available_cores()) as threads:
        list(threads.map(partial(_render_page, config, project), pages, pages.values()))
