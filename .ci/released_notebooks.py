"""Execute a release's notebooks on today's package and on the results of the last `make`."""

import shutil
import sys
from pathlib import Path

from kernrisk.pipeline import results_root
from kernrisk.pipeline.notebook_runs import NotebookRun

folder = Path(sys.argv[1])
# A copy, so that nothing that they write reaches the real results.
results = str(shutil.copytree(results_root(), folder / "results"))
special = {"fit": {"replicates": 19}, "bag": {"results": results, "replicates": 39}}
(folder / "executed").mkdir()
for source in sorted(folder.glob("*.ipynb")):
    parameters = special.get(source.stem, {"results": results})
    run = NotebookRun(source, folder / "executed" / source.name, parameters)
    if run.process.wait():
        sys.exit(f"The released {source.name} failed: {run.failure()}")
    print(f"The released {source.name} runs.", flush=True)
