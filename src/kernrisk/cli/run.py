"""`kernrisk run`: a study from its sources to its site, whole or a stage at a time."""

from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from kernrisk.base.errors import InputError, Option, on_command_line
from kernrisk.cli.startup import spare_this_process


class Stage(StrEnum):
    prepare = "prepare"
    bags = "bags"
    pool = "pool"
    supplement = "supplement"
    extension = "extension"
    simulation = "simulation"
    site = "site"


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


# fmt: off
@on_command_line()
def run(
    out: Annotated[Path, _option("DIR", "The folder for results/, _site/ and build/.")] = Path(),
    study: Annotated[str | None, _option(
        "open|demo|FILE", "By default open, or demo if its sources cannot be had.")] = None,
    full: Annotated[bool, typer.Option(
        "--full", help="The paper's size, and the fit to the whole pool.")] = False,
    bags: Annotated[int | None, _option("N", "Samples of controls: 10, or 100 in full.")] = None,
    replicates: Annotated[int, _option("N", "Monte Carlo refits in each bag.")] = 199,
    datasets: Annotated[int | None, _option(
        "N", "Simulated data sets a scenario: 100, or 1,000 in full.")] = None,
    null: Annotated[str, _option("paper|exact", "How cases are reassigned.")] = "paper",
    pixels: Annotated[int, _option("N", "The maps' width.")] = 128,
    time_slices: Annotated[int, _option("N", "The times that are mapped.")] = 100,
    jobs: Annotated[int | None, _option("N", "Local processes. By default, one a core.")] = None,
    scheduler: Annotated[str | None, _option(
        "tcp://…", "A dask scheduler to run the bags on.")] = None,
    stage: Annotated[Stage | None, typer.Option(
        help="Run one stage alone. Without --study, it takes the study last prepared.")] = None,
    until: Annotated[Stage | None, typer.Option(
        help="Run the stages in order, and stop after this one.")] = None,
) -> None:
    # fmt: on
    """Run a study, the simulation and the site. Work that is still current is reused."""
    spare_this_process(needs_dask=bool(scheduler))
    from kernrisk.bags import indices
    from kernrisk.base.files import sweep
    from kernrisk.base.parallel import head_start
    from kernrisk.base.workers import available_cores
    from kernrisk.inputs.options import check_count
    from kernrisk.pipeline import settings, stages
    from kernrisk.pipeline.simulations import Simulations
    from kernrisk.simulation import MAX_DATASETS
    from kernrisk.study import load_study

    root = (out / "results").resolve()
    chosen = settings.Settings(replicates, pixels, time_slices, null)  # type: ignore[arg-type]
    usual = settings.FULL if full else settings.QUICK
    bags = usual.bags if bags is None else bags
    datasets = usual.datasets if datasets is None else datasets
    jobs = available_cores() if jobs is None else jobs
    check_count("bags", bags, 1, indices.MAX_BAGS)
    check_count("datasets", datasets, 2, MAX_DATASETS)
    check_count("jobs", jobs, 1, indices.MAX_JOBS)
    if stage and until:
        raise InputError("Give ", Option("stage"), " or ", Option("until"), ", not both.")
    order = list(Stage)
    wanted = [stage] if stage else order[: order.index(until or Stage.site) + 1]

    sweep(out)
    for folder in (root, out / "build" / "site"):
        sweep(folder, deep=True)
    simulations = Simulations(root, datasets, usual)
    if stage is Stage.simulation:
        return simulations.run(jobs)
    if study:
        loaded = load_study(study)
    elif stage in (None, Stage.prepare):
        loaded = stages.default_study()
    else:
        loaded = stages.last_study(root)
    work = stages.Run(loaded, root, chosen, bags, full, jobs, scheduler or None)

    def build_site() -> None:
        from kernrisk.report.site import build_site

        work.update_format()
        renderer = build_site(loaded, root, out / "_site", out / "build" / "site", jobs=jobs)
        stages.say(f"{out / '_site' / 'index.html'} is ready, rendered by {renderer}.")

    steps = {
        Stage.prepare: work.prepare,
        Stage.bags: work.fit_bags,
        Stage.pool: work.pool,
        Stage.supplement: work.supplement,
        Stage.extension: work.extension,
    }
    # Several of the study's stages leave a core idle, which the simulation can use.
    early = Stage.simulation in wanted and jobs > 1 and simulations.stale()
    with head_start(simulations.run) if early else nullcontext(), work.checking_once():
        for name in (name for name in wanted if name in steps):
            steps[name]()
    if Stage.simulation in wanted:
        simulations.run(jobs)
    if Stage.site in wanted:
        build_site()
