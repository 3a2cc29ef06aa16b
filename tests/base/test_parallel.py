import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from processes import assert_children_end, started

from kernrisk.base import parallel, progress
from kernrisk.base.errors import BuildError, InputError
from kernrisk.base.parallel import run_tasks

UNGUARDED_SCRIPT = """
import time
from kernrisk.base.parallel import run_tasks
print("started", flush=True)
for _ in run_tasks(time.sleep, [0, 600, 600], jobs=2):
    print("finished one", flush=True)
"""


@pytest.mark.parametrize("jobs", [1, 2])
def test_tasks_are_drawn_only_as_they_are_needed(jobs):
    drawn, told = [], []
    tasks = (drawn.append(number) or -number for number in range(20))
    results = run_tasks(abs, tasks, jobs=jobs, advance=told.append)
    first = next(results)
    assert len(drawn) <= 2 * jobs
    assert dict([first, *results]) == {number: number for number in range(20)}
    assert sum(told) == 20


def test_a_worker_that_dies_is_reported():
    with pytest.raises(BuildError, match="worker process died"):
        list(run_tasks(os._exit, [1], jobs=2))


def test_a_script_needs_no_guard_and_its_workers_die_with_it(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    with started(tmp_path / "script.py", stdout=subprocess.PIPE) as script:
        assert [script.stdout.readline().strip() for _ in "12"] == [b"started", b"finished one"]
        assert_children_end(script, signal.SIGKILL)


def test_a_cluster_that_loses_a_worker_finishes_every_task(tmp_path):
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    with ExitStack() as stack:
        cluster = stack.enter_context(LocalCluster(n_workers=0, **loopback))
        options = ["--nthreads", 1, "--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
        options += ["--local-directory", tmp_path, cluster.scheduler_address]
        workers = [
            stack.enter_context(started("-m", "distributed.cli.dask_worker", *options))
            for _ in range(2)
        ]
        cluster.wait_for_workers(2, timeout=120)
        results = run_tasks(time.sleep, [0.1] * 10, scheduler=cluster.scheduler_address)
        first = next(results)
        workers[0].kill()
        assert sorted(position for position, _ in [first, *results]) == list(range(10))


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=f"No dask scheduler answers at {address}"):
            list(run_tasks(abs, [1], scheduler=address))


def test_only_slow_work_shows_a_bar(monkeypatch, capsys):
    with progress.progress_bar("quick", 2) as advance:
        advance(2)
    assert not capsys.readouterr().err
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.01)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    shown = ""
    with progress.progress_bar("slow", 4) as advance:
        advance(1)
        for _ in range(3000):
            if "1/4" in (shown := shown + capsys.readouterr().err):
                break
            time.sleep(0.01)
    assert "slow:  25%" in shown
    assert "left]" in shown
