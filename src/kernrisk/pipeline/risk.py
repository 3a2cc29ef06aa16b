"""The study's risk map and whole-map tests. They use the whole population, and so no bag."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from kernrisk import model
from kernrisk.base.files import fingerprint
from kernrisk.base.progress import Advance, progress_bar
from kernrisk.base.provenance import code_fingerprint
from kernrisk.pipeline.bag import MODELS, in_space
from kernrisk.pipeline.plan import Plan, to_dates
from kernrisk.pipeline.settings import Settings
from kernrisk.pipeline.stored import stack
from kernrisk.results.folder import write_folder
from kernrisk.study import states

if TYPE_CHECKING:
    from kernrisk.geo.risk import RiskLayer
    from kernrisk.model.matched import ConditionalFit

_STATISTICS = ("global_p", "global_p_low", "peak", "trough")


def risk_folder(plan: Plan) -> Path:
    return plan.folder / "risk"


def risk_key(plan: Plan) -> str:
    code = code_fingerprint(
        "model/**/*.py", "geo/*.py", "pipeline/risk.py", "pipeline/plan.py", "study/prepared.py"
    )
    sizes = [plan.settings.replicates, plan.settings.pixels, plan.settings.time_slices]
    return fingerprint([plan.prepared.fingerprint, plan.prepared.study.formula, sizes, code])


def study_layer(
    plan: Plan,
    population: model.Sample,
    name: str,
    advance: Advance | None = None,
    fitted: ConditionalFit | None = None,
) -> RiskLayer:
    """The layer of the model `name`, for `plan.population()` or a part of it."""
    from kernrisk.geo.risk import risk_layer

    lattice, timed = plan.lattice, name == "spacetime"
    if not timed:
        population, lattice = in_space(population, lattice)
    return risk_layer(
        replace(population, whole_population=True),
        lattice,
        plan.window,
        replicates=plan.settings.replicates,
        seed=plan.prepared.study.seed,
        crs=states().crs,
        times=to_dates(lattice.axes[0]) if timed else None,
        states=states(),
        advance=advance,
        draw_more=plan.settings.replicates == Settings.replicates,
        fitted=fitted,
    )


def _with_days(regions: pd.DataFrame) -> pd.DataFrame:
    days = {end: pd.to_datetime(regions[end]).dt.strftime("%Y-%m-%d") for end in ("start", "end")}
    return regions.assign(**days)


def write_risk(plan: Plan) -> None:
    """Keep both models' layers in risk/, from where pooling takes them."""
    population, fitted = plan.population(), None
    files: dict[str, Any] = {}
    facts: dict[str, Any] = {"population": len(population)}
    tables: dict[str, dict[str, Any]] = {"regions": {}, "low_regions": {}, "null_draws": {}}
    with progress_bar("risk map", len(MODELS) * plan.settings.replicates) as advance:
        for name in MODELS:
            layer = study_layer(plan, population, name, advance, fitted)
            fitted = layer.baseline
            files[f"{name}.npz"] = dict(layer.maps)
            if name == "spatial":
                files["risk_field.npz"] = layer.field.to_arrays()
            suffix = "" if name == "spatial" else f"_{name}"
            facts |= {statistic + suffix: getattr(layer, statistic) for statistic in _STATISTICS}
            facts[f"test_replicates{suffix}"] = layer.facts["test_replicates"]
            for member, by_model in tables.items():
                by_model[name] = getattr(layer, member)
            del layer
    files["null_draws.csv"] = stack(tables.pop("null_draws"), "model")
    for member, by_model in tables.items():
        regions = stack({name: _with_days(table) for name, table in by_model.items()}, "model")
        files |= {f"{member}.csv": regions.drop(columns="geometry"), f"{member}.geojson": regions}
    write_folder(risk_folder(plan), files, {"tests": facts}, key=risk_key(plan))
