"""A rate where a count of cases should be."""

import re

import numpy as np
import pandas as pd

from kernrisk.inputs.readers.values import to_numbers

_RATE_WORDS = r"rates?|ratio|per\d*k?|\d+k|pct|perc|percent(age)?|prop(ortion)?|smr|sir|tasa|taux"
_LOOSER_WORDS = r"incidence|prevalence|mortality|risk|asr|inzidenz"
_BASES = 10.0 ** np.arange(7)
_ROWS_TRIED = 2000
_FEWEST_ROWS = 10


def rate_as_count(frame: pd.DataFrame, cases: pd.Series, sizes: pd.Series) -> str | None:
    """The name may show it, or the column that it was computed from, or its own digits."""
    usable = (cases > 0) & (sizes > 0)
    values, sizes = cases[usable].head(_ROWS_TRIED), sizes[usable].head(_ROWS_TRIED)
    fractional = (values % 1 != 0).mean() > 0.5
    words = f"{_RATE_WORDS}|{_LOOSER_WORDS}" if fractional else _RATE_WORDS
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(cases.name)).lower()
    # A count may be per week.
    name = re.sub(r"per[\W_]+(?!\d|cent|thous|mill|hundred|capita)", "", name)
    named = re.search(rf"(^|[\W_])({words})($|[\W_\d])|%", name)
    numerator, implied = None, False
    if len(values) >= _FEWEST_ROWS and sizes.std() > 0.05 * sizes.mean():
        rounding = _rounding(values.to_numpy())
        numerator = _numerator(frame, values, sizes, rounding)
        implied = _implies_whole_counts(values.to_numpy(), sizes.to_numpy(), rounding)
        implied |= (fractional or values.median() >= 10) and _ignores_size(values, sizes)
    if not (named or numerator or implied):
        return None
    fix = f"Use {numerator!r}" if numerator else "Use the number of cases"
    return (
        f"Column {cases.name!r} looks like a rate, but was taken as a count of cases. That makes "
        f"small populations seem at high risk, and every p-value wrong. {fix} as the outcome."
    )


def _rounding(values: np.ndarray) -> float:
    """Half a unit in the last decimal place, and a little more for rounding twice."""
    exact = (d for d in range(6) if np.allclose(values, values.round(d), rtol=0, atol=1e-9))
    return 0.6 * 10.0 ** -next(exact, 6)


def _numerator(
    frame: pd.DataFrame, values: pd.Series, sizes: pd.Series, rounding: float
) -> str | None:
    """A column of counts that, over `sizes`, is in proportion to `values`."""
    for name, column in frame.loc[values.index].items():
        if name == values.name or not pd.api.types.is_scalar(column.iloc[0]):
            continue
        counts = to_numbers(column, decimal=column.attrs.get("decimal") or ".", strict=False)
        known = counts > 0
        if known.mean() < 0.5 or (counts[known] % 1 != 0).any() or values.nunique() < 5:
            continue
        ratio = (counts / sizes)[known]
        fitted = ratio * (values[known] / ratio).median()
        if (abs(fitted - values[known]) <= 0.01 * fitted + min(rounding, 0.05)).mean() > 0.95:
            return str(name)
    return None


def _implies_whole_counts(values: np.ndarray, sizes: np.ndarray, rounding: float) -> bool:
    """Whether, as a rate per some power of ten, they give whole cases too often for chance."""
    for base in _BASES:
        counts, slack = values * sizes / base, rounding * sizes / base
        telling = slack < 0.2
        whole = (np.abs(counts - counts.round()) <= slack) & (counts > 0.5)
        distinct = len(np.unique(counts[telling]))
        if distinct >= 2 * _FEWEST_ROWS and whole[telling].mean() > 0.95:
            return True
    return False


def _ignores_size(values: pd.Series, sizes: pd.Series) -> bool:
    """Counts grow in proportion to their populations, and rates do not."""
    x, y = np.log(sizes.to_numpy()), np.log(values.to_numpy())
    slope, intercept = np.polyfit(x, y, 1)
    error = np.std(y - slope * x - intercept) / (x.std() * np.sqrt(len(x)))
    return bool(abs(slope) + 2 * error < 0.3 and x.std() > 0.5)
