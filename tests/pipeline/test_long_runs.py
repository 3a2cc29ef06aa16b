from dataclasses import replace

import nbformat
import numpy as np
import pytest
from distributed import LocalCluster

from kernrisk.bags import files as bagfile
from kernrisk.bags.bag import fit_task
from kernrisk.base.errors import BuildError
from kernrisk.pipeline.stored import load_results
from kernrisk.study import load_study


def written(run):
    return {path.name: path.stat().st_mtime_ns for path in run.folder.glob("bags/bag-*")}


def test_bags_are_shared_among_papermill_runs(finished):
    notebooks = [nbformat.read(path, 4) for path in sorted(finished.folder.glob("runs/*.ipynb"))]
    assert [book.metadata.papermill.parameters["bags"] for book in notebooks] == ["0-1", "2"]


def test_a_run_resumes_from_its_finished_bags_on_a_cluster(copied, assert_same_results):
    for path in (copied.plan.path(0), copied.plan.path(2), copied.folder / "summary.json"):
        path.unlink()
    before = written(copied)
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as cluster:
        replace(copied, scheduler=cluster.scheduler_address).pool()
    assert before.items() < written(copied).items()
    assert_same_results(copied)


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
    assert copied.plan.missing(range(3)) == [1]
    redone = copied.plan.ensure_bag(1).analyses["spacetime"]
    np.testing.assert_allclose(redone.log_odds, original.log_odds, atol=1e-4)


@pytest.mark.parametrize(
    "change", [{"replicates": 40}, {"pixels": 33}, {"time_slices": 7}, {"null": "exact"}]
)
def test_other_settings_make_every_bag_stale(finished, change):
    plan = replace(finished.plan, settings=replace(finished.settings, **change))
    assert plan.missing(range(3)) == [0, 1, 2]
    with pytest.raises(BuildError, match="other settings"):
        list(plan.stored(range(3)))


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"formula": "case ~ white"},
        {"spacetime_bandwidth_km": 601},
        {"spacetime_bandwidth_days": 2001},
    ],
)
def test_another_model_makes_every_bag_stale(finished, change):
    stored = finished.prepared._manifest
    prepared = replace(finished.prepared, _manifest=stored | {"study": stored["study"] | change})
    assert replace(finished.plan, prepared=prepared).missing(range(3)) == [0, 1, 2]


@pytest.mark.parametrize(
    ("old", "new", "stale"),
    [
        ("per_case = 3", "per_case = 4", True),
        ("[demo]", 'title = "Renamed and moved"\n[demo]', False),
    ],
)
def test_a_change_to_the_study_makes_bags_stale_if_it_bears_on_them(
    copied, tmp_path, old, new, stale
):
    (tmp_path / "other.toml").write_text(copied.study.path.read_text().replace(old, new))
    changed = replace(copied, study=load_study(tmp_path / "other.toml"))
    assert changed.plan.missing(range(3)) == ([0, 1, 2] if stale else [])


def test_the_number_of_bags_can_fall_and_rise_without_refitting(copied, assert_same_results):
    risk = copied.folder / "risk" / "summary.json"
    before = written(copied), risk.stat().st_mtime_ns
    replace(copied, bags=2).pool()
    assert list(load_results(copied.folder).bags["bag"]) == [0, 1]
    assert copied.plan.missing(range(5)) == [3, 4]
    copied.pool()
    assert (written(copied), risk.stat().st_mtime_ns) == before
    assert_same_results(copied)


def test_results_are_pooled_again_only_when_stale_or_damaged(copied, assert_same_results):
    summary = copied.folder / "summary.json"
    before = summary.stat().st_mtime_ns
    copied.pool()
    assert summary.stat().st_mtime_ns == before
    (copied.folder / "spatial.nc").write_bytes(b"CDF")
    copied.pool()
    assert_same_results(copied)


def test_a_bag_that_fails_says_why(copied):
    copied.plan.path(3).mkdir()
    with pytest.raises(BuildError, match=r"Bags 3 were not made: IsADirectoryError.*bag-003"):
        replace(copied, bags=4).fit_bags()


def test_a_worker_of_another_revision_refuses_the_bag(finished):
    with pytest.raises(RuntimeError, match="another version"):
        fit_task(replace(finished.plan.bag_set.task(0), revision=0))
