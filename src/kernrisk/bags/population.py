"""The paper's model on a whole population: matched bags, fitted, kept and pooled."""

from __future__ import annotations

import hashlib
import math
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from kernrisk import model
from kernrisk.bags.bag import BagModel, Choice
from kernrisk.bags.bagset import BagSet, bandwidth_curve, check_bags, describe_bag, engines_used
from kernrisk.bags.indices import MAX_BAGS, MAX_JOBS, format_bags
from kernrisk.bags.sampling import Matching
from kernrisk.base.files import fingerprint, scratch_folder
from kernrisk.base.progress import Advance
from kernrisk.base.workers import available_cores
from kernrisk.inputs.options import check_count
from kernrisk.model.engines import Engine, check_engine, engine_caution

if TYPE_CHECKING:
    from kernrisk.model.robust import RobustEstimates

_MAX_CONTROLS_PER_CASE = 1000
# Rough costs on one core. They only decide whether more processes would repay their start.
_SECONDS_PER_RECORD_FIT, _SECONDS_PER_PIXEL_MAP, _FITS_PER_SEARCH = 1.5e-7, 2e-8, 300
# Each process imports JAX and compiles for itself.
_SECONDS_WORTH_A_PROCESS = 5


@dataclass(frozen=True, eq=False)
class PooledBags:
    """The bags pooled (paper, 3.1.4), leaving out any whose fit did not converge.

    `table` has a row a bag. `bandwidth` and `criterion` are means over bags, and there is no
    criterion for a fixed bandwidth.
    """

    summary: model.Summary
    bandwidth: model.Bandwidth
    table: pd.DataFrame
    criterion: pd.DataFrame | None
    robust: RobustEstimates | None
    cautions: list[str]
    engine: str = "numpy"


def check_sampling(
    population: model.Sample,
    controls_per_case: int,
    bags: int,
    jobs: int | None = None,
    stratum_names: Mapping[Any, Any] | None = None,
) -> Matching:
    """Refuse sizes beyond the limits, and a design that some stratum cannot fill."""
    check_count("controls_per_case", controls_per_case, 1, _MAX_CONTROLS_PER_CASE)
    check_count("bags", bags, 1, MAX_BAGS)
    check_count("jobs", 1 if jobs is None else jobs, 1, MAX_JOBS)
    return Matching(population, int(controls_per_case), stratum_names)


def _digest(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    return [value.shape, hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()]


def _key(matching: Matching, spec: BagModel, *settings: int) -> str:
    data = vars(matching.population) | {"strata": matching.stratum, "units": None}
    parts = data | vars(spec) | {"lattice": None} | vars(spec.lattice)
    # These change no bag beyond rounding, and bags that were stored without them stay current.
    parts = {k: v for k, v in parts.items() if k not in ("engine", "areas", "whole_population")}
    return fingerprint([model.REVISION, settings, {k: _digest(v) for k, v in parts.items()}])


def _worthwhile_jobs(jobs: int | None, bags: int, records: int, spec: BagModel) -> int:
    fits = 1 + spec.replicates
    seconds = records * (fits + (0 if spec.fixed else _FITS_PER_SEARCH)) * _SECONDS_PER_RECORD_FIT
    seconds += math.prod(spec.lattice.shape) * fits * _SECONDS_PER_PIXEL_MAP
    repaid = int(bags * seconds / _SECONDS_WORTH_A_PROCESS)
    return max(1, min(jobs or available_cores(), bags, repaid))


def _mean_criterion(curves: list[pd.DataFrame]) -> pd.DataFrame | None:
    """Each bag's candidates follow its own extent, so all are read off at the first bag's."""
    from scipy.interpolate import interpn

    candidates = curves[0].drop(columns=["bag", "log_likelihood"])
    if candidates.empty:
        return None
    searched = [name for name in candidates if candidates[name].nunique() > 1]
    heights = []
    for curve in curves:
        axes = [np.log(curve[name].unique()) for name in searched]
        values = curve["log_likelihood"].to_numpy().reshape([len(axis) for axis in axes])
        at = np.log(candidates[searched].to_numpy())
        heights.append(interpn(axes, values, at, bounds_error=False, fill_value=None))
    return candidates.assign(log_likelihood=np.mean(heights, axis=0))


def _engine_cautions(spec: BagModel, table: pd.DataFrame, made: list[int]) -> list[str]:
    """Where the engine that was asked for is not the one that ran."""
    other = table["bag"][(table["engine"] != spec.engine) & (spec.engine != "auto")]
    cautions = []
    if other.isin(made).any() and (why := engine_caution(spec.engine, "numpy", spec.replicates)):
        cautions.append(f"Bags {format_bags(other[other.isin(made)])}: {why}")
    if kept := format_bags(other[~other.isin(made)]):
        cautions.append(
            f"Bags {kept} were already in the folder, made by another engine, and were used as "
            "they are. The engines differ only by rounding."
        )
    return cautions


def run_bags(
    population: model.Sample,
    lattice: model.Lattice,
    *,
    controls_per_case: int,
    bags: int,
    space: Choice = None,
    time: Choice = None,
    leave_out: Literal["record", "location"] = "record",
    method: Literal["orthogonal", "unrestricted"] = "orthogonal",
    exact: bool = False,
    replicates: int = 199,
    null: Literal["paper", "exact"] = "paper",
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    folder: Path | str | None = None,
    stratum_names: Mapping[Any, Any] | None = None,
    clusters: np.ndarray | None = None,
    advance: Advance | None = None,
    engine: Engine = "auto",
) -> PooledBags:
    """Fit the paper's model to `bags` samples of the population's controls, and pool the fits.

    Controls are matched on `population.strata`, and offsets undo the sampling, so every
    coefficient is the population's. Finished bags are kept in `folder`/bags, and reused.
    `jobs` is the most processes to start: by default one a core, and none for little work.
    `clusters`, a code for each record, asks for cluster-robust errors too.
    Unless `engine` is "numpy", JAX runs the refits wherever its grid serves.
    `BagModel` describes the other options.
    """
    check_engine(engine, exact)
    matching = check_sampling(population, controls_per_case, bags, jobs, stratum_names)
    from kernrisk.bags.levels import given_levels, stratum_levels
    from kernrisk.model.robust import cluster_robust, pool_robust

    levels = stratum_levels(population, matching.stratum)
    offsets = levels - matching.log_fractions

    def draw(index: int) -> tuple[np.ndarray, model.Sample]:
        rows, bag = matching.draw(int(seed), index)
        return rows, replace(bag, offset=bag.offsets + offsets[matching.stratum[rows]])

    spec = BagModel(
        lattice, space, time, int(replicates), null, leave_out, method, bool(exact), engine
    )
    name = "spatial" if lattice.times is None else "spacetime"
    key = _key(matching, spec, int(controls_per_case), int(seed))
    described, curves, robust = [], [], []

    def converged(store: BagSet) -> Iterator[model.Analysis]:
        for bag in store.stored(range(bags), name):
            described.append(describe_bag(bag))
            curves.append(bandwidth_curve(bag))
            if not (fit := bag.analyses[name].fit).converged:
                continue
            rows, sample = draw(bag.index)
            if len(levels) > 1:
                sample, fit = given_levels(sample, fit)
            if clusters is not None:
                robust.append(cluster_robust(sample, fit, clusters[rows]))
            yield replace(bag.analyses[name], fit=fit)
        check_bags(pd.DataFrame(described), [name])

    kept = None if folder is None else nullcontext(Path(folder).expanduser())
    with kept or scratch_folder(Path(tempfile.gettempdir())) as home:
        store = BagSet(home, key, int(seed), lambda index: draw(index)[1], {name: spec})
        missing = store.missing(range(bags))
        if advance:
            advance(bags - len(missing))
        jobs = _worthwhile_jobs(jobs, len(missing), matching.size, spec)
        store.make(missing, jobs=jobs, scheduler=scheduler, advance=advance)
        summary = model.pool(converged(store))

    table = pd.DataFrame(described)
    chosen = table[table[f"{name}_converged"]].filter(["bandwidth", "time_bandwidth"])
    return PooledBags(
        summary,
        spec.fixed or model.Bandwidth(*map(float, chosen.mean())),
        table.rename(columns=lambda column: column.removeprefix(f"{name}_")),
        _mean_criterion(curves),
        pool_robust(robust) if robust else None,
        check_bags(table, [name]) + _engine_cautions(spec, table, missing),
        engines_used(table["engine"]),
    )
