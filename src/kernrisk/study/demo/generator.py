"""Writing the synthetic study's files, with a study file that names them as a user's would."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from kernrisk.base.files import atomic
from kernrisk.results.export import write_csv
from kernrisk.study.cases import attach_records
from kernrisk.study.config import PAPER_END, PAPER_START, DemoSettings, Study, load_study
from kernrisk.study.demo.exports import write_exports
from kernrisk.study.demo.incidents import draw_incidents, draw_non_cases, in_database_layout
from kernrisk.study.demo.schools import invent_schools, invent_tracts
from kernrisk.study.incidents import read_incidents, select_incidents
from kernrisk.study.linkage import LINKED, Linker
from kernrisk.study.population import Population, read_population

_STUDY_FILE = """\
# Every file named here is synthetic.
name = "synthetic"
synthetic = true
start = {start}
end = {end}

[incidents]
file = "incidents.csv"
known_links = "true_links.csv"

[schools]
elsi = {exports}

[deprivation]
files = ["adi.csv"]
centres = "tract_centres.csv"
"""
# Some incidents fail to link, so more are drawn than the study wants.
_SURPLUS = 1.3


def generate(size: DemoSettings, seed: int, folder: Path) -> tuple[Study, Population, Linker]:
    """Write the files. Give their study, and its schools as read back from them."""
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
    schools = invent_schools(size.schools, generator).sort_values("school_id", ignore_index=True)
    tracts = invent_tracts(schools, generator)
    write_csv(tracts.filter(regex="GEOID|ADI"), folder / "adi.csv")
    write_csv(tracts[["GEOID", "LONGITUDE", "LATITUDE"]], folder / "tract_centres.csv")
    exports = json.dumps(write_exports(schools, folder, generator))
    with atomic(folder / "study.toml") as scratch:
        text = _STUDY_FILE.format(start=PAPER_START, end=PAPER_END, exports=exports)
        scratch.write_text(text, encoding="utf-8")
    study = load_study(folder / "study.toml")
    population = read_population(study, {}, range(PAPER_START.year, PAPER_END.year + 1))
    linker = Linker(population.schools.directory)

    others = draw_non_cases(population.pool, schools, size.cases, generator)
    drawn = draw_incidents(population.pool, schools, int(_SURPLUS * size.cases) + 20, generator)
    incidents = pd.concat([others, drawn], ignore_index=True)
    incidents["Incident_ID"] = "SYNTHETIC-" + incidents.index.astype(str).str.zfill(5)
    write_csv(in_database_layout(incidents), folder / "incidents.csv")
    incidents = incidents[: _rows_for(size.cases, study, population, linker)].sort_values(
        "Date", kind="stable"
    )
    write_csv(in_database_layout(incidents), folder / "incidents.csv")
    write_csv(incidents[["Incident_ID", "school_id"]], folder / "true_links.csv")
    return study, population, linker


def _rows_for(cases: int, study: Study, population: Population, linker: Linker) -> int:
    """How many rows of the incident file it takes to end with exactly this many cases."""
    settings = study.sections()[0]
    period = pd.Timestamp(PAPER_START), pd.Timestamp(PAPER_END)
    qualifying, _ = select_incidents(read_incidents(settings, {}), settings, *period)
    links = attach_records(linker.link(qualifying)[0], population)
    return int(links.index[links["status"] == LINKED].sort_values()[:cases][-1]) + 1
