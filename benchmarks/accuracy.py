"""The error of the log risk beside sparr and mgcv, on synthetic landscapes and histories.

Usage: python benchmarks/accuracy.py FOLDER [DATASETS]. The peers' maps are kept in FOLDER.
"""

import subprocess
import sys
from collections.abc import Callable
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from landscapes import EPISODES, POPULATIONS, RECORDS, SHAPES, history, landscape

from kernrisk.model import Sample
from kernrisk.model.risk import estimate_risk

# The map's constants were chosen on seeds 0 to 2.
FIRST_SEED = 100
PEERS = ["sparr", "mgcv"]


def score(table: pd.DataFrame, peers: pd.DataFrame) -> dict[str, float]:
    """Root mean square errors and coverage, at the records and over the whole square."""
    points = table.filter(["x", "y", "t"]).to_numpy()
    sample = Sample(table["case"][:RECORDS], np.ones((RECORDS, 1)), points[:RECORDS])
    ours, error = estimate_risk(sample).log_risk(points)
    # sparr's log risk is infinite where it finds no case.
    misses = peers.assign(kernrisk=ours).clip(-8, 8).sub(table["truth"], axis=0)
    covered = misses["kernrisk"].abs() < 1.96 * error
    scores = {}
    for where, rows in (("", slice(RECORDS)), (" by area", slice(RECORDS, None))):
        scores |= np.sqrt((misses[rows] ** 2).mean()).add_suffix(where).to_dict()
        scores[f"coverage{where}"] = covered[rows].mean()
    highest = table["truth"][:RECORDS].nlargest(RECORDS // 20).index
    return scores | {"coverage at the top": covered[highest].mean()}


def compare(
    folder: Path, make: Callable[..., pd.DataFrame], truths: tuple[str, ...], datasets: int
) -> pd.DataFrame:
    """The mean scores for each population and truth."""
    seeds = range(FIRST_SEED, FIRST_SEED + datasets)
    tables = {key: make(*key) for key in product(POPULATIONS, truths, seeds)}
    paths = {key: folder / "{}-{}-{}.table".format(*key) for key in tables}
    for key, table in tables.items():
        table.to_csv(paths[key], index=False)
    subprocess.run(["Rscript", Path(__file__).with_name("risk_peers.R"), folder], check=True)
    scores = {k: score(t, pd.read_csv(paths[k].with_suffix(".peers"))) for k, t in tables.items()}
    means = pd.DataFrame(scores).T.groupby(level=[0, 1], sort=False).mean()
    for where in ("", " by area"):
        best = means.filter([peer + where for peer in PEERS]).min(axis=1)
        means[f"ratio{where}"] = means[f"kernrisk{where}"] / best
    return means.dropna(axis=1)


def main(folder: Path, datasets: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for make, truths in ((landscape, SHAPES), (history, EPISODES)):
        means = compare(folder, make, truths, datasets)
        for table in (means, means.groupby(level=0).mean()):
            print(table.round(3).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 3)
