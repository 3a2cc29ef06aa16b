import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from kernrisk.base import files
from kernrisk.base.errors import InputError
from kernrisk.base.manifest import Manifest

MANIFEST = Manifest("made.json", version=2)


def store(folder, key, *names):
    with MANIFEST.replacing(folder, key, {"size": len(names)}) as staging:
        for name in names:
            (staging / name).write_text(key)


def listed(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_folder_is_current_under_its_key_while_its_files_are_whole(tmp_path):
    assert not MANIFEST.is_current(tmp_path, "a")
    store(tmp_path, "a", "one", "two")
    assert MANIFEST.is_current(tmp_path, "a")
    assert not MANIFEST.is_current(tmp_path, "b")
    (tmp_path / "one").write_text("b")
    assert not MANIFEST.is_current(tmp_path, "a")


def test_replacing_removes_the_earlier_files_and_no_others(tmp_path):
    folder = tmp_path / "results"
    store(folder, "a", "one", "two")
    for path in (folder / "notes", tmp_path / "outside"):
        path.write_text("mine")
    edited = MANIFEST.read(folder)
    edited["files"]["../outside"] = ""
    (folder / MANIFEST.name).write_text(json.dumps(edited))
    store(folder, "b", "one")
    assert listed(folder) == ["made.json", "notes", "one"]
    assert (tmp_path / "outside").exists()


def test_a_failed_replacement_leaves_the_folder_as_it_was(tmp_path):
    store(tmp_path, "a", "one")
    with pytest.raises(FileNotFoundError):
        store(tmp_path, "b", "one", "no/such/folder")
    assert MANIFEST.is_current(tmp_path, "a")
    assert listed(tmp_path) == ["made.json", "one"]


def test_an_earlier_format_opens_and_a_later_one_is_refused(tmp_path):
    store(tmp_path, "a")
    assert Manifest(MANIFEST.name, 3).read(tmp_path)["size"] == 0
    with pytest.raises(InputError, match="newer kernrisk"):
        Manifest(MANIFEST.name, 1).read(tmp_path)


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "full"), RuntimeError("HDF error")])
def test_a_full_disk_names_the_path(tmp_path, monkeypatch, error):
    if isinstance(error, RuntimeError):
        monkeypatch.setattr(files.shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    with (
        pytest.raises(OSError, match=r"No space left on device.*map\.nc"),
        files.atomic(tmp_path / "map.nc") as scratch,
    ):
        scratch.write_text("half")
        raise error
    assert not listed(tmp_path)


def test_the_next_write_removes_a_killed_runs_scratch_and_keeps_a_live_ones(tmp_path):
    killed = (
        "import os, pathlib; from kernrisk.base.files import atomic\n"
        "with atomic(pathlib.Path('a')) as scratch: scratch.touch(); os._exit(1)"
    )
    subprocess.run([sys.executable, "-c", killed], cwd=tmp_path)
    (orphan,) = tmp_path.iterdir()
    live = tmp_path / f".kernrisk-{files._MACHINE}-{os.getppid()}-000000"
    live.touch()
    files.write_json(1, tmp_path / "b")
    assert not orphan.exists()
    assert live.exists()


@pytest.mark.parametrize("steps", range(9))
def test_files_stay_ours_wherever_a_swap_stops(steps, tmp_path, monkeypatch):
    store(tmp_path, "a", "one", "two")
    (tmp_path / "notes").write_text("mine")
    left = iter(range(steps, -1, -1))

    def stopping(step):
        def counted(path, *arguments, **options):
            if tmp_path in (path.parent, *(to.parent for to in arguments)) and not next(left, 0):
                raise OSError("stopped")
            return step(path, *arguments, **options)

        return counted

    with monkeypatch.context() as patch, pytest.raises(OSError, match="stopped"):
        for name in ("replace", "unlink"):
            patch.setattr(Path, name, stopping(getattr(Path, name)))
        store(tmp_path, "b", "two", "three")
    present = [name for name in ("one", "two", "three") if (tmp_path / name).exists()]
    assert set(present) <= set(MANIFEST.listed(tmp_path))
    assert len({(tmp_path / name).read_text() for name in present}) <= 1
    store(tmp_path, "c", "four")
    assert [name for name in listed(tmp_path) if "kernrisk" not in name] == [
        "four",
        "made.json",
        "notes",
    ]


@pytest.mark.parametrize("module", ["contextlib", "importlib.metadata", "typer", "numpy"])
def test_ctrl_c_during_any_import_of_the_command_prints_nothing(module, tmp_path):
    (tmp_path / "kernrisk").write_text(
        "import signal, sys\n"
        "def interrupt(event, arguments):\n"
        f"    if event == 'import' and arguments[0] == {module!r}:\n"
        "        signal.raise_signal(signal.SIGINT)\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "sys.addaudithook(interrupt)\n"
        "from kernrisk.cli import main\n"
        "main()"
    )
    command = [sys.executable, "kernrisk", "fit", "t.csv", "--formula", "y ~ 1", "--out", "out"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode in (130, -signal.SIGINT)
    assert not ended.stderr.strip()
