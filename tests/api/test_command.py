import inspect
import json
import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import kernrisk
from kernrisk import cli
from kernrisk.base.resources import compendium_root
from kernrisk.cli import fit as fit_command
from kernrisk.cli import startup


@pytest.fixture
def command(records, tmp_path, monkeypatch, capsys):
    """Run `kernrisk fit` beside cases.csv, and return its exit status and what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(startup, "available_cores", lambda: 1)
    records.to_csv("cases.csv", index=False)

    def command(*arguments, table="cases.csv", formula="case ~ age + smoker"):
        fixed = ["--formula", formula, "--x", "x", "--y", "y", "--pixels", "32", "--out", "fit"]
        monkeypatch.setattr(sys, "argv", ["kernrisk", "fit", table, *fixed, *arguments])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, capsys.readouterr()

    return command


def test_the_command_writes_what_the_api_returns(command, planar, tmp_path):
    status, printed = command("--bandwidth", "10")
    assert status == 0
    assert repr(planar) in printed.out
    folder = tmp_path / "fit"
    coefficients, rows = (pd.read_csv(folder / f"{n}.csv") for n in ("coefficients", "records"))
    assert list(coefficients) == ["term", "estimate", "se", "ci_low", "ci_high", "p"]
    assert list(rows)[:5] == ["row", "smooth", "fitted", "residual_log_odds", "exceedance"]
    np.testing.assert_allclose(rows, planar.records.astype(float))
    summary = json.loads((folder / "summary.json").read_text())
    promised = (
        "n cases bandwidth time_bandwidth converged iterations replicates nonconverged global_p"
    )
    assert all(summary[key] == planar.summary[key] for key in promised.split())
    assert summary["inputs"]["table"]["name"] == "cases.csv"
    assert str(tmp_path) not in json.dumps(summary)


def test_the_command_has_every_option_of_the_api_with_the_same_default():
    of_api, of_command = (inspect.signature(f).parameters for f in (kernrisk.fit, fit_command.fit))
    of_saving = {"out", "public", "min_cases"}
    assert set(of_api) ^ set(of_command) == {"data", "progress", "folder", "table", *of_saving}
    assert all(
        of_api[name].default == of_command[name].default for name in {*of_api} & {*of_command}
    )


def test_a_fault_is_one_line_in_the_terms_of_the_command(command, records, tmp_path):
    records.assign(age=records["age"].mask(records.index == 2)).to_csv("gap.csv", index=False)
    status, printed = command(table="gap.csv")
    assert status == 2
    assert printed.err.count("\n") == 1
    assert "'age' is missing in row 3" in printed.err
    assert "--missing drop" in printed.err
    assert not (tmp_path / "fit").exists()


def test_an_unusable_folder_is_refused_before_the_table_is_read(command, tmp_path):
    (tmp_path / "fit").write_text("a file")
    status, printed = command(table="absent.csv")
    assert status == 2
    assert "not a folder that can be written to" in printed.err


LIST_MODULES = """
import atexit, json, pathlib, sys
loaded = lambda: json.dumps([name for name, module in sys.modules.items() if module])
atexit.register(lambda: pathlib.Path("modules.json").write_text(loaded()))
from kernrisk.cli import main
main()
"""


def whole_process(folder, *arguments):
    """The command's exit status, and the packages and parts of kernrisk that it loaded."""
    fixed = ["cases.csv", "--formula", "case ~ age + smoker", "--out", "fit", "--pixels", "32"]
    run = subprocess.run(
        [sys.executable, "-c", LIST_MODULES, "fit", *fixed, *arguments], cwd=folder
    )
    names = json.loads((folder / "modules.json").read_text())
    return run.returncode, {name.removeprefix("kernrisk.").split(".")[0] for name in names}


def test_bad_input_is_refused_before_anything_slow_is_imported(records, tmp_path):
    records.to_csv(tmp_path / "cases.csv", index=False)
    # The last check of all, after the table has passed every other.
    status, loaded = whole_process(tmp_path, "--controls-per-case", "50")
    assert status == 2
    assert "bags" in loaded
    assert not {"jax", "xarray", "matplotlib"} & loaded


def test_a_fit_in_the_us_loads_nothing_of_the_compendium(records, tmp_path):
    table = records.assign(x=records["x"] * 1000 + 700_000, y=records["y"] * 1000 + 1_500_000)
    table.to_csv(tmp_path / "cases.csv", index=False)
    status, loaded = whole_process(tmp_path, "--crs", "5070", "--bandwidth", "10")
    assert status == 0
    assert {"model", "results", "plot"} <= loaded
    assert "jax" not in loaded
    assert not {"study", "pipeline", "simulation", "report", "rioxarray", "dask"} & loaded
    assert (tmp_path / "fit" / "map.png").read_bytes().startswith(b"\x89PNG")
    assert kernrisk.load_fit(tmp_path / "fit").surface.rio.crs == 5070


def test_the_notebook_runs_on_synthetic_records(capsys):
    assert runpy.run_path(str(compendium_root() / "notebooks/fit.py"))["result"].global_p <= 0.05
    assert "synthetic" in capsys.readouterr().out
