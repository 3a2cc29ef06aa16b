"""What a site holds before it is rendered: executed pages and downloads, kept until stale.

Finding that nothing is stale must be quick, so whatever makes something is imported late.
"""

import os
import shutil
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from itertools import filterfalse
from pathlib import Path
from typing import TYPE_CHECKING

from kernrisk.base.files import file_sha256, fingerprint
from kernrisk.base.manifest import Manifest
from kernrisk.base.progress import say
from kernrisk.base.provenance import package_versions
from kernrisk.base.resources import compendium_root, is_offline
from kernrisk.base.workers import available_cores
from kernrisk.report.site import publish
from kernrisk.report.site.listings import listing_of, write_listing
from kernrisk.report.site.outline import (
    is_manual,
    is_tutorial,
    page_names,
    quarto_config,
    source_of,
)

if TYPE_CHECKING:
    from kernrisk.pipeline.stored import Results
    from kernrisk.report.site.pages import Page
    from kernrisk.study import Study

_PACKAGE = Path(__file__).resolve().parents[2]
_DOWNLOADS = Path("downloads")
_MANUSCRIPT = Path("index.qmd")
_IN_PRINT = """::: {.further}
This report is also a [PDF](downloads/manuscript.pdf) and a [Word file](downloads/manuscript.docx).
:::"""
_MOST_AT_ONCE = 4  # each page's kernel can take a gigabyte or two
# The results that each page reads, as patterns under the results root. Any other page of the
# study reads them all. A summary holds the hash of each file beside it.
_PREPARED = ("{study}/prepared/manifest.json",)
_STUDY = (*_PREPARED, "{study}/summary.json", "{study}/*/summary.json")
_SIMULATION = ("simulation/*.csv", "calibration/*.csv")
_READS = {
    "01_linkage": _PREPARED,
    "02_model": (),
    "03_simulation": _SIMULATION,
    "downloads": _STUDY,
}
# The code behind the downloads, and that which turns any page's source into a notebook.
_DOWNLOADS_CODE = (
    "plot/",
    "geo/",
    "report/study_maps.py",
    "report/phrases.py",
    "report/site/downloads.py",
)
_PAGE_CODE = ("report/site/execute.py", "report/site/sources.py")


def content_key(paths: Iterable[Path]) -> str:
    return fingerprint([file_sha256(path) for path in sorted(paths)])


def _data_at_hand() -> list[object]:
    """Whatever could change the outcome of looking for a data file."""
    from kernrisk.study.sources import download_folder

    folders = (Path(folder) for folder in (os.getenv("KERNRISK_DATA"), download_folder()) if folder)
    files = sorted(path for folder in folders for path in folder.glob("*.*") if path.is_file())
    # A download is always worth another try.
    return [is_offline() or time.time(), [(path.name, path.stat().st_size) for path in files]]


@dataclass(frozen=True)
class Content:
    """One study's pages, from the results under `root`, with their working files in `work`.

    Only a `quarto` can render the manuscript for print.
    """

    study: "Study"
    root: Path
    work: Path
    jobs: int | None = None
    quarto: str | None = None

    @property
    def workers(self) -> int:
        return min(self.jobs or available_cores(), _MOST_AT_ONCE)

    @property
    def prints(self) -> bool:
        return bool(self.quarto) and _MANUSCRIPT in self.names

    @cached_property
    def names(self) -> list[Path]:
        return page_names(quarto_config())

    @cached_property
    def results(self) -> "Results":
        from kernrisk.pipeline.stored import load_results

        return load_results(self.root / self.study.name)

    @cached_property
    def _code(self) -> dict[str, str]:
        """The hash of each file of the package, taken once, before anything runs."""
        files = (path for path in _PACKAGE.rglob("[!.]*.*") if path.suffix != ".pyc")
        named = {path.relative_to(_PACKAGE).as_posix(): path for path in files}
        own = sorted(name for name in named if not name.startswith("compendium/"))
        return {name: file_sha256(named[name]) for name in own}

    @cached_property
    def _environment(self) -> list[object]:
        """What anything may use without importing it: libraries, templates and outlines."""
        data = [sha for name, sha in self._code.items() if not name.endswith(".py")]
        return [package_versions(), version("plotly"), version("matplotlib"), data]

    def _target(self, name: Path) -> Path:
        if name == _DOWNLOADS:
            return self.work / name
        return self.work / "executed" / f"{name.stem}.ipynb"

    def _key(self, name: Path, modules: list[str], lacks_data: bool) -> str:
        """What an output depends on: its source, the modules it used and the results it reads."""
        patterns = () if is_tutorial(name) else _READS.get(name.stem, _STUDY + _SIMULATION)
        read = [file for p in patterns for file in self.root.glob(p.format(study=self.study.name))]
        source = [] if name == _DOWNLOADS else [source_of(name)]
        code = [self._code.get(module) for module in modules]
        found = _data_at_hand() if lacks_data else None
        return fingerprint([self._environment, code, content_key(source), content_key(read), found])

    def _is_current(self, name: Path) -> bool:
        manifest = Manifest(f"{name.stem}.json")
        made = manifest.read(self.work) or {}
        key = self._key(name, made.get("modules", []), made.get("lacks_data", False))
        return manifest.is_current(self.work, key)

    def _execute(self, name: Path) -> list[str] | None:
        """The modules that the page used, or None if it is a tutorial that lacks its data."""
        from kernrisk.report.site import execute

        study = {"study": str(self.study.path), "results": str(self.root)}
        try:
            used = execute.execute(
                source_of(name), self._target(name), {} if is_tutorial(name) else study
            )
        except execute.DataUnavailable:
            if not is_tutorial(name):
                raise
            say(f"site: the data of {name.stem} could not be fetched, so it shows no results")
            return None
        return [module for module in self._code if _PACKAGE / module in used]

    def _make(self, name: Path) -> None:
        started, target, lacks_data = time.monotonic(), self._target(name), False
        if name == _DOWNLOADS:
            from kernrisk.report.site import downloads

            downloads.write_downloads(self.results, target)
            modules = [module for module in self._code if module.startswith(_DOWNLOADS_CODE)]
        else:
            used = self._execute(name)
            modules, lacks_data = [*(used or ()), *_PAGE_CODE], used is None
        made = target.iterdir() if target.is_dir() else [target]
        # The key is taken afresh: a notebook computes any results that it finds missing.
        Manifest(f"{name.stem}.json").seal(
            self.work,
            self._key(name, modules, lacks_data),
            [path.relative_to(self.work).as_posix() for path in made],
            {"modules": modules, "lacks_data": lacks_data},
        )
        say(f"site: {name.stem} took {time.monotonic() - started:.0f} s")

    def refresh(self) -> str:
        """Execute whatever is stale, side by side, and return a key for the whole."""
        made = [*(name for name in self.names if not is_manual(name)), _DOWNLOADS]
        if stale := [name for name in made if not self._is_current(name)]:
            # The tutorials take longest, and the last to start should be short.
            stale.sort(key=lambda name: not is_tutorial(name))
            _ = self.results  # so that their absence is reported before any page starts
            with ThreadPoolExecutor(self.workers) as threads:
                list(threads.map(self._make, stale))
        records = [self.work / f"{name.stem}.json" for name in made]
        root = compendium_root()
        written = [*root.glob("docs/*.*"), *root.glob("notebooks/tutorials/*.ipynb")]
        return fingerprint([self._code, content_key(records), content_key(written)])

    def _page(self, name: Path) -> "Page":
        import nbformat

        from kernrisk.report.narrative import preface
        from kernrisk.report.site.manual import manual_page
        from kernrisk.report.site.pages import to_page

        if is_manual(name):
            return manual_page(name, self.names)
        opening = "" if is_tutorial(name) else preface(self.results.summary)
        return to_page(
            nbformat.read(self._target(name), as_version=4),
            root="../" * (len(name.parts) - 1),
            preface=f"{opening}\n\n{_IN_PRINT}" if self.prints and name == _MANUSCRIPT else opening,
            download=f"{name.stem}.ipynb" if is_tutorial(name) else None,
            listing=listing_of(name),
        )

    def _hide_folders(self, page: "Page") -> "Page":
        page.hide_folders(
            self.root, self.work, self.study.path.parent, compendium_root(), Path.home()
        )
        return page

    @cached_property
    def pages(self) -> dict[Path, "Page"]:
        with ThreadPoolExecutor(self.workers) as threads:
            pages = map(self._hide_folders, threads.map(self._page, self.names))
            return dict(zip(self.names, pages, strict=True))

    def print_manuscript(self) -> None:
        """Render the manuscript as PDF and Word, unless those in `work` are current."""
        import nbformat

        from kernrisk.report.narrative import preface
        from kernrisk.report.site import manuscript

        assert self.quarto
        executed, project = self._target(_MANUSCRIPT), self.work / "print"
        used = [executed, *(compendium_root() / "site").glob("*.*")]
        key, record = fingerprint([self._code, content_key(used)]), Manifest("print.json")
        if not record.is_current(project, key):
            page = manuscript.PrintPage("", blocks=[preface(self.results.summary)])
            page.fill(nbformat.read(executed, as_version=4))
            manuscript.render(self.quarto, self._hide_folders(page), project)
            record.seal(project, key, manuscript.FILES)

    def complete(self, site: Path, renderer: str, key: str | None) -> None:
        """Add all that the rendered pages load or link to, and the record of the build."""
        publish.add_assets(self.pages.values(), site)
        shutil.copytree(self.work / _DOWNLOADS, site / _DOWNLOADS, dirs_exist_ok=True)
        for name in filter(is_tutorial, self.names):
            notebook = source_of(name).with_suffix(".ipynb")
            shutil.copyfile(notebook, site / _DOWNLOADS / notebook.name)
        for path in self.work.glob("print/manuscript.*") if self.prints else ():
            if path.suffix in (".pdf", ".docx"):
                shutil.copyfile(path, site / _DOWNLOADS / path.name)
        for name in filterfalse(is_manual, self.names):
            write_listing(name, site)
        failed = sorted({claim for page in self.pages.values() for claim in page.failed_claims})
        for claim in failed:
            say(
                f"site: the claim {claim!r} does not hold on these results, and is worded neutrally"
            )
        study = {"study": self.study.name, "synthetic": self.study.synthetic}
        study |= {"failed_claims": failed}
        publish.write_record(site, study | {"renderer": renderer, "key": key})
