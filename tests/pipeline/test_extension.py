import json
import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from study import invented_context as invented

from kernrisk.base.files import file_sha256
from kernrisk.pipeline.extension import Extension, write_extension
from kernrisk.pipeline.stored import load_results
from kernrisk.report import extension as words
from kernrisk.report import extension_figures as figures
from kernrisk.study import load_study, sources
from kernrisk.study.context.files import Files
from kernrisk.study.context.places import MEASURES, find_counties
from kernrisk.study.geography import unproject

LAWS = MEASURES["firearm_laws"].file


def write_sources(folder, run):
    """Every source, invented for this run's places. Texas has no ownership value."""
    rng, pool = np.random.default_rng(0), run.prepared.pool
    counties, states = find_counties(pool, run.study, Files()).unique(), pool["state"].unique()
    path = {name: folder / measure.file for name, measure in MEASURES.items()}
    deaths = {code: (rng.integers(10, 99), 10**6) for code in counties}
    invented.write_homicide(path["county_homicide"], deaths)
    crimes = [(2010, state, state, 10**5, rng.integers(100, 900)) for state in states]
    invented.write_crime(path["state_violent_crime"], crimes)
    shares = [(state, 2010, rng.random()) for state in states if state != "TX"]
    invented.write_ownership(path["firearm_ownership"], shares)
    invented.write_laws(path["firearm_laws"], [(s, 2010, rng.integers(72)) for s in states])
    invented.write_urbanicity(path["urbanicity"], {code: rng.integers(1, 4) for code in counties})
    at = pool.sample(60, random_state=0)
    dates = ["1/5/2021"] * 10 + ["1/5/2023"] * 20 + ["1/5/2025"] * 30
    columns = at["school_id"], dates, at["state"], ["public"] * 60, *unproject(at["x"], at["y"])
    invented.write_post(folder / sources.POST, zip(*columns, strict=True))


@pytest.fixture
def own(copied, tmp_path, monkeypatch):
    """The tiny study as if it were a user's real one, with invented sources in `mirror`."""
    study = load_study(copied.folder / "sources" / "study.toml")
    study = study.model_copy(update={"synthetic": False})
    manifest = copied.prepared._manifest | {"study": study.model_dump(mode="json")}
    prepared = replace(copied.prepared, _manifest=manifest)
    run = SimpleNamespace(prepared=prepared, study=study, folder=copied.folder)
    (mirror := tmp_path / "mirror").mkdir()
    write_sources(mirror, run)
    listed = {p.name: sources.Source(p.name, file_sha256(p), "") for p in mirror.iterdir()}
    monkeypatch.setattr(sources, "listed_sources", lambda: listed)
    monkeypatch.setattr(sources, "download_folder", lambda: tmp_path / "downloads")
    monkeypatch.setenv("KERNRISK_DATA", str(mirror))
    monkeypatch.setenv("KERNRISK_OFFLINE", "1")
    return SimpleNamespace(**vars(run), mirror=mirror)


def conclusions(run):
    return words.conclusions(Extension(run.folder), load_results(run.folder), {})


def written(run):
    return (run.folder / "extension" / "summary.json").stat().st_mtime_ns


def test_a_synthetic_study_meets_no_real_data(copied, monkeypatch):
    monkeypatch.setattr(sources, "fetch", lambda *_: pytest.fail("a real source was sought"))
    write_extension(copied)
    assert not {"replication.csv", "context.csv"} & {path.name for path in copied.folder.iterdir()}
    assert "the study is synthetic" in conclusions(copied)
    assert Extension(copied.folder).table("sensitivity")["analysis"].nunique() > 8

    first = written(copied)
    write_extension(copied)
    assert written(copied) == first
    (copied.folder / "extension" / "sensitivity.csv").write_text("damaged")
    write_extension(copied)
    assert "estimate" in Extension(copied.folder).table("sensitivity")


def test_a_missing_source_is_named_then_used_when_it_appears_and_not_missed_after(own, tmp_path):
    shutil.move(own.mirror / LAWS, tmp_path)
    invented.write_laws(own.mirror / LAWS, [("Ohio", 2010, 1)])  # not the pinned copy
    write_extension(own)
    assert f"{LAWS} could not be had" in conclusions(own).replace("\\", "")
    assert "firearm_laws" not in set(pd.read_csv(own.folder / "context.csv")["term"])

    shutil.move(tmp_path / LAWS, own.mirror / LAWS)
    write_extension(own)
    context, added = pd.read_csv(own.folder / "context.csv"), Extension(own.folder)
    assert list(context) == ["model", "term", "estimate", "se", "ci_low", "ci_high", "p"]
    assert list(context["model"].unique()) == [*MEASURES, "all"]
    alone = context.loc[context["model"] == "county_homicide", "term"]
    assert list(alone) == [*list(own.prepared.term_labels)[1:], "county_homicide"]
    cases = added.table("context").groupby("model")["cases"].first()
    outside_texas = (own.prepared.cases["state"] != "TX").sum()
    assert cases["all"] == outside_texas < cases["firearm_laws"] == len(own.prepared.cases)

    tested = pd.read_csv(own.folder / "replication.csv")
    assert list(tested) == ["source", "start", "end", "incidents", "observed", "expected", "p"]
    own_later = (own.prepared.cases["date"] > "2022-06-10").sum()
    assert tested[["source", "start", "incidents"]].to_numpy().tolist() == [
        ["washington_post", "2022-06-11", 50],
        ["study", "2022-06-11", own_later],
    ]
    assert set(added.table("scores")["incidents"]) == {30}
    assert added.table("periods")["incidents"].sum() == len(own.prepared.cases)
    assert np.isfinite(added.surface("after")["relative_risk"]).any()

    text = conclusions(own)
    assert f"{tested['observed'][0]} of 50 incidents fell inside" in text
    assert "exploratory" in text
    assert "nan" not in text.lower()
    assert figures.context_table(added).shape == (6, 4)
    assert figures.scores_table(added).shape == (3, 3)
    assert len(figures.periods_chart(added).data) == 2
    assert "private detail" not in json.dumps(added.summary) + text

    last = written(own)
    shutil.rmtree(own.mirror)
    write_extension(own)
    assert written(own) == last
