"""An executed notebook as Markdown that Quarto and the fallback both render.

Figure data goes into scripts beside the page. That keeps rendering quick, stores a figure once
however many pages show it, and unlike JSON can be loaded from disk.
"""

import ast
import base64
import hashlib
import json
import re
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any, ClassVar

import yaml
from nbformat import NotebookNode

from kernrisk.plot.theme import pop_css_height
from kernrisk.report.display import METADATA_KEY, PLOTLY_MIME, literal
from kernrisk.report.site.sources import HIDDEN_TAG

_MATHS_SCRIPTS: tuple[str, ...] = ("maths.js", "tex-svg-full.js")
_FIGURE_SCRIPTS = ("plotly.min.js", "figures.js")
_HIDDEN = {HIDDEN_TAG, "parameters", "injected-parameters"}
_HEADING = re.compile(r"\A# (?P<title>.+)(\n+\*(?P<subtitle>[^*]+)\*$)?", re.MULTILINE)
_CITATION = re.compile(r"(?<![\w\\])@(?!fig-|tbl-|eq-|sec-)[a-z]")
_CODE = re.compile(r"^(`{3,}).*?^\1$|`[^`\n]+`", re.DOTALL | re.MULTILINE)
# The spaces in "230 km" and "*p* = 0.01", where a line should not break.
_UNBROKEN = re.compile(r"(?<=\d) (?=km\b|days\b)|(?<=\*[a-z]\*) (?=[=<≤])|(?<=\*[a-z]\* [=<≤]) ")
_LINK_TO_SOURCE = re.compile(r"(`[^`\n]+`)|(\]\([^):]+)\.(?:ipynb|qmd|md)(?=[#)])")
_OPEN_TAG = "show-input"


def fenced(text: str, attributes: str) -> str:
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}{{{attributes}}}\n{text.rstrip()}\n{fence}"


def _html(text: str) -> str:
    return fenced(text, "=html")


def as_div(attributes: str, *blocks: str) -> str:
    return "\n\n".join([f"::: {{{attributes}}}", *blocks, ":::"])


def spoken(alt: str) -> str:
    """Computed prose serves as alt text too, where Markdown's marks would be read aloud."""
    return " ".join(re.sub(r"\\(.)|\*", r"\1", alt).split())


def _is_prose(statement: ast.stmt) -> bool:
    if isinstance(statement, ast.If):
        return all(map(_is_prose, statement.body + statement.orelse))
    return ast.unparse(statement).startswith("say(")


def _shows_code(cell: NotebookNode) -> bool:
    """A cell that only says paragraphs, or chooses among them, reads as prose and gets no fold."""
    source = cell.source.strip()
    if not source or _HIDDEN & set(cell.metadata.get("tags", [])):
        return False
    return not source.startswith(("say(", "if ")) or not all(map(_is_prose, ast.parse(source).body))


@dataclass
class Page:
    """A page's Markdown, and the files under assets/ that it loads.

    `listing` is the address of its source. `failed_claims` gave way to neutral wording.
    """

    # The last thing on every page, by which a rendered one is known to be whole.
    END: ClassVar[str] = '<div id="page-end">'

    root: str
    front_matter: dict[str, Any] = field(default_factory=dict)
    blocks: list[str] = field(default_factory=list)
    assets: dict[str, bytes] = field(default_factory=dict)
    folds_code: bool = True
    _panels: list[dict[str, Any]] = field(default_factory=list)
    listing: str | None = None
    failed_claims: list[str] = field(default_factory=list)
    _cell: NotebookNode = field(default_factory=NotebookNode, repr=False)

    @property
    def header(self) -> str:
        return f"---\n{yaml.safe_dump(self.front_matter, allow_unicode=True)}---"

    @property
    def body(self) -> str:
        return "\n\n".join(self.blocks) + "\n"

    @property
    def markdown(self) -> str:
        return f"{self.header}\n\n{self.body}"

    @property
    def cites(self) -> bool:
        return bool(_CITATION.search(_CODE.sub("", self.body)))

    def fill(self, notebook: NotebookNode) -> None:
        for cell in notebook.cells:
            self.add_cell(cell)
        self.finish()

    def add_cell(self, cell: NotebookNode) -> None:
        if cell.cell_type == "raw":
            self.front_matter |= yaml.safe_load(cell.source.strip().strip("-"))
        elif cell.cell_type == "markdown":
            self._add_markdown(cell.source)
        else:
            self._cell = cell
            self._add_code(cell)
            for output in cell.outputs:
                self._add_output(output)
            # Plotly figures that were displayed without `show` have no caption.
            if self._panels:
                self.blocks.append(self._take_panels("A figure, which the text describes"))
                self._credit_source()

    def _add_code(self, cell: NotebookNode) -> None:
        if _shows_code(cell):
            folded = as_div(".cell", fenced(cell.source, ".python .cell-code"))
            is_open = not self.folds_code or _OPEN_TAG in cell.metadata.get("tags", [])
            self.blocks.append(fenced(cell.source, ".python") if is_open else folded)

    def _add_still(self, encoded: str) -> None:
        """Only the printed page has a use for a figure's still."""

    def _source_link(self) -> str:
        """A link to the cell that is being added, in the page's source."""
        if not self.listing or "line" not in self._cell.metadata:
            return ""
        return f"[Source]({self.root}{self.listing}#L{self._cell.metadata['line']}){{.source}}"

    def _credit_source(self) -> None:
        if link := self._source_link():
            self.blocks.append(as_div(".further", link))

    def _add_markdown(self, text: str) -> None:
        heading = None if "title" in self.front_matter else _HEADING.match(text)
        if heading:
            named = heading.groupdict().items()
            self.front_matter |= {name: " ".join(value.split()) for name, value in named if value}
            text = text[heading.end() :]
        self.blocks.append(text.strip())

    def _add_output(self, output: NotebookNode) -> None:
        if output.output_type == "stream":
            if output.name == "stdout":
                self.blocks.append(fenced(output.text, ".output"))
            return
        data, details = output.data, output.metadata.get(METADATA_KEY, {})
        role = details.get("role")
        if PLOTLY_MIME in data:
            self._panels.append(data[PLOTLY_MIME])
        elif role == "figure":
            caption = f"{details['caption']} {self._source_link()}"
            self._add_float(
                "fig", details | {"caption": caption}, self._take_panels(details["alt"])
            )
        elif role == "still":
            self._add_still(details["png"])
        elif role == "failed-claim":
            self.failed_claims.append(details["claim"])
        elif role == "table":
            self._add_float("tbl", details, self._table(data["text/html"]))
        elif role == "notebook-only":
            return
        elif "text/markdown" in data:
            self.blocks.append(_UNBROKEN.sub("\u00a0", data["text/markdown"]))
        elif "text/html" in data:
            self.blocks.append(self._table(data["text/html"]))
        elif "image/png" in data:
            name = self.store(base64.b64decode(data["image/png"]), "png")
            alt = escape(output.metadata.get("image/png", {}).get("alt", ""))
            self.blocks.append(_html(f'<img src="{self.root}assets/{name}" alt="{alt}">'))
            self._credit_source()
        elif "text/plain" in data:
            self.blocks.append(fenced(data["text/plain"], ".output"))

    def _add_float(self, kind: str, details: dict[str, Any], content: str) -> None:
        label = details["label"] or f"{kind}-unnamed{len(self.blocks)}"
        self.blocks.append(as_div(f"#{label}", content, " ".join(details["caption"].split())))

    @staticmethod
    def _table(html: str) -> str:
        # Quarto gives the tables of pandas a style of its own.
        html = html.replace('border="1" class="dataframe"', 'class="frame"')
        html = html.replace("<table", '<table data-quarto-disable-processing="true"')
        return _html(f'<div class="scrolls" tabindex="0">{html}</div>')

    def store(self, content: bytes, suffix: str) -> str:
        """Keep a file for the page, and return its name under assets/."""
        name = f"figures/{hashlib.sha256(content).hexdigest()[:16]}.{suffix}"
        self.assets[name] = content
        return name

    def _take_panels(self, alt: str) -> str:
        panels, self._panels = self._panels, []
        html = "".join(self._panel(figure, spoken(alt)) for figure in panels)
        has_key = any("key" in figure.get("layout", {}).get("meta", {}) for figure in panels)
        return _html(
            f'<div class="panels panels-{"keyed" if has_key else len(panels)}">{html}</div>'
        )

    def _panel(self, figure: dict[str, Any], alt: str) -> str:
        layout = dict(figure.get("layout", {}))
        layout.pop("width", None)
        height = pop_css_height(layout)
        content = json.dumps({**figure, "layout": layout}, separators=(",", ":"))
        name = self.store(f"kernriskFigure({content});\n".encode(), "js")
        return (
            f'<div class="panel"><div class="plot" role="figure" aria-label="{escape(alt)}" '
            f'data-figure="{self.root}assets/{name}" style="height:{height}"></div></div>'
        )

    def hide_folders(self, *folders: Path) -> None:
        """Shorten any path under these folders, which describe the builder's machine."""
        # Longest first, and never a top-level folder such as /tmp, which gives nothing away.
        names = sorted((str(f) for f in folders if len(f.parts) > 2), key=len, reverse=True)
        for name in [*names, *map(literal, names)]:
            self.blocks = [block.replace(name, "…") for block in self.blocks]

    def finish(self) -> None:
        """Point links at pages, and append the references and scripts that the page needs."""
        self.blocks = [
            _LINK_TO_SOURCE.sub(lambda found: found[1] or f"{found[2]}.html", block)
            for block in self.blocks
        ]
        if self.cites:
            self.blocks += ["## References {.unnumbered}", as_div("#refs")]
        scripts = _MATHS_SCRIPTS if "$" in _CODE.sub("", self.body) else ()
        scripts += _FIGURE_SCRIPTS if any(name.endswith(".js") for name in self.assets) else ()
        tags = (f'<script defer src="{self.root}assets/{name}"></script>' for name in scripts)
        self.blocks.append(_html(f"{self.END}{''.join(tags)}</div>"))


def to_page(
    notebook: NotebookNode,
    *,
    root: str,
    preface: str,
    download: str | None = None,
    listing: str | None = None,
) -> Page:
    """The page for an executed notebook. `root` leads from the page to the top of the site.

    A tutorial names its notebook under downloads/ as `download`, and has all its code in view.
    """
    page = Page(root, blocks=[preface], folds_code=not download, listing=listing)
    if download:
        link = f'<a href="{root}downloads/{download}" download>Download this notebook</a>'
        page.blocks.append(_html(f'<p class="further">{link} to run it, or to adapt it.</p>'))
    page.fill(notebook)
    return page
