"""Executing a page's notebook with papermill, and learning which of our modules it used."""

import json
from pathlib import Path

import nbformat

from kernrisk.base.errors import BuildError
from kernrisk.pipeline.notebook_runs import NotebookRun
from kernrisk.report.site.sources import HIDDEN_TAG, read_source

_LIST_MODULES = """
import json, sys
names = [name for name in sys.modules if name.partition(".")[0] == "kernrisk"]
print(json.dumps([vars(sys.modules[name]).get("__file__") for name in names]))
"""
_NO_DATA = """::: {.callout-warning .no-data}
**This page shows code and no results.** Its data could not be fetched when the site was built.
The notebook fetches them when you run it, or says how to supply them by hand.
:::"""


class DataUnavailable(BuildError):
    """A page could not fetch its data. Its notebook has been saved with a notice and no outputs."""


def execute(source: Path, executed: Path, parameters: dict[str, str]) -> list[Path]:
    """Run a page's source from top to bottom and save it, with outputs, as `executed`.

    Returns the files of the modules of this package that it imported.
    """
    executed.parent.mkdir(parents=True, exist_ok=True)
    notebook = read_source(source)
    notebook.cells.append(nbformat.v4.new_code_cell(_LIST_MODULES, metadata={"tags": [HIDDEN_TAG]}))
    nbformat.write(notebook, executed)
    run = NotebookRun(executed, executed, parameters, {"PLOTLY_RENDERER": "plotly_mimetype"})
    if run.process.wait():
        failure = f"{source.name} failed with {run.failure()}"
        if not (run.cell_error() or "").startswith("SourcesUnavailable:"):
            raise BuildError(failure)
        notebook.cells.pop()
        notebook.cells.insert(1, nbformat.v4.new_markdown_cell(_NO_DATA))
        nbformat.write(notebook, executed)
        raise DataUnavailable(failure)
    notebook = nbformat.read(executed, as_version=4)
    listed = "".join(output.text for output in notebook.cells.pop().outputs)
    nbformat.write(notebook, executed)
    return [Path(file).resolve() for file in json.loads(listed) if file]
