"""The prior of the scales' and the noise's variances, and Newton's step towards their mode."""

import numpy as np
from scipy.linalg import block_diag

from kernrisk.model.risk.laplace import Laplace, Model
from kernrisk.model.risk.solution import Solution

# Log variances are normal about the usual ones. A rough risk is rough at neighbouring scales too,
# so two scales are correlated by this much for each step between them.
SCALE_SPREAD, CORRELATION = 1.5, 0.6
# All of them may also be larger or smaller together.
SHARED_SPREAD = 1.5
USUAL_NOISE, NOISE_SPREAD = 0.05**2, 3.0
_LONGEST_STEP = 2.0


def usual_variances(model: Model) -> np.ndarray:
    """Noise that the model does not have gets a zero, which no step changes."""
    return np.append(model.smooth.usual, USUAL_NOISE * model.noisy)


def _scale_precision(model: Model) -> np.ndarray:
    steps = model.smooth.steps
    apart = np.abs(steps[:, None] - steps).sum(axis=2)
    return np.linalg.inv(SCALE_SPREAD**2 * CORRELATION**apart + SHARED_SPREAD**2)


def log_prior_of_scales(laplace: Laplace) -> float:
    gap = np.log(laplace.variances[:-2] / laplace.smooth.usual)
    return -float(gap @ _scale_precision(laplace.model) @ gap) / 2


def next_variances(solution: Solution) -> tuple[np.ndarray, float]:
    """The variances after one step, and the log posterior that it should gain."""
    laplace, effects = solution.laplace, solution.effects
    free = laplace.variances > 0
    block, variances = np.ix_(free, free), laplace.variances[free]
    precision = block_diag(_scale_precision(laplace.model), np.eye(2) / NOISE_SPREAD**2)[block]
    # Where a doubtful spot is absent, the other effects take its place, and that counts too.
    squares = laplace.squares(effects)
    for spot in solution.spots:
        answer = laplace.solve(laplace.weight * spot.at_sites[laplace.cells.site])
        squares += spot.doubt * laplace.squares(answer)
    slope = (squares[free] / variances - laplace.freedom()[free]) / 2
    # Where a variance is too large, the likelihood curves by as much again as it slopes.
    curvature = laplace.average_information(effects)[block] + np.diag(np.maximum(-slope, 0))
    slope -= precision @ np.log(variances / usual_variances(laplace.model)[free])
    step = np.linalg.solve(curvature + precision, slope)
    moved = laplace.variances.copy()
    moved[free] *= np.exp(step.clip(-_LONGEST_STEP, _LONGEST_STEP))
    return moved, float(step @ slope / 2)
