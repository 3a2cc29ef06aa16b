"""Areas' names and codes, matched as two files spell them."""

import re
import unicodedata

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
    exact = pd.Index(known).dropna().unique()
    keys = exact.map(loose_key)
    unclear = keys.duplicated(keep=False)
    loose = dict(zip(keys[~unclear], exact[~unclear], strict=True))

    def meant(distinct: pd.Series) -> pd.Series:
        return distinct.where(distinct.isin(exact), [loose.get(loose_key(one)) for one in distinct])

    return per_distinct(ids, meant)


def one_spelling(ids: pd.Series) -> pd.Series:
    """Ids that differ only loosely take the commonest of their spellings."""
    counts = ids.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    return match_ids(ids, counts.index[~counts.index.map(loose_key).duplicated()])
