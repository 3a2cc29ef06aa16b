"""Rows of totals among their parts, which would count the same people twice."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from kernrisk.inputs.checks.overlaps import overlap_caution
from kernrisk.inputs.names import find_column, listing, name_rows
from kernrisk.inputs.options import Reading
from kernrisk.inputs.readers.cells import as_text
from kernrisk.inputs.readers.values import to_numbers
from kernrisk.inputs.space.coordinate_columns import find_axes

_TOTAL = r"(?:grand |sub-? ?)?total(?:s|e|es|t)?|totaal|(?:ins)?gesamt|zusammen|ensemble|overall"
_SAYS_TOTAL = (
    rf"(?:.*\W)?(?:{_TOTAL})(?:\W.*)?|(?:all|both)[ _-]\w.*|.*\((?:all|both)\)"
    r"|all(?:ages?|sexes|races)|(?:state|nation|country)wide|(?:tous|toutes|tod[oa]s|ambos) .*"
)
# These have other meanings too: ALL is a leukaemia.
_MAY_SAY_TOTAL = r"_?t|tot|all|alle|any|both|persons|people|combined|sum"
_FEWEST_CASES = 20
_FEW_LEVELS = 6
# Rows are taken for totals on their sums alone only if those agree by chance less often than this.
_CHANCE = 1e-5
_MOST_TIERS = 4


def without_totals(
    frame: pd.DataFrame, counts: Sequence[str], reading: Reading, cautions: list[str]
) -> pd.DataFrame:
    """Rows are left out only where the arithmetic shows them to be totals of the others."""
    sized = (reading.population, reading.expected)
    named = [find_column(frame, name, required=False) for name in (*counts, *sized) if name]
    added = [name for name in named if name is not None]
    if not counts or not added or "model" in frame.attrs:
        return frame
    if len(added) == 1 and frame[added[0]].nunique() <= 2:
        return frame
    numbers = (to_numbers(frame[name], decimal=reading.decimal, strict=False) for name in added)
    amounts = np.column_stack([number.where(np.isfinite(number), 0) for number in numbers])
    places, labels = _places(frame, reading), dict(_labels(frame, added))
    time = reading.time and find_column(frame, reading.time, required=False)
    times = labels[time][0] if time in labels else np.zeros(len(frame), int)
    kept, found, doubted = np.ones(len(frame), bool), [], []
    for _ in range(2):
        for name, (codes, levels) in labels.items():
            if (totals := _totals(codes, levels, amounts, places, times, kept)) is not None:
                kept &= ~totals
                marks = levels[np.unique(codes[totals])]
                if np.isin(codes[totals], codes[kept]).all():
                    found.append(f"the sum for each value of column {name!r}")
                else:
                    found.append(
                        f"{listing(marks, 2) if any(marks) else 'no value'} in column {name!r}"
                    )
        if not found:
            break
    if found:
        cautions.append(
            f"Left out {(~kept).sum():,} row(s) of totals, which would count people twice: "
            f"{listing(found, 4, quote=False)} ({name_rows(~kept)}). To analyse the totals "
            "instead, remove their parts from the table."
        )
    for name, (codes, levels) in labels.items():
        says = levels.str.fullmatch(f"(?:{_TOTAL}):?|all ages|both sexes", case=False)[codes] & kept
        if says.any() and (says != kept).any():
            doubted.append(f"{levels[codes[says][0]]!r} in column {name!r} ({name_rows(says)})")
        elif overlap := overlap_caution(name, codes[kept], levels, places[kept]):
            cautions.append(overlap)
        elif (half := _half_of_the_people(codes, amounts, kept)) is not None:
            doubted.append(f"{levels[codes[half][0]]!r} in column {name!r} ({name_rows(half)})")
    if doubted:
        cautions.append(
            f"Some rows look like totals: {listing(doubted, 3, quote=False)}. They were kept, "
            "since the other rows' cases do not add up to theirs. If they count people whom other "
            "rows count too, remove them."
        )
    return frame[kept] if found else frame


def _labels(
    frame: pd.DataFrame, added: list[str]
) -> Iterator[tuple[str, tuple[np.ndarray, pd.Index]]]:
    """Each column that might label a row, as codes and the text that they stand for."""
    for name, column in frame.items():
        head = column.head(50).dropna()
        if name in added or not all(map(pd.api.types.is_scalar, head)):
            continue
        if head.astype(str).str.fullmatch(r"-?\d*\.\d*[1-9]\d*").sum() > len(head) / 2:
            continue
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        yield name, (codes, pd.Index(as_text(pd.Series(levels)).fillna("")))


def _places(frame: pd.DataFrame, reading: Reading) -> np.ndarray:
    named = [name for name in (reading.x, reading.y) if name] or find_axes(frame) or ()
    found = (find_column(frame, name, required=False) for name in named)
    if columns := [name for name in found if name is not None]:
        return frame.groupby(columns, dropna=False, sort=False).ngroup().to_numpy()
    area = find_column(frame, reading.area or "geometry", required=False)
    return np.arange(len(frame)) if area is None else pd.factorize(frame[area].to_numpy())[0] + 1


def _totals(
    codes: np.ndarray,
    levels: pd.Index,
    amounts: np.ndarray,
    places: np.ndarray,
    times: np.ndarray,
    kept: np.ndarray,
) -> np.ndarray | None:
    """The rows that this column shows to be totals. `amounts` has the cases, then any sizes."""
    for pattern, most in ((_SAYS_TOTAL, np.inf), (_MAY_SAY_TOTAL, 1.02)):
        says = levels.str.fullmatch(f"(?:{pattern})", case=False)
        marked = (says & ~levels.str.match("all.other", case=False))[codes] & kept
        parts = kept & ~marked
        if not marked.any():
            continue
        # Where totals share their places with their parts, a place may have only the one kind.
        if (shared := np.isin(places, np.intersect1d(places[marked], places[parts]))).any():
            marked, parts = marked & shared, parts & shared
        whole, summed = amounts[marked].sum(axis=0), amounts[parts].sum(axis=0)
        least = 0.9 if most > 2 else 1 / most
        several = len(np.unique(codes[parts])) > 1 or marked.sum() < 0.9 * parts.sum()
        ratios = whole[summed > 0] / summed[summed > 0]
        # A total may also hold those whose sex or age is unknown.
        with_unknowns = len(ratios) > 1 and ((ratios >= 1) & (ratios <= 1.25)).all()
        if several and (with_unknowns or ((least <= ratios) & (ratios <= most)).any()):
            return marked
    if (marked := _sum_at_each_place(codes, amounts[:, 0], places, kept)) is not None:
        return marked
    if amounts.shape[1] < 2:
        return None
    for marked, parts in _suspects(codes, levels, amounts, kept):
        whole, summed = amounts[marked].sum(axis=0), amounts[parts].sum(axis=0)
        if whole[0] >= _FEWEST_CASES and 1.5 * marked.sum() <= parts.sum() and _same(whole, summed):
            return marked
    marked = _one_a_group(pd.factorize(codes * (times.max() + 1) + times)[0], amounts, kept)
    return _upper_tiers(codes, levels, amounts, kept) if marked is None else marked


def _sum_at_each_place(
    codes: np.ndarray, cases: np.ndarray, places: np.ndarray, kept: np.ndarray
) -> np.ndarray | None:
    """One level has the cases of all the others, place by place, whatever its population."""
    by_level = np.bincount(codes, cases * kept)
    marked = kept & (codes == by_level.argmax())
    if 2 * by_level.max() != by_level.sum() or 2.5 * marked.sum() > kept.sum():
        return None
    whole, summed = (np.bincount(places, cases * rows) for rows in (marked, kept & ~marked))
    return marked if np.count_nonzero(whole) >= 10 and np.allclose(whole, summed) else None


def _half_of_the_people(
    codes: np.ndarray, amounts: np.ndarray, kept: np.ndarray
) -> np.ndarray | None:
    """A country among its districts, with some cases whose district is unknown."""
    by_level = _sums(codes, amounts, kept)
    marked, whole = kept & (codes == by_level[:, 0].argmax()), by_level[by_level[:, 0].argmax()]
    rest = by_level.sum(axis=0) - whole
    if len(whole) < 2 or 11 * marked.sum() > kept.sum() or not rest.all():
        return None
    return marked if abs(whole[1] / rest[1] - 1) < 1e-3 and 1 <= whole[0] / rest[0] < 1.25 else None


def _upper_tiers(
    codes: np.ndarray, levels: pd.Index, amounts: np.ndarray, kept: np.ndarray
) -> np.ndarray | None:
    """Regions among their districts, where no column says which is which.

    The regions come first or last, or are the largest, or have the shortest codes, or each stands
    beside its own districts. Every tier above the districts holds all the people once more.
    """
    by_level = _sums(codes, amounts, kept)
    present = np.flatnonzero(by_level[:, -1] > 0)
    if len(present) < 10 or by_level[:, 0].sum() < 2 * _FEWEST_CASES:
        return None
    lengths = levels[present].str.len().to_numpy()
    by_code = present[np.argsort(levels[present].to_numpy(str), kind="stable")]
    ways = [present, present[::-1], by_code, by_code[::-1]]
    for order in (*ways, *(present[np.argsort(k)] for k in (-by_level[present, -1], lengths))):
        if (upper := _leading_tiers(by_level[order])) is not None:
            return kept & np.isin(codes, order[:upper])
    for order in ways:
        if (heads := _heads_of_runs(by_level[order])) is not None:
            return kept & np.isin(codes, order[heads])
    return None


def _leading_tiers(amounts: np.ndarray) -> int | None:
    """How many of the first rows add up to a whole multiple of the rest."""
    first = np.cumsum(amounts[: len(amounts) // 3], axis=0)
    rest = amounts.sum(axis=0) - first
    for tiers in range(_MOST_TIERS, 0, -1):
        for cut in np.flatnonzero(_same(first, tiers * rest)):
            # Some cut always comes within a row of it, so only a far closer match tells anything.
            miss = max(abs(first[cut, -1] - tiers * rest[cut, -1]), _last_digit(amounts[:, -1]))
            by_chance = miss / amounts[cut, -1] / np.sqrt(2 * np.pi * first[cut, 0] + 1)
            if by_chance < _CHANCE:
                return int(cut) + 1
    return None


def _last_digit(sizes: np.ndarray) -> float:
    return float(np.gcd.reduce((sizes.clip(0, 1e12) * 1e4).round().astype(np.int64))) / 1e4


def _heads_of_runs(amounts: np.ndarray) -> np.ndarray | None:
    """The rows that are each the sum of a run of the next ones, if such runs fill the table."""
    running = np.cumsum(amounts, axis=0)
    ends = np.searchsorted(running[:, -1], running[:, -1] + amounts[:, -1] * (1 - 1e-4))
    ends = ends.clip(max=len(amounts) - 1)
    spans = ends - np.arange(len(ends))
    heads = np.flatnonzero(_same(amounts, running[ends] - running) & (spans > 1))
    covered = np.cumsum(np.bincount(heads, minlength=len(ends) + 1))
    covered -= np.cumsum(np.bincount(ends[heads] + 1, minlength=len(ends) + 1))
    # Rows of one size, as in a survey's clusters, would add up by chance.
    varied = len(np.unique(amounts[:, -1])) > len(amounts) / 2
    return heads if varied and len(heads) > 1 and np.mean(covered[:-1] > 0) > 0.9 else None


def _same(whole: np.ndarray, summed: np.ndarray, slack: float = 0) -> np.ndarray:
    """Cases add up exactly. Populations and expected counts may be rounded."""
    tolerance = slack + np.r_[1e-9, np.full(whole.shape[-1] - 1, 1e-3)]
    return ((np.abs(whole - summed) <= tolerance * whole).all(axis=-1)) & (whole[..., -1] > 0)


def _sums(groups: np.ndarray, amounts: np.ndarray, kept: np.ndarray) -> np.ndarray:
    return np.column_stack([np.bincount(groups, column * kept) for column in amounts.T])


def _suspects(
    codes: np.ndarray, levels: pd.Index, amounts: np.ndarray, kept: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows that no word marks as totals, each time with the rows that they may be the sum of."""
    by_level = _sums(codes, amounts, kept)
    # One level holds half of everything: a country among its districts, or an empty cell.
    for level in np.flatnonzero(_same(by_level, by_level.sum(axis=0) - by_level)):
        yield kept & (codes == level), kept & (codes != level)
    # A column names each row's tier, such as state or county.
    if len(levels) <= _FEW_LEVELS:
        finest = np.bincount(codes, kept).argmax()
        for level in np.flatnonzero(_same(by_level, by_level[finest])):
            yield kept & (codes == level), kept & (codes == finest)
    # A code such as 42000 stands for all of 42001, 42003 and so on.
    round_code = levels.str.fullmatch(r"\d+000")[codes]
    yield kept & round_code, kept & ~round_code


def _one_a_group(groups: np.ndarray, amounts: np.ndarray, kept: np.ndarray) -> np.ndarray | None:
    """Where most groups have a row that is the sum of the rest: a state among its counties."""
    rest = _sums(groups, amounts, kept)[groups] - amounts
    among_several = kept & (np.bincount(groups, kept)[groups] > 2)
    exact = among_several & _same(amounts, rest)
    if amounts[exact, 0].sum() < _FEWEST_CASES or np.mean(np.bincount(groups, exact) > 0) < 0.5:
        return None
    # In the other groups, the parts may have been revised since they were added up.
    return among_several & _same(amounts, rest, slack=0.05)
