"""Why a model cannot be estimated from these records, in terms of the user's own columns."""

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.spatial import KDTree

from kernrisk.base.errors import InputError
from kernrisk.inputs.names import listing, name_rows
from kernrisk.inputs.options import Search
from kernrisk.model import LogisticFit, Selection

# Text files round their numbers, so an exact dependence arrives as a very near one.
_COLLINEAR = 1e-6
_FEW = 10
_MANY_TIES = 0.2
_MANY_REPEATS = 0.02
_SMALLEST_SHARE_OF_SPACING = 0.5


def check_outcome(outcome: pd.Series, cautions: list[str]) -> None:
    for value, lacking, other in ((1, "cases", "control"), (0, "controls", "case")):
        count = int((outcome == value).sum())
        if not count:
            raise InputError(
                f"Column {outcome.name!r} has no {lacking}: each of the {len(outcome):,} rows "
                f"used is a {other}. The model compares the two, so add the {lacking}."
            )
        if count < _FEW:
            cautions.append(
                f"Column {outcome.name!r} has too few {lacking} ({count}) for the map or the "
                "intervals to be trusted."
            )


def check_collinearity(design: pd.DataFrame) -> None:
    if len(design) <= design.shape[1] + 1:
        raise InputError(
            f"{len(design)} records are too few for {design.shape[1]} coefficients and a map. "
            "Use more records or fewer terms."
        )
    terms, values = design.columns[1:], design.to_numpy()[:, 1:]
    if terms.empty:
        return
    constant = np.ptp(values, axis=0) <= 1e-10 * np.abs(values).max(axis=0)
    if constant.any():
        raise InputError(
            f"The term {terms[constant][0]!r} is the same in every row, so it is collinear with "
            "the intercept. Remove it from the formula."
        )
    values = values - values.mean(axis=0)
    values /= np.linalg.norm(values, axis=0)
    upper = np.asarray(np.linalg.qr(values, mode="r"))
    for j in np.flatnonzero(np.abs(np.diag(upper)) < _COLLINEAR)[:1]:
        weights = np.abs(solve_triangular(upper[:j, :j], upper[:j, j]))
        partners = terms[:j][weights > 1e-4 * weights.max()]
        raise InputError(
            f"The term {terms[j]!r} is collinear with {listing(partners)}: it can be computed "
            "from them. Remove one of these from the formula, or center() a column before "
            "raising it to a power."
        )


def separation(
    outcome: pd.Series, predictors: pd.DataFrame, design: pd.DataFrame, failed: LogisticFit
) -> InputError:
    """The reason that the covariate-only fit has no finite maximum."""
    for name, column in predictors.items():
        if isinstance(column.dtype, pd.CategoricalDtype) or column.nunique() == 2:
            shares = outcome.groupby(column, observed=True).mean()
            for level, share in shares[shares.isin([0, 1])].items():
                shown = f"{level:g}" if isinstance(level, float) else repr(str(level))
                return InputError(
                    f"Level {shown} of column {name!r} ({name_rows(column == level)}) has only "
                    f"{'cases' if share else 'controls'}, so it separates the outcome and its "
                    "odds ratio is not finite. Merge it with another level, remove its rows, or "
                    "drop the term."
                )
    effects = (np.abs(failed.coefficients) * design.std()).iloc[1:]
    culprits = effects.index[effects >= 0.5 * effects.max()]
    return InputError(
        f"Cases are separated from controls by {listing(culprits)}, so no finite odds ratio "
        "exists. Remove or coarsen those terms."
    )


def check_places(points: np.ndarray, label: str) -> None:
    if len(pd.DataFrame(points).drop_duplicates()) < 3:
        raise InputError(
            f"Columns {label} hold fewer than three distinct locations, which is too few to map. "
            "Check that they are the coordinates, and have not been rounded."
        )


def tie_caution(points: np.ndarray) -> list[str]:
    share = pd.DataFrame(points[:, :2]).duplicated(keep=False).mean()
    if share < _MANY_TIES:
        return []
    return [
        f"{share:.0%} of the records are tied: they share a location with another. Tied records "
        "predict each other, which can make the chosen bandwidth too small. To leave out a "
        "whole location at a time, use --leave-out location."
    ]


def repeat_caution(points: np.ndarray, outcome: np.ndarray) -> list[str]:
    """Whether cases share locations more than the records' own ties explain."""
    _, place, sizes = np.unique(points[:, :2], axis=0, return_inverse=True, return_counts=True)
    cases = np.bincount(place, outcome)[sizes > 1]
    chance = outcome.mean()
    repeats = np.maximum(cases - 1, 0).sum()
    by_chance = (sizes * chance - 1 + (1 - chance) ** sizes).sum()
    if repeats - by_chance <= max(_MANY_REPEATS * outcome.sum(), 3 * np.sqrt(by_chance + 1)):
        return []
    return [
        f"{repeats:,.0f} cases repeat the location of another case, where chance would give about "
        f"{by_chance:,.0f}. The tests take cases as independent, so repeats make their p-values "
        "too small. As a check, fit again with one case a location."
    ]


def limit_cautions(selection: Selection, units: tuple[str | None, str | None]) -> list[str]:
    """Which bandwidth ran into which end of its search, and what that suggests."""
    best, found = selection.bandwidth, []
    axes = [
        ("--bandwidth", best.space, selection.space, units[0], "from place to place"),
        ("--time-bandwidth", best.time, selection.time, units[1], "over time"),
    ]
    for option, chosen, tried, unit, along in axes:
        if len(tried) < 2 or chosen not in (tried[0], tried[-1]):
            continue
        end, hint = "lower", "A smaller one may do better, or tied records may favour it."
        if chosen == tried[-1]:
            end, hint = "upper", f"The residual risk may hardly vary {along}."
        found.append(
            f"The best {option} lies at the {end} limit of its search, {tried[0]:.4g} to "
            f"{tried[-1]:.4g}{f' {unit}' if unit else ''}. {hint} Give it a value, or other limits."
        )
    return found


def check_bandwidths(
    points: np.ndarray,
    space: Search,
    time: Search,
    units: tuple[str | None, str | None],
    cautions: list[str],
) -> None:
    """Refuse a bandwidth that reaches no neighbour, and question one that reaches them all."""
    axes = [
        ("--bandwidth", space, points[:, :2], units[0]),
        ("--time-bandwidth", time, points[:, 2:], units[1]),
    ]
    for option, search, along, unit_name in axes:
        if search is None:
            continue
        unit = f" {unit_name}" if unit_name else ""
        least, most = np.min(search), np.max(search)
        extent = float(np.linalg.norm(np.ptp(along, axis=0)))
        spacing = _spacing(along)
        # Records at a few shared times, such as survey years, may be smoothed each time apart.
        floor = _SMALLEST_SHARE_OF_SPACING * spacing if along.shape[1] == 2 else 0
        if most < floor or least < 1e-5 * extent:
            raise InputError(
                f"{option} {least:g}{unit} is too small: neighbouring records are typically "
                f"{spacing:.3g}{unit} apart, and all span {extent:.3g}{unit}. Try about "
                f"{extent / 20:.2g}, or {option} cv."
            )
        if least > 2 * extent:
            cautions.append(
                f"{option} {least:g}{unit} is far wider than the records' span of "
                f"{extent:.3g}{unit}, so the surface is nearly flat that way. Check its unit."
            )


def _spacing(points: np.ndarray) -> float:
    """The median distance from a distinct point to the next."""
    distinct = pd.DataFrame(points).drop_duplicates().to_numpy()
    tree = KDTree(distinct, balanced_tree=False)
    return float(np.median(tree.query(distinct[:: 1 + len(distinct) // 5000], k=2)[0][:, 1]))
