"""Power on the benchmark of the north-eastern US, beside Kulldorff's circular scan.

Usage: python benchmarks/northeast.py [DATASETS]. It needs ../shared/data/checks/northeast.
Every table has 600 cases among the same people, so one set of null draws serves them all.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from kernrisk.model import Sample
from kernrisk.model.baseline import Baseline
from kernrisk.model.scan.nulls import Draws
from kernrisk.model.scan.regions import find_patches
from kernrisk.model.scan.statistic import RAISED, Scan

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data" / "checks" / "northeast"
CASES, NULL_TABLES, OUTLINED = 600, 9999, 20


def circular_scan(points: np.ndarray, people: np.ndarray, tables: np.ndarray) -> np.ndarray:
    """The largest Poisson log likelihood ratio over circles of up to half of the people."""
    best = np.zeros(len(tables))
    for order in np.argsort(cdist(points, points), axis=1):
        share = np.cumsum(people[order]) / people.sum()
        expected = CASES * share[share <= 0.5]
        cases = np.cumsum(tables[:, order[: len(expected)]], axis=1)
        rest = CASES - cases
        ratio = xlogy(cases, cases / expected) + xlogy(rest, rest / (CASES - expected))
        best = np.maximum(best, (ratio * (cases > expected)).max(axis=1))
    return best


def outlined(scan: Scan, null: np.ndarray, hot: np.ndarray) -> tuple[float, float]:
    """The people in passing regions, inside the true cluster and outside, as shares of its own."""
    sample, held = scan.baseline.sample, np.zeros(len(scan.baseline.sample), bool)
    scan.null, scan.replicates = null[None], len(null)
    for finding in find_patches(scan, RAISED):
        if scan.p_value(finding.statistic, RAISED) <= 0.05:
            held |= finding.patch.contains(sample.points)
    inside, whole = sample.sizes[hot] @ held[hot], sample.sizes[hot].sum()
    if not held.any():
        return np.nan, np.nan
    return 100 * inside / whole, 100 * (sample.sizes @ held - inside) / whole


def main(datasets: int) -> None:
    counties, stored = (
        pd.read_parquet(FOLDER / "counties.parquet"),
        np.load(FOLDER / "benchmark.npz"),
    )
    points, people = counties[["x", "y"]].to_numpy(float), counties["population"].to_numpy(float)
    null = np.random.default_rng(0).multinomial(CASES, people / people.sum(), NULL_TABLES)

    def baseline(cases: np.ndarray) -> Baseline:
        return Baseline.of(Sample(cases, np.ones((len(cases), 1)), points, trials=people))

    scan = Scan(baseline(null[0]), 0, 0)

    def ours(tables: np.ndarray) -> np.ndarray:
        blocks = np.array_split(tables.astype(float), 1 + len(tables) // 64)
        return np.concatenate([scan.judge(Draws(scan.search.table(b.T)))[RAISED] for b in blocks])

    tests = {"kernrisk": ours, "circular": lambda tables: circular_scan(points, people, tables)}
    drawn = {name: test(null) for name, test in tests.items()}
    critical = {name: np.quantile(values, 0.95) for name, values in drawn.items()}
    rows = {}
    for name in (name for name in stored if not name.endswith("_hot")):
        tables = stored[name][:datasets].astype(int)
        rows[name] = {
            key: 100 * np.mean(test(tables) > critical[key]) for key, test in tests.items()
        }
        # The first tables are outlined, each against the same draws.
        scans = (Scan(baseline(cases), 0, 0, search=scan.search) for cases in tables[:OUTLINED])
        shares = [outlined(one, drawn["kernrisk"], stored[f"{name}_hot"]) for one in scans]
        rows[name] |= dict(zip(("held", "beyond"), np.nanmedian(shares, axis=0), strict=True))
    table = pd.DataFrame(rows).T.assign(gain=lambda t: t["kernrisk"] - t["circular"])
    print(table.round(1).to_string(), table.mean().round(1).to_string(), sep="\n\n")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
