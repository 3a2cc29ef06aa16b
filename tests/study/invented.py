"""A small study of invented schools and incidents, written in the layouts of the real files."""

import json

import numpy as np
import pandas as pd

SCHOOL_YEARS = (2017, 2018, 2019)
TOWNS = {"Elmton": (-86.0, 33.0), "Fort Wren": (-87.0, 34.0)}
STEMS = "Larkwell Otterby Quarryman Heronson Sorrelard Yarrowett Kestrelley Umberington Peñasco"
LEVELS = {"Elementary": "1-Primary", "Middle": "2-Middle", "High": "3-High", "Academy": "4-Other"}
RELEASE_4_1 = """Incident_ID Month Day Year Date School Victims_Killed Victims_Wounded
Number_Victims Shooter_Killed Source Number_News Media_Attention Reliability Quarter City State
School_Level Location Location_Type During_Classes Time_Period First_Shot Duration_min Summary
Narrative Situation GV_Type Involves_Students_Staff Targets Accomplice Accomplice_Narrative Hostages
Barricade Officer_Involved Bullied Domestic_Violence Gang_Related Active_Shooter_FBI
Multiple_Location Preplanned SRO_School Security_Screening Screening_Outcome Shots_Fired
School_Lockdown LAT LNG Campus_Type Zipcode"""
PRIVATE_TEXT = "A private detail"
ID = "School ID (12-digit) - NCES Assigned [Public School] Latest available year"


def header(label, year=None):
    when = f"{year}-{year % 100 + 1}" if year else "Latest available year"
    return f"{label} [Public School] {when}"


def schools():
    """72 schools in Alabama, whose ids, tracts and so on begin with a zero."""
    rows = [
        (f"{stem} {level} School", city, LEVELS[level], lon + 0.02 * s, lat + 0.02 * k)
        for city, (lon, lat) in TOWNS.items()
        for s, stem in enumerate(STEMS.split())
        for k, level in enumerate(LEVELS)
    ]
    table = pd.DataFrame(rows, columns=["name", "city", "level", "lon", "lat"]).round(3)
    number = table.index.to_series()
    return table.assign(
        school_id="0100001" + number.astype(str).str.zfill(5),
        tract="01001" + number.astype(str).str.zfill(6),
        adi=np.random.default_rng(1).uniform(60, 140, len(table)).round(1),
    )


def elsi_directory():
    table = schools()
    return pd.DataFrame(
        {
            "School Name": table["name"].str.upper(),
            header("State Abbr"): "AL ",
            ID: table["school_id"],
            header("Location City", 2019): table["city"],
            header("Location ZIP", 2019): "35004",
            header("Latitude", 2019): table["lat"],
            header("Longitude", 2019): table["lon"],
            header("School Level Code", 2019): table["level"],
            header("Virtual School Status (SY 2016-17 onward)", 2019): "NOTVIRTUAL",
        }
    )


def elsi_counts():
    table, generator = schools(), np.random.default_rng(2)
    columns = {"School Name": table["name"].str.upper(), ID: table["school_id"]}
    for year in SCHOOL_YEARS:
        total = generator.integers(200, 1500, len(table))
        males = generator.binomial(total, 0.5)
        whites = generator.binomial(total, generator.random(len(table)))
        columns |= {
            header("Total Students All Grades (Excludes AE)", year): total,
            header("Male Students", year): males,
            header("Female Students", year): total - males,
            header("White Students", year): whites,
        }
    return pd.DataFrame(columns).astype(object)


def adi():
    table = schools()
    return pd.DataFrame(
        {"GEOID": table["tract"], "ADI_2015": table["adi"] - 5, "ADI_2020": table["adi"] + 5}
    ).round(1)


def centres():
    return schools()[["tract", "lon", "lat"]].set_axis(["GEOID", "LONGITUDE", "LATITUDE"], axis=1)


# The school of each incident, as a row of `schools()`.
CASE_ROWS = [0, 5, 10, 15, 34, 42]


def incidents():
    """Six qualifying incidents, two in each of 2018, 2019 and 2020, in release 4.1's layout."""
    at = schools().loc[CASE_ROWS].reset_index(drop=True)
    dates = pd.Series(
        pd.to_datetime(
            [f"{year}-{day}" for year in (2018, 2019, 2020) for day in ("02-14", "10-03")]
        )
    ).dt
    return pd.DataFrame(
        {
            "Incident_ID": [f"INVENTED{number}" for number in range(len(at))],
            "Month": dates.month,
            "Day": dates.day,
            "Year": dates.year,
            "Date": dates.strftime("%m/%d/%y"),
            "School": at["name"],
            "Reliability": 3,
            "City": at["city"],
            "State": "AL",
            "School_Level": at["name"].str.split().str[1].replace("Academy", "6-12"),
            "Location_Type": "Inside School Building",
            "Summary": PRIVATE_TEXT,
            "Narrative": PRIVATE_TEXT,
            "Situation": "Escalation of Dispute",
            "Involves_Students_Staff": "Yes",
            "LAT": at["lat"],
            "LNG": at["lon"],
            "Zipcode": "35004",
        }
    ).reindex(columns=RELEASE_4_1.split()).astype(object)  # fmt: skip


def as_downloaded(table):
    """The text of an ElSi export, with its title and footnotes."""
    body = table.to_csv(index=False, na_rep="†", lineterminator="\n")
    return f"\ufeffELSI Export\n\nInvented schools\n\n{body}\n† indicates not applicable.\n"


def write_study(folder, settings=None, **tables):
    """Write every file and give the study file's path. Keywords replace a table by its name."""
    folder.mkdir(parents=True, exist_ok=True)
    usual = {"directory": elsi_directory, "counts": elsi_counts}
    usual |= {"incidents": incidents, "adi": adi, "centres": centres}
    for name, table in ({name: make() for name, make in usual.items()} | tables).items():
        is_export = name in ("directory", "counts")
        text = as_downloaded(table) if is_export else table.to_csv(index=False)
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    keys = {
        "start": "2018-01-01",
        "end": "2020-10-31",
        "incidents.file": "incidents.csv",
        "schools.elsi": ["directory.csv", "counts.csv"],
        "deprivation.files": "adi.csv",
        "deprivation.centres": "centres.csv",
    } | (settings or {})
    lines = [f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value is not None]
    (folder / "mine.toml").write_text("".join(lines), encoding="utf-8")
    return folder / "mine.toml"
