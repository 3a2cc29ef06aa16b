"""Prospective scans of synthetic line lists: power beside SaTScan, delay, and the p-value's tail.

Usage: python benchmarks/outbreaks.py [power|tail|replay] [DATASETS]. `power` needs `satscan`.
"""

import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
from landscapes import populate

from kernrisk.model.baseline import Baseline
from kernrisk.model.sample import Sample
from kernrisk.model.scan.p_values import tail_p
from kernrisk.model.scan.question import Question
from kernrisk.model.scan.statistic import RAISED, Scan

PLACES, CASES, DAYS, RECENT, REPLICATES = 150, 600, 28, 7, 199
# The places of each outbreak, and its extra cases a day.
OUTBREAKS = {"one place": (1, 1.3), "five places": (5, 2.5), "25 places": (25, 5.5)}
ONSET, FOLLOWED = 24, 7
# SaTScan sleeps for a second or two in each run.
AT_ONCE = 8
WEEK = np.array([1.3, 1.2, 1, 1, 1, 0.7, 0.6])


def line_list(
    rng: np.random.Generator, places: int = PLACES, cases: int = CASES, days: int = DAYS
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places, and each case's place and day. The weekly rhythm is the same everywhere."""
    points, size = populate("towns", rng, places).round(3), rng.lognormal(0, 0.7, places)
    rhythm = np.resize(WEEK, days)
    return (
        points,
        rng.choice(places, cases, p=size / size.sum()),
        rng.choice(days, cases, p=rhythm / rhythm.sum()),
    )


def scan_of(points: np.ndarray, day: np.ndarray, end: int, replicates: int, seed: int) -> Scan:
    kept = (day <= end) & (day > end - DAYS)
    ones = np.ones(kept.sum())
    sample = Sample(ones, ones[:, None], np.column_stack([points, day])[kept], trials=2 * ones)
    question = Question(cases_alone=True, recent=RECENT, end=end, step=1)
    return Scan(Baseline.of(sample), replicates, seed, question=question)


def our_p(points: np.ndarray, day: np.ndarray, end: int, seed: int) -> float:
    scan = scan_of(points, day, end, REPLICATES, seed)
    return tail_p(scan.observed[RAISED], scan.null[RAISED])


def satscan_flags(
    folder: Path, points: np.ndarray, place: np.ndarray, day: np.ndarray, end: int, **changed: int
) -> list[str]:
    """Write the files of a prospective permutation scan, and give its options."""
    days = changed.pop("days", DAYS)
    kept = (day <= end) & (day > end - days)
    np.savetxt(folder / "cas", np.column_stack([place, np.ones(len(day)), day])[kept], "%d")
    np.savetxt(folder / "geo", np.column_stack([np.arange(len(points)), points]), "%g")
    settings = {
        "CaseFile": folder / "cas", "CoordinatesFile": folder / "geo", "CoordinatesType": 0,
        "ResultsFile": folder / "out.txt", "PrecisionCaseTimes": 4, "StartDate": end - days + 1,
        "EndDate": end, "AnalysisType": 4, "ModelType": 2, "ScanAreas": 1,
        "TimeAggregationUnits": 4, "TimeAggregationLength": 1, "MaxTemporalSizeInterpretation": 1,
        "MaxTemporalSize": RECENT, "MonteCarloReps": REPLICATES, "PValueReportType": 1,
        "LogRunToHistoryFile": "n",
    }  # fmt: skip
    return [f"--{name}={value}" for name, value in (settings | changed).items()]


def satscan_p(points: np.ndarray, place: np.ndarray, day: np.ndarray, end: int) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        flags = satscan_flags(Path(scratch), points, place, day, end, NumberParallelProcesses=1)
        subprocess.run(["satscan", *flags], check=True, capture_output=True)
        found = re.search(r"P-value\.*: ([\d.]+)", Path(scratch, "out.txt").read_text())
    return float(found[1]) if found else 1.0


def outbreak_table(rng: np.random.Generator, spread: int, daily: float) -> tuple[np.ndarray, ...]:
    days = ONSET + FOLLOWED
    points, place, day = line_list(rng, cases=CASES * days // DAYS, days=days)
    struck = np.argsort(np.linalg.norm(points - points[rng.choice(place)], axis=1))[:spread]
    extra = rng.poisson(daily * FOLLOWED)
    weight = 1.0 + np.bincount(place, minlength=PLACES)[struck]
    place = np.append(place, rng.choice(struck, extra, p=weight / weight.sum()))
    return points, place, np.append(day, rng.integers(ONSET, days, extra))


def watch(number: int, followed: int, index: int) -> list[tuple[bool, float]]:
    """For us and SaTScan: whether the fourth day passes, and the first day with p ≤ 0.01."""
    rng = np.random.default_rng([7, number, index])
    points, place, day = outbreak_table(rng, *list(OUTBREAKS.values())[number])
    ours = cache(lambda end: our_p(points[place], day, end, index))
    theirs, found = cache(partial(satscan_p, points, place, day)), []
    for p in (ours, theirs):
        signals = (days + 1 for days in range(FOLLOWED) if p(ONSET + days) <= 0.01)
        delay = next(signals, FOLLOWED + 1) if index < followed else np.nan
        found.append((p(ONSET + 3) <= 0.05, delay))
    return found


def power(datasets: int) -> None:
    """A fifth of the outbreaks are followed daily. One that never signals counts as 8 days."""
    for number, name in enumerate(OUTBREAKS):
        with ThreadPoolExecutor(AT_ONCE) as pool:
            found = list(pool.map(partial(watch, number, datasets // 5), range(datasets)))
        (ours, soon), (theirs, late) = np.nanmean(found, axis=0)
        print(f"{name}: power {ours:.1%} v {theirs:.1%}; days {soon:.1f} v {late:.1f}", flush=True)


def tail(draws: int) -> None:
    """At the statistic that a long run exceeds with a given chance: what 999 draws make of it."""
    for places, cases in ((30, 80), (PLACES, CASES)):
        points, place, day = line_list(np.random.default_rng([8, places]), places, cases)
        null = scan_of(points[place], day, DAYS - 1, draws, 0).null[RAISED]
        runs = null[: 50 * 999].reshape(-1, 999)
        for chance in (one for one in (3e-3, 1e-3, 1e-4, 1e-5) if one * draws >= 5):
            ratios = [tail_p(np.quantile(null, 1 - chance), run) / chance for run in runs]
            spread = np.quantile(ratios, [0.05, 0.5, 0.95]).round(2)
            print(f"{cases} cases, true p {chance:g}: ours over true {spread}", flush=True)


def replay(days: int) -> None:
    """With no outbreak, a scan each day of the last four weeks."""
    rng = np.random.default_rng(9)
    points, place, day = line_list(rng, 40, 6 * (days + DAYS), days + DAYS)
    found = np.array([our_p(points[place], day, end, end) for end in range(DAYS, days + DAYS)])
    print(f"{days} days: {(found <= 0.01).sum()} with a recurrence interval of 100 days or more")


if __name__ == "__main__":
    job, usual = {"power": (power, 200), "tail": (tail, 500_000), "replay": (replay, 3650)}[
        sys.argv[1] if sys.argv[1:] else "power"
    ]
    job(int(sys.argv[2]) if sys.argv[2:] else usual)
