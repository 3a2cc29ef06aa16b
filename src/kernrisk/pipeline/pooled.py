"""From finished bags to a study's pooled results."""

from __future__ import annotations

import shutil
import warnings
from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kernrisk import model
from kernrisk.bags.bagset import bandwidth_curve, check_bags, describe_bag, engines_used
from kernrisk.base.errors import KernriskWarning
from kernrisk.base.files import fingerprint
from kernrisk.base.provenance import code_fingerprint, package_versions
from kernrisk.geo.surfaces import coefficient_table
from kernrisk.pipeline.bag import MODELS
from kernrisk.pipeline.plan import Plan
from kernrisk.pipeline.risk import risk_folder, risk_key, write_risk
from kernrisk.pipeline.stored import is_sealed, stack
from kernrisk.results.folder import Folder, write_folder

_CURVED_PREDICTORS = ("white", "deprivation")


def results_key(plan: Plan, bags: int) -> str:
    study = plan.prepared.study
    code = code_fingerprint("bags/*.py", "pipeline/*.py", "results/export.py")
    return fingerprint(
        [plan.key, risk_key(plan), bags, study.title, plan.prepared.input_hashes, code]
    )


def converged_analyses(plan: Plan, bags: int, name: str) -> Iterator[model.Analysis]:
    """One model's analyses, leaving out any bag whose observed fit did not converge."""
    analyses = (bag.analyses[name] for bag in plan.stored(range(bags), name))
    return (analysis for analysis in analyses if analysis.fit.converged)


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


def _facts(plan: Plan, table: pd.DataFrame, tests: dict[str, Any]) -> dict[str, Any]:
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
        "engine": engines_used(table["engine"]),
        "nonconverged": sum(int(table[f"{name}_nonconverged"].sum()) for name in MODELS),
        "nonconverged_fits": sum(int((~table[f"{name}_converged"]).sum()) for name in MODELS),
        "bandwidth_mean": table["bandwidth"].mean(),
        "bandwidth_sd": table["bandwidth"].std() if len(table) > 1 else None,
        "bandwidth_at_limit": int(table["at_limit"].sum()),
        "bandwidth_unsettled": int((~table["stable"]).sum()),
        **tests,
        "parameters": study.model_dump(include=recorded) | period | asdict(plan.settings),
        "versions": package_versions(),
        "input_hashes": prepared.input_hashes,
        "data_key": prepared.fingerprint,
    }


def write_pooled(plan: Plan, bags: int) -> None:
    """Write the study's results: the risk layer, and beside it the first `bags` bags pooled."""
    tables = _bag_tables(plan, bags)
    for caution in check_bags(tables["bags"], MODELS):
        warnings.warn(caution, KernriskWarning, stacklevel=2)
    if not is_sealed(risk_folder(plan), risk_key(plan)):
        write_risk(plan)
    risk = Folder(risk_folder(plan))
    files: dict[str, Any] = {n: partial(shutil.copyfile, risk.folder / n) for n in risk.files}
    coefficients, effects = {}, {}
    for name in MODELS:
        summary = model.pool(converged_analyses(plan, bags, name))
        coefficients[name] = coefficient_table(summary.coefficients, plan.terms)
        effects[name] = marginal_effects(plan, summary.coefficients)
        files[f"{name}.nc"] = plan.dataset(summary, risk=risk.arrays(f"{name}.npz"))
        del files[f"{name}.npz"]
    tables["coefficients"] = stack(coefficients, "model")
    tables["marginal_effects"] = stack(effects, "model")
    files |= {f"{name}.csv": table for name, table in tables.items()}
    facts = _facts(plan, tables["bags"], risk.summary["tests"])
    write_folder(plan.folder, files, facts, key=results_key(plan, bags))
