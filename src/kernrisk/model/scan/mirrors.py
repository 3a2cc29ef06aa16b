"""Whether a region is low only because an excess elsewhere has raised the average."""

from collections.abc import Sequence

import numpy as np

from kernrisk.model.baseline import Baseline
from kernrisk.model.scan.effects import APART

# The records at a region's places, and those in its period.
Extent = tuple[np.ndarray, np.ndarray]


def _deficit(
    baseline: Baseline, low: Extent, kept: np.ndarray, cases_alone: bool, dispersion: float
) -> float:
    """In standard errors, against the levels that the strata have among the records `kept`."""
    stratum, cases = baseline.stratum, baseline.sample.outcome

    def totals(values: np.ndarray) -> np.ndarray:
        return np.bincount(stratum, values * kept)

    if cases_alone:
        # Each case is a trial, which lies at the region's places or does not.
        outcome, size, held = cases * low[0], cases, low[1]
        spread = 1 - totals(outcome) / np.maximum(totals(size), 1e-300)
    else:
        outcome, size, held = cases, baseline.expected, low[0] & low[1]
        spread = totals(baseline.weight) / np.maximum(totals(size), 1e-300)
    share = totals(size * held) / np.maximum(totals(size), 1e-300)
    variance = dispersion * (totals(outcome) * share * (1 - share)) @ spread
    missing = share @ totals(outcome) - totals(outcome * held).sum()
    return float(missing / np.sqrt(variance)) if variance > 0 else 0.0


def mirrors_excess(
    baseline: Baseline,
    low: Extent,
    raised: Sequence[Extent],
    cases_alone: bool,
    dispersion: float = 1.0,
) -> bool:
    """Whether, without the `raised` regions, it loses most of its evidence and is unremarkable."""
    everything = np.ones(len(baseline.sample), bool)
    kept, cases = everything.copy(), baseline.sample.outcome
    for extent in raised:
        if not cases_alone:
            kept &= ~(extent[0] & extent[1]) | (low[0] & low[1])
            continue
        # Places and dates stay independent only if whole places or whole periods are left out.
        shared = [(cases @ (a & b)) / (cases @ b or 1) for a, b in zip(extent, low, strict=True)]
        if min(shared) < 0.5:
            kept &= ~extent[int(np.argmin(shared))]
    before, after = (
        _deficit(baseline, low, k, cases_alone, dispersion) for k in (everything, kept)
    )
    return bool(before > 0 and after < min(APART, before / np.sqrt(2)))
