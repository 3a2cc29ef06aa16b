"""How near one IRLS iteration comes to one core's arithmetic and memory limits."""

import os
import timeit
from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from kernrisk import model
from kernrisk.model.fitting import Problem

FITS = 40
BYTES = 4


def _seconds(work: Callable[[], object]) -> float:
    return min(timeit.repeat(lambda: jax.block_until_ready(work()), number=1, repeat=6))


def _machine() -> dict[str, float]:
    square, long = jnp.ones((2048, 2048)), np.ones(100_000_000, np.float32)
    return {
        "peak_gflops": 2 * len(square) ** 3 / _seconds(lambda: square @ square) / 1e9,
        "peak_gb_per_second": 2 * long.nbytes / _seconds(lambda: np.add(long, 1, out=long)) / 1e9,
    }


def _iteration(sample: model.Sample, bandwidth: model.Bandwidth, machine: dict) -> dict[str, float]:
    problem = Problem(sample, bandwidth, "orthogonal", exact=False)
    grid, labels = problem.smoother, np.tile(sample.outcome[:, None], FITS)
    # The smoother runs once more than the iteration does, for the centring constant.
    passes = int(problem.fit_block(labels).solution.iterations.max()) + 1
    seconds = _seconds(lambda: problem.fit_block(labels)) / passes

    (records, terms), columns = sample.design.shape, 2 * FITS
    to_and_from_grid = 2 * int(grid.chunks) * grid.chunk * grid.weights.shape[1] * columns
    convolution = grid.nodes * sum(grid.shape) * columns
    regression = records * FITS * (terms * (terms + 1) // 2 + 4 * terms)
    flops = 2 * (to_and_from_grid + convolution + regression)
    # At the least: the state in and out, the working values and their sums out and in, the
    # spline weights twice, and the grid out and in around each axis's convolution.
    values = records * (6 * FITS + 4 * columns) + 2 * grid.weights.size
    values += 2 * (len(grid.shape) + 1) * grid.nodes * columns
    return {
        "milliseconds": 1e3 * seconds,
        "gflops": flops / seconds / 1e9,
        "gb_per_second": BYTES * values / seconds / 1e9,
        "share_of_arithmetic": flops / seconds / 1e9 / machine["peak_gflops"],
        "share_of_memory": BYTES * values / seconds / 1e9 / machine["peak_gb_per_second"],
    }


def against_the_machine(
    sample: model.Sample, spatial: model.Bandwidth, spacetime: model.Bandwidth
) -> dict:
    """Call this before JAX starts its threads, since it holds the process to one core."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    machine = _machine()
    return machine | {
        "spatial": _iteration(replace(sample, points=sample.points[:, :2]), spatial, machine),
        "spacetime": _iteration(sample, spacetime, machine),
    }
