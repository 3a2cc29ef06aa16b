"""The records as binomial counts at sites, of which there are few enough to fit quickly."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from kernrisk.model.baseline import Baseline
from kernrisk.model.risk.sites import renumber

# By the number of axes.
_MOST_SITES = {2: 24_000, 3: 12_000}


class Sites(NamedTuple):
    """Binomial counts that stand for the records, with their log-odds under the baseline."""

    points: np.ndarray
    cases: np.ndarray
    controls: np.ndarray
    log_odds: np.ndarray
    information: np.ndarray


def _boxes(points: np.ndarray, information: np.ndarray, most: float) -> np.ndarray:
    """Number the records by boxes, which are halved until they hold `most` information."""
    low, extent = points.min(axis=0), np.ptp(points, axis=0)
    extent[:2] = extent[:2].max()
    unit = (points - low) / np.where(extent > 0, extent * (1 + 1e-9), 1)
    box, rows, used = np.empty(len(points), int), np.arange(len(points)), 0
    for halvings in range(4, 15):
        shape = (2**halvings, 2**halvings, 2 ** min(halvings - 1, 5))[: points.shape[1]]
        place = renumber(np.ravel_multi_index(tuple((unit[rows] * shape).astype(int).T), shape))[1]
        box[rows], used = used + place, used + place.max() + 1
        rows = rows[(np.bincount(place, information[rows]) > most)[place]]
        if not len(rows):
            break
    return renumber(box)[1]


def gather_sites(baseline: Baseline) -> tuple[Sites, float]:
    """The records themselves, or boxes of them and the most information that one holds."""
    sample = baseline.sample
    rows = np.flatnonzero(baseline.weight > 1e-12 * baseline.weight.mean())
    points, weight, chance = sample.points[rows], baseline.weight[rows], baseline.chance[rows]
    box, most, budget = np.arange(len(rows)), 0.0, _MOST_SITES[points.shape[1]]
    if len(rows) > budget:
        most = 3 * weight.sum() / budget
        box = _boxes(points, weight, most)
    information = np.bincount(box, weight)
    x, y, *time, mean = (np.bincount(box, weight * v) / information for v in (*points.T, chance))
    mean = mean.clip(1e-12, 1 - 1e-9)
    # Mantel and Haenszel's two sums keep a box's score exact, whatever its records' chances.
    cases = np.bincount(box, sample.outcome[rows] * (1 - chance)) / (1 - mean)
    controls = np.bincount(box, sample.controls[rows] * chance) / mean
    cases, controls, information = np.array([cases, controls, information]) / baseline.dispersion
    sites = Sites(np.column_stack([x, y, *time]), cases, controls, logit(mean), information)
    return sites, most / baseline.dispersion
