"""What a site holds before it is rendered: executed pages and downloads, kept until stale."""

import shutil
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nbformat
import yaml

from kernrisk.base.files import file_sha256, fingerprint
from kernrisk.base.provenance import code_fingerprint
from kernrisk.base.resources import compendium_root
from kernrisk.pipeline.stages import say
from kernrisk.pipeline.stored import Results, load_results
from kernrisk.report.narrative import preface
from kernrisk.report.site import publish
from kernrisk.report.site.downloads import write_downloads
from kernrisk.report.site.execute import execute, refresh
from kernrisk.report.site.pages import Page, to_page
from kernrisk.study import Study

_PARALLEL_PAGES = 2
# The results that each page reads, as patterns under the results root. Any other reads them all.
# A summary holds the hash of each file beside it.
_PREPARED = ("{study}/prepared/manifest.json",)
_STUDY = (*_PREPARED, "{study}/summary.json", "{study}/supplement/summary.json")
_SIMULATION = ("simulation/*.csv", "calibration/*.csv")
_READS = {
    "01_linkage": _PREPARED,
    "02_model": (),
    "03_simulation": _SIMULATION,
}


def content_key(paths: Iterable[Path]) -> str:
    return fingerprint([file_sha256(path) for path in sorted(paths)])


def quarto_config() -> dict[str, Any]:
    return yaml.safe_load((compendium_root() / "_quarto.yml").read_bytes())


@dataclass(frozen=True)
class Content:
    """One study's pages, from the results under `root`, with their working files in `work`."""

    study: Study
    root: Path
    work: Path

    @cached_property
    def names(self) -> list[Path]:
        return [Path(name) for name in quarto_config()["project"]["render"]]

    @cached_property
    def results(self) -> Results:
        return load_results(self.root / self.study.name)

    @cached_property
    def _code_key(self) -> str:
        return code_fingerprint("**/*.py") + version("plotly")

    def _key(self, patterns: Iterable[str], *sources: Path) -> str:
        """What an output depends on: the package's code, its own sources, and result files."""
        found = [self.root.glob(pattern.format(study=self.study.name)) for pattern in patterns]
        read = content_key(path for paths in found for path in paths)
        return fingerprint([self._code_key, content_key(sources), read])

    def _refresh(self, target: Path, key: Callable[[], str], make: Callable[[], None]) -> str:
        started = time.monotonic()
        if refresh(target, key, make):
            say(f"site: {target.stem} took {time.monotonic() - started:.0f} s")
        return key()

    def _executed(self, name: Path) -> Path:
        return self.work / "executed" / f"{name.stem}.ipynb"

    def _refresh_page(self, name: Path) -> str:
        source = compendium_root() / (name if name.suffix == ".qmd" else name.with_suffix(".py"))
        parameters = {"study": str(self.study.path), "results": str(self.root)}
        return self._refresh(
            self._executed(name),
            partial(self._key, _READS.get(name.stem, _STUDY + _SIMULATION), source),
            partial(execute, source, self._executed(name), parameters),
        )

    def _refresh_downloads(self) -> str:
        folder = self.work / "downloads"
        return self._refresh(
            folder, partial(self._key, _STUDY), partial(write_downloads, self.results, folder)
        )

    def refresh(self) -> str:
        """Execute whatever is stale, and return a key for the whole."""
        with ThreadPoolExecutor(_PARALLEL_PAGES) as threads:
            tasks = [threads.submit(self._refresh_downloads)]
            tasks += [threads.submit(self._refresh_page, name) for name in self.names]
            return fingerprint([task.result() for task in tasks])

    @cached_property
    def pages(self) -> dict[Path, Page]:
        opening, pages = preface(self.results.summary), {}
        folders = (self.root, self.work, self.study.path.parent, compendium_root(), Path.home())
        for name in self.names:
            notebook = nbformat.read(self._executed(name), as_version=4)
            pages[name] = to_page(notebook, root="../" * (len(name.parts) - 1), preface=opening)
            pages[name].hide_folders(*folders)
        return pages

    def complete(self, site: Path, renderer: str, key: str | None) -> None:
        """Add all that the rendered pages load or link to, and the record of the build."""
        publish.add_assets(self.pages.values(), site)
        shutil.copytree(self.work / "downloads", site / "downloads", dirs_exist_ok=True)
        study = {"study": self.study.name, "synthetic": self.study.synthetic}
        publish.write_record(site, study | {"renderer": renderer, "key": key})
