"""SaTScan's case file, with its control or population file and its coordinates, as one table."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.names import listing, name_key
from kernrisk.inputs.readers.satscan.data_sets import read_data_set
from kernrisk.inputs.readers.satscan.files import FileSet, find_data_sets
from kernrisk.inputs.readers.satscan.periods import UNITS, StudyPeriod, stated_days, whole_units
from kernrisk.inputs.readers.satscan.places import read_places
from kernrisk.inputs.readers.satscan.population import with_population
from kernrisk.inputs.readers.satscan.settings import is_on, unapplied_cautions

# A formula or an option may call a column by any of these names.
_OTHER_NAMES = {"cases": ("case", "count"), "controls": ("control",), "population": ("pop",)}
_OTHER_NAMES |= {"time": ("date", "year", "month", "day")}
_COUNTS = ["cases", "controls"]


def read_satscan(
    path: Path, expect: Sequence[str], encoding: str | None, timed: bool
) -> pd.DataFrame:
    """A row for each location, time and set of covariates that has anyone in it.

    Besides `axes` and `crs`, `attrs` holds the `model`, the `study_period`, the `time_unit`, the
    `terms` that every formula needs, and under `scan` the arguments that ask SaTScan's question.
    """
    sets = find_data_sets(path, encoding)
    files, asked = sets[0], {name_key(name) for name in expect}
    cautions = files.cautions
    cautions += unapplied_cautions(files.settings, files.model)
    cases, others = _stack(sets, encoding)
    places = read_places(files, pd.concat([cases, others])["location"], encoding)
    period = _study_period(cases, others, files)
    timed = timed and period.unit is not None
    cases = _within(_placed(cases, places, files), period, "cases", cautions)
    others = _placed(others, places, files)
    if not cases["cases"].any() and (files.role != "controls" or not others["controls"].any()):
        raise InputError(f"Every count in {files.cases.name} is 0.")
    if files.role == "population":
        others = others.fillna({"day": period.first})
        named = not asked or any(name.startswith("covariate") for name in asked)
        table = with_population(cases, others, period, timed, named, cautions)
        if not named and "expected" not in asked and "covariate1" in cases:
            cautions.append(
                "SaTScan would adjust for the covariates in these files, and the formula names "
                f"none. Add covariate1 and any others, or give {Option('expected', 'expected')}."
            )
    elif files.role == "controls":
        table = _with_controls(cases, _within(others, period, "controls", cautions))
    else:
        table = _with_strata(cases, files)
    if "day" in table:
        if timed:
            table["day"] = period.times(table["day"].to_numpy())
        table = table.rename(columns={"day": "time"}) if timed else table.drop(columns="day")
    if files.role != "population":
        table = _add_up(table)
    table = _with_categories(table.join(places, on="location").reset_index(drop=True))
    names = {
        name: next((other for other in (name, *aliases) if other in asked), name)
        for name, aliases in _OTHER_NAMES.items()
    }
    described = _describe(table, files, period, names)
    table = table.rename(columns=names)
    table.attrs = places.attrs | described | {"cautions": list(dict.fromkeys(cautions))}
    return table


def _stack(sets: list[FileSet], encoding: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """All the cases, and all the controls or censuses, with a `data_set` if there are several."""
    read = [read_data_set(files, encoding) for files in sets]
    if len(sets) > 1:
        adjusts = is_on(sets[0].settings, "MultipleDataSetsPurposeType")
        sets[0].cautions.append(
            f"The parameter file lists {len(sets)} data sets. They were analysed together, "
            "adjusted for the column 'data_set'."
            + (
                ""
                if adjusts
                else " SaTScan's multivariate scan also lets a cluster be in one only."
            )
        )
    stacks: list[pd.DataFrame] = []
    for side in zip(*read, strict=True):
        parts = [
            part.assign(data_set=str(files.number)) if len(sets) > 1 else part
            for part, files in zip(side, sets, strict=True)
            if part is not None
        ]
        stack = pd.concat(parts, ignore_index=True) if parts else stacks[0].iloc[:0]
        # Data sets need not have the same number of covariates.
        stacks.append(stack.fillna(dict.fromkeys(stack.filter(like="covariate"), "none")))
    return stacks[0], stacks[1]


def _study_period(cases: pd.DataFrame, others: pd.DataFrame, files: FileSet) -> StudyPeriod:
    """As stated, or else from the first case or control to the last, or else of the censuses."""
    unit = UNITS.get(files.settings["precisioncasetimes"]) if "day" in cases else None
    dated = [cases, others] if files.role == "controls" else [cases if unit else others]
    days = pd.concat(dated).get("day", pd.Series()).dropna()
    seen = whole_units(days.min(), days.max(), unit) if len(days) else (0, 364)
    first, last = stated_days(files.settings)
    first = first if np.isfinite(first) else min(seen[0], last)
    last = last if np.isfinite(last) else max(seen[1], first)
    return StudyPeriod(first, last, unit, files.settings["precisioncasetimes"] == "4")


def _placed(records: pd.DataFrame, places: pd.DataFrame, files: FileSet) -> pd.DataFrame:
    placed = records["location"].isin(places.index)
    counts = records.filter([*_COUNTS, "population"]).sum(axis=1)
    if len(unplaced := records["location"][~placed & (counts > 0)].unique()):
        problem = f"{files.places.name} has no coordinates for the location(s) {listing(unplaced)}."
        if not is_on(files.settings, "GeographicalCoordinatesCheckType") or not placed.any():
            raise InputError(f"{problem} Add them, or correct the ids.")
        files.cautions.append(f"{problem} They were left out, as the parameter file asks.")
    return records[placed]


def _within(
    records: pd.DataFrame, period: StudyPeriod, count: str, cautions: list[str]
) -> pd.DataFrame:
    if "day" not in records:
        return records
    outside = (records["day"] < period.first) | (records["day"] > period.last)
    if outside.all():
        raise InputError(
            f"None of the {count} lies in the study period, {period}. Correct StartDate and "
            "EndDate in the parameter file."
        )
    if lost := records[count][outside].sum():
        cautions.append(f"Left out {lost:,.0f} {count} outside the study period, {period}.")
    return records[~outside]


def _with_controls(cases: pd.DataFrame, controls: pd.DataFrame) -> pd.DataFrame:
    # A column that one file lacks cannot be a covariate.
    lopsided = cases.columns.symmetric_difference(controls.columns)
    table = pd.concat([cases, controls], ignore_index=True)
    return table.drop(columns=[name for name in lopsided if name.startswith("covariate")])


def _with_strata(cases: pd.DataFrame, files: FileSet) -> pd.DataFrame:
    """The permutation model shuffles dates only among cases that are alike in these respects."""
    alike = cases.filter(regex="covariate|data_set")
    if is_on(files.settings, "AdjustForWeeklyTrends"):
        weekdays = np.array(["Thu", "Fri", "Sat", "Sun", "Mon", "Tue", "Wed"])
        alike = alike.assign(weekday=weekdays[cases["day"].to_numpy(int) % 7])
    if not alike.shape[1]:
        return cases
    first, *rest = (column for _, column in alike.items())
    return cases.assign(stratum=first.str.cat(rest, sep=" ") if rest else first)


def _add_up(table: pd.DataFrame) -> pd.DataFrame:
    counts = [name for name in _COUNTS if name in table]
    keys = [name for name in table.columns if name not in counts]
    table = table.groupby(keys, dropna=False, sort=False, as_index=False)[counts].sum()
    return table[table[counts].sum(axis=1) > 0]


def _with_categories(table: pd.DataFrame) -> pd.DataFrame:
    for name in table.filter(regex="covariate|data_set"):
        levels = pd.Series(table[name].unique()).sort_values()
        order = pd.to_numeric(levels, errors="coerce").sort_values(kind="stable").index
        table[name] = pd.Categorical(table[name], levels[order])
    return table


def _describe(
    table: pd.DataFrame, files: FileSet, period: StudyPeriod, names: dict[str, str]
) -> dict[str, Any]:
    scan = {"formula": f"{names['cases']} ~ 1", "area": "location"}
    stated = period.unit or {"startdate", "enddate"} <= set(files.settings)
    attrs: dict[str, Any] = {
        "model": files.model,
        "study_period": [period.spell(period.first), period.spell(period.last)] if stated else None,
        "time_unit": period.unit,
        "terms": ["data_set"] if "data_set" in table and table["data_set"].nunique() > 1 else [],
        "scan": scan,
    }
    if "time" in table:
        scan["time"] = names["time"]
    if "stratum" in table:
        scan["strata"] = "stratum"
    if files.role in names:
        attrs[files.role] = names[files.role]
    if files.role == "population":
        attrs["expected"], scan["expected"] = "person_time", "expected"
    return attrs
