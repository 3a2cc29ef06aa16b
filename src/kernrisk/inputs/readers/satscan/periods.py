"""The study period, and the steps of time within it. Here a date is a count of days from 1970."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs.readers.satscan.lines import read_dates

UNITS = {"1": "year", "2": "month", "3": "day", "4": "generic"}
_CODES = {"day": "D", "week": "W", "month": "M", "year": "Y"}


def as_days(times: pd.Series | pd.Index) -> np.ndarray:
    return (
        times.to_numpy("datetime64[D]") if times.dtype.kind == "M" else times.to_numpy()
    ).astype(float)


def as_dates(days: np.ndarray) -> np.ndarray:
    return np.asarray(days).astype("int64").astype("datetime64[D]").astype("datetime64[us]")


@dataclass(frozen=True)
class StudyPeriod:
    """From the day `first` to the day `last`, in steps of `unit`: None if cases have no times."""

    first: float
    last: float
    unit: str | None
    generic: bool

    def spell(self, day: float) -> str | float:
        return int(day) if self.generic else str(np.datetime64(int(day), "D"))

    def __str__(self) -> str:
        return f"{self.spell(self.first)} to {self.spell(self.last)}"

    def times(self, days: np.ndarray) -> np.ndarray:
        """Years and generic times as numbers, and months as their first days."""
        if self.generic:
            return days
        known = np.isfinite(days)
        dates = pd.Series(as_dates(np.where(known, days, 0))).where(known)
        if self.unit == "year":
            return dates.dt.year.to_numpy(float)
        if self.unit == "month":
            dates = dates.dt.to_period("M").dt.start_time
        return dates.to_numpy("datetime64[us]")

    def edges(self, most: int) -> tuple[np.ndarray, str | None]:
        """The bounds of at most `most` steps, and their name if they are longer than the unit."""
        if self.generic:
            step = int(np.ceil((self.last - self.first + 1) / most))
            # As in SaTScan, the steps count back from the end, so that the last is whole.
            starts = np.arange(self.last + 1 - step, self.first, -step)[::-1]
            longer = f"{step} units of time" if step > 1 else None
        else:
            units = {"day": list(_CODES), "month": ["month", "year"]}.get(self.unit or "", ["year"])
            first, last = as_dates(np.array([self.first, self.last]))
            for unit in units:
                steps = pd.period_range(first, last, freq=_CODES[unit])
                if len(steps) <= most:
                    break
            starts, longer = as_days(steps.start_time)[1:], None if unit == self.unit else unit
        return np.r_[self.first, starts, self.last + 1], longer


def stated_days(settings: dict[str, str]) -> tuple[float, float]:
    """The first and the last day, infinite where they are not stated."""
    bounds = []
    for key, default in (("StartDate", -np.inf), ("EndDate", np.inf)):
        if (text := settings.get(key.lower())) is None:
            bounds.append(default)
            continue
        try:
            time = read_dates(pd.Series([text]), Path(key), settings)
        except InputError:
            raise InputError(f"{key}={text} in the parameter file is not a time.") from None
        parts = len(text.replace("-", "/").split("/"))
        if key == "EndDate" and time.dtype.kind == "M" and parts < 3 and text[-1].isdigit():
            time = time.dt.to_period("YM"[parts - 1]).dt.end_time
        bounds.append(as_days(time)[0])
    if bounds[0] > bounds[1]:
        raise InputError("In the parameter file, EndDate is before StartDate. Correct either.")
    return bounds[0], bounds[1]


def whole_units(first: float, last: float, unit: str | None) -> tuple[float, float]:
    """From the start of the year or month of `first` to the end of that of `last`."""
    if unit not in ("year", "month"):
        return first, last
    periods = pd.DatetimeIndex(as_dates(np.array([first, last]))).to_period(_CODES[unit])
    return as_days(periods.start_time)[0], as_days(periods.end_time)[1]
