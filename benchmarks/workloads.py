"""One workload, measured in this process. Usage: python benchmarks/workloads.py NAME FOLDER"""

import json
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from kernrisk import model
from kernrisk.pipeline.bag import BagTask, fit_bag, in_space
from kernrisk.pipeline.settings import Settings

SPATIAL, SPACETIME = model.Bandwidth(160), model.Bandwidth(230, 548)


def load(folder: Path, size: str = "paper") -> tuple[model.Sample, model.Lattice]:
    sample, lattice = (np.load(folder / f"{name}.npz") for name in (size, "lattice"))
    return model.Sample(**sample), model.Lattice(**lattice)


def timed(work: Callable[[], object], repeats: int) -> dict[str, float]:
    """The median of the steady calls. What the first call takes beyond that is start-up."""
    calls = []
    for _ in range(1 + repeats):
        started = np.array([time.perf_counter(), time.process_time()])
        work()
        calls.append([time.perf_counter(), time.process_time()] - started)
    seconds, cpu_seconds = np.median(calls[1:], axis=0)
    return {
        "seconds": seconds,
        "cpu_seconds": cpu_seconds,
        "compile_seconds": max(0.0, calls[0][0] - seconds),
    }


def analysis(
    folder: Path, size: str, timed_model: bool, repeats: int, refits: int = 199, engine: str = "jax"
) -> dict:
    sample, lattice = load(folder, size) if timed_model else in_space(*load(folder, size))

    def work() -> None:
        done = model.analyse(
            sample,
            SPACETIME if timed_model else SPATIAL,
            lattice,
            replicates=refits,
            whole_map=False,
            engine=engine if refits else "auto",
        )
        if done.nonconverged or not done.fit.converged:
            raise RuntimeError("a fit did not converge, so this timing would mean nothing")

    return timed(work, repeats)


def selection(folder: Path) -> dict:
    return timed(partial(model.select_bandwidth, in_space(*load(folder))[0]), 7)


def whole_bag(folder: Path, replicates: int) -> dict:
    task = BagTask(0, "", 0, Settings(replicates), *load(folder), SPACETIME)
    return timed(partial(fit_bag, task), 1)


def dense_float32(folder: Path) -> dict:
    from dense_baseline import time_dense_bag

    return time_dense_bag(*load(folder), SPACETIME)


def hot_loop(folder: Path) -> dict:
    from roofline import against_the_machine

    return against_the_machine(load(folder)[0], SPATIAL, SPACETIME)


WORKLOADS: dict[str, Callable[[Path], dict]] = {
    "spatial": partial(analysis, size="paper", timed_model=False, repeats=7),
    "spacetime": partial(analysis, size="paper", timed_model=True, repeats=5),
    "spatial_numpy": partial(analysis, size="paper", timed_model=False, repeats=7, engine="numpy"),
    "spacetime_numpy": partial(analysis, size="paper", timed_model=True, repeats=5, engine="numpy"),
    "selection": selection,
    "spatial_10x": partial(analysis, size="10x", timed_model=False, repeats=3),
    "spacetime_10x": partial(analysis, size="10x", timed_model=True, repeats=1),
    "two_million": partial(analysis, size="2m", timed_model=False, repeats=1, refits=0),
    "whole_bag": partial(whole_bag, replicates=199),
    "whole_bag_999_replicates": partial(whole_bag, replicates=999),
    "dense_float32": dense_float32,
    "hot_loop": hot_loop,
}


def peak_gb() -> float:
    """This process's own peak. On Linux, getrusage would count that of the parent too."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


if __name__ == "__main__":
    print(json.dumps(WORKLOADS[sys.argv[1]](Path(sys.argv[2])) | {"peak_gb": peak_gb()}))
