"""False alarms and power of the scan's other nulls and windows, on synthetic tables.

Usage: python benchmarks/false_alarms.py [DATASETS] [ROW ...]
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from landscapes import bump, populate
from scipy.special import expit

from kernrisk.model.baseline import Baseline
from kernrisk.model.sample import Sample
from kernrisk.model.scan.question import Question
from kernrisk.model.scan.statistic import Scan

REPLICATES, DAYS = 99, 56
RHYTHM = np.exp(np.arange(DAYS) / DAYS) * np.resize([1.4, 1.2, 1, 1, 1, 0.5, 0.4], DAYS)
SOURCES = np.array([(30.0, 60.0), (70.0, 30.0), (50.0, 50.0)])


def p_values(sample: Sample, seed: int, **options: object) -> list[float]:
    scan = Scan(Baseline.of(sample), REPLICATES, seed, **options)
    return [scan.p_value(statistic, side) for side, statistic in enumerate(scan.observed)]


def noisy_areas(rng: np.random.Generator, sd: float, areas: int, hill: float = 0) -> Sample:
    """Very unequal areas, the largest in a town, with a covariate and their own noise."""
    points = populate("towns", rng, areas)
    expected = rng.lognormal(2.5 + 1.5 * bump(points, (30, 60), 12), 1.3)
    covariate = rng.normal(points[:, 0] / 50)
    log_risk = 0.2 * covariate + rng.normal(0, sd, areas) + hill * bump(points, (32, 62), 8)
    design = np.column_stack([np.ones(areas), covariate])
    cases = rng.poisson(expected * np.exp(log_risk))
    return Sample(cases, design, points, trials=np.ceil(1e5 * expected))


def area_noise(seed: int, sd: float, areas: int, hill: float = 0) -> list[float]:
    sample = noisy_areas(np.random.default_rng([1, seed]), sd, areas, hill)
    return p_values(sample, seed, area_noise=True)


def line_list(rng: np.random.Generator, repeats: bool = False) -> Sample:
    """400 cases at 150 places, with a trend and a weekly rhythm that are the same everywhere."""
    places, size = populate("towns", rng, 150), rng.lognormal(0, 0.8, 150)
    points = places[rng.choice(150, 400, p=size / size.sum())]
    points = np.column_stack([points, rng.choice(DAYS, 400, p=RHYTHM / RHYTHM.sum())])
    unit = np.repeat(np.arange(400), rng.choice([1, 2, 3], 400) if repeats else 1)[:400]
    ones = np.ones(400)
    return Sample(
        ones, ones[:, None], points[unit], trials=2 * ones, units=unit if repeats else None
    )


def cases_alone(seed: int, repeats: bool = False, **question: object) -> list[float]:
    sample = line_list(np.random.default_rng([2, seed]), repeats)
    return p_values(sample, seed, question=Question(cases_alone=True, **question))


def daily_counts(seed: int, noise: float | None = None, **question: object) -> list[float]:
    """The same rhythm among the people of 60 areas. Each day is a stratum."""
    rng = np.random.default_rng([3, seed])
    places, people = populate("towns", rng, 60), np.ceil(rng.lognormal(8, 1, 60))
    area, day = np.divmod(np.arange(60 * DAYS), DAYS)
    risk = 1e-4 * RHYTHM[day] * np.exp(rng.normal(0, noise or 0, 60))[area]
    cases = rng.binomial(people[area].astype(int), risk)
    points = np.column_stack([places[area], day])
    sample = Sample(cases, np.ones((len(day), 1)), points, strata=day, trials=people[area])
    return p_values(sample, seed, question=Question(**question), area_noise=noise is not None)


def near_sources(seed: int) -> list[float]:
    """Cases and controls, with a covariate that is high about the first source."""
    rng = np.random.default_rng([4, seed])
    points = populate("towns", rng, 1500)
    covariate = rng.normal(2 * bump(points, tuple(SOURCES[0]), 4))
    cases = rng.random(1500) < expit(0.7 * covariate - 2.5)
    sample = Sample(cases, np.column_stack([np.ones(1500), covariate]), points)
    return p_values(sample, seed, question=Question(sources=SOURCES, max_share=0.1))


ROWS: dict[str, Callable[[int], list[float]]] = {
    "cases_alone": cases_alone,
    "cases_alone_recent": partial(cases_alone, recent=7),
    "cases_alone_near": partial(cases_alone, sources=SOURCES, max_share=0.1),
    "cases_alone_by_unit": partial(cases_alone, repeats=True),
    "counts_recent": partial(daily_counts, recent=7),
    "counts_near": partial(daily_counts, sources=SOURCES, max_share=0.1),
    "dated_noise": partial(daily_counts, noise=0.3),
    "near": near_sources,
    **{
        f"{name}_{areas}_{sd}": partial(area_noise, sd=sd, areas=areas, hill=hill)
        for name, hill in (("noise", 0), ("hill", 0.6))
        for areas in (60, 250)
        for sd in (0.1, 0.25, 0.4)
    },
}


def main(datasets: int, names: list[str]) -> None:
    print("row: p ≤ 0.05 raised, lowered; p ≤ 0.25 raised, lowered")
    for name in names or ROWS:
        found = np.array([ROWS[name](seed) for seed in range(datasets)])
        rates = np.concatenate([(found <= level).mean(axis=0) for level in (0.05, 0.25)])
        print(f"{name}:", *(f"{rate:.1%}" for rate in rates), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400, sys.argv[2:])
