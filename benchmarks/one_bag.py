"""The model alone, on one bag of the paper's size, beside sparr, mgcv and a dense kernel."""

import json
import subprocess
import sys
from pathlib import Path

from processes import lacks_r_package, plain_environment

HERE = Path(__file__).resolve().parent
OURS = (
    "spatial",
    "spacetime",
    "spatial_numpy",
    "spacetime_numpy",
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
    printed = subprocess.check_output(command, env=plain_environment())
    return json.loads(printed.splitlines()[-1])


def measure_peer(package: str, folder: Path) -> dict:
    if reason := lacks_r_package(package):
        return {"absent": reason}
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


def measure_bag(folder: Path, results: Path) -> dict:
    from bags import write_bags

    bag, workloads = write_bags(folder, results), {}
    for name in OURS + PEERS:
        if name in PEERS:
            workloads[name] = measure_peer(name, folder)
        else:
            workloads[name] = measure(
                [sys.executable, str(HERE / "workloads.py"), name, str(folder)]
            )
        print(f"{name}: {json.dumps(workloads[name])}", file=sys.stderr, flush=True)
    return {"bag": bag, "workloads": workloads, "targets": judge(workloads)}


def bag_table(targets: dict[str, dict]) -> str:
    lines = ["| One bag, the model alone | Measured |", "|---|---|"]
    for name, verdict in targets.items():
        value = "not measured" if verdict["value"] is None else f"{verdict['value']:.2f}"
        lines.append(f"| {name[0].upper()}{name[1:]} | {value} |")
    return "\n".join(lines)
