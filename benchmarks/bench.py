"""Time kernrisk and its peers on one paper-size bag. Usage: python benchmarks/bench.py OUT.json

Every workload runs in a process of its own, so that compilation and peak memory are its own.
Keep the machine otherwise idle. docs/performance.md describes each workload.
"""

import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from bags import write_bags

from kernrisk.base.files import write_json
from kernrisk.base.provenance import package_versions
from kernrisk.base.workers import available_cores

HERE = Path(__file__).resolve().parent
OURS = (
    "spatial",
    "spacetime",
    "selection",
    "spatial_10x",
    "spacetime_10x",
    "two_million",
    "whole_bag",
    "whole_bag_999_replicates",
    "dense_float32",
    "hot_loop",
)
PEERS = ("sparr", "mgcv")

# Each target: a measure, over another if any, and the bound that it should meet.
TARGETS = {
    "spatial bag, times faster than sparr": ("seconds", "sparr", "spatial", ">=", 25),
    "space-time bag, times faster than dense": ("seconds", "dense_float32", "spacetime", ">=", 12),
    "space-time bag, times faster than mgcv": ("seconds", "mgcv", "spacetime", ">=", 200),
    "selection, time over the spatial bag": ("seconds", "selection", "spatial", "<=", 1),
    "10× records, spatial time": ("seconds", "spatial_10x", "spatial", "<=", 12),
    "10× records, space-time time": ("seconds", "spacetime_10x", "spacetime", "<=", 12),
    "10× records, spatial memory": ("peak_gb", "spatial_10x", "spatial", "<=", 10),
    "10× records, space-time memory": ("peak_gb", "spacetime_10x", "spacetime", "<=", 10),
    "2 million records, GB": ("peak_gb", "two_million", None, "<=", 4),
    "a worker, GB": ("peak_gb", "whole_bag", None, "<=", 2),
}


def measure(command: list[str]) -> dict:
    """The JSON that a workload prints last. It starts with no compiled code and no thread limit."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("JAX_") and not name.endswith("_THREADS")
    }
    printed = subprocess.run(command, env=inherited, stdout=subprocess.PIPE, check=True).stdout
    return json.loads(printed.splitlines()[-1])


def measure_peer(package: str, folder: Path) -> dict:
    probe = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return {"absent": f"R's {package} is not installed (Debian: r-cran-{package})"}
    return measure(["Rscript", str(HERE / "peers.R"), package, str(folder)])


def judge(workloads: dict[str, dict]) -> dict[str, dict]:
    verdicts = {}
    for name, (quantity, first, second, relation, bound) in TARGETS.items():
        value = met = None
        if quantity in workloads[first]:
            value = workloads[first][quantity] / (workloads[second][quantity] if second else 1)
            met = value >= bound if relation == ">=" else value <= bound
        verdicts[name] = {"value": value, "target": f"{relation} {bound}", "met": met}
    return verdicts


def processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()


def main(out: Path) -> None:
    workloads = {}
    with tempfile.TemporaryDirectory() as scratch:
        bag = write_bags(Path(scratch), out.parent)
        for name in OURS + PEERS:
            if name in PEERS:
                workloads[name] = measure_peer(name, Path(scratch))
            else:
                workloads[name] = measure(
                    [sys.executable, str(HERE / "workloads.py"), name, scratch]
                )
            print(f"{name}: {json.dumps(workloads[name])}", flush=True)
    targets = judge(workloads)
    for name, verdict in targets.items():
        value = "not measured" if verdict["value"] is None else f"{verdict['value']:.2f}"
        missed = "  MISSED" if verdict["met"] is False else ""
        print(f"{name:42} {value:>12}  target {verdict['target']}{missed}")
    machine = {"processor": processor(), "cores": available_cores(), "system": platform.system()}
    about = {"format_version": 1, "bag": bag, "machine": machine, "versions": package_versions()}
    write_json(about | {"workloads": workloads, "targets": targets}, out)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
