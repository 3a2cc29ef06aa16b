"""Running many seeded data sets in parallel, keeping each result so that a run can resume."""

import ast
import json
from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import version
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from kernrisk import model
from kernrisk.base.errors import InputError
from kernrisk.base.files import fingerprint, write_json
from kernrisk.base.parallel import run_tasks
from kernrisk.base.progress import progress_bar

FORMAT_VERSION = 1
MAX_DATASETS = 100_000

Rows = list[dict[str, Any]]
Trial = Callable[[str, int], Rows]

_PACKAGE = Path(__file__).resolve().parent


def _logic(source: str) -> str:
    """Python source without its comments, docstrings and layout."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        documented = ast.Module | ast.ClassDef | ast.FunctionDef
        if isinstance(node, documented) and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.unparse(tree)


def code_key(*modules: str) -> str:
    """A hash of the model's revision and of the named modules, whose constants are the settings.

    A name may end in *. NumPy's version counts too, since its random streams may change.
    """
    paths = [_PACKAGE / f"{name}.py" for name in modules]
    paths = [one for path in paths for one in sorted(path.parent.glob(path.name)) or [path]]
    sources = [path.read_text(encoding="utf-8") for path in paths]
    return fingerprint([model.REVISION, version("numpy"), *map(_logic, sources)])


def _record(key: str, path: Path, rows: Rows) -> dict[str, Any]:
    checksum = fingerprint([key, path.stem, rows])
    return {"format_version": FORMAT_VERSION, "key": key, "checksum": checksum, "rows": rows}


def _stored_rows(key: str, path: Path) -> Rows | None:
    """The rows in a file, or None if it is missing, damaged, misnamed or made by other code."""
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        return record["rows"] if record == _record(key, path, record["rows"]) else None
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def _run_and_store(trial: Trial, key: str, task: tuple[str, int, Path]) -> Rows:
    group, index, path = task
    # A failed fit may hold NaN or infinity, which JSON lacks: they are stored as null.
    rows = json.loads(json.dumps(trial(group, index)), parse_constant=lambda _: None)
    write_json(_record(key, path, rows), path)
    return rows


def checked_size(datasets: int) -> int:
    if not isinstance(datasets, Integral) or not 2 <= datasets <= MAX_DATASETS:
        raise InputError(
            f"datasets is {datasets!r}. Give a whole number from 2 to {MAX_DATASETS:,}."
        )
    return int(datasets)


def run_trials(
    trial: Trial, sizes: Mapping[str, int], folder: Path, *, key: str, jobs: int
) -> pd.DataFrame:
    """The rows of `trial(group, index)` for each group's first `sizes[group]` indices, in order."""
    if not isinstance(jobs, Integral) or jobs < 1:
        raise InputError(f"jobs is {jobs!r}. Give a whole number of at least 1.")

    paths = {
        (group, index): folder / "datasets" / f"{group}-{index:05d}.json"
        for group, size in sizes.items()
        for index in range(size)
    }
    done = {task: rows for task, path in paths.items() if (rows := _stored_rows(key, path))}
    pending = [task for task in paths if task not in done]

    work, tasks = partial(_run_and_store, trial, key), [(*task, paths[task]) for task in pending]
    with progress_bar(folder.name, len(tasks)) as advance:
        finished = run_tasks(work, tasks, jobs=min(jobs, len(tasks)), advance=advance)
        done |= {pending[position]: rows for position, rows in finished}
    return pd.DataFrame([row for task in paths for row in done[task]])
