"""Rows of totals among their parts, which would count the same people twice."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from kernrisk.inputs.names import find_column, listing, name_rows
from kernrisk.inputs.options import Reading
from kernrisk.inputs.readers.cells import as_text
from kernrisk.inputs.readers.values import to_numbers
from kernrisk.inputs.space.coordinate_columns import find_axes

_TOTAL = r"(?:grand |sub-? ?)?total(?:s|e|es|t)?|totaal|(?:ins)?gesamt|zusammen|ensemble|overall"
_SAYS_TOTAL = re.compile(
    rf"(?:.*\W)?(?:{_TOTAL})(?:\W.*)?|(?:all|both)[ _-](?!other)\w.*|.*\((?:all|both)\)"
    r"|all(?:ages?|sexes|races)|(?:state|nation|country)wide|(?:tous|toutes|tod[oa]s|ambos) .*",
    re.IGNORECASE,
)
# These have other meanings too: ALL is a leukaemia.
_MAY_SAY_TOTAL = re.compile(r"_?t|tot|all|alle|any|both|persons|people|combined|sum", re.IGNORECASE)
_FEWEST_CASES = 20
_FEW_LEVELS = 6


def without_totals(
    frame: pd.DataFrame, counts: Sequence[str], reading: Reading, cautions: list[str]
) -> pd.DataFrame:
    """Rows are left out only where the arithmetic shows them to be totals of the others."""
    sized = (getattr(reading, option, None) for option in ("population", "expected"))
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
    if doubted:
        cautions.append(
            f"Some rows are labelled as totals: {listing(doubted, 3, quote=False)}. They were "
            "kept, since the other rows do not add up to them. If they count people whom other "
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
    area = find_column(frame, getattr(reading, "area", None) or "geometry", required=False)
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
        marked = np.array([bool(pattern.fullmatch(level)) for level in levels])[codes] & kept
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
        if several and ((least <= ratios) & (ratios <= most)).any():
            return marked
    if amounts.shape[1] < 2:
        return None
    for marked, parts in _suspects(codes, levels, amounts, kept):
        whole, summed = amounts[marked].sum(axis=0), amounts[parts].sum(axis=0)
        if whole[0] >= _FEWEST_CASES and 1.5 * marked.sum() <= parts.sum() and _same(whole, summed):
            return marked
    return _one_a_group(pd.factorize(codes * (times.max() + 1) + times)[0], amounts, kept)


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
