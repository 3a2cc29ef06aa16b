"""Areas' names and codes, matched as two files spell them."""

import re
import unicodedata
from collections import Counter

import pandas as pd

from kernrisk.inputs.readers.cells import as_text, per_distinct

# The Census Bureau puts a summary level before each code, and Excel's ="01001" keeps its zero.
_WRAPPED_CODE = re.compile(r'\d{3}[0-9a-z]{2,4}us(\d+)|="(\d+)"')
_KIND_OF_AREA = re.compile(r" (county|co\.?|parish|borough|district|province)(, [a-z]{2})?$")


def as_ids(column: pd.Series) -> pd.Series:
    """Trimmed text, without the ".0" that a whole number gains in a column of floats."""
    return as_text(column).str.replace(r"^(\d+)\.0$", r"\1", regex=True)


def loose_key(text: str) -> str:
    """An id without its case, accents, stray spaces, leading zeros and decimal zeros."""
    letters = unicodedata.normalize("NFKD", text.casefold().lstrip("'"))
    plain = " ".join(re.sub("[\u0300-\u036f\u200b\ufeff]", "", letters).split())
    if wrapped := _WRAPPED_CODE.fullmatch(plain):
        plain = wrapped[1] or wrapped[2]
    whole = re.fullmatch(r"0*(\d+)([.,]0+)?", plain)
    return whole[1] if whole else plain


def _bare_name(key: str) -> str:
    """A name without its punctuation, or a last word such as County. Codes keep theirs."""
    if re.search(r"\d", key):
        return key
    name = re.sub(r"\bsaint\b", "st", _KIND_OF_AREA.sub("", key)).replace("&", "and")
    return re.sub(r"[\W_]", "", name) or key


def _unshared(keys: dict[str, str]) -> dict[str, str]:
    """The owner of each key that has only one."""
    sharers = Counter(keys.values())
    return {key: one for one, key in keys.items() if sharers[key] == 1}


def match_ids(ids: pd.Series, known: pd.Series | pd.Index) -> pd.Series:
    """The one of `known` that each id means, or missing. An exact spelling comes first.

    A bare name comes last, and matches only if no other on either side has it.
    """
    spelt = set(known.dropna().tolist())
    keys = {one: loose_key(one) for one in spelt}
    loose = _unshared(keys)

    def meant(distinct: pd.Series) -> pd.Series:
        found = [one if one in spelt else loose.get(loose_key(one)) for one in distinct.tolist()]
        if None in found:
            given = [loose_key(one) for one in distinct.tolist()]
            bare = _unshared({one: _bare_name(key) for one, key in keys.items()})
            meaning = _unshared({key: _bare_name(key) for key in given})
            meaning = {key: bare[name] for name, key in meaning.items() if name in bare}
            found = [one or meaning.get(key) for one, key in zip(found, given, strict=True)]
        return pd.Series(found, dtype=distinct.dtype)

    return per_distinct(ids, meant)


def one_spelling(ids: pd.Series) -> pd.Series:
    """Ids that differ only loosely take the commonest of their spellings."""
    counts = ids.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    return match_ids(ids, counts.index[~counts.index.map(loose_key).duplicated()])
