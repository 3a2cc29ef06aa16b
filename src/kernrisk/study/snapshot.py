"""The open study's schools: one year's counts, carried to the years in which a school existed."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from rapidfuzz import fuzz

from kernrisk.inputs.readers.rfiles import read_r_table
from kernrisk.study import sources
from kernrisk.study.geography import STATE_OF_FIPS, state_codes
from kernrisk.study.linkage.names import city_key, parse_name
from kernrisk.study.schools import LEVELS, Schools, among, lasting_id, level_of_span, to_grades

# Each year follows the roster nearest to it in time: 2005-06, 2013-14 or 2019-20.
_LAST_EARLY_YEAR = 2009
_FIRST_LATE_YEAR = 2018
# A name on one roster may have been in use at any time between the rosters on either side.
_NAME_YEARS = ((2014, 9999), (2006, 2019), (0, 2013))
_GROUPS = {"whites": "WH", "hispanics": "HI", "blacks": "BL"}
# Each count is rounded for privacy, so that of a group may pass the school's total.
_ROUNDING = 4
_SAME_NAME = 60
_VIRTUAL = (
    r"(?i)virtual|\bon-?line\b|cyber|\be-?school|connections academy|digital academy"
    r"|distance (?:learning|education)|electronic (?:classroom|school|high)"
)
_NOTES = (
    "Enrolment, sex and race come from one snapshot, the 2013-14 Civil Rights Data Collection, "
    "whose counts are rounded for privacy. They are carried to every year, where the paper has "
    "a record for each year. Schools that were not open in 2013-14 are missing.",
    f"A school is in the pool up to {_LAST_EARLY_YEAR} only if it is on the 2005-06 roster, and "
    f"from {_FIRST_LATE_YEAR} only if it is on the 2019-20 roster. Its level comes from its "
    "2019-20 grades or else its name, and virtual schools are recognised by name alone.",
)


def read_snapshot(files: Mapping[str, Path], years: range) -> Schools:
    counts = _read_counts(files[sources.COUNTS])
    places = _read_places(files[sources.GEOCODES])
    early = _read_early_roster([files[name] for name in sources.EARLY_ROSTER])
    late = _read_late_roster(files[sources.LATE_ROSTER])

    # The geocode file has no names, so it borrows them to check a join on the lasting id.
    rosters = pd.concat([late, early])
    places["name"] = places["school_id"].map(_by_id(rosters)["name"])
    counts["school_id"] = adopt_ids(counts, places)
    counts = counts.join(_by_id(places)[["city", "zip", "lon", "lat"]], on="school_id")
    early["school_id"] = adopt_ids(early, counts)
    late["school_id"] = adopt_ids(late, counts)
    late = late.join(_by_id(places)[["zip", "lon", "lat"]], on="school_id")

    names = pd.concat(
        [
            roster.assign(first_year=first, last_year=last)
            for roster, (first, last) in zip((late, counts, early), _NAME_YEARS, strict=True)
        ],
        ignore_index=True,
    )
    facts = _school_facts(names, early=early, middle=counts, late=late)
    latest = facts.loc[names["school_id"]].reset_index(drop=True)
    directory = names[["school_id", "name", "first_year", "last_year"]].assign(
        **latest[["state", "zip", "low_grade", "high_grade", "enrolment"]],
        **names[["city", "lon", "lat"]].fillna(latest[["city", "lon", "lat"]]),
    )
    counted = facts[among(facts.index, counts["school_id"])]
    return Schools(_carry_to_years(counted, years), directory, _NOTES)


def adopt_ids(table: pd.DataFrame, standard: pd.DataFrame) -> pd.Series:
    """The ids that `standard` has for the schools of `table`, or their own where it has none.

    Districts merge and agencies renumber, so an id that finds no partner falls back on its
    lasting part with a similar name, and then on the same name in the same city.
    """
    ids = table["school_id"].copy()
    for key in (lambda frame: lasting_id(frame["school_id"]), _name_and_city):
        sides = (
            table[~among(ids, standard["school_id"])],
            standard[~among(standard["school_id"], ids)],
        )
        ours, theirs = (
            side.assign(key=key(side)).dropna(subset="key").drop_duplicates("key", keep=False)
            for side in sides
        )
        pairs = ours.reset_index().merge(theirs, on="key", suffixes=("", "_standard"))
        alike = map(_could_be_one_name, pairs["name"], pairs["name_standard"])
        pairs = pairs[np.fromiter(alike, dtype=bool, count=len(pairs))]
        ids.loc[pairs["index"]] = pairs["school_id_standard"].to_numpy()
    return ids


def _could_be_one_name(first: object, second: object) -> bool:
    if not (isinstance(first, str) and isinstance(second, str)):
        return True
    cores = (" ".join(parse_name(name).words) for name in (first, second))
    return fuzz.token_set_ratio(*cores) >= _SAME_NAME


def _name_and_city(table: pd.DataFrame) -> pd.Series:
    known = table.reindex(columns=["school_id", "name", "city"]).dropna()
    keys = [
        f"{school_id[:2]} {city_key(city)} {parse_name(name)[:2]}"
        for school_id, name, city in known.itertuples(index=False)
    ]
    return pd.Series(keys, index=known.index, dtype="string")


def _by_id(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop_duplicates("school_id").set_index("school_id")


def _school_facts(
    directory: pd.DataFrame, *, early: pd.DataFrame, middle: pd.DataFrame, late: pd.DataFrame
) -> pd.DataFrame:
    """One row a school, with the latest value of each column that any file gives."""
    facts = directory.groupby("school_id").first()
    facts["state"] = facts["state"].fillna(facts.index.to_series().str[:2].map(STATE_OF_FIPS))
    facts["level"] = level_of_span(facts["low_grade"], facts["high_grade"])
    unknown = facts["level"].isna()
    facts.loc[unknown, "level"] = _level_of_names(facts.loc[unknown, "name"])
    counted_names = _by_id(middle)["name"].reindex(facts.index)
    facts["virtual"] = counted_names.str.contains(_VIRTUAL).fillna(False).astype(bool)

    facts["first_year"] = np.where(among(facts.index, early["school_id"]), 0, _LAST_EARLY_YEAR + 1)
    facts["last_year"] = np.where(among(facts.index, late["school_id"]), 9999, _FIRST_LATE_YEAR - 1)
    return facts.drop(columns="name")


def _level_of_names(names: pd.Series) -> pd.Series:
    spans = [parse_name(name).grades or (np.nan, np.nan) for name in names.fillna("")]
    grades = pd.DataFrame(spans, index=names.index, columns=["low", "high"], dtype=float)
    return level_of_span(grades["low"], grades["high"]).fillna("Other").astype(LEVELS)


def _carry_to_years(schools: pd.DataFrame, years: range) -> pd.DataFrame:
    columns = ["state", "lon", "lat", "level", "virtual", "enrolment", "males", "females", *_GROUPS]
    snapshot = schools[columns].reset_index().astype({"school_id": "category", "state": "category"})
    first, last = schools["first_year"].to_numpy(), schools["last_year"].to_numpy()
    yearly = [snapshot[(first <= year) & (year <= last)].assign(year=year) for year in years]
    return pd.concat(yearly, ignore_index=True)


def _read_counts(path: Path) -> pd.DataFrame:
    prefixes = ["TOT_ENR", *(f"SCH_ENR_{code}" for code in _GROUPS.values())]
    numbers = [f"{prefix}_{sex}" for prefix in prefixes for sex in "MF"]
    table = read_r_table(path, ["COMBOKEY", "SCH_NAME", *numbers])
    counts = table[numbers].where(table[numbers] >= 0)  # negative codes mean missing
    total, *groups = (counts[f"{prefix}_M"] + counts[f"{prefix}_F"] for prefix in prefixes)
    capped = (group.mask(group.between(total, total + _ROUNDING), total) for group in groups)
    return pd.DataFrame(
        {
            "school_id": table["COMBOKEY"],
            "name": table["SCH_NAME"],
            "enrolment": total,
            "males": counts["TOT_ENR_M"],
            "females": counts["TOT_ENR_F"],
            **dict(zip(_GROUPS, capped, strict=True)),
        }
    )


def _read_places(path: Path) -> pd.DataFrame:
    names = {
        "NCESSCH": "school_id",
        "LCITY": "city",
        "LZIP": "zip",
        "LONGCODE": "lon",
        "LATCODE": "lat",
    }
    return read_r_table(path, list(names)).rename(columns=names)


def _read_early_roster(paths: list[Path]) -> pd.DataFrame:
    table = pd.concat([pd.read_csv(path, dtype="str", encoding="cp1252") for path in paths])
    # Codes 2, 6 and 7 are closed, inactive and planned schools.
    table = table[~table["status05"].isin(["2", "6", "7"])].reset_index(drop=True)
    return pd.DataFrame(
        {
            "school_id": table["NCESSCH"],
            "name": table["SCHNAM05"],
            "city": table["LCITY05"],
            "state": state_codes(table["LSTATE05"]),
            "lon": table["LONCOD"].astype(float),
            "lat": table["LATCOD"].astype(float),
        }
    )


def _read_late_roster(path: Path) -> pd.DataFrame:
    names = {
        "ncessch": "school_id",
        "school_name": "name",
        "city_location": "city",
        "state_location": "state",
        "lowest_grade_offered": "low_grade",
        "highest_grade_offered": "high_grade",
    }
    table = read_r_table(path, list(names)).rename(columns=names)
    return table.assign(
        state=state_codes(table["state"]),
        low_grade=to_grades(table["low_grade"]),
        high_grade=to_grades(table["high_grade"]),
    )
