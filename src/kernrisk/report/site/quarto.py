"""Finding and running Quarto. Installing it is left to `make install`."""

import os
import re
import shutil
import subprocess
import sysconfig
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from kernrisk.base.errors import BuildError

if TYPE_CHECKING:
    from kernrisk.report.site.pages import Page

OLDEST = (1, 5)
# With more room for new objects, pandoc spends a tenth less time.
_ROOMY_PANDOC = {"GHCRTS": "-A32m"}
_LIBRARY = re.compile(r'(?:href|src)="((?:\.\./)*site_libs/[^"]+)"')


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


def find_quarto() -> str:
    if program := installed():
        return program
    raise QuartoUnavailable(f"Quarto {OLDEST[0]}.{OLDEST[1]} or later was not found")


def _is_rendered(page: "Page", path: Path) -> bool:
    """Whether a file holds the page to its end, and has the styles and scripts that it names."""
    html = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
    has_libraries = all((path.parent / name).is_file() for name in _LIBRARY.findall(html))
    return page.END in html and "</html>" in html and has_libraries


def run(program: str, files: Iterable[str], project: Path, cache: Path | None = None) -> str:
    """Render files that need no execution, and return the end of what Quarto said."""
    done = subprocess.run(
        [program, "render", *files, "--no-execute"],
        cwd=project,
        env=_ROOMY_PANDOC | os.environ | ({"XDG_CACHE_HOME": str(cache)} if cache else {}),
        capture_output=True,
        text=True,
        errors="replace",
    )
    said = (done.stdout + done.stderr)[-2000:]
    if done.returncode:
        raise BuildError(f"Quarto could not render {project}:\n{said}")
    return said


def failed_quietly(program: str, output: str, said: str) -> BuildError:
    """Some wrappers of Quarto exit with 0 whatever happened."""
    return BuildError(
        f"{program} reported success, but its {output} is missing or incomplete. "
        f"Any earlier site is kept. Mend or remove this Quarto, and build again.\n{said}"
    )


def render(
    program: str,
    pages: dict[Path, "Page"],
    project: Path,
    share: Sequence[Path] | None = None,
    cache: Path | None = None,
) -> None:
    """Write the pages into a Quarto project, which renders all or a `share` of them to its _site.

    The share lists pages and folders. Quartos that run at once each need a `cache` of their own
    for the compiled theme.
    """
    for name, page in pages.items():
        path = project / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(page.markdown, encoding="utf-8")
    said = run(program, [name.as_posix() for name in share or ()], project, cache)
    for name, page in pages.items():
        asked = not share or any(map(name.is_relative_to, share))
        if asked and not _is_rendered(page, project / "_site" / name.with_suffix(".html")):
            raise failed_quietly(program, f"page for {name}", said)
