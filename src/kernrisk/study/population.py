"""The school-years of a study, and which of them are eligible (paper section 2.2)."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, KernriskWarning
from kernrisk.study.config import DeprivationSettings, Study
from kernrisk.study.deprivation import read_deprivation
from kernrisk.study.elsi import read_elsi
from kernrisk.study.flow import Step, count_steps, first_failure
from kernrisk.study.geography import CENSUS_REGIONS, lies_in_state, project
from kernrisk.study.schools import FURTHER_SHARES, Schools
from kernrisk.study.snapshot import read_snapshot
from kernrisk.study.tracts import find_tracts

# The status of an incident at such a school, the step in the pool's flow, and what to check.
EXCLUSIONS = {
    "outside study area": ("Outside the 48 states and DC", "the states that were exported"),
    "virtual school": ("Fully virtual", "the virtual status columns"),
    "invalid enrolment": (
        "Enrolment missing, zero or inconsistent",
        "that every school has total, male and White counts for each year",
    ),
    "no level": ("Level unknown", "the level and grade columns"),
    "bad coordinates": (
        "Coordinates missing or outside the state",
        "the Latitude and Longitude columns",
    ),
    "no deprivation": (
        "No deprivation value for the tract",
        "that the deprivation table covers the schools' states, and that it and the tract "
        "polygons or centres are of one census (the default centres are of 2010)",
    ),
}
# Pupils of unreported sex, and adult education, keep the counts from adding up exactly.
_SEX_TOLERANCE = 0.05
_SUSPICIOUS_SHARE = 0.25


@dataclass(frozen=True)
class Population:
    """`records` has every school-year with its predictors, and `excluded` where it has a reason."""

    schools: Schools
    records: pd.DataFrame
    pool: pd.DataFrame
    flow: list[Step]


def read_population(study: Study, files: Mapping[str, Path], years: range) -> Population:
    _, settings, deprivation = study.sections()
    schools = read_snapshot(files, years) if settings.source else read_elsi(settings, years)
    records = _assess(schools.records, deprivation, files)
    in_period = records["year"].between(years[0], years[-1])
    steps = records["excluded"][in_period].array.rename_categories(
        lambda status: EXCLUSIONS[status][0]
    )
    flow = count_steps(steps, "School-year records")
    _check_losses(flow)
    return Population(schools, records, records[in_period & records["excluded"].isna()], flow)


def _assess(
    counts: pd.DataFrame, settings: DeprivationSettings, files: Mapping[str, Path]
) -> pd.DataFrame:
    places = _describe_places(counts[["state", "lon", "lat"]], settings, files)
    total, males, females, whites = (
        counts[name] for name in ("enrolment", "males", "females", "whites")
    )
    consistent = (total > 0) & males.between(0, total) & whites.between(0, total)
    consistent &= ~((males + females - total).abs() > _SEX_TOLERANCE * total)
    reasons = [
        ~counts["state"].isin(CENSUS_REGIONS),
        counts["virtual"],
        ~consistent,
        counts["level"].isna(),
        ~places["in_state"],
        places["deprivation"].isna(),
    ]
    # These are no terms of the study's model, so a school stays eligible without them.
    further = counts.reindex(columns=FURTHER_SHARES.values()).div(total, axis=0).astype("float32")
    further = further.where((further >= 0) & (further <= 1)).set_axis(list(FURTHER_SHARES), axis=1)
    return counts[["school_id", "year", "state", "lon", "lat", "level", "enrolment"]].assign(
        **places[["x", "y", "deprivation"]],
        male=males / total,
        white=whites / total,
        **further,
        excluded=first_failure(dict(zip(EXCLUSIONS, reasons, strict=True))),
    )


def _describe_places(
    rows: pd.DataFrame, settings: DeprivationSettings, files: Mapping[str, Path]
) -> pd.DataFrame:
    """Project, check and look up each distinct place once: schools seldom move."""
    place = rows.groupby(list(rows), dropna=False, observed=True, sort=False).ngroup().to_numpy()
    places = rows.iloc[np.unique(place, return_index=True)[1]].reset_index(drop=True)
    places["x"], places["y"] = project(places["lon"], places["lat"])
    places["in_state"] = lies_in_state(places)
    tracts = find_tracts(places.loc[places["in_state"], ["x", "y"]].to_numpy(), settings, files)
    values = tracts.map(read_deprivation(settings, files)).to_numpy(float)
    places["deprivation"] = pd.Series(values, places.index[places["in_state"]])
    return places[["x", "y", "in_state", "deprivation"]].take(place).set_axis(rows.index)


def _check_losses(flow: list[Step]) -> None:
    for step, (_, advice) in zip(flow[1:], EXCLUSIONS.values(), strict=True):
        removed, before = step["removed"], step["removed"] + step["remaining"]
        message = (
            f"{removed:,} of {before:,} school-years are excluded as {step['step']!r}. "
            f"Check {advice}."
        )
        if not step["remaining"]:
            raise InputError(message)
        if removed > _SUSPICIOUS_SHARE * before:
            warnings.warn(message, KernriskWarning, stacklevel=2)
