"""Executing a page's notebook with papermill, unless its last run is still current."""

from collections.abc import Callable
from pathlib import Path

import nbformat

from kernrisk.base.errors import BuildError
from kernrisk.pipeline.notebook_runs import NotebookRun
from kernrisk.report.site.sources import read_source


def refresh(target: Path, key: Callable[[], str], make: Callable[[], None]) -> bool:
    """Call `make` unless `target` was last made under the same key. Say whether it was called."""
    stamp = target.with_name(f"{target.name}.key")
    if target.exists() and stamp.is_file() and stamp.read_text() == key():
        return False
    stamp.unlink(missing_ok=True)
    make()
    # The key is taken afresh: a notebook computes any results that it finds missing.
    stamp.write_text(key())
    return True


def execute(source: Path, executed: Path, parameters: dict[str, str]) -> None:
    """Run a page's source from top to bottom and save it, with outputs, as `executed`."""
    executed.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(read_source(source), executed)
    run = NotebookRun(executed, executed, parameters)
    if run.process.wait():
        raise BuildError(f"{source.name} failed with {run.failure()}")
