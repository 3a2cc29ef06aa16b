"""The two models that a study fits to each bag."""

from __future__ import annotations

from dataclasses import dataclass, replace

from kernrisk import model
from kernrisk.bags.bag import Bag, BagModel, Task, fit_task
from kernrisk.pipeline.settings import Settings

MODELS = ("spatial", "spacetime")


def study_models(
    settings: Settings, lattice: model.Lattice, spacetime: model.Bandwidth
) -> dict[str, BagModel]:
    """In space each bag chooses its h. In space-time all take the study's (h, q)."""
    timed = BagModel(lattice, spacetime.space, spacetime.time, settings.replicates, settings.null)
    flat = replace(timed, lattice=replace(lattice, times=None), space=None, time=None)
    return dict(zip(MODELS, (flat, timed), strict=True))


def in_space(sample: model.Sample, lattice: model.Lattice) -> tuple[model.Sample, model.Lattice]:
    """The same records and pixels without their times."""
    return replace(sample, points=sample.points[:, :2]), replace(lattice, times=None)


@dataclass(frozen=True, eq=False)
class BagTask:
    """One of a study's bags, to fit without a folder."""

    index: int
    key: str
    seed: int
    settings: Settings
    sample: model.Sample
    lattice: model.Lattice
    spacetime_bandwidth: model.Bandwidth


def fit_bag(task: BagTask, threads: int | None = None) -> Bag:
    models = study_models(task.settings, task.lattice, task.spacetime_bandwidth)
    return fit_task(Task(task.index, task.key, task.seed, task.sample, models), threads)
