"""The supplementary analyses: each varies one thing in a bag's fit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from kernrisk import model
from kernrisk.pipeline.bag import MODELS, in_space
from kernrisk.pipeline.plan import Plan

PERIOD_YEARS = 5
# Periods this many bandwidths apart in time do not inform each other: the kernel is 1e-14.
_PERIOD_GAP = 8


@dataclass(frozen=True, eq=False)
class Fitting:
    """What is fitted and how, and where it is mapped."""

    sample: model.Sample
    bandwidth: model.Bandwidth
    lattice: model.Lattice
    method: Literal["orthogonal", "unrestricted"] = "orthogonal"


# Takes the plan, the model's name, a bag's records and the bag's spatial bandwidth.
Variation = Callable[[Plan, str, pd.DataFrame, float], Fitting]


def baseline(plan: Plan, name: str, records: pd.DataFrame, space: float) -> Fitting:
    """The main analysis."""
    if name == "spacetime":
        return Fitting(plan.sample(records), plan.spacetime_bandwidth, plan.lattice)
    sample, lattice = in_space(plan.sample(records), plan.lattice)
    return Fitting(sample, model.Bandwidth(space), lattice)


def scaled(factor: float, plan: Plan, name: str, records: pd.DataFrame, space: float) -> Fitting:
    main = baseline(plan, name, records, space)
    h, q = main.bandwidth.space, main.bandwidth.time
    return replace(main, bandwidth=model.Bandwidth(h * factor, q and q * factor))


def unrestricted(plan: Plan, name: str, records: pd.DataFrame, space: float) -> Fitting:
    return replace(baseline(plan, name, records, space), method="unrestricted")


def first_incidents(records: pd.DataFrame, controls_per_case: int, seed: int) -> pd.DataFrame:
    """Each school's first incident, with each year's controls thinned to keep the matching."""
    is_case = records["case"] == 1
    cases = records[is_case].sort_values("date", kind="stable").drop_duplicates("school_id")
    controls = records[~is_case].sample(frac=1, random_state=seed)
    wanted = controls["year"].map(cases["year"].value_counts()).fillna(0) * controls_per_case
    return pd.concat([cases, controls[controls.groupby("year").cumcount() < wanted]])


def one_per_school(plan: Plan, name: str, records: pd.DataFrame, space: float) -> Fitting:
    study = plan.prepared.study
    kept = first_incidents(records, study.controls_per_case, study.seed)
    return baseline(plan, name, kept, space)


def period_starts(plan: Plan) -> np.ndarray:
    """The first calendar year of each period of the grouped-time model."""
    return np.arange(plan.prepared.start.year, plan.prepared.end.year + 1, PERIOD_YEARS)


def grouped_time(plan: Plan, name: str, records: pd.DataFrame, space: float) -> Fitting:
    """A spatial smooth of its own for each period, with shared coefficients and centring."""
    main, starts = baseline(plan, name, records, space), period_starts(plan)
    period = np.searchsorted(starts, records["year"], side="right") - 1
    return Fitting(
        replace(main.sample, points=np.column_stack([main.sample.points[:, :2], period])),
        model.Bandwidth(main.bandwidth.space, 1 / _PERIOD_GAP),
        replace(main.lattice, times=np.arange(len(starts), dtype=float)),
    )


def yearly_offsets(records: pd.DataFrame, controls_per_case: int) -> np.ndarray:
    """The log of the share of its year's controls that a bag would hold.

    It absorbs each year's incident rate, as matching does, and leaves the intercept a bag's.
    """
    by_year = records["case"].astype(int).groupby(records["year"])
    cases = by_year.transform("sum")
    return np.log(controls_per_case * cases / (by_year.transform("size") - cases)).to_numpy()


def whole_pool(plan: Plan, name: str, records: pd.DataFrame, space: float) -> Fitting:
    """Every eligible school-year. A year without incidents says nothing, and is left out."""
    records = records[records["year"].isin(plan.prepared.cases["year"])]
    main = baseline(plan, name, records, space)
    offset = yearly_offsets(records, plan.prepared.study.controls_per_case)
    return replace(main, sample=replace(main.sample, offset=offset))


VARIATIONS: dict[str, tuple[Variation, tuple[str, ...]]] = {
    "baseline": (baseline, MODELS),
    "bandwidth_0.75": (partial(scaled, 0.75), MODELS),
    "bandwidth_1.5": (partial(scaled, 1.5), MODELS),
    "unrestricted": (unrestricted, MODELS),
    "one_per_school": (one_per_school, MODELS),
    "grouped_time": (grouped_time, ("spacetime",)),
    "whole_pool": (whole_pool, MODELS),
}
