"""Connected regions of high exceedance, and the evidence for each."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from kernrisk.model import familywise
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


def _region_masses(analysis: Analysis, labels: np.ndarray, count: int) -> np.ndarray:
    """The heaviest cluster inside each region.

    None can outweigh the heaviest of the whole map, which is what the replicates record. So its
    p-value holds for all regions at once, however they were chosen.
    """
    strides = tuple(analysis.cluster_strides)
    labels = familywise.thin(labels, strides)
    studentised = familywise.thin(analysis.studentised, strides)
    masses = np.zeros(count)
    for index, box in enumerate(ndimage.find_objects(labels)):
        if box is not None:
            inside = np.where(labels[box] == index + 1, studentised[box], 0)
            masses[index] = familywise.heaviest_cluster(inside)
    return masses


def find_clusters(summary: Summary, analyses: Iterable[Analysis]) -> Clusters:
    """The regions with an exceedance of at least 0.95, given the analyses behind `summary`."""
    if summary.exceedance is None or summary.familywise_p is None:
        raise ValueError("regions need Monte Carlo replicates")
    labels, count = ndimage.label(summary.exceedance >= REGION_LEVEL)
    totals = np.zeros((4, count))
    for analysis in analyses:
        region = labels.ravel()[analysis.pixel]
        masses = _region_masses(analysis, labels, count)
        totals += [
            np.bincount(region, analysis.outcome, count + 1)[1:],
            np.bincount(region, analysis.expected, count + 1)[1:],
            masses,
            familywise.monte_carlo_p(masses, analysis.null_clusters),
        ]
    observed, expected, mass, mean_p = totals / summary.bags
    cluster_p = familywise.merge_p_values(mean_p, summary.bags)
    peak_p = np.ones(count + 1)
    np.minimum.at(peak_p, labels[labels > 0], summary.familywise_p[labels > 0])

    order = np.lexsort((expected - observed, -mass, cluster_p))
    rank = np.concatenate([[0], np.argsort(order) + 1])
    return Clusters(
        rank[labels], observed[order], expected[order], cluster_p[order], peak_p[1:][order]
    )
