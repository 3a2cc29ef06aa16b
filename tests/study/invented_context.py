"""Invented rows in the layouts of the context sources and of the Washington Post's list."""

import pandas as pd
import rdata


def write_homicide(path, counties, hidden=0):
    """`counties` maps a code to its deaths (None if suppressed) and person-years."""
    lines = ['"Notes"\t"County"\t"County Code"\tDeaths\tPopulation\tCrude Rate']
    for code, (deaths, people) in counties.items():
        lines.append(
            f'\t"Invented County"\t"{code}"\t{deaths or "Suppressed"}\t{people}\tUnreliable'
        )
    total = hidden + sum(deaths or 0 for deaths, _ in counties.values())
    lines += [f'"Total"\t\t\t{total}\t1\t1.0', '"---"', '"Dataset: invented"', "Footnotes:"]
    path.write_text("\n".join(lines) + "\n")
    return path


def write_crime(path, rows):
    columns = ["year", "state_abbr", "state_name", "population", "violent_crime"]
    pd.DataFrame(rows, columns=columns).to_csv(path, index=False)
    return path


def _write_sheets(path, **sheets):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name, index=False)
    return path


def write_ownership(path, rows):
    table = pd.DataFrame(rows, columns=["STATE", "Year", "HFR"])
    return _write_sheets(path, about=pd.DataFrame({"Invented": [1]}), data=table)


def write_laws(path, rows):
    return _write_sheets(path, results=pd.DataFrame(rows, columns=["state", "year", "lawtotal"]))


def write_urbanicity(path, classes):
    columns = {"fips": pd.Series(list(classes), dtype=object), "code2013": list(classes.values())}
    rdata.write_rda(path, {"classes": pd.DataFrame(columns).astype({"code2013": float})})
    return path


def write_post(path, rows):
    columns = ["nces_school_id", "date", "state", "school_type", "long", "lat"]
    table = pd.DataFrame(rows, columns=columns).assign(school_name="A private detail")
    table.to_csv(path, index_label="uid")
    return path
