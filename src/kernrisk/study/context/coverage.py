"""How often intervals clustered by state hold a planted slope, when a residual field is present.

The schools' places are the study's. The covariates, the field and the cases are all synthetic.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from kernrisk.model import Sample, fit_logistic
from kernrisk.model.robust import cluster_robust
from kernrisk.study.context.panel import Panel

SLOPE = 0.2
FIELD_SD = 0.35
_CELL_KM = 100
_STATE_TERM_KM, _LOCAL_TERM_KM = 600, 300


def state_coverage(
    panel: Panel, ranges: Sequence[float], datasets: int, seed: int = 1
) -> pd.DataFrame:
    """The coverage of plain and clustered 95% intervals, for a state's term and a local one.

    The field is Gaussian, with the correlation exp(−d² / 2r²) for each r in `ranges` (km). A range
    of 0 gives each state a level of its own instead. Both terms are themselves smooth in part.
    """
    rows = panel.rows.assign(years=panel.present.sum(axis=1)).query("years > 0")
    cells = rows.groupby(["state", rows["x"] // _CELL_KM, rows["y"] // _CELL_KM])
    points, sizes = cells[["x", "y"]].mean().to_numpy(), cells["years"].sum()
    state, sizes = pd.factorize(sizes.index.get_level_values(0))[0], sizes.to_numpy()
    squares = cdist(points, points, "sqeuclidean")
    roots = {
        r: np.linalg.cholesky(np.exp(-squares / (2 * r**2)) + 1e-6 * np.eye(len(points)))
        for r in {*ranges, _STATE_TERM_KM, _LOCAL_TERM_KM} - {0}
    }
    rng = np.random.default_rng(seed)

    def field(r: float) -> np.ndarray:
        return roots[r] @ rng.normal(size=len(state)) if r else rng.normal(size=len(state))[state]

    def is_covered(r: float) -> np.ndarray:
        of_state = np.bincount(state, sizes * field(_STATE_TERM_KM)) / np.bincount(state, sizes)
        local = field(_LOCAL_TERM_KM) + rng.normal(size=len(state))
        terms = np.column_stack([of_state[state] + 0.7 * field(0), local])
        terms /= np.sqrt(np.diag(np.cov(terms.T, aweights=sizes)))
        risk = sizes * np.exp(SLOPE * terms.sum(axis=1) + FIELD_SD * field(r))
        cases = rng.multinomial(len(panel.cases), risk / risk.sum())
        design = np.column_stack([np.ones(len(state)), terms])
        sample = Sample(cases, design, points, trials=sizes + cases)
        fit = fit_logistic(sample)
        low, high = cluster_robust(sample, fit, state).interval
        plain = abs(fit.coefficients - SLOPE) < 1.96 * np.sqrt(np.diag(fit.covariance))
        return np.column_stack([plain, (low < SLOPE) & (high > SLOPE)])[1:].ravel()

    shares = [np.mean([is_covered(r) for _ in range(datasets)], axis=0) for r in ranges]
    columns = pd.MultiIndex.from_product([("State term", "Local term"), ("Plain", "Clustered")])
    return pd.DataFrame(shares, pd.Index(ranges, name="range_km"), columns)
