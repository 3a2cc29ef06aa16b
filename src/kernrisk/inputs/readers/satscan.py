"""SaTScan's case file, with its control or population file and its coordinates, as one table."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.names import listing, name_key, refuse_values
from kernrisk.inputs.readers.satscan_files import (
    FileSet,
    find_files,
    read_counts,
    read_dates,
    read_lines,
)
from kernrisk.inputs.readers.values import to_numbers
from kernrisk.inputs.space.coordinate_columns import far_from_origin

_MOST_ROWS = 500_000
_PERIODS = {"D": "day", "W": "week", "M": "month", "Y": "year"}
_RAREST_SCALED_RATE = 0.01
# A formula or an option may call a column by any of these names.
_OTHER_NAMES = {"cases": ("case", "count"), "controls": ("control",), "population": ("pop",)}
_OTHER_NAMES |= {"time": ("date", "year", "month", "day")}


def read_satscan(
    path: Path, expect: Sequence[str], encoding: str | None, timed: bool
) -> pd.DataFrame:
    """A row for each location, time and set of covariates that has anyone in it."""
    files = find_files(path, encoding)
    cases, others = (read_lines(file, encoding) for file in (files.cases, files.others))
    join = _with_controls if files.role == "controls" else _with_population
    table = join(cases, others, files, timed)
    if table.empty:
        raise InputError(f"Every count in {files.cases.name} and {files.others.name} is 0.")
    places = _read_places(files, table["location"], encoding)
    table = table.join(places, on="location").reset_index(drop=True)
    for name in table.filter(like="covariate"):
        levels = pd.Series(table[name].unique()).sort_values()
        order = pd.to_numeric(levels, errors="coerce").sort_values(kind="stable").index
        table[name] = pd.Categorical(table[name], levels[order])
    asked = {name_key(name) for name in expect}
    names = {
        name: next((other for other in (name, *aliases) if other in asked), name)
        for name, aliases in _OTHER_NAMES.items()
    }
    table = table.rename(columns=names)
    table.attrs = places.attrs | {files.role: names[files.role], "cautions": files.cautions}
    return table


def _read_places(files: FileSet, wanted: pd.Series, encoding: str | None) -> pd.DataFrame:
    """`attrs` has the two `axes` in the file's order, their `crs`, and any `crs_caution`."""
    lines, source = read_lines(files.places, encoding), files.places.name
    if lines.shape[1] != 3:
        raise InputError(
            f"{source} has {lines.shape[1] - 1} coordinates a location, and a map takes two."
        )
    places = pd.DataFrame({j: to_numbers(lines[j].rename(f"{j + 1} of {source}")) for j in (1, 2)})
    places = places.assign(location=lines[0])[lines[0].isin(wanted)].dropna().drop_duplicates()
    twice = places["location"].duplicated(keep=False)
    ids = places["location"].rename(f"1 of {source}")
    refuse_values(ids, twice, "gives one location two places", "Keep one line for each.")
    places = places.set_index("location")
    if len(unplaced := wanted[~wanted.isin(places.index)].unique()):
        raise InputError(
            f"{source} has no coordinates for the location(s) {listing(unplaced)}. Add them, or "
            "correct the ids."
        )
    points, stated = places.to_numpy(), files.settings.get("coordinatestype")
    possible = (np.abs(points) <= [90, 180]).all(axis=1).mean() > 0.9
    likely = (points % 1).any() and far_from_origin(points)
    degrees = stated == "1" if stated else bool(possible and likely)
    places.columns = pd.Index(["latitude", "longitude"] if degrees else ["x", "y"])
    places.attrs = {"axes": list(places.columns), "crs": "EPSG:4326" if degrees else "planar"}
    if possible and not stated:
        readings = ["Cartesian x and y", "latitude, then longitude"]
        other = Option("crs", "planar" if degrees else "EPSG:4326")
        places.attrs["crs_caution"] = (
            f"No parameter file gives the type of coordinates in {source}. They were read as "
            f"{readings[degrees]}. For {readings[not degrees]}, give {other}."
        )
    return places


def _records(
    lines: pd.DataFrame, path: Path, count: str, dated: bool, files: FileSet
) -> pd.DataFrame:
    """The lines of a case or control file, with their columns named."""
    records = pd.DataFrame({"location": lines[0], count: read_counts(lines[1], path)})
    if dated:
        records["time"] = read_dates(lines[2], path, files.settings)
    return records.join(_covariates(lines.iloc[:, 2 + dated :]))


def _covariates(columns: pd.DataFrame) -> pd.DataFrame:
    return columns.set_axis([f"covariate{j + 1}" for j in range(columns.shape[1])], axis=1)


def _add_up(table: pd.DataFrame, counts: list[str]) -> pd.DataFrame:
    keys = [name for name in table.columns if name not in counts]
    table = table.groupby(keys, dropna=False, sort=False, as_index=False)[counts].sum()
    return table[table[counts].sum(axis=1) > 0]


def _with_controls(
    cases: pd.DataFrame, controls: pd.DataFrame, files: FileSet, timed: bool
) -> pd.DataFrame:
    def is_dated(lines: pd.DataFrame) -> bool:
        stated = files.settings.get("precisioncasetimes") != "0"
        return stated and 2 in lines and lines[2].str.match(r"-?\d").mean() > 0.5

    dated = is_dated(cases)
    parts = [
        _records(cases, files.cases, "cases", dated, files),
        _records(controls, files.others, "controls", dated and is_dated(controls), files),
    ]
    table = pd.concat(parts, ignore_index=True)
    # A column that one file lacks cannot be a covariate.
    lopsided = parts[0].columns.symmetric_difference(parts[1].columns)
    table = table.drop(columns=[name for name in lopsided if name.startswith("covariate")])
    return _add_up(
        table if timed else table.drop(columns="time", errors="ignore"), ["cases", "controls"]
    )


def _with_population(
    lines: pd.DataFrame, census: pd.DataFrame, files: FileSet, timed: bool
) -> pd.DataFrame:
    """As in SaTScan, the population changes linearly between censuses and is constant beyond."""
    if census.shape[1] < 3:
        raise InputError(f"{files.others.name} needs a location, a time and a population a line.")
    extra, precision = (
        lines.shape[1] - (census.shape[1] - 1),
        files.settings.get("precisioncasetimes"),
    )
    dated = extra > 0 and precision != "0"
    if extra < 0 or (extra > 1 and not files.settings):
        raise InputError(
            f"{files.others.name} has {census.shape[1] - 3} covariate(s), so {files.cases.name} "
            f"should have a location, a count, perhaps a time, and as many covariates. It has "
            f"{lines.shape[1]} columns."
        )
    cases = _records(
        lines.iloc[:, : census.shape[1] - 1 + dated], files.cases, "cases", dated, files
    )
    keys = ["location", *cases.filter(like="covariate")]
    people = _covariates(census.iloc[:, 3:]).assign(
        location=census[0],
        time=read_dates(census[1], files.others, files.settings, census=True),
        population=read_counts(census[2], files.others),
    )
    known = _censuses(people, keys, files)
    totals = cases.groupby(keys)["cases"].sum()
    stranded = totals[(totals > 0) & ~(known.sum(axis=1).reindex(totals.index) > 0)]
    if len(stranded):
        raise InputError(
            f"{files.cases.name} has cases where {files.others.name} has no population: "
            f"{listing(' '.join(np.atleast_1d(key)) for key in stranded.index)}. Correct either."
        )
    changing = known.shape[1] > 1
    if timed and dated and changing:
        table = _by_period(cases, known, files)
    else:
        mean = (
            _at(known, _study_period(cases, known, files)).mean(axis=1)
            if changing
            else known.squeeze(axis=1)
        )
        table = pd.DataFrame({"cases": totals, "population": mean}, known.index).fillna(0)
    table = _as_rare_events(table[table.sum(axis=1) > 0], files).reset_index()
    if timed and dated and not changing:
        rest = table.assign(cases=0.0, population=table["population"] - table["cases"])
        table = pd.concat([cases.assign(population=cases["cases"]), rest], ignore_index=True)
        return _add_up(table, ["cases", "population"])
    return table


def _censuses(people: pd.DataFrame, keys: list[str], files: FileSet) -> pd.DataFrame:
    """A column for each census. A location that one census lacks has its others to go by."""
    known = people.pivot_table("population", keys, "time", aggfunc="sum")
    counted = known.notna().groupby("location").transform("any")
    by_day = known.fillna(0).where(counted).T.set_axis(_days(known.columns, files))
    if not counted.all(axis=None):
        by_day = by_day.interpolate("index", limit_direction="both")
    return by_day.set_axis(known.columns).T


def _as_rare_events(table: pd.DataFrame, files: FileSet) -> pd.DataFrame:
    """SaTScan's Poisson model takes expected counts or thousands as well as people."""
    if (table["population"] == 0).any():
        key = table.index[table["population"] == 0][0]
        raise InputError(f"{files.others.name} has no population for the cases at {key}.")
    highest = (table["cases"] / table["population"]).max()
    if highest <= 1:
        return table
    factor = 10 ** np.ceil(np.log10(highest / _RAREST_SCALED_RATE))
    files.cautions.append(
        f"Some cases outnumber their population in {files.others.name}, so it was taken as "
        f"relative sizes and multiplied by {factor:,.0f}. The intercept and the fitted "
        "probabilities then mean nothing; relative risks are unchanged."
    )
    return table.assign(population=table["population"] * factor)


def _days(times: pd.Series | pd.Index, files: FileSet) -> np.ndarray:
    """Times on one scale. A plain year stands for its middle."""
    if times.dtype.kind == "M":
        return times.to_numpy("datetime64[D]").astype(float)
    numbers = times.to_numpy(float)
    return numbers if files.generic(numbers) else (numbers + 0.5 - 1970) * 365.2425


def _at(known: pd.DataFrame, days: tuple[np.ndarray, np.ndarray]) -> pd.DataFrame:
    """Each group's population at the wanted days, from those of the censuses."""
    wanted, censuses = days
    weights = [np.interp(wanted, censuses, unit) for unit in np.eye(len(censuses))]
    return pd.DataFrame(known.to_numpy() @ weights, known.index)


def _study_period(
    cases: pd.DataFrame, known: pd.DataFrame, files: FileSet
) -> tuple[np.ndarray, np.ndarray]:
    censuses = _days(known.columns, files)
    if stated := [files.settings[key] for key in ("startdate", "enddate") if key in files.settings]:
        span = _days(read_dates(pd.Series(stated), files.cases, files.settings, census=True), files)
    else:
        span = _days(cases["time"], files) if "time" in cases else censuses
    edges = np.linspace(span.min(), span.max(), 101)
    return (edges[1:] + edges[:-1]) / 2, censuses


def _by_period(cases: pd.DataFrame, known: pd.DataFrame, files: FileSet) -> pd.DataFrame:
    """Cases and population in each period from the first case to the last."""
    times, most = cases["time"], max(_MOST_ROWS // len(known), 12)
    if times.dtype.kind == "M":
        units = "MY" if (times.dt.day == 1).all() else "DWMY"
        spans = {unit: pd.period_range(times.min(), times.max(), freq=unit) for unit in units}
        unit = next((unit for unit in units if len(spans[unit]) <= most), "Y")
        starts, grouped = spans[unit].start_time, unit != units[0] and _PERIODS[unit]
        lengths = np.asarray(((spans[unit] + 1).start_time - starts).days)
        middles = _days(starts, files) + lengths / 2
    else:
        step = int(np.ceil((times.max() - times.min() + 1) / most))
        starts = pd.Index(np.arange(times.min(), times.max() + 1, step))
        grouped, lengths = step > 1 and f"{step} units of time", np.ones(len(starts))
        middles = _days(starts + (step - 1) / 2, files)
    if grouped:
        files.cautions.append(f"The cases were grouped by {grouped}, as the population changes.")
    people = _at(known, (middles, _days(known.columns, files))) * (lengths / lengths.mean())
    population = people.set_axis(starts.rename("time"), axis=1).stack()
    cases = cases.assign(time=starts[starts.searchsorted(times, side="right") - 1])
    counts = cases.groupby(population.index.names)["cases"].sum()
    return pd.DataFrame(
        {"cases": counts.reindex(population.index), "population": population}
    ).fillna(0)
