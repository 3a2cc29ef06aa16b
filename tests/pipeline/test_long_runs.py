import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import nbformat
import numpy as np
import pytest
from distributed import Client

from kernrisk.base.errors import BuildError, InputError
from kernrisk.pipeline import bagfile, cluster
from kernrisk.pipeline.stored import load_results


def written(run):
    return {path.name: path.stat().st_mtime_ns for path in run.folder.glob("bags/bag-*")}


def wait_until(condition):
    give_up = time.monotonic() + 300
    while not (found := condition()):
        assert time.monotonic() < give_up
        time.sleep(0.02)
    return found


@contextmanager
def started(*arguments):
    process = subprocess.Popen([sys.executable, "-m", *map(str, arguments)], start_new_session=True)
    try:
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def command(run, stage, *more):
    sizes = ["--bags", 4, "--replicates", 39, "--pixels", 32, "--time-slices", 6, *more]
    place = ["--study", run.study.path, "--out", run.root.parent]
    return ["kernrisk", "run", "--stage", stage, *place, *sizes]


def test_bags_are_shared_among_papermill_runs(finished):
    notebooks = [nbformat.read(path, 4) for path in sorted(finished.folder.glob("runs/*.ipynb"))]
    assert [book.metadata.papermill.parameters["bags"] for book in notebooks] == ["0-1", "2-3"]


def test_the_order_of_bags_does_not_matter(unfitted, assert_same_results):
    for index in (3, 1, 0, 2):
        unfitted.plan.ensure_bag(index)
    unfitted.pool()
    assert_same_results(unfitted)


def test_a_killed_run_resumes_from_its_finished_bags(unfitted, assert_same_results):
    with started(*command(unfitted, "pool", "--jobs", 1)) as process:
        wait_until(lambda: written(unfitted) or process.poll() is not None)
    before = written(unfitted)
    assert 0 < len(before) < 4
    unfitted.pool()
    assert before.items() < written(unfitted).items()
    assert_same_results(unfitted)


def flipped(content, position):
    return content[:position] + bytes([content[position] ^ 1]) + content[position + 1 :]


DAMAGE = {
    "empty": lambda content, other: b"",
    "half written": lambda content, other: content[: len(content) // 2],
    "one bit": lambda content, other: flipped(content, len(content) // 2),
    "a name": lambda content, other: content.replace(b"spatial.support", b"spatial.suppert"),
    "text": lambda content, other: b"not a bag",
    "another bag": lambda content, other: other,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_bag_is_noticed_and_redone(copied, damage):
    path = copied.plan.path(1)
    original = bagfile.read_bag(path).analyses["spacetime"]
    path.write_bytes(DAMAGE[damage](path.read_bytes(), copied.plan.path(0).read_bytes()))
    assert copied.plan.missing(range(4)) == [1]
    redone = copied.plan.ensure_bag(1).analyses["spacetime"]
    np.testing.assert_allclose(redone.log_odds, original.log_odds, atol=1e-4)


@pytest.mark.parametrize(
    "change", [{"replicates": 40}, {"pixels": 33}, {"time_slices": 7}, {"null": "exact"}]
)
def test_other_settings_make_every_bag_stale(finished, change):
    plan = replace(finished.plan, settings=replace(finished.settings, **change))
    assert plan.missing(range(4)) == [0, 1, 2, 3]
    with pytest.raises(BuildError, match="other settings"):
        list(plan.stored(range(4)))


@pytest.mark.parametrize(
    ("change", "stale"),
    [
        ({"cases": 201}, True),
        ({"settings": "seed = 2"}, True),
        ({"settings": 'formula = "case ~ log_enrolment"'}, True),
        ({"settings": "controls_per_case = 9"}, True),
        ({"settings": "spacetime_bandwidth_km = 231"}, True),
        ({"settings": "spacetime_bandwidth_days = 549"}, True),
        ({"settings": 'title = "Renamed and moved"'}, False),
    ],
)
def test_a_change_to_the_study_makes_bags_stale_if_it_bears_on_them(
    copied, tiny_study, change, stale
):
    changed = replace(copied, study=tiny_study(**change))
    assert changed.plan.missing(range(4)) == ([0, 1, 2, 3] if stale else [])


def test_the_number_of_bags_can_fall_and_rise_without_refitting(copied, assert_same_results):
    before = written(copied)
    replace(copied, bags=2).pool()
    assert list(load_results(copied.folder).bags["bag"]) == [0, 1]
    assert copied.plan.missing(range(6)) == [4, 5]
    copied.pool()
    assert written(copied) == before
    assert_same_results(copied)


def test_results_are_pooled_again_only_when_stale_or_damaged(copied, assert_same_results):
    summary = copied.folder / "summary.json"
    before = summary.stat().st_mtime_ns
    copied.pool()
    assert summary.stat().st_mtime_ns == before
    (copied.folder / "spatial.nc").write_bytes(b"CDF")
    copied.pool()
    assert_same_results(copied)


def test_a_notebook_that_fails_says_why(copied):
    run = replace(copied, bags=5)
    assert run.plan.missing(range(5)) == [4]
    run.plan.path(4).mkdir()
    with pytest.raises(BuildError, match=r"Bags 4 were not made: IsADirectoryError"):
        run.fit_bags()


def test_a_cluster_that_loses_a_worker_gives_the_same_results(
    unfitted, tmp_path, assert_same_results
):
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    loopback += ["--scheduler-file", tmp_path / "scheduler.json"]
    with ExitStack() as stack:
        stack.enter_context(started("distributed.cli.dask_scheduler", "--port", 0, *loopback))
        client = stack.enter_context(
            Client(scheduler_file=tmp_path / "scheduler.json", timeout=300)
        )
        for _ in range(2):
            options = ["--nthreads", 1, "--no-nanny", "--local-directory", tmp_path]
            stack.enter_context(started("distributed.cli.dask_worker", *options, *loopback))
        client.wait_for_workers(2, timeout=300)
        processes = client.run(os.getpid)
        address = client.scheduler.address
        run = stack.enter_context(started(*command(unfitted, "pool", "--scheduler", address)))
        busy = wait_until(lambda: [worker for worker, bags in client.processing().items() if bags])
        os.kill(processes[busy[0]], signal.SIGKILL)
        assert len(written(unfitted)) < 4
        assert run.wait(300) == 0
        assert len(client.nthreads()) == 1
    assert_same_results(unfitted)


def test_a_scheduler_that_does_not_answer_is_named(unfitted, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=f"No dask scheduler answers at {address}"):
            replace(unfitted, scheduler=address).fit_bags()


def test_a_worker_of_another_revision_refuses_the_bag(finished):
    with pytest.raises(RuntimeError, match="another version"):
        cluster.fit_remotely(finished.plan.task(0), revision=0)
