"""Power beside SaTScan's circular Bernoulli scan, on synthetic hot spots.

Usage: python benchmarks/power.py [DATASETS], with `satscan` on PATH.
"""

import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from landscapes import populate
from outbreaks import AT_ONCE

from kernrisk.model import Sample
from kernrisk.model.baseline import Baseline
from kernrisk.model.scan.statistic import RAISED, Scan

RECORDS, CASES, REPLICATES = 600, 100, 99
SHAPES = ("pin-point", "round", "long", "three")


def nearest(points: np.ndarray, centre: np.ndarray, count: int, stretch: float = 1) -> np.ndarray:
    return np.argsort(np.linalg.norm((points - centre) / (stretch, 1), axis=1))[:count]


def hot_spots(shape: str, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Odds multipliers. Each spot has a sharp edge, and is centred on a record."""
    odds, centres = np.ones(len(points)), rng.choice(points, 3, replace=False)
    if shape == "pin-point":
        odds[nearest(points, centres[0], 8)] = 25
    elif shape == "round":
        odds[nearest(points, centres[0], 60)] = 3.5
    elif shape == "long":
        odds[nearest(points, centres[0], 60, stretch=6)] = 3.5
    else:
        for centre in centres:
            odds[nearest(points, centre, 30)] = 3.5
    return odds


def satscan_p(points: np.ndarray, cases: np.ndarray) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        folder, ids = Path(scratch), np.arange(len(points))
        for name, values in (("cas", cases), ("ctl", ~cases), ("geo", points)):
            np.savetxt(folder / name, np.column_stack([ids, values]), "%g")
        settings = {
            "CaseFile": folder / "cas", "ControlFile": folder / "ctl",
            "CoordinatesFile": folder / "geo", "ResultsFile": folder / "out.txt",
            "CoordinatesType": 0, "PrecisionCaseTimes": 0, "AnalysisType": 1, "ModelType": 1,
            "ScanAreas": 1, "MonteCarloReps": REPLICATES, "PValueReportType": 1,
            "NumberParallelProcesses": 1, "ReportGiniClusters": "n", "LogRunToHistoryFile": "n",
        }  # fmt: skip
        flags = [f"--{name}={value}" for name, value in settings.items()]
        subprocess.run(["satscan", *flags], check=True, capture_output=True)
        found = re.search(r"P-value\.*: ([\d.]+)", (folder / "out.txt").read_text())
    return float(found[1]) if found else 1.0


def p_values(number: int, index: int) -> tuple[float, float]:
    rng = np.random.default_rng([number, index])
    points = populate("towns", rng, RECORDS).round(3)
    arrival = rng.logistic(size=RECORDS) - np.log(hot_spots(SHAPES[number], points, rng))
    cases = arrival <= np.sort(arrival)[CASES - 1]
    scan = Scan(Baseline.of(Sample(cases, np.ones((RECORDS, 1)), points)), REPLICATES, index)
    return scan.p_value(scan.observed[RAISED], RAISED), satscan_p(points, cases)


def main(datasets: int) -> None:
    for number, shape in enumerate(SHAPES):
        with ThreadPoolExecutor(AT_ONCE) as pool:
            found = np.array(list(pool.map(partial(p_values, number), range(datasets))))
        ours, theirs = np.mean(found <= 0.05, axis=0)
        print(f"{shape}: kernrisk {ours:.1%}, SaTScan {theirs:.1%}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 300)
