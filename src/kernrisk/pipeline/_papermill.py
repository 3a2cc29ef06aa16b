"""The papermill command, for a parent that holds the other end of standard input."""

import os
import runpy
import sys
import tempfile
from pathlib import Path

from kernrisk.base.files import scratch_folder
from kernrisk.base.workers import collect_garbage_seldom, end_after

if __name__ == "__main__":
    end_after(lambda: os.read(sys.stdin.fileno(), 1))
    collect_garbage_seldom()
    # jsonschema would spend most of the start-up on this optional grammar, of no use to notebooks.
    sys.modules["rfc3987_syntax"] = None  # type: ignore[assignment]
    # The kernel's connection file and all that it leaves go where the next run will clear them.
    with scratch_folder(Path.cwd()) as scratch:
        os.environ["TMPDIR"] = tempfile.tempdir = str(scratch)
        runpy.run_module("papermill", run_name="__main__")
