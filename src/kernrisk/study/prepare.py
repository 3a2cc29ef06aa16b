"""Preparing a study: reading its sources, linking its incidents and storing what bags need."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock

from kernrisk.base.errors import InputError
from kernrisk.base.files import file_sha256, fingerprint
from kernrisk.base.provenance import code_fingerprint
from kernrisk.results.export import write_csv
from kernrisk.study import demo, sources
from kernrisk.study.cases import LINK_COLUMNS, attach_records, check_years_covered, select_cases
from kernrisk.study.config import PAPER_END, Study, input_files
from kernrisk.study.incidents import read_incidents, select_incidents
from kernrisk.study.linkage import Linker
from kernrisk.study.linkage.overrides import apply_overrides
from kernrisk.study.linkage.validation import validate
from kernrisk.study.population import Population, read_population
from kernrisk.study.predictors import check_estimable, find_scaling
from kernrisk.study.prepared import (
    POOL_COLUMNS,
    STORED,
    Prepared,
    read_manifest,
)
from kernrisk.study.sampling import check_enough_controls
from kernrisk.study.schools import FURTHER_SHARES

_NO_PART = ("study/context*.py", "study/context*/**/*.py")
_SAMPLE_ROWS = 5000
_STAND_IN_NOTE = (
    "Deprivation is the index of Brokamp et al. (2019), averaged over its 2015 and 2018 releases. "
    "It stands in for the paper's Area Deprivation Index (ADI)."
)
_SYNTHETIC_NOTE = "These data are synthetic: every school, town, tract and incident is invented."


def prepare_study(study: Study, folder: str | Path) -> Prepared:
    """Write links.csv and prepared/ in `folder`, unless they are there and up to date.

    A study that is up to date needs none of its sources, so its results can go where they cannot.
    """
    folder = Path(folder).resolve()
    stored = folder / "prepared"
    stored.mkdir(parents=True, exist_ok=True)
    hashes = _input_hashes(study, read_manifest(stored))
    key = fingerprint([study.model_dump(mode="json", exclude={"path"}), hashes, _code_hash()])
    with FileLock(stored / ".lock"):
        if not STORED.is_current(folder, key):
            _check_files_exist(study)
            tables, manifest = _prepare(study, folder)
            _store(tables, manifest | {"input_hashes": hashes}, folder, key)
        manifest = STORED.read(folder) or {}
    # The study file may have moved since, which is no reason to prepare it again.
    return Prepared(stored, manifest | {"study": study.model_dump(mode="json")})


def _input_hashes(study: Study, manifest: dict[str, Any] | None) -> dict[str, str]:
    """The hash of each source. A user's file that is not at hand keeps the one it last had."""
    hashes = {source.file: source.sha256 for source in sources.needed_sources(study)}
    last = manifest["input_hashes"] if manifest else {}
    for number, path in enumerate(input_files(study)[1:], start=1):
        label = f"{path.name} ({number})" if path.name in hashes else path.name
        hashes[label] = _hash_with_sidecars(path) if path.is_file() else last.get(label, "")
    return hashes


def _hash_with_sidecars(path: Path) -> str:
    """A shapefile keeps its codes and its coordinate system in files beside it."""
    if path.suffix.lower() != ".shp":
        return file_sha256(path)
    parts = sorted(other for other in path.parent.iterdir() if other.stem == path.stem)
    return fingerprint([file_sha256(part) for part in parts if part.is_file()])


def _check_files_exist(study: Study) -> None:
    for path in input_files(study)[1:]:
        if not path.is_file():
            raise InputError(
                f"{study.path.name} names {path}, which is not a file. "
                "Paths are taken from the study file's folder."
            )


def _code_hash() -> str:
    """A change to this package's readers or linkage makes every stored study stale."""
    return code_fingerprint("study/**/*.py", "inputs/**/*.py", without=_NO_PART)


def _prepare(study: Study, folder: Path) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The tables to store, and what the manifest says of them."""
    files = sources.fetch_sources(study)
    on_file, population, linker = study, None, None
    if study.demo:
        on_file, population, linker = demo.generate(study.demo, study.seed, folder / "sources")
    settings, _, deprivation = on_file.sections()
    incidents = read_incidents(settings, files)
    start = pd.Timestamp(study.start)
    end = pd.Timestamp(on_file.end or min(PAPER_END, incidents["date"].max().date()))
    qualifying, filter_steps = select_incidents(incidents, settings, start, end)
    population = population or read_population(study, files, range(start.year, end.year + 1))
    check_years_covered(qualifying, population)

    linker = linker or Linker(population.schools.directory)
    matches, candidates = linker.link(qualifying)
    validation = validate(matches, linker, population, settings, files)
    matches, override_notes = apply_overrides(matches, incidents, population.schools, settings)
    links = attach_records(matches, population)
    cases, link_steps = select_cases(links)
    pool, controls = _order_pool(population, cases)
    # No bag depends on these, so they are kept apart, and out of the fingerprint.
    shares = pd.concat([rows[list(FURTHER_SHARES)] for rows in (cases, pool)])
    cases, pool = (rows.drop(columns=shares.columns) for rows in (cases, pool))
    check_enough_controls(
        cases["year"].value_counts().sort_index().to_dict(),
        pool["year"][:controls].value_counts().to_dict(),
        study.controls_per_case,
    )
    scaling, sample = find_scaling(population.pool), _sample(pool)
    terms = check_estimable(study.formula, cases, sample, scaling)

    tables = {"cases": cases, "pool": pool, "sample": sample, "links": links[LINK_COLUMNS]}
    tables |= {"shares": shares} if shares.notna().any(axis=None) else {}
    period = {"start": f"{start:%Y-%m-%d}", "end": f"{end:%Y-%m-%d}"}
    design = [period, study.seed, study.controls_per_case, terms]
    notes = [_SYNTHETIC_NOTE] if study.synthetic else []
    notes += [*population.schools.notes, *override_notes]
    return tables | {"candidates": candidates}, period | {
        "study": study.model_dump(mode="json"),
        "fingerprint": fingerprint([*design, _hash_rows(cases), _hash_rows(pool)]),
        "candidates": controls,
        "scaling": scaling,
        "ranges": {
            "white": [pool["white"].min(), pool["white"].max()],
            "deprivation": pool["deprivation"].quantile([0.005, 0.995]).tolist(),
        },
        "deprivation_label": "Deprivation index" if deprivation.source else "ADI",
        "notes": [*notes, _STAND_IN_NOTE] if deprivation.source else notes,
        "incident_flow": filter_steps + link_steps,
        "pool_flow": population.flow,
        "validation": validation,
    }


def _order_pool(population: Population, cases: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The pool with the possible controls first, and their number."""
    pool = population.pool[[*POOL_COLUMNS, *FURTHER_SHARES]]
    has_case = pool["school_id"].isin(cases["school_id"]).to_numpy()
    order = np.lexsort([pool["school_id"].cat.codes, pool["year"], has_case])
    return pool.take(order).reset_index(drop=True), int((~has_case).sum())


def _sample(pool: pd.DataFrame) -> pd.DataFrame:
    """Rows from which a formula learns its knots and levels, so that all bags share them."""
    numbers = pool[["year", "enrolment", "male", "white", "deprivation"]]
    spread = np.linspace(0, len(pool) - 1, _SAMPLE_ROWS).astype(int)
    firsts = pool.drop_duplicates(["year", "level"]).index
    rows = np.unique([*spread, *firsts, *numbers.idxmin(), *numbers.idxmax()])
    return pool.loc[rows, [*numbers, "level"]].reset_index(drop=True)


def _hash_rows(frame: pd.DataFrame) -> str:
    rows = pd.util.hash_pandas_object(frame, index=False)
    return hashlib.sha256(rows.to_numpy().tobytes()).hexdigest()


def _store(
    tables: Mapping[str, pd.DataFrame], facts: dict[str, Any], folder: Path, key: str
) -> None:
    with STORED.replacing(folder, key, facts) as staging:
        write_csv(tables["links"], staging / "links.csv")
        write_csv(tables["candidates"], staging / "link_candidates.csv")
        (staging / "prepared").mkdir()
        for name in tables.keys() - {"candidates"}:
            # One uncompressed block, so that a bag maps the file and touches only its own rows.
            table, path = tables[name].reset_index(drop=True), staging / f"prepared/{name}.arrow"
            table.to_feather(path, compression="uncompressed", chunksize=len(table))
