"""What the converters of columns share: the marks for missing, and work on distinct cells."""

from collections.abc import Callable

import numpy as np
import pandas as pd

TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
# Past this a number counts as infinite: it is a code for missing, and its square would overflow.
LARGEST_NUMBER = 1e30

_MISSING_WORDS = ["na", "n/a", "n.a.", "nan", "nat", "null", "<na>", "#n/a", "#null!", "\\n"]
_MISSING = [
    *(spell(word) for word in _MISSING_WORDS for spell in (str.lower, str.upper, str.title)),
    *["", ".", "..", "-", "--", "–", "—", "?", "†", "‡", "NaN", "NaT"],
    *["#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?"],
]


def as_text(values: pd.Series) -> pd.Series:
    """Trimmed text, missing wherever the cell is empty or holds a mark such as NA or †."""
    text = values.astype(TEXT).str.strip()
    text.attrs = {}
    return text.mask(text.isin(_MISSING))


def per_distinct(text: pd.Series, convert: Callable[[pd.Series], pd.Series]) -> pd.Series:
    """Convert each distinct cell once: long columns repeat few values."""
    codes, distinct = pd.factorize(text)
    converted = convert(pd.Series(distinct, name=text.name, dtype=TEXT))
    return pd.Series(converted.array.take(codes, allow_fill=True), index=text.index, name=text.name)
