"""What is known of a school's county and state: the five sources of regional context.

Each file is pinned by its hash, so each reader knows one layout.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from kernrisk.inputs.readers.rfiles import read_r_table
from kernrisk.study import sources
from kernrisk.study.config import DeprivationSettings, Study
from kernrisk.study.context.files import Files
from kernrisk.study.geography import state_codes
from kernrisk.study.tracts import find_tracts

_MOST_SUPPRESSED_DEATHS = 9
URBAN_CLASSES = {
    "large_central_metro": "Large central metropolitan county",
    "large_fringe_metro": "Large fringe metropolitan county",
    "medium_metro": "Medium metropolitan county",
    "small_metro": "Small metropolitan county",
    "micropolitan": "Micropolitan county",
    "noncore": "Rural (non-core) county",
}
Years = Sequence[int] | np.ndarray


def read_homicide(path: Path, _: Years) -> pd.Series:
    """The log rate. Suppressed counties share what the total leaves, up to nine deaths each."""
    table = pd.read_csv(path, sep="\t", dtype={"County Code": "str"}, na_values="Suppressed")
    total = table.loc[table["Notes"] == "Total", "Deaths"].item()
    counties = table.dropna(subset="County Code").set_index("County Code")
    deaths, people = counties["Deaths"], counties["Population"]
    shared = (total - deaths.sum()) * people / people.where(deaths.isna()).sum()
    return np.log(deaths.fillna(shared.clip(upper=_MOST_SUPPRESSED_DEATHS)) / people)


def read_violent_crime(path: Path, years: Years) -> pd.Series:
    table = pd.read_csv(path, thousands=",")
    rate = table["violent_crime"] / table["population"]
    # By name, since one row has another state's code. The totals have no state's name.
    return np.log(_state_means(table["state_name"], table["year"], rate, years))


def read_ownership(path: Path, years: Years) -> pd.Series:
    table = pd.read_excel(path, sheet_name=1, engine="calamine")
    return _state_means(table["STATE"], table["Year"], table["HFR"], years)


def read_laws(path: Path, years: Years) -> pd.Series:
    table = pd.read_excel(path, sheet_name="results", engine="calamine")
    return _state_means(table["state"], table["year"], table["lawtotal"], years)


def read_urbanicity(path: Path, _: Years) -> pd.Series:
    table = read_r_table(path, ["fips", "code2013"]).dropna().set_index("fips")
    classes = pd.Categorical.from_codes(table["code2013"].astype(int) - 1, list(URBAN_CLASSES))
    return pd.Series(classes, table.index)


def _state_means(names: pd.Series, year: pd.Series, value: pd.Series, years: Years) -> pd.Series:
    """Each state's mean over `years`. A year that it lacks takes the nearest that it has."""
    table = pd.DataFrame({"state": state_codes(names), "year": year, "value": value}).dropna()
    by_state = table.set_index("year").sort_index().groupby("state")["value"]
    return by_state.agg(lambda known: known.reindex(years, method="nearest").mean())


class Measure(NamedTuple):
    label: str
    file: str
    of: Literal["county", "state"]
    read: Callable[[Path, Years], pd.Series]


MEASURES = {
    "county_homicide": Measure(
        "County homicide rate", "cdc_county_homicide_1999_2019.tsv", "county", read_homicide
    ),
    "state_violent_crime": Measure(
        "State violent crime rate",
        "fbi_estimated_crimes_1979_2023.csv",
        "state",
        read_violent_crime,
    ),
    "firearm_ownership": Measure(
        "Household firearm ownership", "rand_tl354_ownership.xlsx", "state", read_ownership
    ),
    "firearm_laws": Measure(
        "Count of state firearm laws", "tufts_state_firearm_laws_1976_2024.xlsx", "state", read_laws
    ),
    "urbanicity": Measure("Urbanicity", "nchs_urban_rural.rda", "county", read_urbanicity),
}


def find_counties(rows: pd.DataFrame, study: Study, files: Files) -> pd.Series:
    """The first five digits of each row's tract, found as it was for deprivation."""
    settings = study.deprivation or DeprivationSettings(source="open")
    tracts = files.get(settings.polygons or settings.centres or sources.CENTRES)
    places, which = np.unique(rows["x"] + 1j * rows["y"], return_inverse=True)
    points = np.column_stack([places.real, places.imag])
    found = find_tracts(points, settings, {sources.CENTRES: tracts})
    return found.str[:5].take(which).set_axis(rows.index)
