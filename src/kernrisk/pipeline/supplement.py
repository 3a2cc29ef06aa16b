"""Running the supplementary analyses, and setting each beside the main one."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from kernrisk import model
from kernrisk.bags.bagset import engines_used
from kernrisk.base.files import fingerprint
from kernrisk.base.parallel import run_tasks
from kernrisk.base.progress import progress_bar
from kernrisk.geo.surfaces import coefficient_table, criterion_table
from kernrisk.pipeline import stored, variations
from kernrisk.pipeline.plan import Plan, to_days
from kernrisk.pipeline.pooled import results_key
from kernrisk.pipeline.risk import study_layer
from kernrisk.results.folder import write_folder
from kernrisk.study import load_prepared

_JOINT_BAGS = {False: 1, True: 10}
# The paper's null treats cases as independent, which repeats at one school are not. So this
# analysis has refits and a whole-map test of its own, to show whether the regions rest on repeats.
_TESTED, _TESTED_STREAM = ("one_per_school", "spatial"), 3


@dataclass(frozen=True, eq=False)
class _Outcome:
    summary: model.Summary | None
    facts: dict[str, Any]
    engine: str


def supplement_key(plan: Plan, bags: int, full: bool) -> str:
    return fingerprint([results_key(plan, bags), full])


def overlap(sample: model.Sample, fit: model.KernelFit) -> float:
    """The share of the smooth's Fisher-weighted variance that the predictors explain."""
    weight = fit.fitted * (1 - fit.fitted)
    smooth = np.sqrt(weight) * (fit.smooth - np.average(fit.smooth, weights=weight))
    design = np.sqrt(weight)[:, None] * sample.design
    explained = design @ np.linalg.lstsq(design, smooth)[0]
    return float(explained @ explained / (smooth @ smooth))


def _fittings(plan: Plan, analysis: str, name: str) -> Iterator[variations.Fitting]:
    vary, _ = variations.VARIATIONS[analysis]
    bandwidths = stored.Results(plan.folder).bags["bandwidth"]
    if analysis == "whole_pool":
        yield vary(plan, name, plan.prepared.whole_pool(), bandwidths.mean())
        return
    for index, space in enumerate(bandwidths):
        yield vary(plan, name, plan.prepared.draw_bag(index), space)


def _describe(fitting: variations.Fitting, fit: model.KernelFit) -> dict[str, Any]:
    return {
        "cases": fitting.sample.outcome.sum(),
        "records": len(fitting.sample),
        "bandwidth": fitting.bandwidth.space,
        "time_bandwidth": fitting.bandwidth.time,
        "overlap": overlap(fitting.sample, fit),
    }


def _analyse(
    plan: Plan, analysis: str, name: str, index: int, one: variations.Fitting
) -> model.Analysis:
    if analysis == "baseline":
        return next(plan.stored([index], name)).analyses[name]
    return model.analyse(
        one.sample,
        one.bandwidth,
        one.lattice,
        method=one.method,
        replicates=plan.settings.replicates if (analysis, name) == _TESTED else 0,
        seed=(plan.prepared.study.seed, index, _TESTED_STREAM),
        null=plan.settings.null,
        whole_map=False,
        prefer_jax=True,
        roomy=True,
    )


def _test_first_incidents(plan: Plan) -> dict[str, float]:
    """The risk layer's spatial tests, on the population without any school's later incidents."""
    population = plan.population()
    # The cases come first, in order of date.
    repeats = np.flatnonzero(plan.prepared.cases["school_id"].duplicated())
    population = population.take(np.delete(np.arange(len(population)), repeats))
    layer = study_layer(plan, population, "spatial")
    assert layer.regions is not None and layer.global_p is not None
    return {"global_p": layer.global_p, "cluster_p": min(layer.regions["cluster_p"], default=1.0)}


def _run_variation(plan: Plan, analysis: str, name: str) -> _Outcome:
    rows, failed, engines = [], [], []

    def converged() -> Iterator[model.Analysis]:
        for index, one in enumerate(_fittings(plan, analysis, name)):
            done = _analyse(plan, analysis, name, index, one)
            if done.fit.converged:
                rows.append(_describe(one, done.fit))
                engines.append(done.engine)
                yield done
            else:
                failed.append(index)

    analyses = converged()
    first = next(analyses, None)
    summary = None if first is None else model.pool(chain([first], analyses))
    facts: dict[str, Any] = {"bags": len(rows), "nonconverged": len(failed)}
    facts |= {"global_p": None, "cluster_p": None}
    facts |= pd.DataFrame(rows, dtype=float).mean().to_dict()
    if analysis == "grouped_time":
        facts["time_bandwidth"] = None
    return _Outcome(summary, facts, engines_used(engines))


def _joint_criterion(plan: Plan, index: int) -> pd.DataFrame:
    """One bag's criterion. All bags search the same pairs, so that they can be averaged."""
    centre = plan.spacetime_bandwidth
    h, q = centre.per_axis[1:]
    selection = model.select_bandwidth(
        plan.task(index).sample, space=(h / 2**1.5, h * 2**1.5), time=(q / 2, q * 16)
    )
    return criterion_table(selection)


def _joint_facts(criterion: pd.DataFrame, bags: int) -> dict[str, Any]:
    pairs = criterion[["bandwidth", "time_bandwidth"]]
    best = pairs.loc[criterion["log_likelihood"].idxmax()]
    return {
        "joint_bandwidth_km": best["bandwidth"],
        "joint_bandwidth_days": best["time_bandwidth"],
        "joint_at_limit": bool(((best == pairs.min()) | (best == pairs.max())).any()),
        "joint_bags": bags,
    }


def _period_days(plan: Plan) -> np.ndarray:
    return to_days([f"{year}-01-01" for year in variations.period_starts(plan)])


def _against(
    plan: Plan, analysis: str, varied: model.Summary, main: model.Summary
) -> dict[str, float]:
    """How far the map and the coefficients moved. Grouped time meets each period's mean map."""
    reference = main.log_odds
    if analysis == "grouped_time":
        period = np.searchsorted(_period_days(plan), plan.lattice.axes[0], side="right") - 1
        blank = np.full(reference.shape[1:], np.nan)
        reference = np.array(
            [
                reference[period == index].mean(axis=0) if index in period else blank
                for index in range(len(varied.log_odds))
            ]
        )
    both = np.isfinite(reference) & np.isfinite(varied.log_odds)
    shifts = (varied.coefficients.estimate - main.coefficients.estimate) / main.coefficients.se
    return {
        "map_correlation": np.corrcoef(reference[both], varied.log_odds[both])[0, 1],
        "map_rms_difference": np.sqrt(np.mean((reference - varied.log_odds)[both] ** 2)),
        "largest_shift": np.abs(shifts[1:]).max(initial=0),
    }


def write_supplement(plan: Plan, bags: int, *, full: bool, jobs: int) -> None:
    """Run each analysis on the pooled bags' own controls. `full` adds the whole pool."""
    joint_bags = min(bags, _JOINT_BAGS[full])
    # A plan that has read nothing yet is light to send. The longest tasks go first.
    bare = Plan(load_prepared(plan.folder), plan.folder, plan.settings)
    varied = [
        (analysis, name)
        for analysis, (_, models) in variations.VARIATIONS.items()
        for name in models
        if full or analysis != "whole_pool"
    ]
    tasks: dict[Any, Callable[[], Any]] = {"tests": partial(_test_first_incidents, bare)}
    tasks |= {index: partial(_joint_criterion, bare, index) for index in range(joint_bags)}
    tasks |= {pair: partial(_run_variation, bare, *pair) for pair in reversed(varied)}
    with progress_bar("supplement", len(tasks)) as advance:
        finished = run_tasks(operator.call, tasks.values(), jobs=jobs, advance=advance)
        done = {list(tasks)[position]: result for position, result in finished}
    done[_TESTED].facts.update(done["tests"])

    files: dict[str, Any] = {}
    comparisons, coefficients = [], []
    for analysis, name in varied:
        summary = done[analysis, name].summary
        row: dict[str, Any] = {"analysis": analysis, "model": name}
        if summary is not None:
            table = coefficient_table(summary.coefficients, plan.terms)
            coefficients.append(pd.DataFrame(row | table.to_dict("list")))
            days = _period_days(plan) if analysis == "grouped_time" else None
            files[f"{analysis}-{name}.nc"] = plan.dataset(summary, days)
            main = done["baseline", name].summary
            row |= {} if main is None else _against(plan, analysis, summary, main)
        comparisons.append({"analysis": analysis, "model": name} | done[analysis, name].facts | row)
    criterion = pd.concat([done[index] for index in range(joint_bags)]).groupby(level=0).mean()
    files["comparison.csv"] = pd.DataFrame(comparisons)
    files["coefficients.csv"] = pd.concat(coefficients)
    files["joint_cv.csv"] = criterion
    facts = {
        "synthetic": plan.prepared.study.synthetic,
        "bags": bags,
        "engine": done[_TESTED].engine,
        "period_years": variations.PERIOD_YEARS,
        "whole_pool": full,
        "results_key": results_key(plan, bags),
    }
    facts |= _joint_facts(criterion, joint_bags)
    write_folder(plan.folder / "supplement", files, facts, key=supplement_key(plan, bags, full))
