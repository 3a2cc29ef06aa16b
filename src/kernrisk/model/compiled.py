"""From a `Problem` to the arrays that `refits` works on.

JAX compiles once for each set of shapes, so shapes are rounded up to ones that bags share.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Literal

import jax
import numpy as np

from kernrisk.model import irls, refits, splines
from kernrisk.model.backfit import backfit_step
from kernrisk.model.fitting import REFIT_TOLERANCE, Problem
from kernrisk.model.grid import grid_for
from kernrisk.model.jax_design import JaxDesign
from kernrisk.model.mapping import Counts, ObservedMap
from kernrisk.model.sparse_grid import SparseGrid

# The nodes along the longer side of the least roomy grid, in space and in space-time.
_ROOMY, _GROWTH = {2: 96, 3: 24}, 1.5
_FEWEST_ROWS = 1024
_STEPS: dict[irls.Step, irls.Step] = {
    irls.orthogonal_step: irls.orthogonal_step,
    backfit_step: partial(backfit_step, while_loop=jax.lax.while_loop),
}


@contextmanager
def precision(dtype: type) -> Iterator[None]:
    """Compute in `dtype` in this thread alone, leaving the user's own JAX settings as they are."""
    with jax.enable_x64(dtype is np.float64), jax.default_matmul_precision("highest"):
        yield


def _grid_shape(problem: Problem, axes: list[np.ndarray], roomy: bool) -> np.ndarray:
    """Bags differ in extent, but their map does not. A `roomy` grid lets bandwidths differ too."""
    needed = splines.nodes_needed(problem.points).astype(int)
    extents = np.array([np.ptp(axis) * len(axis) / max(1, len(axis) - 1) for axis in axes])
    if not roomy:
        mapped = splines.nodes_needed(np.array([0 * extents, extents])).astype(int)
        return np.where(mapped < 1.5 * needed, np.maximum(mapped, needed), needed)
    least = _ROOMY[len(needed)]
    sides = least * _GROWTH ** np.ceil(np.log(np.maximum(1, needed / least)) / np.log(_GROWTH))
    sides[-2:] = sides[-2:].max() * np.round((extents[-2:] + 1e-9) / (extents[-2:].max() + 1e-9), 3)
    return 8 * np.ceil(np.maximum(sides, needed) / 8).astype(int)


def _rows(problem: Problem) -> int:
    """Bags of counts differ in their number of rows. Rows with no people in them fill them up."""
    rows = len(problem.sample)
    if problem.sample.trials is None:
        return rows
    step = max(_FEWEST_ROWS, 2 ** (rows.bit_length() - 3))
    return -(-rows // step) * step


def _filled(
    values: np.ndarray, rows: int, mode: Literal["constant", "edge"] = "constant"
) -> np.ndarray:
    return np.pad(values, [(0, rows - len(values))] + [(0, 0)] * (values.ndim - 1), mode)


def shared_by_refits(problem: Problem, shape: np.ndarray | None = None) -> refits.Shared:
    """The problem's smoother, covariates and start. Records are in `problem.order`."""
    (design, offset, trials), rows = problem.covariates, _rows(problem)
    shape = splines.nodes_needed(problem.points).astype(int) if shape is None else shape
    covariates = irls.Covariates(
        JaxDesign.of(design, rows),
        _filled(offset, rows),
        None if trials is None else _filled(trials[:, 0], rows),
    )
    smoother = grid_for(_filled(problem.points, rows, "edge"), shape.tolist())
    parts = smoother, covariates, problem.start, np.float32(REFIT_TOLERANCE)
    return refits.Shared(*jax.device_put(parts))


def block_tally(
    problem: Problem, observed: irls.Fits, observed_map: ObservedMap, width: int, roomy: bool
) -> Callable[[np.ndarray], Counts]:
    """From the outcomes of at most `width` replicates, one a row, to their counts."""
    assert isinstance(problem.smoother, SparseGrid)
    # Only the normal equations of a design with thin columns are in float64.
    widest = problem.covariates.design.dense.dtype.type
    records, rows, on_map = len(problem.sample), _rows(problem), observed_map.log_odds
    with precision(widest):
        shared = shared_by_refits(problem, _grid_shape(problem, observed_map.axes, roomy))
        to_pixels = problem.smoother.to_pixels(observed_map.axes, shared.smoother.shape)
        parts = (
            _filled(observed.residual_log_odds[:, 0], rows),
            on_map.reshape(-1, *on_map.shape[-2:]),
            *[np.ones((1, 1), np.float32), *to_pixels][-3:],
        )
        seen = refits.Observed(*jax.device_put(parts))

    def count(outcomes: np.ndarray) -> Counts:
        # A short block is filled up with repeats, which are not counted.
        block, wanted = np.zeros((width, rows), np.float32), np.arange(width) < len(outcomes)
        block[:, :records] = np.resize(outcomes[:, problem.order], (width, records))
        with precision(widest):
            counts = refits.tally(shared, seen, block, wanted, _STEPS[problem.step])
        below, above, records_below, converged = jax.device_get(counts)
        below, above = below.reshape(on_map.shape), above.reshape(on_map.shape)
        return Counts(below, above, records_below[:records], converged)

    return count
