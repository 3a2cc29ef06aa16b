import signal

import nbformat
import pytest
from processes import assert_children_end, started, wait_until

from kernrisk.base.files import sweep
from kernrisk.pipeline.notebook_runs import KERNEL, NotebookRun

RUN = """
from pathlib import Path
from kernrisk.pipeline.notebook_runs import NotebookRun
NotebookRun(Path("in.ipynb"), Path("out.ipynb"), {}).process.wait()
"""


def write_notebook(folder, code):
    cells, about = [nbformat.v4.new_code_cell(code)], {"kernelspec": KERNEL}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=about), folder / "in.ipynb")
    return folder / "in.ipynb"


@pytest.mark.parametrize("sign", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_run_leaves_no_kernel_and_no_temporary_file(tmp_path, monkeypatch, sign):
    write_notebook(tmp_path, "open('running', 'w').close()\nimport time\ntime.sleep(600)")
    (system := tmp_path / "system").mkdir()
    monkeypatch.setenv("TMPDIR", str(system))
    with started("-c", RUN, cwd=tmp_path) as run:
        wait_until((tmp_path / "running").exists)
        assert_children_end(run, sign)
    assert list(tmp_path.glob(".kernrisk-*/*.json")), "the kernel's connection file"
    sweep(tmp_path)
    assert not [*system.iterdir(), *tmp_path.glob(".kernrisk-*")]


def test_a_notebook_that_fails_says_why(tmp_path):
    run = NotebookRun(write_notebook(tmp_path, "1 / 0"), tmp_path / "out.ipynb", {})
    assert run.process.wait() == 1
    assert run.failure().startswith("ZeroDivisionError")
    assert not list(tmp_path.glob(".kernrisk-*"))
