"""Finishing a rendered site and moving it into place."""

import re
import shutil
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kernrisk.base.errors import InputError
from kernrisk.base.files import scratch_folder
from kernrisk.base.manifest import Manifest
from kernrisk.base.resources import compendium_root

if TYPE_CHECKING:
    from kernrisk.report.site.pages import Page

RECORD = "kernrisk-site.json"

_MANIFEST = Manifest(RECORD)
_LIBRARIES = {
    "plotly": "package_data/plotly.min.js",
    "kernrisk": "plot/figures.js",
    "mathjax": "static/mathjax/es5/tex-svg-full.js",
}
# plotly.min.js names its licence in its own first lines. MathJax's script does not.
_MATHJAX_LICENCE = "static/mathjax/LICENSE"
_MODULE_SCRIPT = re.compile(
    r"""(?<!')<script (?=[^>]*type="module")[^>]*src="([^"]+)"[^>]*></script>"""
)


def write_record(site: Path, facts: dict[str, Any]) -> None:
    """Hidden files, such as a file manager leaves, are no part of the site."""
    paths = (path for path in site.rglob("[!.]*") if path.is_file() and path.name != RECORD)
    names = [path.relative_to(site).as_posix() for path in paths]
    _MANIFEST.seal(site, facts.get("key"), names, facts)


def is_whole(site: Path) -> bool:
    """Whether a site still holds all that was built."""
    return _MANIFEST.is_current(site, read_record(site).get("key"))


def read_record(site: Path) -> dict[str, Any]:
    """How a site was built; empty if it has no readable record."""
    return _MANIFEST.read(site) or {}


def check_replaceable(out_dir: Path) -> None:
    """Publishing deletes what `out_dir` holds, so that must be an earlier site or nothing."""
    # The checkout's own _site may hold what an interrupted `quarto render` left.
    ours = out_dir == compendium_root() / "_site" or (out_dir / RECORD).is_file()
    if out_dir.exists() and not ours and (not out_dir.is_dir() or any(out_dir.iterdir())):
        raise InputError(
            f"{out_dir} exists and is not a site that kernrisk built, so it is left alone. "
            "Remove it, or choose another folder."
        )


def guard_modules(html: str) -> str:
    """Load module scripts only from a server.

    Newer Quartos ship their page helpers as modules, which browsers refuse to load from disk.
    """
    loader = (
        r"""<script>if (location.protocol !== "file:") """
        r"""document.write('<script type="module" src="\1"><\\/script>');</script>"""
    )
    return _MODULE_SCRIPT.sub(loader, html)


def add_assets(pages: Iterable["Page"], site: Path) -> None:
    """Write Plotly and MathJax, once each and with their licences, and the pages' figures."""
    assets = site / "assets"
    (assets / "figures").mkdir(parents=True, exist_ok=True)
    libraries = [resources.files(package) / name for package, name in _LIBRARIES.items()]
    for script in (*libraries, *(compendium_root() / "site").glob("*.js")):
        (assets / script.name).write_bytes(script.read_bytes())
    (assets / "LICENSE-mathjax.txt").write_bytes(
        (resources.files("mathjax") / _MATHJAX_LICENCE).read_bytes()
    )
    for page in pages:
        for name, content in page.assets.items():
            (assets / name).write_bytes(content)
    for path in site.rglob("*.html"):
        html = path.read_text(encoding="utf-8")
        if (guarded := guard_modules(html)) != html:
            path.write_text(guarded, encoding="utf-8")


def publish(site: Path, out_dir: Path) -> None:
    """Replace `out_dir` with `site`, by renaming, once the whole of it is beside it."""
    with scratch_folder(out_dir.parent) as scratch:
        arrived = Path(shutil.move(site, scratch / "new"))
        if out_dir.exists():
            out_dir.rename(scratch / "old")
        arrived.rename(out_dir)
