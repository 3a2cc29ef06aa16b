import os
import shutil
import subprocess
import sys

import jupytext
import pytest

from kernrisk import cli
from kernrisk.bags.indices import format_bags
from kernrisk.base.errors import InputError
from kernrisk.base.resources import compendium_root
from kernrisk.pipeline import parse_bags, stages
from kernrisk.study import SourcesUnavailable, sources

NOTEBOOKS = sorted((compendium_root() / "notebooks").glob("*.py"))


@pytest.fixture
def kernrisk_run(monkeypatch, capsys, tmp_path):
    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["kernrisk", "run", "--out", str(tmp_path), *arguments])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, capsys.readouterr().err

    return call


@pytest.fixture
def no_sources(monkeypatch, tmp_path):
    monkeypatch.delenv("KERNRISK_DATA", raising=False)
    monkeypatch.setattr(sources, "download_folder", lambda: tmp_path)


@pytest.mark.parametrize(
    ("text", "indices"), [(7, [7]), ("0-3", [0, 1, 2, 3]), ("0-1,4,6-7", [0, 1, 4, 6, 7])]
)
def test_bag_ranges(text, indices):
    assert parse_bags(text) == indices
    assert format_bags(indices) == str(text)


@pytest.mark.parametrize("text", [-1, "3-1", "", "one", 1.5, "0-99999999999"])
def test_a_bad_bag_range_is_refused(text):
    with pytest.raises(InputError, match="a range such as 0-24"):
        parse_bags(text)


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("--bags", "0"),
        ("--replicates", "100000000"),
        ("--pixels", "2000"),
        ("--jobs", "0"),
        ("--datasets", "1"),
        ("--null", "shuffle"),
    ],
)
def test_sizes_beyond_the_limits_are_refused_at_once(kernrisk_run, tmp_path, option, value):
    status, message = kernrisk_run("--study", "demo", option, value)
    assert status == 2
    assert option in message
    assert not list(tmp_path.iterdir())


def test_with_no_study_named_demo_stands_in_for_open(no_sources, capsys):
    assert stages.default_study().name == "demo"
    assert "SYNTHETIC" in capsys.readouterr().err


def test_a_named_study_never_falls_back(no_sources, kernrisk_run, tmp_path):
    status, message = kernrisk_run("--study", "open")
    assert status == 2
    assert "KERNRISK_DATA" in message
    assert not (tmp_path / "results" / "demo").exists()
    with pytest.raises(SourcesUnavailable):
        stages.ensure_prepared("open", tmp_path)


def test_later_stages_and_notebooks_take_the_study_last_prepared(copied):
    copied.prepare()
    assert stages.open_run(results=copied.root).study == copied.study


def test_make_hands_its_overrides_to_one_process():
    overrides = ["STUDY=my study.toml", "BAGS=3", "REPLICATES=9", "JOBS=2", "SCHEDULER=tcp://h:1"]
    printed = subprocess.check_output(
        ["make", "--dry-run", "full", *overrides],
        cwd=compendium_root(),
        env={"PATH": os.environ["PATH"]},
        text=True,
    )
    options = '--full --study "my study.toml" --bags "3" --replicates "9" --jobs "2" --scheduler "tcp://h:1"'
    assert [line for line in printed.splitlines() if "kernrisk run" in line] == [
        f".venv/bin/kernrisk run {options} --until site"
    ]


def test_a_run_with_nothing_to_do_writes_nothing_and_does_without_jax(copied):
    def written():
        return {path: path.stat().st_mtime_ns for path in copied.folder.rglob("[!.]*.*")}

    sizes = ["--bags", 3, "--replicates", 19, "--pixels", 12, "--time-slices", 2]
    place = ["--study", copied.study.path, "--out", copied.root.parent, "--until", "pool"]
    command = [sys.executable, "-X", "importtime", "-m", "kernrisk", "run", *place, *sizes]
    before = written()
    run = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True)
    assert written() == before
    assert "kernrisk.pipeline.pooled" in run.stderr
    assert " jax" not in run.stderr


@pytest.mark.parametrize("script", NOTEBOOKS, ids=lambda path: path.stem)
def test_each_notebook_matches_its_script(script):
    cells = [
        [
            (cell.cell_type, cell.source, cell.metadata.get("tags"))
            for cell in jupytext.read(path).cells
        ]
        for path in (script, script.with_suffix(".ipynb"))
    ]
    assert cells[0] == cells[1]


def test_the_notebooks_folder_carries_its_own_pairing(tmp_path):
    folder = shutil.copytree(compendium_root() / "notebooks", tmp_path / "copied")
    edited = ["bag.py", "tutorials/first_fit.py"]
    for name in edited:
        with (folder / name).open("a") as script:
            script.write("# edited\n")
    subprocess.run([sys.executable, "-m", "jupytext", "--sync", *edited], cwd=folder, check=True)
    for name in edited:
        assert (
            jupytext.read((folder / name).with_suffix(".ipynb")).cells[-1].source.endswith("edited")
        )
