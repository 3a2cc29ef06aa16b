"""Reading a page's source, a percent script or a Quarto document, as a notebook."""

import re
from pathlib import Path
from typing import Any

import jupytext
from nbformat import NotebookNode, v4

from kernrisk.base.errors import BuildError
from kernrisk.pipeline.notebook_runs import KERNEL

_FRONT_MATTER = re.compile(r"\A---\n.*?\n---\n", re.DOTALL)
_CODE_BLOCK = re.compile(r"^```\{python\}\n(.*?)\n```$", re.DOTALL | re.MULTILINE)
_INLINE_CODE = re.compile(r"`\{python\} ([^`]+)`")
_OPTION = re.compile(r"^#\| *(.+)\n?", re.MULTILINE)

HIDDEN_TAG = "remove-input"


def _prose_cell(text: str) -> NotebookNode:
    """Markdown, or hidden code that says it where it holds inline expressions."""
    pieces = _INLINE_CODE.split(text)
    if len(pieces) == 1:
        return v4.new_markdown_cell(text)
    parts = (f"_display.literal({p})" if i % 2 else repr(p) for i, p in enumerate(pieces))
    code = "from kernrisk.report import display as _display\n"
    code += f"_display.say(''.join([{', '.join(parts)}]))"
    return v4.new_code_cell(code, metadata={"tags": [HIDDEN_TAG]})


def _code_cell(block: str) -> NotebookNode:
    known = {"echo: false": HIDDEN_TAG, "tags: [parameters]": "parameters"}
    options = [option.strip() for option in _OPTION.findall(block)]
    if unknown := [option for option in options if option not in known]:
        raise BuildError(f"The cell option {unknown[0]!r} is not one of {' or '.join(known)}.")
    tags = [known[option] for option in options]
    return v4.new_code_cell(_OPTION.sub("", block), metadata={"tags": tags})


def _read_qmd(text: str) -> NotebookNode:
    # jupytext can read this format only by calling Quarto, which the fallback must do without.
    front = _FRONT_MATTER.match(text)
    cells: list[Any] = [v4.new_raw_cell(front[0])] if front else []
    for index, chunk in enumerate(_CODE_BLOCK.split(text[front.end() if front else 0 :])):
        if chunk.strip():
            cells.append(_code_cell(chunk) if index % 2 else _prose_cell(chunk.strip()))
    return v4.new_notebook(cells=cells)


def read_source(path: Path) -> NotebookNode:
    """The notebook to execute for a page. A cell of code notes the `line` on which it starts."""
    text = path.read_text(encoding="utf-8")
    notebook = _read_qmd(text) if path.suffix == ".qmd" else jupytext.reads(text, "py:percent")
    notebook.metadata = {"kernelspec": KERNEL}
    position = 0
    for cell in notebook.cells:
        if cell.cell_type == "code" and (found := text.find(cell.source, position)) >= 0:
            position = found + len(cell.source)
            cell.metadata["line"] = text.count("\n", 0, found) + 1
    return notebook
