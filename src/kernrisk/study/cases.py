"""From qualifying incidents to cases: the link, any override, and that year's school record."""

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs.names import listing, name_rows
from kernrisk.study.flow import Step, count_steps
from kernrisk.study.linkage import LINKED, STATUSES
from kernrisk.study.population import Population
from kernrisk.study.prepared import RECORD_COLUMNS
from kernrisk.study.schools import FURTHER_SHARES, school_year_label

LINK_COLUMNS = [
    *("incident_id", "date", "school", "city", "state"),
    *("school_id", "lon", "lat", "score", "status"),
]
_FIRST_AUTUMN_MONTH = 7


def check_years_covered(incidents: pd.DataFrame, population: Population) -> None:
    years = incidents["date"].dt.year
    uncovered = ~years.isin(population.pool["year"].unique())
    if uncovered.any():
        missing = sorted(years[uncovered].unique())
        labels = [school_year_label(year - (population.schools.lag or 0)) for year in missing]
        raise InputError(
            f"There are incidents in {listing(missing, quote=False)} "
            f"({name_rows(uncovered.sort_index())} of the incident file) but no usable school "
            f"records for the school year {listing(labels, quote=False)}. Add those years' "
            "counts to the ElSi exports, or set start and end in the study file to leave them out."
        )


def attach_records(matches: pd.DataFrame, population: Population) -> pd.DataFrame:
    """Give each matched incident its school's record, or the status that says why it has none.

    The record is that of the incident's calendar year, as for its controls. A school without one
    evidently existed, so it takes its nearest record, within the source's reach.
    """
    records = population.records
    records = records[records["school_id"].isin(matches["school_id"].dropna())]
    offers = matches[["school_id", "date"]].reset_index(names="incident")
    offers = offers.merge(records.astype({"school_id": "str"}), on="school_id")
    offers["gap"] = offers["year"] - offers["date"].dt.year
    if (lag := population.schools.lag) is not None:
        autumn = offers["date"].dt.month >= _FIRST_AUTUMN_MONTH
        offers = offers[(offers["gap"] == 0) | (offers["gap"] == lag - 1 + autumn)]
    nearest = offers.sort_values("gap", key=np.abs, kind="stable").drop_duplicates("incident")
    record = nearest.set_index("incident").reindex(matches.index)

    matched = matches["status"] == LINKED
    failure = record["excluded"].astype("str").mask(record["year"].isna(), "no school record")
    status = matches["status"].mask(matched & failure.notna(), failure)
    linked = status == LINKED
    predictors = record[["x", "y", "enrolment", "male", "white", "deprivation", "level"]]
    return matches.assign(
        **predictors,
        **record[list(FURTHER_SHARES)],
        status=status,
        school_state=record["state"],
        school_id=matches["school_id"].where(linked),
        **{axis: record[axis].where(linked, matches[axis]) for axis in ("lon", "lat")},
    )


def select_cases(links: pd.DataFrame) -> tuple[pd.DataFrame, list[Step]]:
    """The cases, in an order that the incident file's does not affect, and the counts."""
    unlinked = links["status"].mask(links["status"] == LINKED)
    reasons = pd.Categorical(unlinked, categories=list(STATUSES)).remove_unused_categories()
    steps = count_steps(reasons.rename_categories(lambda status: f"Unlinked: {status}"), "")[1:]
    cases = links[reasons.isna()]
    if cases.empty:
        counts = ", ".join(
            f"{count:,} {status}" for status, count in reasons.value_counts().items()
        )
        raise InputError(
            f"No incident could be linked to an eligible school ({counts}). "
            "Check that the school files cover the incidents' states and years."
        )
    cases = cases.assign(case=1, year=cases["date"].dt.year, state=cases["school_state"])
    kinds = {"school_id": "str", "state": "str", "year": "int64", "date": "datetime64[us]"}
    cases = cases[[*RECORD_COLUMNS, *FURTHER_SHARES]].astype(kinds)
    return cases.sort_values(["date", "school_id"], ignore_index=True), steps
