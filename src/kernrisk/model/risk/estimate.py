"""The relative risk, as a sum of splines of every width whose variances the data choose.

Each rung's coefficients have a normal prior with a variance of their own. A coefficient moves
only as far as the records under it allow, so the map is sharp where people are many and smooth
where they are few. The variances maximise the marginal likelihood, under a weak prior.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from kernrisk.model.risk.baseline import Baseline
from kernrisk.model.risk.field import Layer, RiskField
from kernrisk.model.risk.grids import Grid, ladders, renumber

_MOST_SITES = {2: 24_000, 3: 12_000}
_LEAST_AT_NODE, _LEAST_AT_BUSIEST = 0.15, 2.0
_UPDATES, _STEPS, _PROBES = 5, 12, 7
# The prior is worth this many well-measured coefficients with this variance.
_PRIOR_COUNT, _PRIOR_VARIANCE = 0.1, 0.04
_START, _DECAY, _HASTE = 0.1, 0.7, 1.5
_LONGEST_STEP = 1.5
_OWN_SHARE, _RESOLVED, _FLOOR = 0.25, 0.5, 0.004


class Sites(NamedTuple):
    """Binomial counts that stand for the records, with their log-odds under the baseline."""

    points: np.ndarray
    cases: np.ndarray
    controls: np.ndarray
    log_odds: np.ndarray
    information: np.ndarray


def _gather(points: np.ndarray, information: np.ndarray, most: float) -> np.ndarray:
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


def _sites(baseline: Baseline) -> tuple[Sites, float]:
    """The records themselves, or in a large table boxes of them; and the most that a box holds."""
    sample = baseline.sample
    rows = np.flatnonzero(baseline.weight > 1e-12 * baseline.weight.mean())
    points, weight, chance = sample.points[rows], baseline.weight[rows], baseline.chance[rows]
    box, most, budget = np.arange(len(rows)), 0.0, _MOST_SITES[points.shape[1]]
    if len(rows) > budget:
        most = 3 * weight.sum() / budget
        box = _gather(points, weight, most)
    information = np.bincount(box, weight)
    x, y, *time, mean = (np.bincount(box, weight * v) / information for v in (*points.T, chance))
    mean = mean.clip(1e-12, 1 - 1e-9)
    # Mantel and Haenszel's two sums keep a box's score exact, whatever its records' chances.
    cases = np.bincount(box, sample.outcome[rows] * (1 - chance)) / (1 - mean)
    controls = np.bincount(box, sample.controls[rows] * chance) / mean
    cases, controls, information = np.array([cases, controls, information]) / baseline.dispersion
    sites = Sites(np.column_stack([x, y, *time]), cases, controls, logit(mean), information)
    return sites, most / baseline.dispersion


def spline_basis(grid: Grid, points: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """points × nodes: quadratic B-splines, and the keys of the nodes that any point touches."""
    keys, weights = np.zeros((len(points), 1), int), np.ones((len(points), 1), np.float32)
    for position, side in zip(grid.position(points), grid.shape, strict=True):
        nearest = np.rint(position).astype(int)
        gap = (position - nearest).astype(np.float32)
        along = np.column_stack([(0.5 - gap) ** 2 / 2, 0.75 - gap**2, (0.5 + gap) ** 2 / 2])
        nodes = nearest[:, None] + np.arange(-1, 2)
        keys = (keys[:, :, None] * side + nodes[:, None]).reshape(len(points), -1)
        weights = (weights[:, :, None] * along[:, None]).reshape(len(points), -1)
    used, place = renumber(keys.ravel())
    starts = np.arange(0, keys.size + 1, keys.shape[1], dtype=np.int32)
    return sparse.csr_array((weights.ravel(), place, starts)), used


class _Block(NamedTuple):
    grid: Grid
    keys: np.ndarray
    basis: sparse.csr_array
    start: float


def _blocks(sites: Sites, box_information: float) -> Iterator[_Block]:
    """Each rung's splines, where there is enough under them to matter."""
    places = len(np.unique(sites.points[:, :2], axis=0))
    for number, grids in enumerate(ladders(sites.points)):
        for halvings, grid in enumerate(grids):
            basis, keys = spline_basis(grid, sites.points)
            information = sites.information @ basis
            if halvings > 1 and information.max() < max(_LEAST_AT_BUSIEST, 2 * box_information):
                break
            kept = information > min(max(_LEAST_AT_NODE, box_information), information.max() / 10)
            start = _START * _DECAY ** (halvings + 2 * number)
            yield _Block(grid, keys[kept], basis[:, kept], start)
            # Once most places have nine nodes to themselves, finer rungs would repeat this one.
            if len(np.unique(keys // np.prod(grid.shape[2:], dtype=int))) > 5 * places:
                break


def _conjugate_gradients(
    basis: sparse.csr_array,
    weight: np.ndarray,
    precision: np.ndarray,
    right: np.ndarray,
    solution: np.ndarray,
    steps: int,
) -> np.ndarray:
    """Steps from `solution` towards that of (BᵀWB + precision)x = right, for each column."""
    across = basis.T
    diagonal = (across @ weight * np.float32(_RESOLVED) + precision)[:, None]

    def times(columns: np.ndarray) -> np.ndarray:
        return across @ (weight[:, None] * (basis @ columns)) + precision[:, None] * columns

    residual = right - times(solution)
    direction, size = np.zeros_like(right), np.ones(right.shape[1], np.float32)
    for _ in range(steps):
        scaled = residual / diagonal
        size, last = np.einsum("ij,ij->j", residual, scaled), size
        direction = scaled + size / (last + 1e-30) * direction
        moved = times(direction)
        length = size / (np.einsum("ij,ij->j", direction, moved) + 1e-30)
        solution, residual = solution + length * direction, residual - length * moved
    return solution


def fit_field(baseline: Baseline) -> RiskField:
    """Alternate a Newton step for the coefficients with MacKay's update of the variances.

    A rung's degrees of freedom are a trace, which a few fixed random probes estimate.
    """
    sites, box_information = _sites(baseline)
    blocks = list(_blocks(sites, box_information))
    level = sparse.csr_array(np.ones((len(sites.cases), 1), np.float32))
    basis = sparse.hstack([level, *(block.basis for block in blocks)], format="csr")
    rung = np.repeat(np.arange(len(blocks) + 1), [1, *(len(block.keys) for block in blocks)])
    variances = np.array([1.0, *(block.start for block in blocks)])
    typical = _PRIOR_VARIANCE * variances / _START
    signs = np.random.default_rng(0).choice(np.float32([-1, 1]), (len(sites.cases), _PROBES))

    solution = np.zeros((len(rung), 1 + _PROBES), np.float32)
    log_risk, people = np.zeros(len(sites.cases)), sites.cases + sites.controls
    for update in range(_UPDATES + 2):
        chance = expit(sites.log_odds + log_risk)
        weight = people * chance * (1 - chance)
        working = weight * log_risk + sites.cases - people * chance
        right = basis.T @ np.float32(np.column_stack([working, np.sqrt(weight)[:, None] * signs]))
        precision = np.float32(1 / variances[rung])
        before = solution[:, 0]
        solution = _conjugate_gradients(
            basis, np.float32(weight), precision, right, solution, _STEPS
        )
        change = basis @ (solution[:, 0] - before)
        damping = min(1, _LONGEST_STEP / max(np.abs(change).max(), 1e-9))
        solution[:, 0] = before + damping * (solution[:, 0] - before)
        log_risk += damping * change
        if 0 < update <= _UPDATES:
            freedom = np.bincount(rung, (solution * right)[:, 1:].mean(axis=1)).clip(0)
            squares = np.bincount(rung, solution[:, 0] ** 2)
            target = (squares + _PRIOR_COUNT * typical) / (freedom + _PRIOR_COUNT)
            variances[1:] *= (target / variances).clip(1 / 3, 3)[1:] ** _HASTE

    layers = []
    for number, block in enumerate(blocks, start=1):
        prior = variances[number] + _FLOOR
        posterior = 1 / (1 / prior + _RESOLVED * (weight @ block.basis))
        share = _OWN_SHARE ** (len(block.grid.shape) / 2)
        coefficients = solution[rung == number, 0]
        layers.append(
            Layer(
                block.grid, block.keys, coefficients, np.float32(share * posterior), share * prior
            )
        )
    return RiskField(float(solution[0, 0]), layers)
