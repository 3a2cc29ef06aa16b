"""Why a model cannot be estimated from these records, in terms of the user's own columns."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.checks import unsupported
from kernrisk.inputs.names import listing, name_rows
from kernrisk.inputs.options import Search

if TYPE_CHECKING:
    from kernrisk.model import LogisticFit, Selection

# Text files round their numbers, so an exact dependence arrives as a very near one.
_COLLINEAR = 1e-6
_FEW = 10
_MANY_TIES = 0.2
_MANY_REPEATS = 0.02
_SMALLEST_SHARE_OF_SPACING = 0.5


def check_outcome(outcome: pd.Series, cautions: list[str], trials: pd.Series | None = None) -> None:
    cases, rows = outcome.sum(), f"the {len(outcome):,} rows used"
    controls = (len(outcome) if trials is None else trials.sum()) - cases
    if cases <= 0:
        raise InputError(
            f"Column {outcome.name!r} has no cases in {rows}. The model compares cases with "
            "controls, so add the cases."
        )
    if controls <= 0:
        raise unsupported.cases_alone(f"Column {outcome.name!r} has no controls in {rows}.")
    for count, lacking in ((cases, "cases"), (controls, "controls")):
        if count < _FEW:
            cautions.append(
                f"Column {outcome.name!r} has too few {lacking} ({count:.3g}) for the map or the "
                "intervals to be trusted."
            )


def check_collinearity(design: pd.DataFrame, sets: np.ndarray | None = None) -> None:
    """With `sets`, only what varies within them counts."""
    if len(design) <= design.shape[1] + 1:
        raise InputError(
            f"{len(design)} records are too few for {design.shape[1]} coefficients and a map. "
            "Use more records or fewer terms."
        )
    terms, values = design.columns[1:], design.to_numpy()[:, 1:]
    if terms.empty:
        return
    rounding = 1e-10 * np.abs(values).max(axis=0)
    if (constant := np.ptp(values, axis=0) <= rounding).any():
        raise InputError(
            f"The term {terms[constant][0]!r} is the same in every row, so it is collinear with "
            f"the intercept. {_spline_advice(terms[constant][0]) or 'Remove it from the formula.'}"
        )
    if sets is None:
        values = values - values.mean(axis=0)
    else:
        values = values - pd.DataFrame(values).groupby(sets).transform("mean").to_numpy()
        if (constant := np.ptp(values, axis=0) <= rounding).any():
            raise InputError(
                f"The term {terms[constant][0]!r} is constant within every matched set, so the "
                "matching has already allowed for it and its odds ratio cannot be estimated. "
                "Remove it from the formula. It may stay in an interaction, written with a colon."
            )
    values /= np.linalg.norm(values, axis=0)
    upper = np.asarray(np.linalg.qr(values, mode="r"))
    for j in np.flatnonzero(np.abs(np.diag(upper)) < _COLLINEAR)[:1]:
        weights = np.abs(np.linalg.solve(upper[:j, :j], upper[:j, j]))
        partners = terms[:j][weights > 1e-4 * weights.max()]
        within = "" if sets is None else " within the matched sets"
        fix = _spline_advice(terms[j]) or (
            "Remove one of these from the formula, or center() a column before raising it to a "
            "power."
        )
        raise InputError(
            f"The term {terms[j]!r} is collinear with {listing(partners)}{within}: it can be "
            f"computed from them. {fix}"
        )


def _spline_advice(term: str) -> str:
    fix = (
        "Lower the spline's df: its limit is one less than the column's distinct values, or fewer "
        "if many are tied. Do not add the column as a term too."
    )
    return fix if term.startswith("bs(") else ""


def separation(
    outcome: pd.Series,
    predictors: pd.DataFrame,
    design: pd.DataFrame,
    failed: "LogisticFit",
    trials: pd.Series | None = None,
) -> InputError:
    """The reason that the covariate-only fit has no finite maximum."""
    controls = (1 if trials is None else trials) - outcome
    for name, column in predictors.items():
        if isinstance(column.dtype, pd.CategoricalDtype) or column.nunique() == 2:
            has = (
                pd.DataFrame({"cases": outcome, "controls": controls})
                .groupby(column, observed=True)
                .sum()
                > 0
            )
            for level, kinds in has[~has.all(axis=1)].iterrows():
                shown = f"{level:g}" if isinstance(level, float) else repr(str(level))
                return InputError(
                    f"Level {shown} of column {name!r} ({name_rows(column == level)}) has only "
                    f"{kinds.idxmax()}, so it separates the outcome and its odds ratio is not "
                    "finite. Merge it with another level, remove its rows, or drop the term."
                )
    # A conditional fit has no intercept.
    spreads = design.std().iloc[1:]
    effects = np.abs(failed.coefficients[-len(spreads) :]) * spreads
    culprits = effects.index[~(effects < 0.5 * effects.max())]
    within = " within the matched sets" if len(failed.coefficients) == len(spreads) else ""
    return InputError(
        f"Cases are separated from controls{within} by {listing(culprits)}, so no finite odds "
        "ratio exists. Remove or coarsen those terms."
    )


def check_levels_are_peopled(predictors: pd.DataFrame, trials: pd.Series) -> None:
    for name, column in predictors.select_dtypes("category").items():
        people = trials.groupby(column, observed=True).sum()
        for level in people.index[people == 0]:
            raise InputError(
                f"Level {str(level)!r} of column {name!r} ({name_rows(column == level)}) has a "
                "population of zero, so it has no odds ratio. Merge it with another level, or "
                "remove its rows."
            )


def _places(points: np.ndarray) -> np.ndarray:
    """A number from 0 for each distinct location."""
    x, y = (pd.factorize(axis)[0] for axis in np.asarray(points).T[:2])
    return pd.factorize(x * (y.max(initial=0) + 1) + y)[0]


def check_places(points: np.ndarray, label: str) -> None:
    if _places(points[:100]).max(initial=0) < 2 and _places(points).max(initial=0) < 2:
        raise InputError(
            f"Columns {label} hold fewer than three distinct locations, which is too few to map. "
            "Check that they are the coordinates, and have not been rounded."
        )


def tie_caution(points: np.ndarray, trials: np.ndarray | None = None) -> list[str]:
    """Rows of counts share a place by design, as its strata or its periods."""
    if trials is not None:
        return []
    sizes = np.bincount(_places(points))
    share = sizes[sizes > 1].sum() / sizes.sum()
    if share < _MANY_TIES:
        return []
    return [
        f"{share:.0%} of the records are tied: they share a location with another. Tied records "
        "predict each other, which can make the bandwidth of the paper's model too small. The "
        "risk map and its tests do not use it. To leave out a whole location at a time, use "
        f"{Option('leave_out', 'location')}."
    ]


def repeat_caution(
    points: np.ndarray,
    outcome: np.ndarray,
    trials: np.ndarray | None = None,
    units: np.ndarray | None = None,
) -> list[str]:
    """Whether cases share locations more than the records' own ties explain.

    Several cases at one location are what counts are. Their dispersion is measured instead.
    """
    if units is not None or trials is not None:
        return []
    place, people = _places(points), np.ones(len(outcome))
    shared = np.bincount(place, people > 0) > 1
    cases, sizes = (np.bincount(place, counts)[shared] for counts in (outcome, people))
    chance = outcome.sum() / people.sum()
    repeats = np.maximum(cases - 1, 0).sum()
    by_chance = np.maximum(sizes * chance - 1 + (1 - chance) ** sizes, 0).sum()
    if repeats - by_chance <= max(_MANY_REPEATS * outcome.sum(), 3 * np.sqrt(by_chance + 1)):
        return []
    return [
        f"{repeats:,.0f} cases repeat the location of another case, where chance would give about "
        f"{by_chance:,.0f}. The tests take cases as independent, so repeats make their p-values "
        "too small. If they belong to one person, school or premises, name the column that "
        f"identifies it with {Option('unit')}."
    ]


def overdispersion_found(dispersion: float) -> str:
    return (
        "The counts are overdispersed: after the covariates and a smooth map, they vary from area "
        f"to area {dispersion:,.{int(dispersion < 10)}f} times as much as chance would make them."
    )


def overdispersion_caution(dispersion: float) -> str:
    return (
        f"{overdispersion_found(dispersion)} The regions, the intervals and the "
        "coefficients' errors allow for this. `global_p` and the paper's contours do not, so for "
        "clustering beyond that noise read `global_p_overdispersed`."
    )


def limit_cautions(selection: "Selection", units: tuple[str | None, str | None]) -> list[str]:
    """Which bandwidth ran into which end of its search, and what that suggests."""
    best, found = selection.bandwidth, []
    axes = [
        (Option("bandwidth"), best.space, selection.space, units[0], "from place to place"),
        (Option("time_bandwidth"), best.time, selection.time, units[1], "over time"),
    ]
    for option, chosen, tried, unit, along in axes:
        if len(tried) < 2 or chosen not in (tried[0], tried[-1]):
            continue
        end, hint = "lower", "A smaller one may do better, or tied records may favour it."
        if chosen == tried[-1]:
            end = "upper"
            hint = f"Apart from any small cluster, the residual risk may hardly vary {along}."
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
        ("bandwidth", space, points[:, :2], units[0]),
        ("time_bandwidth", time, points[:, 2:], units[1]),
    ]
    for option, search, along, unit_name in axes:
        if search is None:
            continue
        unit = f" {unit_name}" if unit_name else ""
        least, most = np.min(search), np.max(search)
        given = Option(option, int(least) if least % 1 == 0 and least < 1e9 else float(least))
        extent = float(np.linalg.norm(np.ptp(along, axis=0)))
        spacing = _spacing(along)
        # Records at a few shared times, such as survey years, may be smoothed each time apart.
        floor = _SMALLEST_SHARE_OF_SPACING * spacing if along.shape[1] == 2 else 0
        if most < floor or least < 1e-5 * extent:
            raise InputError(
                given,
                f"{unit} is too small: neighbouring records are typically {spacing:.3g}{unit} "
                f"apart, and all span {extent:.3g}{unit}. Try about {extent / 20:.2g}, or ",
                *(Option(option, "cv"), "."),
            )
        if least > 2 * extent:
            cautions.append(
                f"{given}{unit} is far wider than the records' span of "
                f"{extent:.3g}{unit}, so the surface is nearly flat that way. Check its unit."
            )


def _spacing(points: np.ndarray) -> float:
    """The median distance from a distinct point to the next."""
    from scipy.spatial import KDTree

    distinct = pd.DataFrame(points).drop_duplicates().to_numpy()
    tree = KDTree(distinct, balanced_tree=False)
    return float(np.median(tree.query(distinct[:: 1 + len(distinct) // 5000], k=2)[0][:, 1]))
