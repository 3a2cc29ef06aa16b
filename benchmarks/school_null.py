"""False alarms on the real school pool, with cases drawn from its covariate-only model.

Usage: python benchmarks/school_null.py [STUDIES], after `make prepare`. The labels are synthetic.
Each school is one row of counts over its years, and the test is the study's: in space, by unit.
"""

import sys
from dataclasses import replace

import numpy as np

from kernrisk.model import Sample
from kernrisk.model.baseline import Baseline
from kernrisk.model.scan.statistic import SIDES, Scan
from kernrisk.pipeline import open_run

REPLICATES = 99
LEVELS = (0.05, 0.25, 0.5)


def main(studies: int) -> None:
    pool = open_run("open").plan.population()
    _, first, school = np.unique(pool.units, return_index=True, return_inverse=True)
    schools = Sample(
        np.bincount(school, pool.outcome),
        pool.design[first],
        pool.points[first, :2],
        trials=np.bincount(school),
        units=np.arange(len(first)),
    )
    chance, p_values = Baseline.of(schools).chance, []
    for index in range(studies):
        cases = np.random.default_rng(index).binomial(schools.sizes.astype(int), chance)
        scan = Scan(Baseline.of(replace(schools, outcome=cases)), REPLICATES, index)
        p_values.append([scan.p_value(scan.observed[side], side) for side in SIDES])
    for level in LEVELS:
        raised, lowered = np.mean(np.array(p_values) <= level, axis=0)
        print(f"p ≤ {level} in {studies} studies: raised {raised:.1%}, lowered {lowered:.1%}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 120)
