"""Bands of age or of years that overlap, so that some rows count the people of others again."""

import re
from itertools import combinations

import numpy as np
import pandas as pd

_MOST_BANDS = 40
_NUMBER, _UNIT = r"(\d{1,4})", r"(?: ?(?:y|yrs?|years?|ans|años|jahre)(?: old)?)?"
_BEFORE = r"(?:age[sd]?[ _]?|y)?"
_BOTH_ENDS = re.compile(rf"{_BEFORE}{_NUMBER}(?:(?: ?[-–] ?| to ){_NUMBER})?{_UNIT}")
_FROM = re.compile(
    rf"{_BEFORE}(?:(?:>=?|≥|over|_ge) ?{_NUMBER}"
    rf"|{_NUMBER}{_UNIT} ?(?:\+|plus|(?:and|or) \w+)){_UNIT}"
)
_UNDER = re.compile(rf"{_BEFORE}(?:<|under|_lt) ?{_NUMBER}{_UNIT}")


def _ends(label: str) -> tuple[float, float] | None:
    label = label.casefold()
    if found := _BOTH_ENDS.fullmatch(label):
        low, high = float(found[1]), float(found[2] or found[1])
        return (low, high) if low <= high else None
    if found := _FROM.fullmatch(label):
        return float(found[1] or found[2]), np.inf
    return (found := _UNDER.fullmatch(label)) and (0, float(found[1]))


def overlap_caution(
    name: str, codes: np.ndarray, levels: pd.Index, places: np.ndarray
) -> str | None:
    """Bands such as 0-5 and 5-10 share an end, and do not overlap. Places may band differently."""
    used = np.unique(codes) if len(levels) <= _MOST_BANDS else ()
    bands = {code: ends for code in used if (ends := _ends(levels[code]))}
    for (one, (low, high)), (other, (start, end)) in combinations(bands.items(), 2):
        if low < end and start < high:
            here, there = (np.unique(places[codes == code]) for code in (one, other))
            if len(np.intersect1d(here, there)) > max(len(here), len(there), 2) / 2:
                return (
                    f"Column {name!r} has bands that overlap at the same places, such as "
                    f"{levels[one]!r} and {levels[other]!r}. If they count the same people twice, "
                    "keep only bands that do not overlap."
                )
    return None
