"""How near one IRLS iteration comes to one core's arithmetic and memory limits."""

import timeit
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from kernrisk import model
from kernrisk.model import splines
from kernrisk.model.fitting import Problem

FITS = 40
BYTES = 4
WINDOW = 48  # the nodes that a strip of the convolution reads


def _seconds(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=6))


def _machine() -> dict[str, float]:
    square, long = np.ones((2048, 2048), np.float32), np.ones(100_000_000, np.float32)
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
    entries = records * splines.SUPPORT ** len(grid.shape)
    to_and_from_grid = 2 * entries * columns
    convolution = grid.nodes * sum(min(count, WINDOW) for count in grid.shape) * columns
    regression = records * FITS * (terms * terms + 4 * terms)
    flops = 2 * (to_and_from_grid + convolution + regression)
    # At the least: the state in and out, the working values and their sums out and in, the
    # spline matrix twice, and the grid out and in around each axis's convolution.
    values = records * (6 * FITS + 4 * columns) + 4 * entries
    values += 2 * (len(grid.shape) + 1) * grid.nodes * columns
    return {
        "milliseconds": 1e3 * seconds,
        "gflops": flops / seconds / 1e9,
        "gb_per_second": BYTES * values / seconds / 1e9,
        "share_of_arithmetic": flops / seconds / 1e9 / machine["peak_gflops"],
        "share_of_memory": BYTES * values / seconds / 1e9 / machine["peak_gb_per_second"],
    }


@threadpool_limits.wrap(limits=1)
def against_the_machine(
    sample: model.Sample, spatial: model.Bandwidth, spacetime: model.Bandwidth
) -> dict:
    machine = _machine()
    return machine | {
        "spatial": _iteration(replace(sample, points=sample.points[:, :2]), spatial, machine),
        "spacetime": _iteration(sample, spacetime, machine),
    }
