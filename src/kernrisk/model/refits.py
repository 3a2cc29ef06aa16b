"""The Monte Carlo refits in JAX (paper, 3.1.4): written for one replicate, vmapped and jitted.

The equations are those of `irls`, and the smoother is that of `grid`.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from kernrisk.model import irls
from kernrisk.model.grid import Grid
from kernrisk.model.mapping import Counts


class Shared(NamedTuple):
    """All that the replicates have in common. They differ only in who is a case."""

    smoother: Grid
    covariates: irls.Covariates
    start: Array
    tolerance: Array


class Observed(NamedTuple):
    """The observed surface, and the weights (pixels × nodes) that map a replicate beside it."""

    at_records: Array
    at_pixels: Array  # times × y × x. A map in space has one time.
    along_time: Array
    along_y: Array
    along_x: Array


def refit(shared: Shared, outcome: Array, step: irls.Step = irls.orthogonal_step) -> irls.Fits:
    """Fit the model in full to one replicate's outcome."""
    smoother, covariates, start, tolerance = shared

    def unfinished(last_two: tuple) -> Array:
        return irls.unfinished(last_two[1])

    def iterate(last_two: tuple) -> tuple:
        earlier, solution = last_two
        slow = solution.iterations > irls.PLAIN_ITERATIONS
        ahead = solution._replace(state=irls.coast(earlier, solution.state, slow))
        return solution.state, irls.iterate(step, smoother, covariates, outcome, ahead, tolerance)

    zero = jnp.zeros_like(outcome)
    state = irls.State(start, zero, zero, irls.linear_predictor(covariates, start, zero))
    first = irls.Solution(state, converged=jnp.bool(False), iterations=jnp.int32(0))
    _, solution = lax.while_loop(unfinished, iterate, (state, first))
    return irls.centred(smoother, covariates, outcome, solution)


def slices(smoother: Grid, observed: Observed, fit: irls.Fits) -> Array:
    """One refit's Σκwu and Σκw at each mapped time, still on the nodes in space."""
    nodes = jnp.moveaxis(smoother.at_nodes(fit.working.stacked()), -1, -3)
    return jnp.tensordot(observed.along_time, nodes.reshape(-1, *nodes.shape[-3:]), 1)


def surface(observed: Observed, nodes: Array, centre: Array) -> Array:
    """eq:M1_mapped_surface: one refit's map at one time."""
    numerator, denominator = observed.along_y @ (nodes @ observed.along_x.T)
    return numerator / denominator - centre


@partial(jax.jit, static_argnames="step")
def tally(
    shared: Shared, observed: Observed, outcomes: Array, wanted: Array, step: irls.Step
) -> Counts:
    """eq:M1_exceed and eq:M3_exceed: refit and map each row of `outcomes`, and count."""
    fits = jax.vmap(partial(refit, shared, step=step))(outcomes)
    valid = fits.solution.converged & wanted
    # NaN is neither below nor above, so a failed refit and an unmapped pixel count nowhere.
    centres = jnp.where(valid, fits.centre, jnp.nan)
    nodes = jax.vmap(partial(slices, shared.smoother, observed), out_axes=1)(fits)

    def count(one_time: tuple[Array, Array]) -> tuple[Array, Array]:
        nodes, seen = one_time
        maps = jax.vmap(partial(surface, observed))(nodes, centres)
        return (maps < seen).sum(axis=0), (maps > seen).sum(axis=0)

    # One time after another, so that no replicate's whole map is ever held.
    below, above = lax.map(count, (nodes, observed.at_pixels))
    lower = valid[:, None] & (fits.residual_log_odds < observed.at_records)
    return Counts(below, above, lower.sum(axis=0), valid.sum())
