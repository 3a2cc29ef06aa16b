"""P-values that do not hang on the seed, and those too small for the draws to show."""

from collections.abc import Sequence

import numpy as np

from kernrisk.model.familywise import monte_carlo_p
from kernrisk.model.scan.statistic import ROUNDING, Scan

LEVEL = 0.05
SMALLEST_P = 1e-5
# A verdict is in doubt while the level lies in the p-value's 99% Monte Carlo interval.
_Z_99 = 2.576
_MORE_DRAWS = (999, 2999, 9999)
# Windows × draws. This is about ten seconds of one core.
_AFFORDABLE = 1e9
# The tail is used where fewer draws than this reach the statistic. It rests on this top share.
_FEW_DRAWS, _TAIL_SHARE = 10, 0.1


def in_doubt(p: float, draws: int) -> bool:
    return abs(p - LEVEL) < _Z_99 * np.sqrt(LEVEL * (1 - LEVEL) / draws)


def draw_until_clear(
    scan: Scan, leading: Sequence[tuple[float, int]], others: Sequence[tuple[float, int]]
) -> None:
    """Draw more while a statistic, with its side, could as well have fallen either side of 0.05.

    The first step is taken for any of them, and the dearer ones only for the `leading` ones.
    """
    for draws in _MORE_DRAWS:
        if draws <= scan.replicates:
            continue
        first = draws == _MORE_DRAWS[0]
        watched = [*leading, *others] if first else leading
        doubt = any(in_doubt(scan.p_value(*one), scan.replicates) for one in watched)
        if not doubt or not (first or draws * scan.cost <= _AFFORDABLE):
            return
        scan.draw_up_to(draws)


def tail_p(statistic: float, null: np.ndarray) -> float:
    """The Monte Carlo p-value, or beyond the draws a Pareto tail fitted to the largest of them.

    The exponent is Hill's estimate. It is at least one, since the ratio has a finite mean.
    """
    counted = float(monte_carlo_p(statistic - ROUNDING, null))
    top = int(_TAIL_SHARE * (len(null) + 1))
    if counted * (len(null) + 1) > _FEW_DRAWS + 0.5 or top < 2 * _FEW_DRAWS:
        return counted
    usual, largest = np.median(null), np.sort(null)[-top:]
    if largest[0] <= usual or largest[0] == largest[-1]:
        return counted
    # The statistic is the log of one plus the ratio, which is measured from its median.
    values = np.append(largest, max(statistic, largest[0]))
    logs = values + np.log(-np.expm1(usual - values))
    exponent = max(1, 1 / np.mean(logs[1:-1] - logs[0]))
    tail = top / (len(null) + 1) * np.exp(exponent * (logs[0] - logs[-1]))
    return float(np.clip(tail, SMALLEST_P, _FEW_DRAWS / (len(null) + 1)))
