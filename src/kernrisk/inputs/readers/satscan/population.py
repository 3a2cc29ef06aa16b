"""The Poisson model's population between its censuses, and the cases expected of it."""

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs.names import listing
from kernrisk.inputs.readers.satscan.periods import StudyPeriod

_MOST_ROWS = 500_000
_DAYS_A_YEAR = 365.2425
_DAYS_FROM_JULY = 184
_MOMENT = 1e-9


def with_population(
    cases: pd.DataFrame,
    people: pd.DataFrame,
    period: StudyPeriod,
    timed: bool,
    by_covariate: bool,
    cautions: list[str],
) -> pd.DataFrame:
    """Cases, population, person-time and expected cases, for each group and step of time.

    Both tables have the columns that name a group, and `day`. Unless `by_covariate`, a table
    that would be too long is summed over the covariates rather than over time.
    """
    keys = [name for name in people if name not in ("day", "whole_day", "population")]
    sets = [key for key in keys if key == "data_set"]
    known = _on_shared_days(people, keys, sets, period, cautions)
    days = known.columns.to_numpy(float)
    span = np.array([period.first, period.last + 1])
    totals = cases.groupby(keys)["cases"].sum()
    exposure = (known @ _integrals(days, span))[0]
    _refuse_stranded(totals[(totals > 0) & ~(exposure.reindex(totals.index) > 0)])

    # Indirect standardisation: each category has its own rate, the same everywhere and always.
    both = pd.DataFrame({"cases": totals.reindex(known.index).fillna(0), "exposure": exposure})
    categories = [key for key in keys if key != "location"] or np.zeros(len(both))
    sums = both.groupby(categories).transform("sum")
    expected = known.mul((sums["cases"] / sums["exposure"]).fillna(0), axis=0)

    edges = span
    if timed:
        edges, longer = period.edges(max(_MOST_ROWS // len(known), 12))
        if longer and not by_covariate:
            keys = ["location", *sets]
            known, expected = (table.groupby(keys).sum() for table in (known, expected))
            edges, longer = period.edges(max(_MOST_ROWS // len(known), 12))
        if longer:
            cautions.append(f"The cases were grouped by {longer}, to stay near 500,000 rows.")
    lengths, integrals = np.diff(edges), _integrals(days, edges)
    middles = edges[1:] - np.where(np.isin(lengths, (365, 366)), _DAYS_FROM_JULY, lengths / 2)
    sizes = _weights(days, middles) if timed else integrals / lengths
    columns = {
        "population": known.to_numpy() @ sizes,
        "person_time": known.to_numpy() @ integrals / (1 if period.generic else _DAYS_A_YEAR),
        "expected": expected.to_numpy() @ integrals,
    }
    table = known.index.to_frame(index=False).loc[np.repeat(range(len(known)), len(lengths))]
    table = table.assign(day=np.tile(edges[:-1], len(known))).set_index([*keys, "day"])
    step = edges.searchsorted(cases["day"], side="right") - 1 if timed else 0
    counts = cases.assign(day=edges[step]).groupby([*keys, "day"])["cases"].sum()
    table["cases"] = counts.reindex(table.index).fillna(0)
    table = table.assign(**{name: values.ravel() for name, values in columns.items()})
    _refuse_stranded(table.query("cases > 0 and person_time <= 0")["cases"].droplevel("day"))
    return table[table["person_time"] > 0].reset_index().drop(columns=[] if timed else "day")


def _on_shared_days(
    people: pd.DataFrame, keys: list[str], sets: list[str], period: StudyPeriod, cautions: list[str]
) -> pd.DataFrame:
    """A row for each group, and a column for each instant at which some population turns.

    A census that names a day holds throughout that day, so it gives two instants. The first is
    just after midnight, where the census of the day before may end.
    """
    whole = people[people["whole_day"]]
    starts = people.assign(day=people["day"] + _MOMENT * people["day"].isin(whole["day"] + 1))
    turns = pd.concat([starts, whole.assign(day=whole["day"] + 1)])
    days = np.sort(turns["day"].unique())
    parts, lacking = [], []
    for _, one in turns.groupby(sets or np.zeros(len(turns))):
        known = one.groupby([*keys, "day"])["population"].sum().unstack("day")
        own = known.columns.to_numpy(float)
        matters = _integrals(own, np.array([period.first, period.last + 1]))[:, 0] > 0
        counted = known.loc[:, matters].notna().groupby("location").any().all(axis=1)
        lacking += list(counted.index[~counted])
        values = known.fillna(0).to_numpy()
        values = values if len(own) == len(days) else values @ _weights(own, days)
        parts.append(pd.DataFrame(values, known.index, days))
    if lacking:
        cautions.append(
            f"Some census lacks the location(s) {listing(dict.fromkeys(lacking))}. As in SaTScan, "
            "their population is 0 at that time, and changes linearly from there. If they were "
            "not empty, add their lines to the population file."
        )
    return pd.concat(parts)


def _weights(censuses: np.ndarray, instants: np.ndarray) -> np.ndarray:
    """Each census's share in the population at each instant: linear between, constant beyond."""
    return np.array([np.interp(instants, censuses, unit) for unit in np.eye(len(censuses))])


def _integrals(censuses: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Those shares, integrated over each step. The midpoint rule is exact between the turns."""
    knots = np.union1d(edges, np.clip(censuses, edges[0], edges[-1]))
    pieces = _weights(censuses, (knots[1:] + knots[:-1]) / 2) * np.diff(knots).round(6)
    return np.add.reduceat(pieces, knots.searchsorted(edges[:-1]), axis=1)


def _refuse_stranded(cases: pd.Series) -> None:
    if len(cases):
        groups = (" ".join(map(str, np.atleast_1d(key))) for key in cases.index.unique())
        raise InputError(
            f"The case file has cases where the population file has no population: "
            f"{listing(groups)}. Correct either."
        )
