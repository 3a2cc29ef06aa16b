"""The obvious batched JAX: the same iteration on a stored n × n float32 kernel."""

import time
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from kernrisk import model
from kernrisk.model import compiled, irls
from kernrisk.model.montecarlo import replicate_labels
from kernrisk.model.nulls import weighted_reassignment

REPLICATES = 199
SLICES_TIMED = 10


class StoredKernel(NamedTuple):
    matrix: jax.Array

    def at_records(self, values: jax.Array) -> jax.Array:
        return self.matrix @ values


@jax.jit
def kernel(targets: jax.Array, points: jax.Array) -> jax.Array:
    squared = sum((a[:, None] - b) ** 2 for a, b in zip(targets.T, points.T, strict=True))
    # Subnormal weights would slow the products, and so flatter the grid.
    return jnp.where(squared < 80, jnp.exp(-squared / 2), 0)


@jax.jit
def fit_all(
    smoother: StoredKernel, design: jax.Array, labels: jax.Array, start: jax.Array
) -> tuple:
    covariates = irls.Covariates(design, jnp.zeros(len(design)))
    solution = compiled.solve(irls.orthogonal_step, smoother, covariates, labels, start, 1e-3)
    working = irls.working_quantities(labels, solution.state)
    raw = irls.nadaraya_watson(smoother.at_records(working.stacked()))
    return working.stacked(), irls.fisher_mean(raw, working.weight)


@jax.jit
def count_below(
    to_pixels: jax.Array, in_time: jax.Array, stacked: jax.Array, centre: jax.Array
) -> jax.Array:
    surfaces = irls.nadaraya_watson(to_pixels @ (in_time[:, None] * stacked)) - centre
    return (surfaces[:, 1:] < surfaces[:, :1]).sum(axis=1)


def time_dense_bag(
    sample: model.Sample, lattice: model.Lattice, bandwidth: model.Bandwidth
) -> dict:
    """The second of two runs. All the fits are timed, and a few of the map's slices."""
    null = model.fit_logistic(sample)
    draw = weighted_reassignment(sample.outcome, null.log_odds)
    labels = [sample.outcome == 1] + [replicate_labels(draw, 0, i) for i in range(REPLICATES)]
    points = bandwidth.scale(sample.points)
    times, y, x = lattice.scaled_axes(bandwidth)
    pixels = np.stack(np.meshgrid(y, x, indexing="ij"), axis=-1).reshape(-1, 2)
    for slices in (1, SLICES_TIMED):
        started = time.perf_counter()
        smoother = StoredKernel(kernel(points, points))
        fits = fit_all(smoother, sample.design, np.transpose(labels), null.coefficients)
        to_pixels, to_slices = kernel(pixels, points[:, 1:]), kernel(times[:, None], points[:, :1])
        jax.block_until_ready((fits, to_pixels, to_slices))
        fitted = time.perf_counter()
        jax.block_until_ready([count_below(to_pixels, to_slices[i], *fits) for i in range(slices)])
        per_slice = (time.perf_counter() - fitted) / slices
    return {
        "seconds": fitted - started + per_slice * len(times),
        "fit_seconds": fitted - started,
        "scaled_up": f"{SLICES_TIMED} of {len(times)} slices timed",
    }
