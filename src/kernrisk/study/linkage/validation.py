"""Precision and recall of the linkage, against ids that someone else assigned."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kernrisk.inputs.readers.tables import read_table
from kernrisk.inputs.readers.values import to_dates, to_ids, to_numbers
from kernrisk.study import sources
from kernrisk.study.cases import attach_records
from kernrisk.study.config import IncidentSettings
from kernrisk.study.geography import CENSUS_REGIONS, STATE_OF_FIPS, state_codes
from kernrisk.study.linkage.linker import Linker
from kernrisk.study.linkage.names import city_key
from kernrisk.study.linkage.overrides import read_links
from kernrisk.study.population import Population
from kernrisk.study.schools import among, lasting_id


def validate(
    matches: pd.DataFrame,
    linker: Linker,
    population: Population,
    settings: IncidentSettings,
    files: Mapping[str, Path],
) -> list[dict[str, Any]]:
    """A row of counts for each check that the study asks for. Overrides play no part."""
    checks = {}
    if settings.known_links:
        checks["Known links"] = matches.merge(
            read_links(settings.known_links).rename(columns={"school_id": "known_id"})
        )
    if settings.check_against_post:
        checks |= post_checks(read_post(files[sources.POST]), matches, linker)
    return [{"check": name, **count(judge(rows, population))} for name, rows in checks.items()]


def read_post(path: Path) -> pd.DataFrame:
    """The Washington Post's incidents, with `known_id` missing for a private school.

    A row whose id belongs to another state than its own contradicts itself, and is left out.
    """
    table = read_table(path)
    public = table["school_type"] == "public"
    post = pd.DataFrame(
        {
            "incident_id": table["uid"],
            "date": to_dates(table["date"], day_first=False),
            "school": table["school_name"],
            "city": table["city"],
            "state": state_codes(table["state"]),
            "level": "",
            "zip": np.nan,
            "lon": to_numbers(table["long"], strict=False),
            "lat": to_numbers(table["lat"], strict=False),
            "known_id": to_ids(table["nces_school_id"], 12).where(public),
        }
    )
    state_of_id = post["known_id"].str[:2].map(STATE_OF_FIPS).fillna(post["state"])
    usable = (post["known_id"].notna() | ~public) & (state_of_id == post["state"])
    return post[usable & post["state"].isin(CENSUS_REGIONS)]


def post_checks(
    post: pd.DataFrame, matches: pd.DataFrame, linker: Linker
) -> dict[str, pd.DataFrame]:
    """The Post's own rows, linked by us; and our incidents that the Post also lists."""
    unplaced = post.assign(lon=np.nan, lat=np.nan)
    return {
        "The Post's rows, by name and town": linker.link(unplaced)[0],
        "The Post's rows, with their coordinates": linker.link(post)[0],
        "Our incidents, paired with the Post's": _pair(matches, post),
    }


def _pair(matches: pd.DataFrame, post: pd.DataFrame) -> pd.DataFrame:
    """Incidents with one counterpart on their date and in their town. Names play no part."""
    key = ["date", "state", "town"]
    ours, theirs = (
        rows.assign(town=rows["city"].fillna("").map(city_key)).drop_duplicates(key, keep=False)
        for rows in (matches, post)
    )
    return ours.merge(theirs[[*key, "known_id"]], on=key)


def judge(rows: pd.DataFrame, population: Population) -> pd.DataFrame:
    """Add whether each row was `linked`, whether `correct`, and if its school is `in_pool`.

    Ids are compared without their district part, which changes when districts merge.
    """
    links = attach_records(rows, population)
    known, in_pool = lasting_id(rows["known_id"]), population.pool["school_id"].unique()
    return links.assign(
        linked=links["school_id"].notna(),
        correct=(lasting_id(links["school_id"]) == known).fillna(False),
        in_pool=among(known, lasting_id(pd.Series(in_pool))),
    )


def count(judged: pd.DataFrame) -> dict[str, int | float | None]:
    linked, correct, in_pool = (
        int(judged[name].sum()) for name in ("linked", "correct", "in_pool")
    )
    return {
        "incidents": len(judged),
        "linked": linked,
        "correct": correct,
        "in_pool": in_pool,
        "precision": correct / linked if linked else None,
        "recall": correct / in_pool if in_pool else None,
    }
