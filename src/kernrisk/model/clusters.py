"""The connected regions within the paper's pointwise contour, on arrays."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from kernrisk.model.montecarlo import Analysis
from kernrisk.model.pooling import Summary

REGION_LEVEL = 0.95


@dataclass(frozen=True, eq=False)
class Clusters:
    """`labels` numbers the regions from 1, strongest first; the rest hold one value a region."""

    labels: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    cluster_p: np.ndarray
    familywise_p: np.ndarray

    def __len__(self) -> int:
        return len(self.observed)


def find_clusters(summary: Summary, analyses: Iterable[Analysis]) -> Clusters:
    """The regions with an exceedance of at least 0.95, given the analyses behind `summary`.

    Both p-values are the least family-wise one in the region, or NaN if the map was not tested.
    `expected` is what the region's controls would lead one to expect.
    """
    if summary.exceedance is None:
        raise ValueError("regions need Monte Carlo replicates")
    labels, count = ndimage.label(summary.exceedance >= REGION_LEVEL)
    totals = np.zeros((2, count))
    for analysis in analyses:
        region = labels.ravel()[analysis.pixel]
        people = 1.0 if analysis.trials is None else analysis.trials
        odds = analysis.expected / (people - analysis.expected + 1e-12)
        by_controls = (people - analysis.outcome) * odds
        totals += [np.bincount(region, v, count + 1)[1:] for v in (analysis.outcome, by_controls)]
    observed, expected = totals / summary.bags
    p = np.full(count, np.nan)
    if summary.familywise_p is not None:
        np.fmin.at(p, labels[labels > 0] - 1, summary.familywise_p[labels > 0])

    order = np.lexsort((expected - observed, p))
    rank = np.concatenate([[0], np.argsort(order) + 1])
    return Clusters(rank[labels], observed[order], expected[order], p[order], p[order])
