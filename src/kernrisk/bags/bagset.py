"""A folder of bags: making those that are missing, here or elsewhere, and reading them back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from kernrisk import model
from kernrisk.bags import files
from kernrisk.bags.bag import Bag, BagModel, Task, fit_task
from kernrisk.bags.indices import format_bags
from kernrisk.base.errors import BuildError, InputError
from kernrisk.base.parallel import run_tasks
from kernrisk.base.progress import Advance
from kernrisk.base.workers import available_cores


@contextmanager
def explaining_failure(index: int) -> Iterator[None]:
    """Turn the model's refusal of a bag's records into a message that names the bag."""
    try:
        yield
    except ValueError as error:
        raise InputError(
            f"Bag {index} cannot be fitted: {error}. Its records may lack a rare level, or "
            "share a place or a time. Take more controls a case, or set the bandwidth."
        ) from error


def _fit_to_bytes(task: Task, threads: int | None) -> bytes:
    with explaining_failure(task.index):
        return files.encode(fit_task(task, threads))


@dataclass(frozen=True, eq=False)
class BagSet:
    """The bags under `folder`/bags. `draw(index)` gives a bag's records, always the same ones.

    `key` is a fingerprint of all that a bag depends on but its index. A bag with another is stale.
    """

    folder: Path
    key: str
    seed: int
    draw: Callable[[int], model.Sample]
    models: Mapping[str, BagModel]

    def path(self, index: int) -> Path:
        return files.bag_path(self.folder, index)

    def task(self, index: int) -> Task:
        return Task(index, self.key, self.seed, self.draw(index), self.models)

    def missing(self, indices: Iterable[int]) -> list[int]:
        """The bags that are absent, damaged, or made from other data or settings."""
        with ThreadPoolExecutor(min(4, available_cores())) as threads:
            checks = {
                i: threads.submit(files.is_current, self.path(i), self.key, i) for i in indices
            }
            return [index for index, check in checks.items() if not check.result()]

    def make(
        self,
        indices: Sequence[int],
        *,
        jobs: int = 1,
        scheduler: str | None = None,
        advance: Advance | None = None,
    ) -> None:
        """Fit these bags, and write each as it finishes. Workers need no shared disk."""
        if not indices:
            return
        # Dask gives each task one thread.
        threads = 1 if scheduler else None if jobs == 1 else max(1, available_cores() // jobs)
        fit, tasks = partial(_fit_to_bytes, threads=threads), map(self.task, indices)
        with closing(
            run_tasks(fit, tasks, jobs=jobs, scheduler=scheduler, advance=advance)
        ) as done:
            for position, content in done:
                files.write_bag(content, self.path(indices[position]))

    def save(self, bag: Bag) -> None:
        files.write_bag(files.encode(bag), self.path(bag.index))

    def stored(self, indices: Iterable[int], *models: str) -> Iterator[Bag]:
        """Finished bags, one at a time, with the analyses of `models`."""
        for index in indices:
            bag = files.read_bag(self.path(index), models)
            if bag.key != self.key:
                raise BuildError(
                    f"{self.path(index)} was replaced by another run with other settings. "
                    "Give each run a folder of its own."
                )
            yield bag


def describe_bag(bag: Bag) -> dict[str, Any]:
    """A bag's row in bags.csv."""
    search = bag.search
    row: dict[str, Any] = {"bag": bag.index, "bandwidth": search.bandwidth}
    if search.time_bandwidth is not None:
        row["time_bandwidth"] = search.time_bandwidth
    row |= {"at_limit": search.at_limit, "stable": search.stable}
    for name, analysis in bag.analyses.items():
        row[f"{name}_converged"] = analysis.fit.converged
        row[f"{name}_iterations"] = analysis.fit.iterations
        row[f"{name}_nonconverged"] = analysis.nonconverged
    return row | {"engine": engines_used(one.engine for one in bag.analyses.values())}


def engines_used(engines: Iterable[str]) -> str:
    """Of several analyses or bags: "jax", "numpy" or "jax and numpy"."""
    return " and ".join(sorted({one for some in engines for one in some.split(" and ")}))


def bandwidth_curve(bag: Bag) -> pd.DataFrame:
    """A row for each bandwidth that a bag tried, with its cross-validated `log_likelihood`."""
    axes = {"bandwidth": bag.search.candidates, "time_bandwidth": bag.search.time_candidates}
    tried = {name: axis for name, axis in axes.items() if axis is not None}
    curve = pd.MultiIndex.from_product([[bag.index], *tried.values()], names=["bag", *tried])
    return curve.to_frame(index=False).assign(log_likelihood=bag.search.log_likelihood.ravel())


def check_bags(table: pd.DataFrame, models: Iterable[str]) -> list[str]:
    """What to warn of, from the rows of `describe_bag`. A model needs one bag that converged."""
    cautions = []
    for name in models:
        failed = table["bag"][~table[f"{name}_converged"]]
        if len(failed) == len(table):
            raise InputError(
                f"The {name} fit converged in no bag. The bandwidth may be too small for so few "
                "cases, or a term of the formula may separate cases from controls."
            )
        if len(failed):
            which = format_bags(failed)
            cautions.append(f"The {name} fit did not converge in bags {which}: left out.")
        if refits := table[f"{name}_nonconverged"].sum():
            cautions.append(f"{refits} {name} refits did not converge: left out.")
    if at_limit := format_bags(table["bag"][table["at_limit"]]):
        cautions.append(
            f"The bandwidth of bags {at_limit} is at a search limit. At the upper limit the data "
            "show little residual structure; at the lower, look for tied locations."
        )
    if unsettled := format_bags(table["bag"][~table["stable"]]):
        cautions.append(
            f"The bandwidth search of bags {unsettled} had not settled when it was stopped. "
            "Its last choice is used."
        )
    return cautions
