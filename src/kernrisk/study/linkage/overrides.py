"""A user's corrections to the linkage: a table of `incident_id` and `school_id`."""

from pathlib import Path

import pandas as pd

from kernrisk.inputs.names import find_column, refuse_values
from kernrisk.inputs.readers.cells import as_text
from kernrisk.inputs.readers.tables import read_table
from kernrisk.inputs.readers.values import to_ids
from kernrisk.study.config import IncidentSettings
from kernrisk.study.linkage.statuses import LINKED
from kernrisk.study.reading import reading, refuse_gaps
from kernrisk.study.schools import Schools

_COLUMNS = ("incident_id", "school_id")


def read_links(path: Path) -> pd.DataFrame:
    """The two columns, once for each incident. `school_id` is missing where there is no school."""
    with reading(path, "incidents"):
        table = read_table(path, expect=_COLUMNS)
        incident, school = (table[find_column(table, name)] for name in _COLUMNS)
        school = as_text(school).mask(as_text(school).str.lower() == "none")
        links = pd.DataFrame({"incident_id": as_text(incident), "school_id": to_ids(school, 12)})
        refuse_gaps(links["incident_id"], "Copy the id from links.csv.")
        links = links.drop_duplicates()
        repeated = links["incident_id"].duplicated(keep=False)
        refuse_values(links["incident_id"], repeated, "has two schools", "Keep one row for each.")
    return links


def apply_overrides(
    matches: pd.DataFrame, incidents: pd.DataFrame, schools: Schools, settings: IncidentSettings
) -> tuple[pd.DataFrame, list[str]]:
    """The matches with the user's links in place of ours, and a note of how many there were."""
    if settings.overrides is None:
        return matches, []
    links = read_links(settings.overrides)
    ids, school_ids = links["incident_id"], links["school_id"]
    with reading(settings.overrides, "incidents"):
        unknown = ~(ids.isin(incidents["incident_id"]) | ids.isin(matches["incident_id"]))
        refuse_values(ids, unknown, "names no incident", "Copy the id from links.csv.")
        unknown = school_ids.notna() & ~school_ids.isin(schools.directory["school_id"])
        fix = "Give a 12-digit NCES id from the school files, or none to leave the incident out."
        refuse_values(school_ids, unknown, "names no known school", fix)
    changed = matches["incident_id"].isin(ids)
    chosen = matches.loc[changed, "incident_id"].map(links.set_index("incident_id")["school_id"])
    matches = matches.copy()
    matches.loc[changed, "school_id"] = chosen
    matches.loc[changed, "score"] = chosen.notna().map({True: 1.0})
    matches.loc[changed, "status"] = chosen.notna().map(
        {True: LINKED, False: "excluded by override"}
    )
    note = f"The study's overrides file decides the link of {changed.sum():,} qualifying incidents."
    if unused := len(links) - changed.sum():
        note += f" It also lists {unused:,} that do not qualify, to no effect."
    return matches, [note]
