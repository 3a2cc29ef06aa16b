"""The relative risk, as a sum of splines of every width whose variances the data choose.

Each rung's coefficients have a normal prior with a variance of their own, and one that stands on
a hot spot gets more. A coefficient moves only as far as the records under it allow, so the map
is sharp where people are many and smooth where they are few.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from kernrisk.model.baseline import Baseline
from kernrisk.model.risk.deviance import Binomials, log_ratio
from kernrisk.model.risk.field import Layer, RiskField
from kernrisk.model.risk.grids import Grid, ladders, renumber
from kernrisk.model.risk.posterior import Posterior
from kernrisk.model.risk.sites import Sites, gather_sites

# The information that a spline needs under it, and that a rung needs under its best.
_LEAST_AT_NODE, _LEAST_AT_BUSIEST = 0.15, 1.0
# The widest rung's usual variance, and what each halving leaves of it. The prior on a variance
# counts for as much as `_PRIOR_COUNT` well-measured coefficients.
_USUAL_VARIANCE, _DECAY, _PRIOR_COUNT, _MOST_VARIANCE = 0.05, 0.7, 0.3, 2.0
_SPOT_VARIANCE = 1.2
# MacKay's update creeps, so it is overdone by the power `_HASTE`.
_UPDATES, _HASTE, _PROBES = 4, 1.5, 7
_CONJUGATE_STEPS, _MOST_NEWTON_STEPS, _LONGEST_STEP, _SETTLED = 12, 30, 1.5, 0.15
# Σb²w / Σbw of a spline amid even records: about this in space, and less with time.
_CENTRED = 0.4
# The interval's constants, set for coverage on synthetic data: see `_layer`.
_SHARE, _RESOLVED, _LEAST_VARIANCE = 0.25, 0.5, 0.005


class _Block(NamedTuple):
    grid: Grid
    keys: np.ndarray
    basis: sparse.csr_array
    usual_variance: float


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
            usual = _USUAL_VARIANCE * _DECAY ** (halvings + 2 * number)
            yield _Block(grid, keys[kept], basis[:, kept], usual)
            # Once most places have nine nodes to themselves, finer rungs would repeat this one.
            if len(np.unique(keys // np.prod(grid.shape[2:], dtype=int))) > 5 * places:
                break


def _conjugate_gradients(
    basis: sparse.csr_array,
    weight: np.ndarray,
    precision: np.ndarray,
    right: np.ndarray,
    solution: np.ndarray,
) -> np.ndarray:
    """Steps from `solution` towards that of (BᵀWB + precision)x = right, for each column."""
    across = basis.T
    diagonal = (across @ weight * np.float32(_CENTRED) + precision)[:, None]

    def times(columns: np.ndarray) -> np.ndarray:
        return across @ (weight[:, None] * (basis @ columns)) + precision[:, None] * columns

    residual = right - times(solution)
    direction, size = np.zeros_like(right), np.ones(right.shape[1], np.float32)
    for _ in range(_CONJUGATE_STEPS):
        scaled = residual / diagonal
        size, last = np.einsum("ij,ij->j", residual, scaled), size
        direction = scaled + size / (last + 1e-30) * direction
        moved = times(direction)
        length = size / (np.einsum("ij,ij->j", direction, moved) + 1e-30)
        solution, residual = solution + length * direction, residual - length * moved
    return solution


def _spot_chances(block: _Block, sites: Sites, others: np.ndarray) -> np.ndarray:
    """The chance that each spline stands on a hot spot, given the other rungs' log risk.

    Beforehand a rung expects about one. Schwarz's correction turns a ratio into a Bayes factor.
    """
    chance = expit(sites.log_odds + others)
    expected = (sites.cases + sites.controls) * chance
    weight = expected * (1 - chance)
    excess, first, skew = np.array([sites.cases - expected, weight, weight * chance]) @ block.basis
    second = weight @ block.basis.power(2)
    null = Binomials.matching(first, np.maximum(second, _CENTRED * first), skew)
    evidence = np.maximum(0, log_ratio(excess, null)) - np.log1p(_SPOT_VARIANCE * second) / 2
    return expit(evidence - np.log(20 + len(evidence)))


def _layer(
    block: _Block, coefficients: np.ndarray, variance: float, spots: np.ndarray, weight: np.ndarray
) -> Layer:
    """A coefficient's variance is judged from its own prior and the information under it alone.

    The floor allows for detail that the data were too few to show.
    """
    prior = variance + _LEAST_VARIANCE
    posterior = 1 / (1 / (prior + _SPOT_VARIANCE * spots) + _RESOLVED * (weight @ block.basis))
    share = _SHARE ** (len(block.grid.shape) / 2)
    variances = (share * posterior).astype(np.float32)
    return Layer(block.grid, block.keys, coefficients, variances, share * prior)


def fit_field(baseline: Baseline) -> RiskField:
    """Alternate a Newton step for the coefficients with MacKay's update of the variances.

    A rung's degrees of freedom are a trace, which a few fixed random probes estimate.
    """
    sites, box_information = gather_sites(baseline)
    blocks = list(_blocks(sites, box_information))
    level = sparse.csr_array(np.ones((len(sites.cases), 1), np.float32))
    basis = sparse.hstack([level, *(block.basis for block in blocks)], format="csr")
    rung = np.repeat(np.arange(len(blocks) + 1), [1, *(len(block.keys) for block in blocks)])
    usual = np.array([1.0, *(block.usual_variance for block in blocks)])
    variances, spots = 2 * usual, np.zeros(len(rung))
    signs = np.random.default_rng(0).choice([-1, 1], (len(sites.cases), _PROBES))

    solution = np.zeros((len(rung), 1 + _PROBES), np.float32)
    log_risk, people = np.zeros(len(sites.cases)), sites.cases + sites.controls
    for step in range(_MOST_NEWTON_STEPS):
        chance = expit(sites.log_odds + log_risk)
        weight = people * chance * (1 - chance)
        working = weight * log_risk + sites.cases - people * chance
        probes = np.sqrt(weight)[:, None] * signs[:, : _PROBES * (step <= _UPDATES)]
        right = basis.T @ np.column_stack([working, probes]).astype(np.float32)
        precision = (1 / (variances[rung] + _SPOT_VARIANCE * spots)).astype(np.float32)
        before, start = solution[:, 0], solution[:, : right.shape[1]]
        solution = _conjugate_gradients(basis, weight.astype(np.float32), precision, right, start)

        change = basis @ (solution[:, 0] - before)
        largest = float(np.abs(change).max())
        damping = _LONGEST_STEP / max(largest, _LONGEST_STEP)
        solution[:, 0] = before + damping * (solution[:, 0] - before)
        log_risk += damping * change
        if step > _UPDATES and largest < _SETTLED:
            break
        if 0 < step <= _UPDATES:
            # The share of each coefficient that is not a hot spot's.
            ordinary = variances[rung] * precision
            freedom = np.bincount(rung, ordinary * (solution * right)[:, 1:].mean(axis=1)).clip(0)
            squares = np.bincount(rung, (ordinary * solution[:, 0]) ** 2)
            target = (squares + _PRIOR_COUNT * usual) / (freedom + _PRIOR_COUNT)
            variances[1:] *= (target / variances).clip(1 / 3, 3)[1:] ** _HASTE
            variances = np.minimum(variances, _MOST_VARIANCE)
            for number, block in enumerate(blocks, start=1):
                others = log_risk - block.basis @ solution[rung == number, 0]
                spots[rung == number] = _spot_chances(block, sites, others)

    layers = [
        _layer(block, solution[rung == number, 0], variances[number], spots[rung == number], weight)
        for number, block in enumerate(blocks, start=1)
    ]
    return RiskField(float(solution[0, 0]), layers)


def fit_posterior(baseline: Baseline) -> Posterior:
    return Posterior.around(fit_field(baseline), baseline)
