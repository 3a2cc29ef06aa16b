"""Running a notebook through papermill, in a process of its own and on this interpreter."""

import json
import os
import re
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

from kernrisk.base.files import write_json

KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
_PAPERMILL = Path(__file__).with_name("_papermill.py")
_KERNEL_SCRIPT = (
    "from kernrisk.base.workers import collect_garbage_seldom; collect_garbage_seldom(); "
    "from ipykernel.kernelapp import launch_new_instance; launch_new_instance()"
)
_ANSI_CODE = re.compile(r"\x1b\[[0-9;]*m")


class NotebookRun:
    """Starts at once, and saves the notebook with its outputs as `executed`.

    The process and its kernel end when this one does, however it dies.
    Text parameters stay text, whatever they look like. `environment` adds to the process's own.
    """

    def __init__(
        self,
        source: Path,
        executed: Path,
        parameters: Mapping[str, str | int],
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self.executed, self._log = executed.resolve(), executed.with_suffix(".log")
        command = [sys.executable, "-P", str(_PAPERMILL), str(source.resolve()), str(self.executed)]
        command += ["--no-progress-bar", "--no-request-save-on-cell-execute"]
        for name, value in parameters.items():
            command += ["-r" if isinstance(value, str) else "-p", name, str(value)]
        variables = {**os.environ, **self._own_kernel(), **(environment or {})}
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                command,
                cwd=executed.parent,
                env=variables,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
            )

    def stop(self) -> None:
        """End the run now, with its kernel, unless it has finished."""
        # Closing its input is the sign.
        self.process.communicate()

    def _own_kernel(self) -> dict[str, str]:
        """Make python3 this interpreter, whatever kernels the user has installed."""
        folder = self.executed.parent / ".jupyter" / self.executed.stem
        command = [sys.executable, "-P", "-c", _KERNEL_SCRIPT, "-f", "{connection_file}"]
        write_json({**KERNEL, "argv": command}, folder / "kernels" / KERNEL["name"] / "kernel.json")
        return {"JUPYTER_PATH": str(folder), "IPYTHONDIR": str(folder / "ipython")}

    def cell_error(self) -> str | None:
        """The exception that a cell raised. There is none if the kernel itself died."""
        try:
            cells = json.loads(self.executed.read_bytes())["cells"]
        except (OSError, ValueError):
            return None
        for output in (output for cell in cells for output in cell.get("outputs", [])):
            if output["output_type"] == "error":
                return _ANSI_CODE.sub("", f"{output['ename']}: {output['evalue']}")
        return None

    def failure(self) -> str:
        """Why a finished run failed, and where to read more."""
        last_lines = self._log.read_text(errors="replace").strip().splitlines()[-3:]
        cause = self.cell_error() or "\n".join(last_lines) or "no message; it may have been killed"
        return f"{cause}\nThe full record is in {self._log}."
