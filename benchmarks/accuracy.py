"""The risk map's error and interval beside sparr and mgcv, on synthetic points and counts.

Usage: python benchmarks/accuracy.py FOLDER [DATASETS]. The peers' maps are kept in FOLDER.
"""

import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from landscapes import (
    COUNTY_TRUTHS,
    EPISODES,
    POPULATIONS,
    RECORDS,
    SHAPES,
    counties,
    history,
    landscape,
)
from scipy.stats import gamma

from kernrisk.model import Sample
from kernrisk.model.risk import estimate_risk

# The map's constants were chosen on seeds below this.
FIRST_SEED = 100
PEERS = ["sparr", "mgcv"]
COUNTY_CASES = (2000, 10_000, 60_000)
Scores = dict[str, float]


def interval_score(low: np.ndarray, high: np.ndarray, truth: np.ndarray) -> float:
    """Gneiting and Raftery's (2007), for 95%: the width, and 40 times any miss."""
    return np.mean(high - low + 40 * np.abs(truth - np.clip(truth, low, high)))


def log_limits(sample: Sample, points: np.ndarray) -> np.ndarray:
    return np.log(list(estimate_risk(sample).at(points).values()))


def score_points(table: pd.DataFrame, peers: pd.DataFrame) -> Scores:
    """Root mean square errors and coverage, at the records and over the whole square."""
    points, truth = table.filter(["x", "y", "t"]).to_numpy(), table["truth"].to_numpy()
    sample = Sample(table["case"][:RECORDS], np.ones((RECORDS, 1)), points[:RECORDS])
    started = time.process_time()
    ours, low, high = log_limits(sample, points)
    scores = {"seconds": time.process_time() - started}
    # sparr's log risk is infinite where it finds no case.
    misses = peers.assign(kernrisk=ours).clip(-8, 8).sub(truth, axis=0)
    covered = pd.Series((low < truth) & (truth < high))
    for where, rows in (("", slice(RECORDS)), (" by area", slice(RECORDS, None))):
        scores |= np.sqrt((misses[rows] ** 2).mean()).add_suffix(where).to_dict()
        scores[f"coverage{where}"] = covered[rows].mean()
    scores["score"] = interval_score(low[:RECORDS], high[:RECORDS], truth[:RECORDS])
    highest = table["truth"][:RECORDS].nlargest(RECORDS // 20).index
    return scores | {"coverage at the top": covered[highest].mean()}


def score_counts(table: pd.DataFrame, peers: pd.DataFrame) -> Scores:
    """`widest` is the most that an area's interval is wider than its exact Poisson one."""
    points, truth = table[["x", "y"]].to_numpy(), table["truth"].to_numpy()
    cases = table["cases"].to_numpy()
    sample = Sample(cases, np.ones((len(cases), 1)), points, trials=table["population"])
    ours, low, high = log_limits(sample, points)
    theirs, reach = peers["mgcv"].to_numpy(), 1.96 * peers["error"].to_numpy()
    unsmoothed = np.log(gamma.ppf(0.975, cases + 1) / gamma.ppf(0.025, cases))
    wider = ((high - low) / unsmoothed)[cases > 0]
    return {
        "kernrisk": np.sqrt(np.mean((ours - truth) ** 2)),
        "mgcv": np.sqrt(np.mean((theirs - truth) ** 2)),
        "coverage": np.mean((low < truth) & (truth < high)),
        "score": interval_score(low, high, truth),
        "mgcv's score": interval_score(theirs - reach, theirs + reach, truth),
        "widest": wider.max(),
        "areas a fifth wider": (wider > 1.2).sum(),
    }


def compare(
    folder: Path,
    make: Callable[..., pd.DataFrame],
    score: Callable[[pd.DataFrame, pd.DataFrame], Scores],
    *designs: Sequence[object],
) -> pd.DataFrame:
    """The mean scores over seeds, which are the last of the `designs`."""
    tables = {key: make(*key) for key in product(*designs)}
    paths = {key: folder / "{}-{}-{}.table".format(*key) for key in tables}
    for key, table in tables.items():
        table.to_csv(paths[key], index=False)
    subprocess.run(["Rscript", Path(__file__).with_name("risk_peers.R"), folder], check=True)
    scores = {k: score(t, pd.read_csv(paths[k].with_suffix(".peers"))) for k, t in tables.items()}
    by_design = pd.DataFrame(scores).T.groupby(level=[0, 1], sort=False)
    means = by_design.mean()
    for where in ("", " by area"):
        if f"kernrisk{where}" in means:
            best = means.filter([peer + where for peer in PEERS]).min(axis=1)
            means[f"ratio{where}"] = means[f"kernrisk{where}"] / best
    if "widest" in means:
        means["widest"] = by_design["widest"].max()
        means["ratio of scores"] = means["score"] / means["mgcv's score"]
    return means.dropna(axis=1)


def largest_change(table: pd.DataFrame, rng: np.random.Generator) -> float:
    """In any record's log risk, when the coordinates are turned and slid at random."""
    cases, points = table["case"][:RECORDS], table[["x", "y"]].to_numpy()[:RECORDS]
    turned = points @ [1, 1j] * np.exp(2j * np.pi * rng.random())
    moved = np.column_stack([turned.real, turned.imag]) + rng.uniform(-1000, 1000, 2)
    before, after = (
        log_limits(Sample(cases, np.ones((RECORDS, 1)), places), places)[0]
        for places in (points, moved)
    )
    return np.abs(before - after).max()


def main(folder: Path, datasets: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    seeds = range(FIRST_SEED, FIRST_SEED + datasets)
    for design in (
        (counties, score_counts, COUNTY_TRUTHS, COUNTY_CASES),
        (landscape, score_points, POPULATIONS, SHAPES),
        (history, score_points, POPULATIONS, EPISODES),
    ):
        means = compare(folder, *design, seeds)
        for table in (means, means.groupby(level=0).mean()):
            print(table.round(3).to_string(), flush=True)
    rng = np.random.default_rng(FIRST_SEED)
    changes = [largest_change(landscape(*k, FIRST_SEED), rng) for k in product(POPULATIONS, SHAPES)]
    print(f"Turned and slid: mean {np.mean(changes):.2g}, worst {max(changes):.2g}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 3)
