"""One data set's cases and its controls or censuses, with their columns named."""

from pathlib import Path

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs.names import refuse_values
from kernrisk.inputs.readers.satscan.files import GENERIC_TIME, FileSet
from kernrisk.inputs.readers.satscan.lines import (
    UNSPECIFIED,
    names_a_day,
    read_counts,
    read_dates,
    read_lines,
)
from kernrisk.inputs.readers.satscan.periods import UNITS, as_days

_PRECISION, _NO_TIMES = "precisioncasetimes", "0"
_COARSER = {"2": r"\d{1,4}", "3": r"\d{1,4}([-/.*]\d+)?"}


def read_data_set(files: FileSet, encoding: str | None) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Each table has `location`, its count, any covariates, and `day` if it has times.

    If the settings lack the precision of the times, that which the cases show is added.
    """
    lines = read_lines(files.cases, encoding, files.source("cases"))
    others = files.others and read_lines(files.others, encoding, files.source("others"))
    if files.role == "population":
        assert files.others is not None and others is not None
        return _with_censuses(lines, others, files.others, files)
    dated = _is_dated(lines, files)
    if files.role == "none" and not dated:
        raise InputError(
            f"{files.cases.name} holds cases alone, without times. Put its controls in "
            f"{files.cases.stem}.ctl or its population in {files.cases.stem}.pop, in the same "
            "folder, or give each case its time."
        )
    files.settings.setdefault(_PRECISION, _precision(lines[2], files) if dated else _NO_TIMES)
    cases = _records(lines, files.cases, "cases", dated, files)
    if files.others is None or others is None:
        return cases, None
    return cases, _records(others, files.others, "controls", _is_dated(others, files), files)


def _is_dated(lines: pd.DataFrame, files: FileSet) -> bool:
    stated = files.settings.get(_PRECISION) != _NO_TIMES
    return stated and 2 in lines and lines[2].str.match(r"-?\d").mean() > 0.5


def _precision(times: pd.Series, files: FileSet, short_years: bool = False) -> str:
    times = times.drop_duplicates()
    whole = times.str.fullmatch(r"-?\d+")
    if whole.mean() <= 0.5:
        return "3" if names_a_day(times).any() else "2"
    if short_years and times.str.fullmatch(r"\d\d").all():
        return "1"
    return GENERIC_TIME if files.generic(times[whole].to_numpy(float)) else "1"


def _records(
    lines: pd.DataFrame, path: Path, count: str, dated: bool, files: FileSet
) -> pd.DataFrame:
    if 1 not in lines:
        raise InputError(f"{path.name} needs a location and a count a line.")
    records = pd.DataFrame({"location": lines[0], count: read_counts(lines[1], path)})
    if dated:
        records["day"] = as_days(read_dates(lines[2], path, files.settings))
        if coarse := _COARSER.get(files.settings[_PRECISION]):
            times, unit = lines[2].rename(f"time of {path.name}"), UNITS[files.settings[_PRECISION]]
            fix = "Complete those dates, or lower PrecisionCaseTimes."
            refuse_values(times, times.str.fullmatch(coarse), f"names no {unit}", fix)
    return records.join(_covariates(lines.iloc[:, 2 + dated :]))


def _covariates(columns: pd.DataFrame) -> pd.DataFrame:
    return columns.set_axis([f"covariate{j + 1}" for j in range(columns.shape[1])], axis=1)


def _with_censuses(
    lines: pd.DataFrame, census: pd.DataFrame, path: Path, files: FileSet
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A census of no stated time has no `day` yet: it will be the first of the study."""
    if census.shape[1] < 3:
        raise InputError(f"{path.name} needs a location, a time and a population a line.")
    extra, precision = lines.shape[1] - (census.shape[1] - 1), files.settings.get(_PRECISION)
    if extra < 0 or (extra > 1 and not files.settings):
        raise InputError(
            f"{path.name} has {census.shape[1] - 3} covariate(s), so {files.cases.name} "
            f"should have a location, a count, perhaps a time, and as many covariates. It has "
            f"{lines.shape[1]} columns."
        )
    dated = extra > 0 and precision != _NO_TIMES
    stated = census[1][census[1].str.lower() != UNSPECIFIED]
    of_censuses = _precision(stated, files, True) if len(stated) else _NO_TIMES
    if precision is None:
        in_years = of_censuses == "1" and (stated.nunique() > 1 or stated.str.len().max() == 2)
        precision = _precision(lines[2], files, in_years) if dated else _NO_TIMES
    files.settings[_PRECISION] = precision
    lines = lines.iloc[:, : census.shape[1] - 1 + dated]
    cases = _records(lines, files.cases, "cases", dated, files)
    people = _covariates(census.iloc[:, 3:]).assign(population=read_counts(census[2], path))
    people.insert(0, "location", census[0])
    days = pd.Series(np.nan, census.index)
    # The time of a lone census is of no account, and is often a stand-in such as 0.
    if census[1].nunique() > 1:
        generic = of_censuses == GENERIC_TIME and precision == _NO_TIMES
        settings = {_PRECISION: GENERIC_TIME} if generic else files.settings
        days[stated.index] = as_days(read_dates(stated, path, settings, census=True))
    whole_day = names_a_day(census[1]) & (precision != GENERIC_TIME)
    return cases, people.assign(day=days, whole_day=whole_day)
