"""Counts by place and time that are running totals or moving sums, or have lost their zeros."""

import re

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs.options import Reading
from kernrisk.inputs.time.times import read_times

_TIME_NAME = re.compile(
    r"(?i)(date|datum|week|woche|year|jahr)($|[\W_])|(^|[\W_])"
    r"(time|day|month|quarter|period[eo]?|data|fecha|semana|semaine|mois|mes|ann[ée]e|a[ñn]o)($|[\W_])"
)
_CUMULATIVE_NAME = re.compile(
    r"(?i)(^|[\W_])(a?cumul|cum($|[\W_]|case|death)|running|ytd|to.?date)"
)
# An event that should have happened this often fails to happen by chance once in a thousand times.
_SURELY = 7
_REVISED_SHARE = 0.15
# Above this share of cases, binomial counts vary clearly less than Poisson's.
_COMMON = 0.05
_NORMAL_MEDIAN_SIZE = 0.674


def as_panel(
    frame: pd.DataFrame, cases: pd.Series, places: pd.DataFrame, times: pd.Series | None
) -> pd.DataFrame | None:
    """Cases by `place` and `step`, both numbered from 0, in order; None if places do not recur."""
    places = places.loc[cases.index]
    place = places.groupby(list(places.columns), sort=False).ngroup()
    if place.is_unique or (times := _unnamed_times(frame) if times is None else times) is None:
        return None
    step = pd.factorize(times.loc[cases.index], sort=True)[0]
    panel = pd.DataFrame({"place": place, "step": step, "cases": cases}).query("step >= 0")
    return panel.groupby(["place", "step"], as_index=False).sum() if step.max() > 0 else None


def _unnamed_times(frame: pd.DataFrame) -> pd.Series | None:
    """Rows that the fit sums over time are no less wrong for it."""
    for name, column in frame.items():
        if _TIME_NAME.search(str(name)) and not re.search("(?i)person|risk", str(name)):
            try:
                return read_times(column, Reading(), [])
            except InputError:
                continue
    return None


def _means(panel: pd.DataFrame) -> np.ndarray:
    """The cases to be expected from each row's place and step alone."""
    place, step, count = (panel[name].to_numpy() for name in ("place", "step", "cases"))
    by_step = np.bincount(step, count) / np.maximum(np.bincount(step), 1)
    by_place = np.bincount(place, count) / np.maximum(np.bincount(place, by_step[step]), 1e-300)
    return by_place[place] * by_step[step]


def running_totals(panel: pd.DataFrame | None, cases: pd.Series) -> str | None:
    """New cases often fall from one time to the next by chance, even while the trend is up."""
    from scipy.special import ndtr

    if panel is None:
        return None
    place, count, mean = panel["place"].to_numpy(), panel["cases"].to_numpy(), _means(panel)
    # A total for the year to date starts again everywhere at once.
    follows = (np.diff(place) == 0) & (mean[1:] > mean[:-1] / 2)
    change = np.diff(count)[follows]
    spread = np.sqrt(mean[1:] + mean[:-1])[follows]
    by_chance = ndtr((-np.diff(mean)[follows] - 0.5) / spread).sum()
    falls, rises = (change < 0).sum(), (change > 0).sum()
    if falls >= _REVISED_SHARE * rises:
        return None
    too_few_falls = falls <= _REVISED_SHARE * (by_chance - _SURELY)
    # Large new counts may rise every time, but their steps vary at least as Poisson's do.
    scores = np.abs((change - np.diff(mean)[follows]) / spread)[spread > 4]
    too_even = len(scores) >= 100 and np.median(scores) < _NORMAL_MEDIAN_SIZE / 2
    if not (too_few_falls or too_even or _CUMULATIVE_NAME.search(str(cases.name))):
        return None
    return (
        f"Column {cases.name!r} looks like running totals: from one time to the next at a place, "
        f"it rises {rises:,} times and falls {falls:,}. Each case would be counted again at every "
        "later time. If so, give the new cases of each period, the differences of this column."
    )


def moving_sums(
    panel: pd.DataFrame | None, cases: pd.Series, sizes: pd.Series | None
) -> str | None:
    """New cases change from one time to the next at least as much as Poisson's counts do."""
    if panel is None or panel["place"].max() < 10:
        return None
    # Counts whose zeros have no row, as in a summed line list, vary less for that reason alone.
    if panel["cases"].min() == 1 and len(panel) < panel[["place", "step"]].nunique().prod():
        return None
    if sizes is not None and cases.sum() > _COMMON * sizes.loc[cases.index].sum():
        return None
    mean, follows = _means(panel), np.diff(panel["place"]) == 0
    squares = np.diff(panel["cases"].to_numpy() - mean)[follows] ** 2
    variance = (mean[1:] + mean[:-1])[follows]
    # Each pair counts alike, once it has cases enough, so that no city outweighs the rest.
    weight = 1 / (1 + variance)
    seen, due = weight @ squares, weight @ variance
    error = np.sqrt(1.5 * weight**2 @ (2 * variance**2 + variance))
    if seen >= min(0.55 * due, due - 5 * error):
        return None
    return (
        f"Column {cases.name!r} changes too little from one time to the next to hold new cases. "
        "Moving sums, moving averages and prevalent cases count each case several times, which "
        "makes p-values too small. If so, give the new cases of each period, or one period alone."
    )


def absent_zeros(panel: pd.DataFrame | None, cases: pd.Series, sizes: pd.Series) -> str | None:
    """Where many rows have one case, some should have none."""
    if (cases % 1 != 0).any():
        return None
    zeros, ones, twos = ((cases == count).sum() for count in range(3))
    # Chao's lower bound on the number of zeros holds for any mixture of Poisson rates.
    due = ones * (ones - 1) / (2 * (twos + 1))
    if zeros:
        # A join may have restored one row for each place that never has a case.
        absent = 0 if panel is None else panel[["place", "step"]].nunique().prod() - len(panel)
        if min(absent, due, 2 * ones) < 3 * zeros + 2 * _SURELY or sizes.median() < 1 / _COMMON:
            return None
    suspect = due >= _SURELY and ones >= 2 * _SURELY
    evidence = f"{ones:,} rows have one case"
    if panel is not None:
        steps, by_place = panel["step"].nunique(), panel.groupby("place")["cases"]
        gapped, absent = by_place.size() < steps, by_place.ngroups * steps - len(panel)
        if absent:
            evidence = f"{absent:,} of the {absent + len(panel):,} places and times have no row"
        if gapped.sum() >= 5 and not gapped.all():
            # Small counts may have been left out along with the zeros.
            least = by_place.min()
            smaller = least[gapped].median() < least[~gapped].median()
            suspect |= smaller and least[gapped].median() <= cases.min() + 2
    if not suspect:
        return None
    return (
        f"Column {cases.name!r} is {'seldom' if zeros else 'never'} 0, though {evidence}. If rows "
        "with no case, or few, were left out of the table, risk is overstated where populations "
        "are small. Add those rows, each with its population."
    )
