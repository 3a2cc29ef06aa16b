"""Rows of counts that may hold an area's cases twice."""

import pandas as pd

from kernrisk.inputs.areas.join import attributes
from kernrisk.inputs.names import listing, name_rows
from kernrisk.inputs.sets import number_groups

# Where this share of the areas have the same number of rows, more rows than that are suspect.
_USUAL = 0.8


def repeat_cautions(
    frame: pd.DataFrame, ids: pd.Series, cases: pd.Series, times: pd.Series | None
) -> list[str]:
    """Several rows for an area are strata, unless they are copies or the other areas have fewer."""
    if cases.max() <= 1:
        return []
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
