"""The manuscript for print: its executed page without code, as PDF and Word by Quarto."""

import base64
import shutil
from dataclasses import dataclass, field
from pathlib import Path

from nbformat import NotebookNode

from kernrisk.base.resources import compendium_root
from kernrisk.report.site import quarto
from kernrisk.report.site.pages import Page, as_div, fenced, spoken

FILES = ("manuscript.pdf", "manuscript.docx")


@dataclass
class PrintPage(Page):
    """A page whose figures are images. site/print.lua does the rest."""

    _still: bytes | None = field(default=None, repr=False)

    def _add_code(self, cell: NotebookNode) -> None:
        pass

    def _add_still(self, encoded: str) -> None:
        self._still = base64.b64decode(encoded)

    def _take_panels(self, alt: str) -> str:
        from kernrisk.report.site.stills import draw_still

        image = self._still or draw_still(self._panels)
        self._panels, self._still = [], None
        described = spoken(alt).replace('"', "'")
        return f'![](assets/{self.store(image, "png")}){{width=100% fig-alt="{described}"}}'

    @staticmethod
    def _table(html: str) -> str:
        # Fenced as code, since Quarto would start a program of its own on each table of HTML.
        return fenced(html, ".html-table")

    def finish(self) -> None:
        if self.cites:
            self.blocks += ["## References {.unnumbered}", as_div("#refs")]


def render(program: str, page: Page, project: Path) -> None:
    """Write `FILES` in a new folder `project`."""
    shutil.rmtree(project, ignore_errors=True)
    shutil.copytree(compendium_root() / "site", project / "site", copy_function=shutil.copyfile)
    shutil.copyfile(project / "site" / "print.yml", project / "_quarto.yml")
    (project / "assets" / "figures").mkdir(parents=True)
    for name, content in page.assets.items():
        (project / "assets" / name).write_bytes(content)
    (project / "manuscript.qmd").write_text(page.markdown, encoding="utf-8")
    said = quarto.run(program, ["manuscript.qmd"], project)
    for name in FILES:
        if not _is_whole(project / name):
            raise quarto.failed_quietly(program, name, said)


def _is_whole(path: Path) -> bool:
    """A PDF ends with a mark, and a Word file with the directory of its zip."""
    ending = {".pdf": b"%%EOF", ".docx": b"PK\x05\x06"}[path.suffix]
    return path.is_file() and ending in path.read_bytes()[-100:]
