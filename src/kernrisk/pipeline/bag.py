"""One bag: both models fitted to one sample of controls, with all their refits."""

from dataclasses import dataclass, replace

import numpy as np

from kernrisk import model
from kernrisk.pipeline.settings import Settings

MODELS = ("spatial", "spacetime")


@dataclass(frozen=True, eq=False)
class BagTask:
    """All that fitting a bag needs, so that a worker reads no file."""

    index: int
    key: str
    seed: int
    settings: Settings
    sample: model.Sample
    lattice: model.Lattice
    spacetime_bandwidth: model.Bandwidth


@dataclass(frozen=True, eq=False)
class Search:
    """The spatial bandwidth chosen for a bag, and the criterion at each candidate."""

    bandwidth: float
    candidates: np.ndarray
    log_likelihood: np.ndarray
    at_limit: bool
    stable: bool


@dataclass(frozen=True, eq=False)
class Bag:
    index: int
    key: str
    search: Search
    analyses: dict[str, model.Analysis]


def in_space(sample: model.Sample, lattice: model.Lattice) -> tuple[model.Sample, model.Lattice]:
    """The same records and pixels without their times."""
    return replace(sample, points=sample.points[:, :2]), replace(lattice, times=None)


def fit_bag(task: BagTask, threads: int | None = None) -> Bag:
    """Choose h and analyse the bag in space; then in space-time, at the study's (h, q)."""
    flat_sample, flat_lattice = in_space(task.sample, task.lattice)
    selection = model.select_bandwidth(flat_sample)
    problems = (
        (flat_sample, selection.bandwidth, flat_lattice),
        (task.sample, task.spacetime_bandwidth, task.lattice),
    )
    analyses = {
        name: model.analyse(
            *problem,
            replicates=task.settings.replicates,
            seed=(task.seed, task.index, stream),
            null=task.settings.null,
            threads=threads,
        )
        for stream, (name, problem) in enumerate(zip(MODELS, problems, strict=True), start=1)
    }
    search = Search(
        selection.bandwidth.space,
        np.array(selection.space),
        selection.log_likelihood[:, 0],
        selection.at_limit,
        selection.stable,
    )
    return Bag(task.index, task.key, search, analyses)
