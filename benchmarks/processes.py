"""A command's time and memory, from its start to its exit."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple


class Unavailable(Exception):
    """Why a row, or its peer, cannot be measured here."""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_gb: float


def plain_environment(**settings: str | Path) -> dict[str, str]:
    """This one's, with no compiled code and no thread limit."""
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("JAX_") and not name.endswith("_THREADS")
    } | {name: str(value) for name, value in settings.items()}


def run(*command: object, status: int = 0, **settings: str | Path) -> tuple[Cost, str]:
    """What the command cost and printed. It must exit with `status`."""
    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), env=plain_environment(**settings), stdout=log, stderr=log
        )
        _, ending, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(ending)
        log.seek(0)
        printed = log.read()
    if process.returncode != status:
        last = " ".join(printed.split())[-300:]
        raise Unavailable(f"{Path(str(command[0])).name} exited with {process.returncode}: {last}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return Cost(seconds, usage.ru_utime + usage.ru_stime, peak), printed


def lacks_r_package(package: str) -> str | None:
    probe = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return f"R's {package} is not installed (Debian: r-cran-{package})"
    return None
