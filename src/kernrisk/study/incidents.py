"""The K-12 School Shooting Database: reading any release, and the paper's filter (section 2.1).

Only the columns named here are kept, so no summary, narrative or source reaches an output.
"""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs.names import find_column, name_key, refuse_values
from kernrisk.inputs.readers.cells import as_text
from kernrisk.inputs.readers.tables import read_table
from kernrisk.inputs.readers.values import to_dates, to_flags, to_numbers
from kernrisk.study import sources
from kernrisk.study.config import IncidentSettings
from kernrisk.study.flow import Step, count_steps, first_failure
from kernrisk.study.geography import CENSUS_REGIONS, check_axis_order, state_codes
from kernrisk.study.reading import doubts_of_encoding, reading, refuse_gaps
from kernrisk.study.schools import to_zips

_EXPECTED = ("Incident_ID", "Date", "School", "City", "State", "School_Level", "Situation")
# A spreadsheet turns the level 6-12 into 12 June, 6 December, June 2012 or a day's serial number.
_SIX_TO_TWELVE = r"(?i)(?=.*(?:\b0?6\b|jun))(?=.*(?:12\b|dec)).*|\d{5}"


def read_incidents(settings: IncidentSettings, files: Mapping[str, Path]) -> pd.DataFrame:
    """A row a record, indexed by its place in the file."""
    path = settings.file or files[sources.INCIDENTS]
    with reading(path, "incidents") as cautions:
        table = read_table(path, expect=_EXPECTED, sheet=settings.sheet, encoding=settings.encoding)

        def column(*names: str, required: bool = False) -> pd.Series:
            found = find_column(table, *names, required=required)
            return table[found] if found else pd.Series(None, table.index, "str", names[0])

        level = as_text(column("School_Level"))
        reliability = column("Reliability", required=settings.min_reliability > 0)
        incidents = pd.DataFrame(
            {
                "incident_id": as_text(column("Incident_ID", required=True)),
                "date": _dates(table, settings.day_first),
                "school": _tidy(column("School", "School_Name", required=True)),
                "city": _tidy(column("City", required=True)),
                "state": _states(column("State", required=True)),
                "level": level.mask(level.map(_is_six_to_twelve).astype(bool), "6-12"),
                "zip": to_zips(column("Zipcode", "ZIP")),
                "lon": to_numbers(column("LNG", "Longitude", "LON"), decimal=settings.decimal),
                "lat": to_numbers(column("LAT", "Latitude"), decimal=settings.decimal),
                "reliability": to_numbers(reliability),
                "situation": column("Situation", required=bool(settings.exclude_situations)),
                "location": column("Location_Type", required=bool(settings.exclude_locations)),
            }
        )
        if settings.encoding is None:
            cautions += doubts_of_encoding(table, (incidents["school"], incidents["city"]))
        check_axis_order(incidents["lon"], incidents["lat"], "LNG", "LAT")
        if involves := find_column(table, "Involves_Students_Staff", required=False):
            incidents["involves"] = to_flags(table[involves], strict=False).fillna(False)
    unnamed = "row-" + (incidents.index.to_series() + 1).astype(str)
    return incidents.assign(incident_id=incidents["incident_id"].fillna(unnamed))


def _is_six_to_twelve(level: object) -> bool:
    return re.fullmatch(_SIX_TO_TWELVE, str(level)) is not None


def _tidy(names: pd.Series) -> pd.Series:
    return as_text(names).str.replace(r"\s+", " ", regex=True)


def _states(names: pd.Series) -> pd.Series:
    codes = state_codes(names)
    unknown = codes.isna() & as_text(names).notna()
    refuse_values(names, unknown, "is not a US state", "Give its postal code or its full name.")
    return codes


def _dates(table: pd.DataFrame, day_first: bool | None) -> pd.Series:
    """Dates from Year, Month and Day, which cannot be misread, and otherwise from Date."""
    dates = pd.Series(pd.NaT, table.index, "datetime64[us]", "Date")
    parts = {part: find_column(table, part, required=False) for part in ("year", "month", "day")}
    if all(parts.values()):
        numbers = {part: to_numbers(table[name], strict=False) for part, name in parts.items()}
        dates = dates.fillna(pd.to_datetime(pd.DataFrame(numbers), errors="coerce"))
    if dates.isna().any():
        written = table[find_column(table, "Date")][dates.isna()]
        dates = dates.fillna(to_dates(written, day_first=day_first))
        refuse_gaps(dates, "Give each record a date, or delete it.")
    return dates.dt.normalize()


def select_incidents(
    incidents: pd.DataFrame, settings: IncidentSettings, start: pd.Timestamp, end: pd.Timestamp
) -> tuple[pd.DataFrame, list[Step]]:
    """The qualifying incidents in order of date, each with an id of its own, and the counts."""
    incidents = incidents.sort_values(["date", "incident_id", "school"], kind="stable")
    exclusions = {
        "Repeats another record": incidents.duplicated(["incident_id", "date", "school"]),
        f"Outside {start:%Y-%m-%d} to {end:%Y-%m-%d}": ~incidents["date"].between(start, end),
    }
    if settings.min_reliability:
        unreliable = ~(incidents["reliability"] >= settings.min_reliability)
        exclusions[f"Reliability below {settings.min_reliability}"] = unreliable
    for column, labels in (
        ("situation", settings.exclude_situations),
        ("location", settings.exclude_locations),
    ):
        if labels:
            excluded = incidents[column].map(name_key).isin([name_key(label) for label in labels])
            exclusions[f"{column.capitalize()}: {', '.join(labels)}"] = excluded
    if settings.require_students_or_staff and "involves" in incidents:
        exclusions["Not known to involve students or staff"] = ~incidents["involves"]
    exclusions["Outside the 48 states and DC"] = ~incidents["state"].isin(CENSUS_REGIONS)
    reasons = first_failure(exclusions)
    steps = count_steps(reasons, "Records in the incident file")
    qualifying = incidents[reasons.isna()]
    if qualifying.empty:
        counts = "; ".join(f"{s['step']}: {s['removed']:,}" for s in steps if s["removed"])
        raise InputError(f"No incident qualifies ({counts}). Check the study's period and filter.")
    repeat = qualifying.groupby("incident_id").cumcount()
    ids = qualifying["incident_id"]
    return qualifying.assign(
        incident_id=ids.mask(repeat > 0, ids + "-" + (repeat + 1).astype(str))
    ), steps
