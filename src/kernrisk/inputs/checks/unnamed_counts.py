"""Noticing counts that are about to be taken for people, by the columns that lie beside them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from kernrisk.base.errors import Option
from kernrisk.inputs.checks.unsupported import SURVEY_WEIGHTS
from kernrisk.inputs.names import name_key
from kernrisk.inputs.readers.values import to_numbers

# These match a name's words, joined without their separators and digits.
_AFFIX = "(?:n|no|num|number|nr|of|tot|total|est|estimated?|count|size|all|mid|year|resident)*"
_PEOPLE = (
    "pop|popn|population|poblacion|población|popolazione|populacao|população|bevölkerung|"
    "einwohner|inwoners|habitants|habitantes|inhabitants|residents|persons|people|denom|"
    "denominator|atrisk|popatrisk|populationatrisk|personyears?|persontime|pyears|pyrs?|pyar|trials"
)
_CONTROLS = "controls?|ctrls?|noncases?|nonevents|negatives|failures"
_PERHAPS_PEOPLE = (
    "n|num|number|total|size|count|py|freq|frequency|tested|tests|examined|sampled|births|enroll?ment|children|pupils|students|"
    "patients|animals|herd|households"
)
_EXPECTED = "expected|exp|e|exposure|personyears?|persontime|persondays|pyears|pyrs?|pyar|py"
_NO_COUNT = r"dens\w*|share|pct|per|perc\w*|prop\w*|rate|frac\w*|log|id|code|group"
_COUNTED = re.compile(rf"{_AFFIX}(cases|deaths|events|positives|observed|obs|count|n)|(n|num)case")


def letters_of(name: object) -> str:
    return re.sub(r"[\W\d]", "", name_key(name))


def names_counts(name: object) -> bool:
    return bool(_COUNTED.fullmatch(letters_of(name)))


def unused_cautions(
    frame: pd.DataFrame, used: Iterable[object], cases: pd.Series, has_trials: bool
) -> list[str]:
    """Whether a column that the fit ignores says that its rows are not equal people."""
    taken = set(map(name_key, used))
    unused = frame.loc[:, [name_key(name) not in taken for name in frame.columns]]
    cautions = [
        f"Column {name!r} looks like survey weights, which are not offered. The fit is unweighted."
        for name in unused.columns
        if SURVEY_WEIGHTS.fullmatch(name_key(name))
    ][:1]
    if not has_trials and (advice := advise_counts(cases, unused, names_counts(cases.name))):
        cautions.append(
            "Each row was taken as one person, so populous places will seem to be at risk if the "
            f"rows are counts. {''.join(map(str, advice))}."
        )
    return cautions


def advise_counts(cases: pd.Series, frame: pd.DataFrame, counted: bool) -> tuple[object, ...]:
    """How to use the column that is most like a population or its controls, if one is.

    A plain name is enough. A vaguer one, such as town_pop or n, is common in tables of people. It
    needs an outcome that is `counted`, or cases that fall on its large values as counts would.
    """
    found = []
    for name, column in frame.items():
        letters = letters_of(name)
        controls = re.fullmatch(f"{_AFFIX}({_CONTROLS}){_AFFIX}", letters)
        plain = controls or re.fullmatch(f"{_AFFIX}({_PEOPLE}){_AFFIX}", letters)
        if name == cases.name or not (plain or _may_name_people(str(name))):
            continue
        if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind in "mM":
            continue
        sizes = to_numbers(column, decimal=column.attrs.get("decimal") or ".", strict=False)
        if _could_count(sizes, cases, bool(controls) or _names_expected(name)) and (
            plain or counted or _follow_sizes(cases, sizes)
        ):
            found.append((not plain, bool(controls), str(name), letters.startswith("freq")))
    if not found:
        return ()
    _, is_controls, name, repeats = min(found)
    y, n = (s if s.isidentifier() else f"`{s}`" for s in (str(cases.name), name))
    if repeats and cases.max() <= 1:
        return (f"If {name!r} counts like rows, write cbind({y} * {n}, (1 - {y}) * {n})",)
    if is_controls:
        return (f"Column {name!r} looks like the controls: write cbind({y}, {n}) as the outcome",)
    if _names_expected(name):
        return f"Column {name!r} looks like expected counts or person-time: give ", Option(
            "expected", name
        )
    return f"Column {name!r} looks like the population: give ", Option("population", name)


def _names_expected(name: object) -> bool:
    return bool(re.fullmatch(f"{_AFFIX}({_EXPECTED})(cases|deaths)?{_AFFIX}", letters_of(name)))


def _may_name_people(name: str) -> bool:
    if re.fullmatch(
        f"{_AFFIX}({_PERHAPS_PEOPLE}|{_EXPECTED})(cases|deaths)?{_AFFIX}", letters_of(name)
    ):
        return True
    words = [letters_of(word) for word in re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", name)]
    of_people = any(re.fullmatch(rf"{_PEOPLE}|\w+pop", word) for word in words)
    return of_people and not any(re.fullmatch(_NO_COUNT, word) for word in words)


def _could_count(sizes: pd.Series, cases: pd.Series, may_be_fewer: bool) -> bool:
    known = sizes.dropna()
    if len(known) < 0.9 * len(sizes) or known.min() < 0 or known.max() <= 1:
        return False
    numbers_the_rows = known.max() - known.min() == len(known) - 1 and known.is_unique
    return not numbers_the_rows and (may_be_fewer or (cases > sizes).mean() < 0.05)


def _follow_sizes(cases: pd.Series, sizes: pd.Series) -> bool:
    """Whether the chance of a case grows about in proportion to `sizes`."""
    known = cases.notna() & np.isfinite(sizes)
    is_case, sizes = cases[known] > 0, sizes[known]
    if not is_case.any() or is_case.all():
        return False
    excess = sizes[is_case].mean() - sizes.mean()
    error = sizes.std() * np.sqrt(1 / is_case.sum() - 1 / len(sizes))
    if_counts = sizes.var() / sizes.mean() * (1 - is_case.mean())
    return bool(excess > max(3 * error, 0.5 * if_counts))
