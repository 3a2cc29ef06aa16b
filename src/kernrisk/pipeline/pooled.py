"""From finished bags to a study's pooled results."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from kernrisk import model
from kernrisk.bags.bagset import bandwidth_curve, check_bags, describe_bag
from kernrisk.base.errors import KernriskWarning
from kernrisk.base.files import fingerprint
from kernrisk.base.provenance import code_fingerprint, package_versions
from kernrisk.geo.regions import region_table
from kernrisk.geo.surfaces import coefficient_table
from kernrisk.pipeline import stored
from kernrisk.pipeline.bag import MODELS
from kernrisk.pipeline.plan import Plan
from kernrisk.results.export import write_csv, write_geojson, write_netcdf
from kernrisk.study import states

_CURVED_PREDICTORS = ("white", "deprivation")


def results_key(plan: Plan, bags: int) -> str:
    study = plan.prepared.study
    code = code_fingerprint("model/*.py", "pipeline/*.py", "geo/*.py", "results/export.py")
    return fingerprint([plan.key, bags, study.title, plan.prepared.input_hashes, code])


def converged_analyses(plan: Plan, bags: int, name: str) -> Iterator[model.Analysis]:
    """One model's analyses, leaving out any bag whose observed fit did not converge."""
    analyses = (bag.analyses[name] for bag in plan.stored(range(bags), name))
    return (analysis for analysis in analyses if analysis.fit.converged)


def stack(tables: dict[str, pd.DataFrame], column: str) -> pd.DataFrame:
    """Tables one under another, with their names in a new first column."""
    return pd.concat(tables, names=[column]).reset_index(column).reset_index(drop=True)


def marginal_effects(plan: Plan, estimates: model.Estimates) -> pd.DataFrame:
    """Odds ratios along each curved predictor against the reference school, with 95% intervals."""
    prepared = plan.prepared
    reference = prepared.design(prepared.reference()).to_numpy(float)
    curves = {}
    for predictor in _CURVED_PREDICTORS:
        grid = prepared.effect_grid(predictor)
        effect = estimates.combine(prepared.design(grid).to_numpy(float) - reference)
        ratio, low, high = np.exp([effect.estimate, *effect.interval])
        curves[predictor] = pd.DataFrame(
            {"value": grid["value"], "odds_ratio": ratio, "ci_low": low, "ci_high": high}
        )
    return stack(curves, "predictor")


def _bag_tables(plan: Plan, bags: int) -> dict[str, pd.DataFrame]:
    rows, curves = [], []
    for bag in plan.stored(range(bags), *MODELS):
        rows.append(describe_bag(bag))
        curves.append(bandwidth_curve(bag))
    return {"bags": pd.DataFrame(rows), "bandwidth_curves": pd.concat(curves)}


def _facts(plan: Plan, table: pd.DataFrame, summaries: dict[str, model.Summary]) -> dict[str, Any]:
    prepared, study = plan.prepared, plan.prepared.study
    recorded = {"seed", "formula", "controls_per_case"}
    recorded |= {"spacetime_bandwidth_km", "spacetime_bandwidth_days"}
    period = {name: f"{getattr(prepared, name):%Y-%m-%d}" for name in ("start", "end")}
    return {
        "study": study.name,
        "title": study.title,
        "synthetic": study.synthetic,
        "cases": len(prepared.cases),
        "records": len(prepared.cases) * (1 + study.controls_per_case),
        "bags": len(table),
        "replicates": plan.settings.replicates,
        "refits": len(MODELS) * len(table) * plan.settings.replicates,
        "nonconverged": sum(int(table[f"{name}_nonconverged"].sum()) for name in MODELS),
        "nonconverged_fits": sum(int((~table[f"{name}_converged"]).sum()) for name in MODELS),
        "bandwidth_mean": table["bandwidth"].mean(),
        "bandwidth_sd": table["bandwidth"].std() if len(table) > 1 else None,
        "bandwidth_at_limit": int(table["at_limit"].sum()),
        "global_p": summaries["spatial"].global_p,
        "global_p_spacetime": summaries["spacetime"].global_p,
        "parameters": study.model_dump(include=recorded) | period | asdict(plan.settings),
        "versions": package_versions(),
        "input_hashes": prepared.input_hashes,
        "data_key": prepared.fingerprint,
    }


def write_pooled(plan: Plan, bags: int) -> None:
    """Pool the first `bags` bags, holding one at a time, and write the study's results."""
    tables = _bag_tables(plan, bags)
    for caution in check_bags(tables["bags"], MODELS):
        warnings.warn(caution, KernriskWarning, stacklevel=2)
    summaries = {name: model.pool(converged_analyses(plan, bags, name)) for name in MODELS}
    surfaces = {name: plan.dataset(summary) for name, summary in summaries.items()}
    coefficients, effects, regions = {}, {}, {}
    for name, summary in summaries.items():
        coefficients[name] = coefficient_table(summary.coefficients, plan.terms)
        effects[name] = marginal_effects(plan, summary.coefficients)
        clusters = model.find_clusters(summary, converged_analyses(plan, bags, name))
        table = region_table(clusters, surfaces[name], states())
        days = {end: pd.to_datetime(table[end]).dt.strftime("%Y-%m-%d") for end in ("start", "end")}
        regions[name] = table.assign(**days)
    outlined = stack(regions, "model")
    tables["coefficients"] = stack(coefficients, "model")
    tables["marginal_effects"] = stack(effects, "model")
    tables["regions"] = outlined.drop(columns="geometry")

    # The summary goes first and returns last, so it never stands beside another run's files.
    (plan.folder / stored.SUMMARY).unlink(missing_ok=True)
    for name, table in tables.items():
        write_csv(table, plan.folder / f"{name}.csv")
    for name, surface in surfaces.items():
        write_netcdf(surface, plan.folder / f"{name}.nc")
    write_geojson(outlined, plan.folder / "regions.geojson")
    names = [f"{n}.csv" for n in tables] + [f"{n}.nc" for n in surfaces] + ["regions.geojson"]
    facts = _facts(plan, tables["bags"], summaries)
    stored.seal(plan.folder, results_key(plan, bags), names, facts)
