"""Execute releases' notebooks on today's package and on the results of the last `make`.

Usage: released_notebooks.py SCRATCH_FOLDER COMMIT...
"""

import shutil
import subprocess
import sys
from pathlib import Path

from kernrisk.pipeline import results_root
from kernrisk.pipeline.notebook_runs import NotebookRun


def run_release(commit: str, folder: Path) -> None:
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", commit, "notebooks"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    # A copy, so that nothing that they write reaches the real results.
    results = str(shutil.copytree(results_root(), folder / "results"))
    special = {"fit": {"replicates": 19}, "bag": {"results": results, "replicates": 39}}
    for source in sorted((folder / "notebooks").rglob("*.ipynb")):
        parameters = special.get(source.stem, {"results": results})
        if source.parent.name == "tutorials":
            parameters = {}
        run = NotebookRun(source, folder / source.name, parameters)
        if not run.process.wait():
            print(f"{source.name} of {commit} runs.", flush=True)
        elif run.failure().startswith("SourcesUnavailable"):
            print(f"{source.name} of {commit} is skipped: it needs a third-party file.", flush=True)
        else:
            sys.exit(f"{source.name} of {commit} failed: {run.failure()}")


for release in sys.argv[2:]:
    run_release(release, Path(sys.argv[1]) / release)
