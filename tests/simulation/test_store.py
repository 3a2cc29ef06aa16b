import shutil

import pandas as pd
import pytest

from kernrisk.simulation import store


class Counter:
    def __init__(self):
        self.calls = []

    def __call__(self, group, index):
        self.calls.append((group, index))
        return [{"group": group, "index": index, "value": 0.25 + index}]


def run(folder, datasets=3, key="a"):
    trial = Counter()
    table = store.run_trials(trial, dict.fromkeys("AB", datasets), folder, key=key, jobs=1)
    return table, trial.calls


def test_a_larger_run_adds_to_a_smaller_and_a_smaller_uses_only_its_own(tmp_path):
    small, _ = run(tmp_path, 2)
    large, calls = run(tmp_path, 3)
    assert calls == [("A", 2), ("B", 2)]
    assert large["index"].tolist() == [0, 1, 2, 0, 1, 2]
    again, calls = run(tmp_path, 2)
    assert calls == []
    pd.testing.assert_frame_equal(again, small)


def test_results_of_other_code_are_redone(tmp_path):
    run(tmp_path, key="old")
    assert len(run(tmp_path, key="new")[1]) == 6


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_text(path.read_text()[:40]),
        lambda path: path.write_bytes(b"\xff\xfe\x00"),
        lambda path: path.write_text("[]"),
        lambda path: path.write_text(path.read_text().replace("1.25", "1.26")),
        lambda path: shutil.copy(path.with_name("B-00000.json"), path),
    ],
    ids=["truncated", "binary", "other-json", "altered", "misnamed"],
)
def test_a_damaged_file_is_redone(tmp_path, damage):
    first, _ = run(tmp_path)
    damage(tmp_path / "datasets" / "B-00001.json")
    second, calls = run(tmp_path)
    assert calls == [("B", 1)]
    pd.testing.assert_frame_equal(first, second)


def test_an_interrupted_run_keeps_what_it_finished(tmp_path):
    def interrupted(group, index):
        if group == "B":
            raise KeyboardInterrupt
        return Counter()(group, index)

    with pytest.raises(KeyboardInterrupt):
        store.run_trials(interrupted, {"A": 3, "B": 3}, tmp_path, key="a", jobs=1)
    assert run(tmp_path)[1] == [("B", 0), ("B", 1), ("B", 2)]


def test_a_failed_fit_is_stored_as_missing(tmp_path):
    def trial(group, index):
        return [{"se": [0.5, float("nan"), float("inf")][index]}]

    table = store.run_trials(trial, {"A": 3}, tmp_path, key="a", jobs=1)
    assert table["se"].isna().tolist() == [False, True, True]


def test_the_key_follows_the_code_and_the_model_but_not_comments(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_PACKAGE", tmp_path)

    def key(source):
        (tmp_path / "design.py").write_text(source)
        return store.code_key("design")

    assert key("SEED = 1") == key('"""Notes."""\n\nSEED = 1  # why') != key("SEED = 2")
    before = key("SEED = 1")
    monkeypatch.setattr(store.model, "REVISION", store.model.REVISION + 1)
    assert key("SEED = 1") != before
