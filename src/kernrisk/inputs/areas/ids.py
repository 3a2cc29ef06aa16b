"""Areas' names and codes, matched as two files spell them."""

import re
import unicodedata
from collections import Counter

import pandas as pd

from kernrisk.inputs.readers.cells import as_text, per_distinct


def as_ids(column: pd.Series) -> pd.Series:
    """Trimmed text, without the ".0" that a whole number gains in a column of floats."""
    return as_text(column).str.replace(r"^(\d+)\.0$", r"\1", regex=True)


def loose_key(text: str) -> str:
    """An id without its case, accents, stray spaces, leading zeros and decimal zeros."""
    letters = unicodedata.normalize("NFKD", text.casefold().lstrip("'"))
    plain = " ".join(re.sub("[\u0300-\u036f\u200b\ufeff]", "", letters).split())
    whole = re.fullmatch(r"0*(\d+)([.,]0+)?", plain)
    return whole[1] if whole else plain


def match_ids(ids: pd.Series, known: pd.Series | pd.Index) -> pd.Series:
    """The one of `known` that each id means, or missing. An exact spelling comes first."""
    spelt = set(known.dropna().tolist())
    keys = {one: loose_key(one) for one in spelt}
    sharers = Counter(keys.values())
    loose = {key: one for one, key in keys.items() if sharers[key] == 1}

    def meant(distinct: pd.Series) -> pd.Series:
        found = [one if one in spelt else loose.get(loose_key(one)) for one in distinct.tolist()]
        return pd.Series(found, dtype=distinct.dtype)

    return per_distinct(ids, meant)


def one_spelling(ids: pd.Series) -> pd.Series:
    """Ids that differ only loosely take the commonest of their spellings."""
    counts = ids.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    return match_ids(ids, counts.index[~counts.index.map(loose_key).duplicated()])
