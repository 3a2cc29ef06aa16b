"""Codes for a missing value, such as -999, that a file does not declare."""

import re

import numpy as np
import pandas as pd

from kernrisk.base.errors import Option
from kernrisk.inputs.names import listing, name_rows

# Surveys use runs of one digit, or of nines with another at the end. The rest are rasters' codes.
_CODE = re.compile(
    r"-[1-9]|9|-?(9+[5-9]|77+|88+|666+|1111+)(\.9+)?|-(\d)\3\3+|-9+0+"
    r"|255|-3276[78]|32767|65535|-2147483648|-?10{20}"
)
_EXTREMES = 8


def code_cautions(predictors: pd.DataFrame) -> list[str]:
    cautions = []
    for name, column in predictors.select_dtypes("number").items():
        if codes := _find_codes(column.to_numpy(float)):
            coded = column.isin(codes)
            others = column[~coded]
            cautions.append(
                f"Column {name!r} is {listing((f'{code:.10g}' for code in codes), quote=False)} in "
                f"{name_rows(coded)}, far from its other values of {others.min():.6g} to "
                f"{others.max():.6g}. That was taken as a number. If it is a code for missing, "
                f"empty those cells, and leave their rows out with {Option('missing', 'drop')}."
            )
    return cautions


def count_code_cautions(counts: pd.DataFrame) -> list[str]:
    """Counts have long tails, so there a code must be a run of nines that recurs."""
    nines = 10.0 ** np.arange(2, 10) - 1
    coded = [n for n, c in counts.items() if c.max() in nines and (c == c.max()).sum() > 1]
    return code_cautions(counts[coded])


def _find_codes(values: np.ndarray) -> list[float]:
    """The outermost values, where all look like codes and a gap parts them from the rest."""
    distinct, counts = np.unique(values, return_counts=True)

    def outermost(ordered: np.ndarray) -> int:
        # Single precision turns -999.9 into -999.90002.
        spelt = (
            f"{value:.0f}" if value % 1 == 0 else f"{value:.7g}" for value in ordered[:_EXTREMES]
        )
        return [*(bool(_CODE.fullmatch(text)) for text in spelt), False].index(False)

    found: list[float] = []
    low, high = outermost(distinct), outermost(distinct[::-1])
    for n in range(min(high, len(distinct) - 2), 0, -1):
        rest = distinct[min(low, len(distinct) - n - 2) : -n]
        gap, span, times = distinct[-n] - rest[-1], np.ptp(rest), counts[-n:].sum()
        # The thin tail of a count may well hold a 9.
        telling = distinct[-n] > 9 or (gap > 3 and times > 4) or gap > 4 * span
        if gap >= span * (0.5 if times > 1 else 1) and telling:
            found, distinct = [*distinct[-n:]], distinct[:-n]
            break
    for n in range(min(low, len(distinct) - 2), 0, -1):
        code, rest = distinct[n - 1], distinct[n:]
        gap, step = rest[0] - code, np.diff(rest).min()
        only_negative = code < 0 <= rest[0] and (code <= -7 or gap > 2 * step)
        if code < 0 and (only_negative or gap > max(np.ptp(rest), 3 * step)):
            return [*distinct[:n], *found]
    return found
