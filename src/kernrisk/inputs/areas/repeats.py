"""Rows of counts that may hold an area's cases twice."""

import pandas as pd

from kernrisk.inputs.areas.join import attributes
from kernrisk.inputs.names import listing, name_rows
from kernrisk.inputs.sets import number_groups

# Where this share of the areas have the same number of rows, more rows than that are suspect.
_USUAL = 0.8


def repeat_cautions(
    frame: pd.DataFrame, ids: pd.Series, cases: pd.Series, sizes: pd.Series, times: pd.Series | None
) -> list[str]:
    if cases.max() <= 1:
        return []
    return _within_areas(frame, ids, cases, times) or _across_areas(frame, ids, cases, sizes)


def _across_areas(
    frame: pd.DataFrame, ids: pd.Series, cases: pd.Series, sizes: pd.Series
) -> list[str]:
    """A layer split into single polygons repeats an area's counts on each of its islands."""
    ids = ids.loc[cases.index]
    if ids.name in frame or sizes.nunique() < ids.nunique() / 4:
        return []
    texts = [c for _, c in attributes(frame).loc[cases.index].items() if c.dtype.kind == "O"]
    labels = (column.astype(str).fillna("") for column in texts)
    alike = pd.Series(number_groups([cases, sizes, *labels]), cases.index)
    suspect = (ids.groupby(alike).transform("nunique") > 1) & (sizes > 0)
    if not suspect.any() or not texts:
        return []
    label = max(texts, key=lambda column: column.astype(str).nunique())
    return [
        f"Different polygons have the same names and counts in {name_rows(suspect)}: "
        f"{listing(label[suspect].astype(str).unique())}. Every row was counted. If they are parts "
        "of one area that each repeat its count, dissolve them into one."
    ]


def _within_areas(
    frame: pd.DataFrame, ids: pd.Series, cases: pd.Series, times: pd.Series | None
) -> list[str]:
    """Several rows for an area are strata, unless they are copies or the other areas have fewer."""
    rows, ids = cases.index, ids.loc[cases.index]
    cell = pd.Series(number_groups([ids] if times is None else [ids, times.loc[rows]]), rows)
    sizes = cell.value_counts()
    usual = sizes.mode().min()
    if sizes.max() == 1:
        return []
    suspect = cell.map(sizes) > usual
    if (sizes == usual).mean() < _USUAL or not suspect.any():
        table = attributes(frame).loc[rows[cases > 0]].astype(str).assign(_cell=cell)
        suspect = table.duplicated(keep=False).reindex(rows, fill_value=False)
        fault = "rows that are copies of one another"
    else:
        fault = f"more rows than the others' {usual}{'' if times is None else ' at one time'}"
    if not suspect.any():
        return []
    return [
        f"{ids[suspect].nunique():,} area(s) have {fault}: {listing(ids[suspect].unique())}, in "
        f"{name_rows(suspect)}. Every row was counted. If they are duplicates, or parts of a "
        "polygon that each repeat its count, keep one."
    ]
