"""The observed fit and its Monte Carlo refits (paper, 3.1.4): the work of one bag."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kernrisk.base.errors import KernriskWarning
from kernrisk.model.cores import default_threads, thread_pool
from kernrisk.model.engines import Engine, check_engine, engine_caution, wants_jax
from kernrisk.model.fitting import KernelFit, Method, Problem
from kernrisk.model.irls import Fits
from kernrisk.model.mapping import Counts, ObservedMap
from kernrisk.model.nulls import Draw, Null, reassignment
from kernrisk.model.risk import scan_map
from kernrisk.model.sample import Bandwidth, Lattice, Sample

# Replicates are fitted in blocks: wide enough for the matrix products, narrow enough to stay in
# cache and to stop soon after most have converged. Memory depends on this, not on their number.
_NARROWEST_BLOCK, _WIDEST_BLOCK = 4, 40
_VALUES_PER_BLOCK = 8_000_000
# In JAX a block goes on until its last refit has converged, so it is narrower.
_COMPILED_BLOCK = {2: 16, 3: 8}
# The most records × refits at work at once, over all threads.
_VALUES_AT_WORK = 16_000_000


@dataclass(frozen=True, eq=False)
class Analysis:
    """One sample's fit, map and Monte Carlo counts. Maps are ([t,] y, x), NaN where unmapped.

    `below` and `above` count the replicates under and over the observed surface. A replicate
    that did not converge is in `nonconverged` and in nothing else. `studentised` and `null_peaks`
    are the whole-map statistic and its null maxima, and NaN where that test was not asked for.
    `null_clusters` and `cluster_strides` are filled only in bags of format 1.
    """

    fit: KernelFit
    log_odds: np.ndarray
    support: np.ndarray
    studentised: np.ndarray
    below: np.ndarray
    above: np.ndarray
    records_below: np.ndarray
    null_peaks: np.ndarray
    null_clusters: np.ndarray
    cluster_strides: np.ndarray
    nonconverged: int
    # For each record: its pixel (a flat index), its cases, and those expected under the null.
    pixel: np.ndarray
    outcome: np.ndarray
    expected: np.ndarray
    # What ran the refits, and for counts the people in each record.
    engine: str = "numpy"
    trials: np.ndarray | None = None

    @property
    def replicates(self) -> int:
        """The number of valid replicates."""
        return len(self.null_peaks)

    @property
    def record_exceedance(self) -> np.ndarray:
        """eq:M1_exceed at the records; NaN without replicates."""
        return self.records_below / (self.replicates or np.nan)


def replicate_labels(draw: Draw, seed: int | Sequence[int], index: int) -> np.ndarray:
    """A replicate's labels depend on the seed and its own index alone."""
    return draw(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,))))


def _block_width(problem: Problem, lattice: Lattice, replicates: int) -> int:
    records = min(len(problem.sample), _VALUES_PER_BLOCK // _NARROWEST_BLOCK)
    values = records + problem.smoother.nodes + len(lattice.x) * len(lattice.y)
    widest = int(np.clip(round(_VALUES_PER_BLOCK / values), 1, _WIDEST_BLOCK))
    if widest < 8:
        return widest
    # Multiples of eight fill the vector registers, and equal blocks waste little on padding.
    eights = max(1, math.ceil(replicates / 8))
    return 8 * math.ceil(eights / math.ceil(eights / (widest // 8)))


def _numpy_tally(
    problem: Problem, observed: Fits, observed_map: ObservedMap, replicates: int
) -> Callable[[np.ndarray], Counts]:
    """`refits.tally` in NumPy, which has nothing to compile and also serves without a grid."""
    fit_block, smoother = problem.refitter(replicates)

    def count(outcomes: np.ndarray) -> Counts:
        fits = fit_block(outcomes.T)
        valid = fits.solution.converged
        lower = (fits.residual_log_odds < observed.residual_log_odds) & valid
        on_map = observed_map.tally(fits, valid, smoother)
        return Counts(*on_map, np.count_nonzero(lower, axis=1), valid.sum())

    return count


def analyse(
    sample: Sample,
    bandwidth: Bandwidth,
    lattice: Lattice,
    *,
    replicates: int = 199,
    seed: int | Sequence[int] = 0,
    null: Null = "paper",
    method: Method = "orthogonal",
    exact: bool = False,
    block: int | None = None,
    threads: int | None = None,
    whole_map: bool = True,
    advance: Callable[[int], None] | None = None,
    on_fit: Callable[[KernelFit], None] | None = None,
    engine: Engine = "auto",
    prefer_jax: bool = False,
    roomy: bool = False,
) -> Analysis:
    """Fit and map the sample, then refit and map it in full under `replicates` reassignments.

    `block` is the number of refits batched together, and `threads` the number of blocks at work
    at once. They change results only by rounding. `whole_map` adds the test of the whole map.
    `on_fit` is given the observed fit before any refit starts, and may raise to refuse it.
    `advance` is told how many refits have just finished.

    `engine` runs the refits. "auto" takes JAX where the work repays compiling, or with `prefer_jax`
    wherever it can serve. With `roomy`, calls with different bandwidths share compiled code.
    """
    if replicates < 0:
        raise ValueError(f"replicates cannot be negative, as {replicates} is")
    check_engine(engine, exact)
    problem = Problem(sample, bandwidth, method, exact)
    log_odds = problem.null.log_odds if sample.draw_log_odds is None else sample.draw_log_odds
    draw = reassignment(null, sample.outcome, log_odds, sample.strata, sample.trials)
    observed = problem.fit_block(sample.outcome[:, None])
    fit = problem.first_fit(observed)
    if on_fit:
        on_fit(fit)
    observed_map = ObservedMap(problem, observed, lattice)
    width = _block_width(problem, lattice, replicates)
    wanted = wants_jax(engine, len(sample), replicates, prefer_jax)
    ran = "jax" if wanted and replicates and problem.on_grid else "numpy"
    if caution := engine_caution(engine, ran, replicates):
        warnings.warn(caution, KernriskWarning, stacklevel=2)
    if ran == "jax":
        from kernrisk.model.compiled import block_tally

        width = block or min(width, _COMPILED_BLOCK[len(lattice.shape)])
        tally = block_tally(problem, observed, observed_map, width, roomy)
    else:
        width, tally = block or width, _numpy_tally(problem, observed, observed_map, replicates)

    def refit(indices: range) -> Counts:
        return tally(np.array([replicate_labels(draw, seed, index) for index in indices]))

    below, above = np.zeros((2, *lattice.shape), np.int32)
    records_below = np.zeros(len(sample), np.int32)
    valid = 0
    blocks = [range(replicates)[first : first + width] for first in range(0, replicates, width)]
    room = max(1, _VALUES_AT_WORK // (width * len(sample)))
    with thread_pool(threads or min(room, default_threads())) as workers:
        for indices, done in zip(blocks, workers.map(refit, blocks), strict=True):
            below += done.below
            above += done.above
            records_below += done.records_below
            valid += int(done.converged)
            if advance:
                advance(len(indices))

    studentised, peaks = np.full_like(observed_map.log_odds, np.nan), np.full(valid, np.nan)
    if whole_map and valid:
        statistic, peaks = scan_map(sample, lattice, replicates=valid, seed=seed)
        studentised = np.where(np.isnan(observed_map.log_odds), np.nan, statistic)
    return Analysis(
        fit=fit,
        log_odds=observed_map.log_odds,
        support=observed_map.support,
        studentised=studentised,
        below=below,
        above=above,
        records_below=problem.in_sample_order(records_below),
        null_peaks=peaks,
        null_clusters=np.empty(0),
        cluster_strides=np.ones(len(lattice.shape), int),
        nonconverged=replicates - valid,
        pixel=np.ravel_multi_index(lattice.pixel_of(sample.points), lattice.shape),
        outcome=sample.outcome == 1 if sample.trials is None else sample.outcome,
        expected=sample.sizes * problem.null.fitted,
        engine=ran,
        trials=sample.trials,
    )
