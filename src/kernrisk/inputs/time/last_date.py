"""The last date of a scan: leaving out what follows it, and noticing reports that are late."""

import numpy as np
import pandas as pd
from scipy.special import pdtr

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.readers.values import to_dates

_DAY = pd.Timedelta(days=1)
_END = Option("end")
# The last steps look incomplete if they hold under this share of the usual, beyond this chance.
_SHORT, _BY_CHANCE = 0.6, 0.005
_LAST_STEPS, _COMPARED = 4, 8


def on_time_axis(
    end: object, times: np.ndarray, epoch: pd.Timestamp | None, day_first: bool | None
) -> float:
    """`end` in the terms of `times`. A date stands for the whole day, or month, that holds it."""
    if epoch is None:
        try:
            return float(end)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            raise InputError(_END, f" must be a number, as the times are, not {end!r}.") from None
    try:
        date = to_dates(pd.Series([str(end)], name="end"), day_first=day_first).iloc[0]
    except InputError:
        date = pd.NaT
    if pd.isna(date):
        raise InputError(_END, f" must be a date, written as 2024-01-31, not {end!r}.")
    dates = epoch + pd.to_timedelta(np.unique(times), unit="D")
    if (dates != dates.normalize()).any() and date == date.normalize():
        date += _DAY - pd.Timedelta(seconds=1)
    elif (dates.day == 1).all():
        date = date.replace(day=1)
    return (date - epoch) / _DAY


def _usual(totals: np.ndarray, count: int, lag: int) -> np.ndarray:
    starts = range(lag, min(len(totals) - count + 1, lag * (_COMPARED + 1)), lag)
    return np.median([totals[start : start + count] for start in starts], axis=0)


def late_report_cautions(
    times: np.ndarray, cases: np.ndarray, end: float, step: float, dated: bool
) -> list[str]:
    """The last steps are set against earlier ones: for days, those of the same weekdays."""
    back = np.floor((end - times) / step + 0.2 * (step > 27)).astype(int)
    totals = np.bincount(back, cases)
    weekly = step == 1 and len(totals) >= 14 + _LAST_STEPS
    # Numbered steps may be days or not, so they must look short both ways.
    lags = [7] * weekly + [_LAST_STEPS] * (not (weekly and dated))
    for count in range(min(_LAST_STEPS, len(totals) - max(lags)), 0, -1):
        usual, found = min((_usual(totals, count, lag) for lag in lags), key=sum), totals[:count]
        short = (found <= _SHORT * usual).all()
        if short and found.sum() < usual.sum() and pdtr(found.sum(), usual.sum()) < _BY_CHANCE:
            unit = "day" if dated and step == 1 else "step"
            which = f"The last {unit} has" if count == 1 else f"The last {count} {unit}s have"
            return [
                f"{which} {found.sum():,.0f} cases, where about {usual.sum():,.0f} are usual, so "
                "the reports look incomplete. Places that report promptly can then pass for a "
                f"cluster, and an outbreak elsewhere can be missed. Consider an earlier {_END}."
            ]
    return []
