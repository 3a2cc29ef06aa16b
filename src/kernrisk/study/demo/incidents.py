"""Invented incidents, drawn from the planted risk and written as the incident database would."""

import numpy as np
import pandas as pd

from kernrisk.study.config import PAPER_END, PAPER_START
from kernrisk.study.demo import naming
from kernrisk.study.demo.truth import HOT_SPOT, TRUE_COEFFICIENTS
from kernrisk.study.predictors import find_scaling, standardise
from kernrisk.study.sampling import pseudo_dates

# The columns of release 4.1. Those that the study does not read are left empty.
_LAYOUT = """Incident_ID Month Day Year Date School Victims_Killed Victims_Wounded Number_Victims
Shooter_Killed Source Number_News Media_Attention Reliability Quarter City State School_Level
Location Location_Type During_Classes Time_Period First_Shot Duration_min Summary Narrative
Situation GV_Type Involves_Students_Staff Targets Accomplice Accomplice_Narrative Hostages
Barricade Officer_Involved Bullied Domestic_Violence Gang_Related Active_Shooter_FBI
Multiple_Location Preplanned SRO_School Security_Screening Screening_Outcome Shots_Fired
School_Lockdown LAT LNG Campus_Type Zipcode"""
_LEVELS = np.array(["Elementary", "Middle", "High", "K-12"])
# Each way in which a record fails to become a case, with how many there are for each case.
_NON_CASES = (
    ({"Reliability": 1}, 0.08),
    ({"Situation": "Accidental"}, 0.18),
    ({"Situation": "Suicide/Attempted"}, 0.1),
    ({"Location_Type": "School Bus"}, 0.08),
    ({"Location_Type": "Off School Property"}, 0.05),
    ({"Involves_Students_Staff": "No"}, 0.4),
    ({"School": "Our Lady Catholic School"}, 0.06),
    ({"LAT": 0.0, "LNG": 0.0}, 0.01),
)


def draw_incidents(
    pool: pd.DataFrame, schools: pd.DataFrame, count: int, generator: np.random.Generator
) -> pd.DataFrame:
    """Incidents in the order drawn, each at a school-year chosen in proportion to its odds."""
    terms = standardise(pool, find_scaling(pool))
    log_odds = sum(slope * terms[term] for term, slope in TRUE_COEFFICIENTS.items())
    odds = np.exp(log_odds + HOT_SPOT.log_odds(pool["x"], pool["y"], pool["year"]))
    # Recorded incidents become much more frequent in the later years.
    odds *= 1 + 5 / (1 + np.exp((2019 - pool["year"]) / 1.5))
    return _describe(
        pool.iloc[generator.choice(len(pool), count, p=odds / odds.sum())], schools, generator
    )


def draw_non_cases(
    pool: pd.DataFrame, schools: pd.DataFrame, cases: int, generator: np.random.Generator
) -> pd.DataFrame:
    """Records that the filter or the linkage should leave out."""
    parts = [
        _describe(
            pool.sample(1 + int(share * cases), replace=True, random_state=generator),
            schools,
            generator,
        ).assign(**cells)
        for cells, share in _NON_CASES
    ]
    return pd.concat(parts, ignore_index=True).assign(school_id=None)


def _describe(
    records: pd.DataFrame, schools: pd.DataFrame, generator: np.random.Generator
) -> pd.DataFrame:
    count = len(records)
    at = schools.iloc[records["school_id"].cat.codes].reset_index(drop=True)
    period = pd.Timestamp(PAPER_START), pd.Timestamp(PAPER_END)
    dates = pd.Series(pseudo_dates(records["year"].to_numpy(), *period, generator))
    names = at["name"].where(dates.dt.year <= 2010, at["latest_name"])
    located = generator.random(count) < 0.85
    return pd.DataFrame(
        {
            "school_id": at["school_id"],
            "Date": dates,
            "School": [naming.as_a_reporter_writes(name, generator) for name in names],
            "City": at["city"].str.replace("Saint ", "St. "),
            "State": at["state"],
            "School_Level": _LEVELS[at["level"]],
            "Reliability": generator.integers(2, 6, count),
            "Location_Type": generator.choice(
                ["Inside School Building", "Outside on School Property"], count
            ),
            "Situation": generator.choice(["Escalation of Dispute", "Illegal Activity", ""], count),
            "Involves_Students_Staff": generator.choice(["Yes", "Y"], count, p=(0.95, 0.05)),
            "LAT": (at["lat"] + generator.normal(0, 0.001, count)).round(5).where(located),
            "LNG": (at["lon"] + generator.normal(0, 0.001, count)).round(5).where(located),
            "Zipcode": at["zip"].astype("Int64").where(located),
        }
    )


def in_database_layout(incidents: pd.DataFrame) -> pd.DataFrame:
    dates = incidents["Date"].dt
    rows = incidents.assign(
        Month=dates.month,
        Day=dates.day,
        Year=dates.year,
        Date=dates.strftime("%m/%d/%y"),
        Summary="Synthetic record",
    )
    return rows.reindex(columns=_LAYOUT.split())
