"""Rendering the pages with pandoc alone, where Quarto cannot be had."""

import json
import shutil
import subprocess
from pathlib import Path
from typing import Any

import pypandoc

from kernrisk.base.errors import BuildError
from kernrisk.report.site.pages import Page

_STYLES = ("site/fallback.css", "site/styles.css")


def render(config: dict[str, Any], pages: dict[Path, Page], project: Path) -> None:
    """Render the pages to the project's _site, with the menu and references of `config`."""
    website = config["website"]
    (project / "_site" / "site").mkdir(parents=True)
    for style in _STYLES:
        shutil.copyfile(project / style, project / "_site" / style)
    for name, page in pages.items():
        output = project / "_site" / name.with_suffix(".html")
        output.parent.mkdir(exist_ok=True)
        menu = [
            {
                "text": item["text"],
                "href": page.root + Path(item["href"]).with_suffix(".html").as_posix(),
                "current": Path(item["href"]) == name,
            }
            for item in website["navbar"]["left"]
        ]
        footer = website["page-footer"]["center"]
        metadata = {"site": website["title"], "footer": footer, "link-citations": True}
        (project / "metadata.json").write_text(json.dumps(metadata))
        variables = {"menu": menu, "root": page.root, "css": [page.root + s for s in _STYLES]}
        (project / "defaults.json").write_text(json.dumps({"variables": variables}))
        command = [
            pypandoc.get_pandoc_path(),
            "--from=markdown",
            "--defaults=defaults.json",
            "--metadata-file=metadata.json",
            "--template=site/fallback.html",
            "--lua-filter=site/fallback.lua",
            "--lua-filter=site/maths.lua",
            "--citeproc",
            f"--bibliography={config['bibliography']}",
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
