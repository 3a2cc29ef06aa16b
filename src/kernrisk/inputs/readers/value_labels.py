"""Value labels, as Stata, SPSS and SAS keep them: names for some or all of a column's codes."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from kernrisk.inputs.names import listing
from kernrisk.inputs.readers.cells import TEXT

_NO_ANSWER = re.compile(
    r"\b(missing|unknown|refus\w+|declined?|do ?n[o'’]?t know|dk|n/?a|niu|inapplicable|skip(ped)?"
    r"|no (answer|response|data|information)|non-?response|prefer not|not (known|sure|applicable"
    r"|available|answered|asked|ascertained|recorded|reported|stated|measured|in universe))\b",
    re.IGNORECASE,
)


class _Shared(dict[str, Any]):
    """pandas copies `attrs` deeply at every step, and a survey labels thousands of columns."""

    def __deepcopy__(self, memo: Any) -> "_Shared":
        return self


def apply_labels(frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]]) -> pd.DataFrame:
    """A column whose every value has a label becomes categories, in the order of their codes.

    Any other stays numeric. `attrs["codes"]` keeps each category's code.
    """
    codes, cautions = _Shared(), _Shared()
    for name, named in labels.items():
        column = frame[name]
        present = pd.Index(column.dropna().unique()).sort_values()
        used = {code: named[code].strip() for code in present[present.isin(list(named))]}
        used = {code: label for code, label in used.items() if label}
        if not used or column.dtype.kind in "mM":
            continue
        if len(used) == len(present) or column.dtype.kind not in "iuf":
            levels = _distinct({code: used.get(code, code) for code in present})
            categories = pd.Index(levels.values(), dtype=TEXT)
            frame[name] = pd.Categorical.from_codes(present.get_indexer(column), categories)
            codes[name] = dict(zip(levels.values(), present.tolist(), strict=True))
        else:
            frame[name], caution = _partly_labelled(column, used, present)
            cautions |= {name: caution} if caution else {}
    frame.attrs |= {"codes": codes, "column_cautions": cautions}
    return frame


def codes_of(column: pd.Series) -> dict[str, Any]:
    """The code behind each category of a labelled column; empty for any other column."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return {}
    return column.attrs.get("codes", {}).get(column.name, {})


def _distinct(labels: dict[Any, str]) -> dict[Any, str]:
    counts = Counter(labels.values())
    return {
        code: label if counts[label] == 1 else f"{label} ({str(code).removesuffix('.0')})"
        for code, label in labels.items()
    }


def _partly_labelled(
    column: pd.Series, used: dict[Any, str], present: pd.Index
) -> tuple[pd.Series, str]:
    """Such as an age with 999 for "Refused", or with 90 for "90 or over"."""

    def named(codes: list[Any]) -> str:
        return listing((f"{code:g} ({used[code]!r})" for code in codes), quote=False)

    absent = [code for code, label in used.items() if _NO_ANSWER.search(label)]
    others = [code for code in used if code not in absent]
    plain = present.difference(list(used))
    reach = max(plain.max() - plain.min(), 2)
    apart = [code for code in others if not plain.min() - reach <= code <= plain.max() + reach]
    notes = []
    if absent:
        notes.append(f"In column {column.name!r}, {named(absent)} was taken as missing.")
    if len(others) > len(plain):
        bare = listing(plain.map("{:g}".format), quote=False)
        notes.append(
            f"Column {column.name!r} has no label for {bare}, so it was read as numbers. If they "
            f"are categories, write C({column.name})."
        )
    elif apart:
        notes.append(
            f"In column {column.name!r}, {named(apart)} was taken as a number. If it is a code "
            "for no answer, declare it missing and save the file again."
        )
    return column.mask(column.isin(absent)), " ".join(notes)
