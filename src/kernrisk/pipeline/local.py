"""Bags on this machine: the bag notebook, run through papermill by a few processes at once."""

import time
from dataclasses import asdict
from pathlib import Path

import numpy as np

from kernrisk.bags.indices import format_bags
from kernrisk.base.errors import BuildError
from kernrisk.base.progress import Advance
from kernrisk.base.resources import compendium_root
from kernrisk.base.workers import available_cores, thread_limits
from kernrisk.pipeline.notebook_runs import NotebookRun
from kernrisk.pipeline.plan import Plan

# A kernel can die through no fault of its bag: two may race for a port as they start.
_ATTEMPTS = 3


def _identity(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None


def _start(plan: Plan, indices: list[int], threads: int) -> NotebookRun:
    parameters = {
        "study": str(plan.prepared.study.path),
        "results": str(plan.folder.parent),
        "bags": format_bags(indices),
    }
    return NotebookRun(
        compendium_root() / "notebooks" / "bag.ipynb",
        plan.folder / "runs" / f"from-bag-{indices[0]:03d}.ipynb",
        parameters | asdict(plan.settings),
        thread_limits(threads),
    )


def _run_once(plan: Plan, indices: list[int], jobs: int, advance: Advance) -> list[NotebookRun]:
    """Share the bags among the processes and wait for them. Returns the runs that failed."""
    waiting = {plan.path(index): _identity(plan.path(index)) for index in indices}
    shares = np.array_split(indices, min(jobs, len(indices)))
    threads = max(1, available_cores() // len(shares))
    runs: list[NotebookRun] = []
    try:
        runs.extend(_start(plan, share.tolist(), threads) for share in shares)
        running = True
        while running:
            time.sleep(0.2)
            running = any(run.process.poll() is None for run in runs)
            written = [path for path, old in waiting.items() if _identity(path) != old]
            waiting = {path: old for path, old in waiting.items() if path not in written}
            advance(len(written))
    finally:
        for run in runs:
            run.stop()
    return [run for run in runs if run.process.returncode]


def run_notebooks(plan: Plan, indices: list[int], jobs: int, advance: Advance) -> None:
    """Make the bags in `indices`. The executed notebooks are kept in the study's runs/."""
    for _ in range(_ATTEMPTS):
        failed = _run_once(plan, indices, jobs, advance)
        indices = plan.missing(indices)
        if not indices:
            return
        if any(run.cell_error() for run in failed):
            break
    causes = [run.failure() for run in sorted(failed, key=lambda run: not run.cell_error())]
    cause = causes[0] if causes else "the study or its files changed during the run."
    raise BuildError(
        f"Bags {format_bags(indices)} were not made: {cause}\n"
        "Finished bags are kept, and the next run resumes from them."
    )
