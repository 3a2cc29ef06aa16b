"""Running the supplementary analyses, and setting each beside the main one."""

import pickle
import shutil
from collections.abc import Iterator
from concurrent.futures import Future, as_completed
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from kernrisk import model
from kernrisk.base.files import fingerprint
from kernrisk.base.workers import process_pool
from kernrisk.geo.surfaces import coefficient_table, criterion_table
from kernrisk.pipeline import stored, variations
from kernrisk.pipeline.plan import Plan, to_days
from kernrisk.pipeline.pooled import results_key
from kernrisk.pipeline.settings import Settings
from kernrisk.results.export import write_csv, write_netcdf
from kernrisk.study import load_prepared

_JOINT_BAGS = {False: 1, True: 10}
# The nulls treat cases as independent, which repeats at one school are not. So this analysis
# has refits of its own, to show whether the regions rest on repeats.
_TESTED, _TESTED_STREAM = ("one_per_school", "spatial"), 3


@dataclass(frozen=True, eq=False)
class _Outcome:
    summary: model.Summary | None
    facts: dict[str, Any]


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


def _run_variation(folder: Path, settings: Settings, analysis: str, name: str) -> _Outcome:
    plan = Plan(load_prepared(folder), folder, settings)
    rows, failed, tested = [], [], (analysis, name) == _TESTED

    def converged(spool: IO[bytes]) -> Iterator[model.Analysis]:
        for index, one in enumerate(_fittings(plan, analysis, name)):
            done = model.analyse(
                one.sample,
                one.bandwidth,
                one.lattice,
                method=one.method,
                replicates=settings.replicates if tested else 0,
                seed=(plan.prepared.study.seed, index, _TESTED_STREAM),
                null=settings.null,
            )
            if done.fit.converged:
                rows.append(_describe(one, done.fit))
                if tested:
                    pickle.dump(done, spool)
                yield done
            else:
                failed.append(index)

    # Regions need a second pass over the bags, which wait on disk so that memory does not grow.
    with TemporaryFile() as spool:
        analyses = converged(spool)
        first = next(analyses, None)
        summary = None if first is None else model.pool(chain([first], analyses))
        global_p = cluster_p = None
        if summary and summary.replicates:
            spool.seek(0)
            clusters = model.find_clusters(summary, (pickle.load(spool) for _ in rows))
            global_p, cluster_p = summary.global_p, clusters.cluster_p.min(initial=1)
    facts: dict[str, Any] = {"bags": len(rows), "nonconverged": len(failed)}
    facts |= {"global_p": global_p, "cluster_p": cluster_p}
    facts |= pd.DataFrame(rows, dtype=float).mean().to_dict()
    if analysis == "grouped_time":
        facts["time_bandwidth"] = None
    return _Outcome(summary, facts)


def _joint_criterion(folder: Path, settings: Settings, index: int) -> pd.DataFrame:
    """One bag's criterion. All bags search the same pairs, so that they can be averaged."""
    plan = Plan(load_prepared(folder), folder, settings)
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
    shared = (plan.folder, plan.settings)
    with process_pool(jobs) as pool:
        criteria = [pool.submit(_joint_criterion, *shared, index) for index in range(joint_bags)]
        runs = {
            (analysis, name): pool.submit(_run_variation, *shared, analysis, name)
            for analysis, (_, models) in variations.VARIATIONS.items()
            for name in models
            if full or analysis != "whole_pool"
        }
        futures: list[Future[Any]] = [*criteria, *runs.values()]
        for future in tqdm(as_completed(futures), "supplement", len(futures), unit=" analyses"):
            future.result()

    folder = plan.folder / "supplement"
    shutil.rmtree(folder, ignore_errors=True)
    comparisons, coefficients = [], []
    for (analysis, name), run in runs.items():
        summary = run.result().summary
        row: dict[str, Any] = {"analysis": analysis, "model": name}
        if summary is not None:
            table = coefficient_table(summary.coefficients, plan.terms)
            coefficients.append(pd.DataFrame(row | table.to_dict("list")))
            days = _period_days(plan) if analysis == "grouped_time" else None
            write_netcdf(plan.dataset(summary, days), folder / f"{analysis}-{name}.nc")
            main = runs["baseline", name].result().summary
            row |= {} if main is None else _against(plan, analysis, summary, main)
        comparisons.append({"analysis": analysis, "model": name} | run.result().facts | row)
    criterion = pd.concat([future.result() for future in criteria]).groupby(level=0).mean()
    write_csv(pd.DataFrame(comparisons), folder / "comparison.csv")
    write_csv(pd.concat(coefficients), folder / "coefficients.csv")
    write_csv(criterion, folder / "joint_cv.csv")
    facts = {
        "synthetic": plan.prepared.study.synthetic,
        "bags": bags,
        "period_years": variations.PERIOD_YEARS,
        "whole_pool": full,
        "results_key": results_key(plan, bags),
    }
    names = [path.name for path in folder.iterdir()]
    stored.seal(
        folder, supplement_key(plan, bags, full), names, facts | _joint_facts(criterion, joint_bags)
    )
