"""The stages in order, and the short cuts that notebooks take to their results."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock

from kernrisk.base.files import atomic
from kernrisk.base.progress import progress_bar, say
from kernrisk.base.resources import checkout_root
from kernrisk.base.workers import available_cores
from kernrisk.pipeline import settings as sizes
from kernrisk.pipeline import stored
from kernrisk.pipeline.extension import Extension, write_extension
from kernrisk.results.folder import MANIFEST
from kernrisk.study import (
    Prepared,
    SourcesUnavailable,
    Study,
    fetch_sources,
    load_study,
    prepare_study,
)

if TYPE_CHECKING:
    from kernrisk.pipeline.plan import Plan

StudyName = str | os.PathLike[str] | None
_LAST_STUDY = ".last-study"


def results_root(results: str | os.PathLike[str] | None = None) -> Path:
    """The folder of all results: by default results/ in the checkout, or else under this one."""
    return Path(results or (checkout_root() or Path()) / "results").expanduser().resolve()


def default_study() -> Study:
    """`open`, or `demo` where its sources cannot be had."""
    study = load_study("open")
    try:
        fetch_sources(study)
    except SourcesUnavailable as reason:
        say(f"The open study cannot run: {reason}\nRunning demo instead. Its data are SYNTHETIC.")
        return load_study("demo")
    return study


def last_study(root: Path) -> Study:
    """The study last prepared under `root`, or else the default one."""
    record = root / _LAST_STUDY
    path = record.read_text(encoding="utf-8") if record.is_file() else ""
    return load_study(path) if Path(path).is_file() else default_study()


def _stage(method: Callable[["Run"], None]) -> Callable[["Run"], None]:
    @wraps(method)
    def unless_finished(self: "Run") -> None:
        if method.__name__ not in (self._finished or ()):
            method(self)
        if self._finished is not None:
            self._finished.add(method.__name__)

    return unless_finished


@dataclass
class Run:
    """One study at one size. Each stage first brings those before it up to date."""

    study: Study
    root: Path
    settings: sizes.Settings = field(default_factory=sizes.Settings)
    bags: int = sizes.QUICK.bags
    full: bool = False
    jobs: int = field(default_factory=available_cores)
    scheduler: str | None = None
    _finished: set[str] | None = field(default=None, init=False, repr=False, compare=False)

    @property
    def folder(self) -> Path:
        return self.root / self.study.name

    @cached_property
    def prepared(self) -> Prepared:
        return prepare_study(self.study, self.folder)

    @cached_property
    def plan(self) -> "Plan":
        # Imported late, like the other stages, since reading results needs none of them.
        from kernrisk.pipeline.plan import Plan

        return Plan(self.prepared, self.folder, self.settings)

    @contextmanager
    def checking_once(self) -> Iterator[None]:
        """Within this block, a stage that has been brought up to date is trusted to stay so."""
        self._finished = set()
        try:
            yield
        finally:
            self._finished = None

    def prepare(self) -> None:
        cases, pool = len(self.prepared.cases), self.prepared.pool_size
        with atomic(self.root / _LAST_STUDY) as scratch:
            scratch.write_text(str(self.study.path), encoding="utf-8")
        origin = " (synthetic)" if self.study.synthetic else ""
        say(f"{self.study.name}{origin}: {cases:,} cases, {pool:,} eligible school-years")

    @_stage
    def fit_bags(self) -> None:
        missing = self.plan.missing(range(self.bags))
        if not missing:
            return
        with progress_bar("bags", len(missing)) as advance:
            if self.scheduler:
                self.plan.bag_set.make(missing, scheduler=self.scheduler, advance=advance)
            else:
                from kernrisk.pipeline.local import run_notebooks

                run_notebooks(self.plan, missing, self.jobs, advance)

    @_stage
    def pool(self) -> None:
        from kernrisk.pipeline.pooled import results_key, write_pooled

        self.fit_bags()
        if not stored.is_sealed(self.folder, results_key(self.plan, self.bags)):
            say(f"pooling {self.bags} bags of {self.settings.replicates} replicates")
            write_pooled(self.plan, self.bags)

    @_stage
    def supplement(self) -> None:
        from kernrisk.pipeline.supplement import supplement_key, write_supplement

        self.pool()
        key = supplement_key(self.plan, self.bags, self.full)
        if not stored.is_sealed(self.folder / "supplement", key):
            write_supplement(self.plan, self.bags, full=self.full, jobs=self.jobs)

    def extension(self) -> None:
        self.pool()
        write_extension(self)

    def update_format(self) -> None:
        """Remake results of an earlier format, whose tests are outdated, at their own size."""
        summary = MANIFEST.read(self.folder)
        if summary is None or summary["format_version"] == MANIFEST.version:
            return
        say(f"The results in {self.folder} are of an earlier format, and are made again.")
        settings = {one.name: summary["parameters"][one.name] for one in fields(sizes.Settings)}
        full = (MANIFEST.read(self.folder / "supplement") or {}).get("whole_pool", False)
        at_size = {"settings": sizes.Settings(**settings), "bags": summary["bags"], "full": full}
        replace(self, **at_size).supplement()


def open_run(study: StudyName = None, results: StudyName = None, **settings: Any) -> Run:
    """A notebook's run. With no `study`, it is the one that `make` last ran."""
    chosen = sizes.Settings(**settings)
    root = results_root(results)
    return Run(load_study(os.fspath(study)) if study else last_study(root), root, chosen)


def ensure_prepared(study: StudyName = None, results: StudyName = None) -> Prepared:
    """A study's linked cases and pool of controls, prepared first if need be."""
    return open_run(study, results).prepared


def ensure_results(study: StudyName = None, results: StudyName = None) -> stored.Results:
    """A study's results at whatever size they are stored, or else made now at quick size."""
    run = open_run(study, results)
    data_key = run.prepared.fingerprint
    # Several pages may ask at once.
    with FileLock(run.folder / ".lock"):
        if (MANIFEST.read(run.folder) or {}).get("data_key") == data_key:
            run.update_format()
        summary, beside = (MANIFEST.read(run.folder / part) or {} for part in ("", "supplement"))
        if summary.get("data_key") != data_key or beside.get("results_key") != summary["key"]:
            run.supplement()
    return stored.load_results(run.folder)


def ensure_extension(study: StudyName = None, results: StudyName = None) -> Extension:
    """For a page: the stored analyses, made first if need be. It retries no missing source."""
    ensure_results(study, results)
    run = open_run(study, results)
    # Several pages may ask at once.
    with FileLock(run.folder / ".lock"):
        write_extension(run, retry=False)
    return Extension(run.folder)
