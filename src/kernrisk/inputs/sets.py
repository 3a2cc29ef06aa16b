"""Groups of records: strata, matched sets, units and clusters."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.names import listing
from kernrisk.model import Sample

# A level's own coefficient inflates every other by about one part in its size.
_SMALL_SET = 10
_LARGEST_SET = 50
_MANY_SETS = 10


def number_groups(columns: Iterable[pd.Series]) -> np.ndarray:
    """A number from 0 for each combination of values, whatever the order of the rows."""
    codes = None
    for column in columns:
        own, values = pd.factorize(column, sort=True)
        codes = own if codes is None else pd.factorize(codes * len(values) + own, sort=True)[0]
    return np.asarray(codes)


def name_groups(codes: np.ndarray, columns: list[pd.Series]) -> dict[int, str]:
    """Each group's values in the table."""
    rows = np.empty(codes.max() + 1, int)
    rows[codes] = np.arange(len(codes))
    values = zip(*(column.iloc[rows] for column in columns), strict=True)
    return {code: "/".join(map(_shown, own)) for code, own in enumerate(values)}


def mixed_groups(codes: np.ndarray, cases: np.ndarray, controls: np.ndarray) -> np.ndarray:
    """For each group, whether it has both a case and a control."""
    return (np.bincount(codes, cases) > 0) & (np.bincount(codes, controls) > 0)


def read_strata(
    column: pd.Series, cases: np.ndarray, controls: np.ndarray, cautions: list[str]
) -> np.ndarray:
    codes = number_groups([column])
    if not mixed_groups(codes, cases, controls).any():
        raise InputError(
            f"No stratum of column {column.name!r} has both a case and a control, so labels "
            "cannot be reassigned within strata. Use coarser ",
            *(Option("strata"), "."),
        )
    if _are_small_sets(codes, cases, controls):
        cautions.append(
            f"The strata of column {column.name!r} look like matched sets. If they are, write "
            f"{_as_term(column)} in the formula, so that the odds ratios allow for them."
        )
    return codes


def read_sets(
    columns: list[pd.Series], cases: np.ndarray, controls: np.ndarray, cautions: list[str]
) -> np.ndarray:
    codes, term = number_groups(columns), _as_term(*columns)
    mixed = mixed_groups(codes, cases, controls)
    if not mixed.any():
        raise InputError(
            f"No set of {term} has both a case and a control. Name the column that gives a case "
            "and its controls the same value."
        )
    if not mixed.all():
        names = [name for code, name in name_groups(codes, columns).items() if not mixed[code]]
        cautions.append(
            f"{len(names):,} of the {len(mixed):,} sets of {term} lack a case or a control, so "
            f"their {(~mixed[codes]).sum():,} record(s) tell nothing of the odds ratios or the "
            f"tests: {listing(names)}."
        )
    return codes


def check_nested(sets: np.ndarray, strata: pd.Series) -> None:
    """Strata that hold whole sets add nothing to them, and any others contradict them."""
    if (strata.groupby(sets).nunique() > 1).any():
        raise InputError(
            *("Some matched sets span several ", Option("strata", str(strata.name))),
            ". Leave that option out, or add its column inside strata().",
        )


def place_cautions(sample: Sample) -> list[str]:
    """Matching on place leaves nothing to map."""
    places = pd.DataFrame(sample.points).groupby(sample.strata)
    share = (places.min() == places.max()).all(axis=1)[places.size() > 1].mean()
    if share <= 0.5:
        return []
    return [
        f"In {share:.0%} of the matched sets all members share a location. Those sets inform the "
        "odds ratios, but say nothing of where the risk is raised."
    ]


def read_units(column: pd.Series, option: str) -> np.ndarray:
    codes = number_groups([column])
    if not codes.any():
        raise InputError(
            f"Column {column.name!r} is the same in every row, so it cannot be the ",
            *(Option(option), ". Name a column that tells groups of records apart."),
        )
    return codes


def factor_of_sets(predictors: pd.DataFrame, cases: np.ndarray, controls: np.ndarray) -> str | None:
    """What to say of a category that has a level for each of many small sets, if there is one."""
    for name, column in predictors.items():
        codes = number_groups([column])
        if _are_small_sets(codes, cases, controls):
            return (
                f"Column {name!r} has a level for each of {codes.max() + 1:,} small sets. A "
                "coefficient for each inflates the odds ratios: for pairs, to their square. For "
                f"matched sets, write {_as_term(column)} in its place."
            )
    return None


def _are_small_sets(codes: np.ndarray, cases: np.ndarray, controls: np.ndarray) -> bool:
    size = (cases.sum() + controls.sum()) / (codes.max() + 1)
    if codes.max() + 1 < _MANY_SETS or size > _LARGEST_SET:
        return False
    one_case = (np.bincount(codes, cases) == 1).mean()
    compares = mixed_groups(codes, cases, controls).mean() > 0.1
    return bool(compares and (size <= _SMALL_SET or one_case > 0.8))


def _as_term(*columns: pd.Series) -> str:
    names = (str(column.name) for column in columns)
    return f"strata({', '.join(n if n.isidentifier() else f'`{n}`' for n in names)})"


def _shown(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)
