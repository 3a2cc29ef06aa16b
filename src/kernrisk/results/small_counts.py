"""Which counts to withhold, so that no small one is shown or follows from those that are."""

import numpy as np


def withheld_counts(
    counts: np.ndarray, sizes: np.ndarray, totals: np.ndarray, least: int
) -> np.ndarray:
    """The counts under `least` or unknown, and enough others that subtraction finds none of them.

    Each row of `totals` marks the counts whose sum is known. The others are taken in order of
    `sizes`: if the smallest count were taken, the counts left in view would bound it.
    """
    withheld = ~(counts >= least)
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
