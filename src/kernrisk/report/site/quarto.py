"""Finding, installing and running Quarto."""

import importlib.util
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from kernrisk.base.errors import BuildError
from kernrisk.base.resources import is_offline
from kernrisk.report.site.pages import Page

OLDEST = (1, 5)
_INSTALL_SECONDS = 300


class QuartoUnavailable(Exception):
    """Quarto cannot be had; the message says why."""


def _version(program: str) -> tuple[int, ...]:
    """The major and minor version; empty if the program does not run."""
    try:
        run = subprocess.run([program, "--version"], capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return ()
    found = re.match(r"\s*(\d+)\.(\d+)", run.stdout) if run.returncode == 0 else None
    return tuple(map(int, found.groups())) if found else ()


def installed() -> str | None:
    """A Quarto that is here already, runs and is recent enough."""
    # This environment's scripts are not on PATH unless it has been activated.
    candidates = (
        shutil.which("quarto"),
        shutil.which("quarto", path=sysconfig.get_path("scripts")),
    )
    return next((found for found in candidates if found and _version(found) >= OLDEST), None)


def _install() -> bool:
    if importlib.util.find_spec("pip"):
        command = [sys.executable, "-m", "pip", "install", "--retries", "1"]
    else:
        command = ["uv", "pip", "install", "--python", sys.executable]
    try:
        run = subprocess.run(
            [*command, "quarto-cli"], capture_output=True, timeout=_INSTALL_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    return run.returncode == 0


def find_quarto() -> str:
    """A working Quarto, installed into this environment if need be."""
    if program := installed():
        return program
    missing = f"Quarto {OLDEST[0]}.{OLDEST[1]} or later was not found"
    if is_offline():
        raise QuartoUnavailable(f"{missing}, and KERNRISK_OFFLINE forbids downloading it")
    print(f"site: {missing}; installing quarto-cli", file=sys.stderr, flush=True)
    if _install() and (program := installed()):
        return program
    raise QuartoUnavailable(f"{missing}, and quarto-cli, which needs GitHub, did not install")


def render(program: str, pages: dict[Path, Page], project: Path) -> None:
    """Write the pages into a Quarto project, which renders them to its _site."""
    for name, page in pages.items():
        path = project / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(page.markdown, encoding="utf-8")
    command = [program, "render", "--no-execute"]
    run = subprocess.run(command, cwd=project, capture_output=True, text=True, errors="replace")
    if run.returncode:
        raise BuildError(f"Quarto could not render {project}:\n{run.stderr[-2000:]}")
