"""One bag: its models fitted to one sample of controls, with all their refits."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from kernrisk import model

Choice = float | tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class BagModel:
    """What is fitted to each bag, and where it is mapped. A lattice without times ignores them.

    For `space` and `time`, a number fixes that bandwidth. A pair, or None for the usual range,
    has each bag choose its own. Only one of a bag's models may choose.
    """

    lattice: model.Lattice
    space: Choice = None
    time: Choice = None
    replicates: int = 199
    null: Literal["paper", "exact"] = "paper"
    leave_out: Literal["record", "location"] = "record"
    method: Literal["orthogonal", "unrestricted"] = "orthogonal"
    exact: bool = False
    engine: Literal["auto", "jax", "numpy"] = "auto"

    @property
    def fixed(self) -> model.Bandwidth | None:
        """The bandwidth, if there is nothing to choose."""
        if isinstance(self.space, int | float):
            if self.lattice.times is None:
                return model.Bandwidth(self.space)
            if isinstance(self.time, int | float):
                return model.Bandwidth(self.space, self.time)
        return None


@dataclass(frozen=True, eq=False)
class Task:
    """All that fitting a bag needs, so that a worker reads no file and holds no population."""

    index: int
    key: str
    seed: int
    sample: model.Sample
    models: Mapping[str, BagModel]
    revision: int = field(default_factory=lambda: model.REVISION)


@dataclass(frozen=True, eq=False)
class Search:
    """The bandwidth chosen for a bag, and the criterion at each candidate.

    In space-time, `log_likelihood` has a column for each of the `time_candidates`.
    """

    bandwidth: float
    candidates: np.ndarray
    log_likelihood: np.ndarray
    at_limit: bool
    stable: bool
    time_bandwidth: float | None = None
    time_candidates: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Bag:
    """Where no bandwidth was chosen, `search` has the first model's, and no candidates."""

    index: int
    key: str
    search: Search
    analyses: dict[str, model.Analysis]


def _seen_by(spec: BagModel, sample: model.Sample) -> model.Sample:
    return replace(sample, points=sample.points[:, : len(spec.lattice.axes)])


def choose_bandwidth(task: Task, name: str) -> Search:
    """One model's bandwidth: its fixed one, or as the paper does, chosen on this bag alone."""
    spec = task.models[name]
    sample = _seen_by(spec, task.sample)
    if fixed := spec.fixed:
        return Search(fixed.space, np.empty(0), np.empty(0), False, True, fixed.time)
    found = model.select_bandwidth(
        sample, space=spec.space, time=spec.time, leave_out=spec.leave_out, exact=spec.exact
    )
    timed = found.bandwidth.time is not None
    return Search(
        found.bandwidth.space,
        np.array(found.space),
        found.log_likelihood if timed else found.log_likelihood[:, 0],
        found.at_limit,
        found.stable,
        found.bandwidth.time,
        np.array(found.time) if timed else None,
    )


def fit_and_refit(
    task: Task, name: str, search: Search, threads: int | None = None
) -> model.Analysis:
    """One model's fit and refits. All the bags of a process share what JAX compiles for it."""
    spec = task.models[name]
    return model.analyse(
        _seen_by(spec, task.sample),
        model.Bandwidth(search.bandwidth, search.time_bandwidth),
        spec.lattice,
        replicates=spec.replicates,
        seed=(task.seed, task.index, 1 + list(task.models).index(name)),
        null=spec.null,
        method=spec.method,
        exact=spec.exact,
        threads=threads,
        whole_map=False,
        engine="numpy" if spec.engine == "numpy" else "auto",
        prefer_jax=True,
        roomy=not spec.fixed,
    )


def fit_task(task: Task, threads: int | None = None) -> Bag:
    """Choose the bandwidth, then fit and refit each model."""
    if task.revision != model.REVISION:
        raise RuntimeError("this worker has another version of kernrisk than the client")
    searches = {name: choose_bandwidth(task, name) for name in task.models}
    analyses = {name: fit_and_refit(task, name, one, threads) for name, one in searches.items()}
    widest = max(searches.values(), key=lambda search: len(search.candidates))
    return Bag(task.index, task.key, widest, analyses)
