"""Fit the risk map: a smooth at every scale, hot spots, and each area's own noise.

One loop takes a Newton step for the effects, weighs each spot again, and takes a Newton step for
the variances, until none of them moves.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy.special import expit

from kernrisk.model.baseline import Baseline
from kernrisk.model.logistic import log_likelihood
from kernrisk.model.risk.field import RiskField
from kernrisk.model.risk.laplace import Laplace, Model
from kernrisk.model.risk.posterior import Posterior
from kernrisk.model.risk.scales import choose_splines, spatial_scales
from kernrisk.model.risk.shapes import LEAST_CHANCE, Shapes
from kernrisk.model.risk.sites import Cells, gather_cells
from kernrisk.model.risk.solution import Solution
from kernrisk.model.risk.spots import Spot, weigh
from kernrisk.model.risk.variances import log_prior_of_scales, next_variances, usual_variances

# The fit stops when no log risk moves by this, and the variances could gain no more log posterior.
TOLERANCE = 0.02
_MOST_STEPS, _LONGEST_STEP = 40, 1.5
# The most spots that each search may add, by the step at which it is made.
_SEARCHES = {1: 8, 4: 6}
# Twice the log likelihood ratio at 1%, for a variance on its boundary (Self and Liang, 1987).
_OVERDISPERSED = 5.41


def _spot_sum(spots: list[Spot], cells: Cells) -> np.ndarray:
    return sum((spot.at_sites for spot in spots), np.zeros(len(cells.points)))[cells.site]


def _steps(
    model: Model,
    log_risk: np.ndarray,
    variances: np.ndarray,
    spots: list[Spot],
    shapes: Shapes | None,
) -> Iterator[Solution]:
    """Ever better solutions. With no `shapes`, the spots stay as they are."""
    cells, searches = model.cells, dict(_SEARCHES) if shapes else {}
    for step in range(_MOST_STEPS):
        chance = expit(cells.log_odds + log_risk)
        weight = cells.people * chance * (1 - chance)
        working = weight * log_risk + cells.cases - cells.people * chance
        laplace = Laplace(model, weight, variances)

        def solved(spots: list[Spot], fit: Laplace = laplace, z: np.ndarray = working) -> Solution:
            offset = _spot_sum(spots, cells)
            effects = fit.solve(z - fit.weight * offset)
            return Solution(fit, effects, spots, effects.total + offset, z)

        if shapes and step in searches:
            by_site = cells.by_site(solved(spots).score), laplace.site_weight
            found = shapes.search(*by_site, [spot.candidates for spot in spots], searches.pop(step))
            spots = [*spots, *map(Spot.unweighed, found)]
        for number, spot in enumerate(spots if shapes else ()):
            before, after = spots[:number], spots[number + 1 :]
            rest = solved(before + after)
            spots = [*before, weigh(spot.candidates, laplace, rest.log_risk, rest.score), *after]
        spots = [spot for spot in spots if spot.chance.sum() > LEAST_CHANCE]
        yield (solution := solved(spots))

        change = solution.log_risk - log_risk
        log_risk = log_risk + change.clip(-_LONGEST_STEP, _LONGEST_STEP)
        if step or not shapes:
            variances, gain = next_variances(solution)
            if not searches and max(gain, np.abs(change).max()) < TOLERANCE:
                return


def _log_posterior(solution: Solution) -> float:
    """Laplace's marginal likelihood, with the prior of the scales' variances alone."""
    laplace, cells = solution.laplace, solution.laplace.cells
    return (
        log_likelihood(cells.cases, cells.log_odds + solution.log_risk, cells.people)
        + laplace.log_evidence(solution.effects, solution.score)
        + log_prior_of_scales(laplace)
    )


def _overdispersed(solution: Solution) -> bool:
    """Whether the areas' noise passes a likelihood ratio test at 1%, with the smooth refitted."""
    laplace = solution.laplace
    if not laplace.model.noisy.any():
        return False
    quiet = np.append(laplace.variances[:-2], [0, 0])
    refits = _steps(laplace.model, solution.log_risk, quiet, solution.spots, None)
    least = _log_posterior(solution) - _OVERDISPERSED / 2
    last = -np.inf
    for refit in refits:
        value = _log_posterior(refit)
        # The steps shrink, so a refit that is ten of them short will not get there.
        if value > least or 0 <= 10 * (value - last) < least - value:
            return value < least
        last = value
    return True


def solve(cells: Cells) -> Solution:
    spatial = list(spatial_scales(cells))
    model = Model(cells, choose_splines(cells, spatial))
    steps = _steps(model, np.zeros(len(cells)), usual_variances(model), [], Shapes(cells, spatial))
    return deque(steps, maxlen=1).pop()


def fit_posterior(baseline: Baseline) -> Posterior:
    """The posterior of the risk at every place, against the baseline."""
    solution = solve(gather_cells(baseline))
    return Posterior(baseline, solution, _overdispersed(solution))


def fit_field(baseline: Baseline) -> RiskField:
    return Posterior(baseline, solve(gather_cells(baseline)), False).field
