"""The coverage of cluster-robust intervals on synthetic outcomes, for docs/context.md.

    python benchmarks/cluster_coverage.py [study] [results]

The first table is of the kernel fit in scenario S3B, with square blocks as clusters. The second is
of the covariate-only fit on the places of a study's schools, with states as clusters.
"""

import sys

import numpy as np
import pandas as pd

from kernrisk.model import Bandwidth, Sample, fit_kernel
from kernrisk.model.robust import cluster_robust
from kernrisk.pipeline import ensure_prepared
from kernrisk.simulation.design import BANDWIDTH, SCENARIOS, simulate
from kernrisk.study.context.coverage import state_coverage
from kernrisk.study.context.panel import Panel

DATASETS = 1000


def in_blocks(index: int) -> pd.DataFrame:
    """Whether each interval holds the Fisher-orthogonal slope of the spatial predictor."""
    data = simulate(SCENARIOS["S3B"], index)
    sample = Sample(data.outcome, data.design, data.points)
    fit = fit_kernel(sample, Bandwidth(BANDWIDTH))
    reaches = {"plain": 1.96 * np.sqrt(fit.covariance[1, 1])}
    for side in (10, 5, 3):
        robust = cluster_robust(sample, fit, (data.points * side).astype(int) @ [1, side])
        reaches[f"{side} × {side} blocks"] = (robust.interval[1] - robust.estimate)[1]
    reach, error = pd.Series(reaches), fit.coefficients[1] - data.orthogonal_coefficients[1]
    return pd.DataFrame({"coverage": abs(error) < reach, "width": 2 * reach})


if __name__ == "__main__":
    print(pd.concat(map(in_blocks, range(DATASETS))).groupby(level=0, sort=False).mean().round(3))
    print(state_coverage(Panel.of(ensure_prepared(*sys.argv[1:])), [0, 150, 300, 600], DATASETS))
