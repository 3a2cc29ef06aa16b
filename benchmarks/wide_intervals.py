"""Areas whose interval is over a fifth wider than their own count's, and which of the two is right.

Usage: python benchmarks/wide_intervals.py. The Northeast needs ../shared/data/checks/northeast.
"""

from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np
import pandas as pd
from accuracy import COUNTY_CASES, FIRST_SEED, interval_score, log_limits
from landscapes import COUNTY_TRUTHS, counties
from northeast import FOLDER
from scipy.stats import gamma

from kernrisk.model import Sample

WIDER = 1.2


def synthetic(datasets: int = 30) -> Iterator[pd.DataFrame]:
    seeds = range(FIRST_SEED, FIRST_SEED + datasets)
    return (counties(*key) for key in product(COUNTY_TRUTHS, COUNTY_CASES, seeds))


def northeast(datasets: int = 16) -> Iterator[pd.DataFrame]:
    """The truth inside and outside a cluster is the mean ratio over all of its tables."""
    table = pd.read_parquet(FOLDER / "counties.parquet", columns=["x", "y", "population"])
    stored = np.load(FOLDER / "benchmark.npz")
    for name in (name for name in stored.files if not name.endswith("_hot")):
        hot = np.isin(np.arange(len(table)), stored[f"{name}_hot"]).astype(int)
        cases, people = (np.bincount(hot, v) for v in (stored[name].sum(axis=0), table.population))
        truth = np.log(cases / cases.sum() / (people / people.sum()))[hot]
        yield from (table.assign(cases=one, truth=truth) for one in stored[name][:datasets])


def limits(table: pd.DataFrame) -> np.ndarray:
    """For each area, in log risk: the truth, our estimate and limits, and its count's own."""
    points, cases, people = (table[v].to_numpy(float) for v in (["x", "y"], "cases", "population"))
    sample = Sample(cases, np.ones((len(cases), 1)), points, trials=people)
    expected = people * cases.sum() / people.sum()
    own = np.log([gamma.ppf(0.025, cases), gamma.ppf(0.975, cases + 1)] / expected)
    return np.vstack([table["truth"], log_limits(sample, points), own])


def report(name: str, tables: Iterable[pd.DataFrame]) -> None:
    areas = np.hstack([limits(table) for table in tables])
    ratio = (areas[3] - areas[2]) / (areas[5] - areas[4])
    wide = ratio > WIDER
    print(f"{name}: {wide.sum()} of {len(wide):,} areas, at most {np.nanmax(ratio):.2f} times")
    truth, estimate, ours, own = np.split(areas[:, wide], [1, 2, 4])
    narrowed = estimate + (ours - estimate) * WIDER / ratio[wide]
    for kind, (low, high) in {"ours": ours, "narrowed": narrowed, "their own": own}.items():
        covered = np.mean((low < truth) & (truth < high))
        print(f"  {kind}: covers {covered:.0%}, scores {interval_score(low, high, truth):.2f}")


if __name__ == "__main__":
    report("Synthetic counties", synthetic())
    if FOLDER.exists():
        report("The Northeast", northeast())
    else:
        print(f"The Northeast was skipped: {FOLDER} is missing.")
