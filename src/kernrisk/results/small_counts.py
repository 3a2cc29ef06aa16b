"""Which counts to withhold, so that no small one is shown or follows from those that are."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

_AREA_LABELS = ("area", "name", "period", "region", "geometry")


def without_small_areas(
    areas: pd.DataFrame, regions: dict[str, Any], least: int
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Areas without their small counts, and the regions whose own counts do not tell those."""
    counts, sizes = (areas[name].to_numpy(float) for name in ("observed", "expected"))
    members, cut = {}, np.zeros(len(areas), bool)
    for name, table in regions.items():
        for region in table.itertuples():
            rows, whole = _rows_of(region, areas)
            members[region.cluster_p, name, region.Index] = rows
            cut |= rows & (not whole)
    # The total of a period is often known from elsewhere.
    periods = areas["period"].unique() if "period" in areas else ()
    by_period = [(areas["period"] == period).to_numpy() for period in periods]
    while True:
        totals = np.array([np.ones(len(areas), bool), *members.values()])
        withheld = withheld_counts(counts, sizes, np.array([*totals, *by_period]), least, cut)
        if not members or not any_follows(counts, withheld, totals, least):
            break
        del members[max(members)]
    regions = {
        name: table[table.index.isin([index for _, of, index in members if of == name])]
        for name, table in regions.items()
    }
    numbers = areas.columns.drop(list(_AREA_LABELS), errors="ignore")
    public = areas.assign(**{name: areas[name].astype(float).mask(withheld) for name in numbers})
    numbered = regions["regions"]["region"] if "regions" in regions else ()
    public["region"] = areas["region"].where(areas["region"].isin(numbered))
    public.insert(len(public.columns) - ("geometry" in public), "withheld", withheld)
    return public, regions


def _rows_of(region: Any, areas: pd.DataFrame) -> tuple[np.ndarray, bool]:
    """The rows that a region lies in, and whether its count is the sum of theirs.

    It is not if the region starts or ends within a period, whose rest could then be had.
    """
    if "geometry" in areas:
        # Names repeat, as counties' do between states.
        once = areas.drop_duplicates("area")
        inside = shapely.intersects(region.geometry, shapely.point_on_surface(once["geometry"]))
        ground = areas["area"].isin(once["area"][inside])
    else:
        ground = areas["area"].map(lambda area: f"; {area}; " in f"; {region.areas}; ")
    rows = (
        ground & areas["period"].between(region.start, region.end) if "period" in areas else ground
    )
    whole = not abs(areas["observed"][rows].sum(skipna=False) - region.observed) > 1e-6
    if not whole and "period" in areas:
        rows |= ground & (areas["period"] == areas["period"][areas["period"] <= region.start].max())
    return rows.to_numpy(bool), whole


def withheld_counts(
    counts: np.ndarray, sizes: np.ndarray, totals: np.ndarray, least: int, also: Any = False
) -> np.ndarray:
    """The counts under `least` or unknown, and enough others that subtraction finds none of them.

    Each row of `totals` marks the counts whose sum is known. The others are taken in order of
    `sizes`: if the smallest count were taken, the counts left in view would bound it. Those
    marked in `also` are withheld whatever they are.
    """
    withheld = ~(counts >= least) | also
    counts = np.nan_to_num(counts)
    # Subtraction gives, at the finest, the sum of the counts that are in just the same totals.
    kinds = np.unique(totals, axis=1, return_inverse=True)[1].ravel()
    order = np.argsort(sizes, kind="stable")
    groups = [order[kinds[order] == kind] for kind in np.unique(kinds[withheld])]
    groups += [order[total[order]] for total in totals]
    settled = False
    while not settled:
        settled = True
        for group in groups:
            shown = group[~withheld[group]]
            if len(shown) and _is_telling(counts[group[withheld[group]]], least):
                withheld[shown[0]], settled = True, False
    return withheld


def _is_telling(counts: np.ndarray, least: int) -> bool:
    """Whether the sum of withheld counts is itself small, or leaves each only one value."""
    if not (counts < least).any():
        return len(counts) == 1
    return bool(len(counts) == 1 or counts.sum() < least or (counts == least - 1).all())


def any_follows(counts: np.ndarray, withheld: np.ndarray, totals: np.ndarray, least: int) -> bool:
    """Whether some sum or difference of the totals still tells a small count."""
    if not withheld.any():
        return False
    kinds, members = np.unique(totals[:, withheld], axis=1, return_inverse=True)
    kinds = kinds.astype(float)
    # A group's sum is known if it lies in the span of the totals, where its leverage is 1.
    known = np.isclose(np.einsum("gt,tg->g", np.linalg.pinv(kinds), kinds), 1)
    groups = (np.nan_to_num(counts[withheld][members.ravel() == g]) for g in np.flatnonzero(known))
    return any((group < least).any() and _is_telling(group, least) for group in groups)


def pooled_runs(counts: np.ndarray, least: int) -> np.ndarray:
    """Number runs of consecutive counts, so that each holds at least `least` if all of them do."""
    runs, run, held = np.zeros(len(counts), int), 0, 0.0
    for at, count in enumerate(counts):
        runs[at], held = run, held + count
        if held >= least:
            run, held = run + 1, 0.0
    return runs.clip(max=max(run - 1, 0))
