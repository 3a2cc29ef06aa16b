"""A page of docs/ as a page of the site. They are written to be read on GitHub too."""

import os
import re
from collections.abc import Collection
from pathlib import Path

import pypandoc

from kernrisk.base.resources import compendium_root
from kernrisk.report.site.outline import source_of
from kernrisk.report.site.pages import Page
from kernrisk.report.site.reference import expand_reference

_CODE_OR_LINK = re.compile(
    r"(?P<code>^```.*?^```|`[^`\n]*`)"
    r"|(?P<image>!?)\[(?P<text>[^\[\]]*)\]\((?P<path>[^):#\s]+)(?P<anchor>#[^)]*)?\)",
    re.DOTALL | re.MULTILINE,
)
# Only pipe tables keep their columns' widths to themselves.
_SITE_MARKDOWN = "markdown-simple_tables-multiline_tables-grid_tables"


def manual_page(name: Path, site: Collection[Path]) -> Page:
    """The page for a file of docs/. A link to a file that is not among `site` becomes text."""
    page = Page("../")
    pages = {other.with_suffix(""): other for other in site}

    def relink(found: re.Match[str]) -> str:
        if found["code"]:
            return found[0]
        target = Path(os.path.normpath(name.parent / found["path"]))
        if found["image"]:
            stored = page.store((compendium_root() / target).read_bytes(), target.suffix[1:])
            return f"![{found['text']}]({page.root}assets/{stored})"
        if target.with_suffix("") not in pages:
            return found["text"]
        address = page.root + target.with_suffix(".html").as_posix() + (found["anchor"] or "")
        return f"[{found['text']}]({address})"

    text = expand_reference(source_of(name).read_text(encoding="utf-8"))
    title, _, body = _CODE_OR_LINK.sub(relink, text).partition("\n")
    page.front_matter["title"] = title.lstrip("# ")
    options = ["--wrap=none", f"--lua-filter={compendium_root() / 'site' / 'manual.lua'}"]
    page.blocks.append(
        pypandoc.convert_text(body, _SITE_MARKDOWN, "gfm", options, verify_format=False)
    )
    page.finish()
    return page
