"""Linking invented incidents to invented schools."""

import numpy as np
import pandas as pd
import pytest
from study import invented

from kernrisk.base.errors import InputError
from kernrisk.study.linkage import Linker

# Wrenside is 8 km from Elmton, Otter Falls 45 km and Farburg 200 km.
TOWNS = {
    "Elmton": (-89.5, 40.0),
    "Wrenside": (-89.5, 40.07),
    "Otter Falls": (-89.5, 40.4),
    "Farburg": (-89.5, 41.8),
    "Mount Sorrel": (-88.5, 39.0),
}
SCHOOLS = [
    ("larkwell high", "ADA P LARKWELL SR HIGH SCH", "Elmton", 9, 12),
    ("larkwell primary", "LARKWELL EL", "Elmton", 0, 5),
    ("town high", "ELMTON H S", "Elmton", 9, 12),
    ("town technical", "Elmton Technical High School", "Elmton", 9, 12),
    ("town middle", "Elmton Middle", "Elmton", 6, 8),
    ("town intermediate", "Elmton Intermediate", "Elmton", 4, 6),
    ("north", "NORTH ELEM SCHOOL", "Elmton", 0, 5),
    ("northwestern", "Northwestern High School", "Elmton", 9, 12),
    ("king", "DR MARTIN LUTHER KING JR MIDDLE", "Elmton", 6, 8),
    ("numbered", "SCHOOL 17-IDA THORNBY", "Elmton", 0, 5),
    ("memorial", "Memorial High", "Elmton", 9, 12),
    ("renamed", "Quarryman Middle School", "Elmton", 6, 8),
    ("renamed", "Ruth Heronson Middle School", "Elmton", 6, 8),
    ("twin a", "Silas Rookett Elementary", "Elmton", 0, 5),
    ("twin b", "Vera Rookett Elementary", "Elmton", 0, 5),
    ("suburb", "Yarrowdale High School", "Wrenside", 9, 12),
    ("street", "Umber Avenue Elementary", "Wrenside", 0, 5),
    ("other street", "Ember Grove Avenue Elementary", "Elmton", 0, 5),
    ("mount", "MT SORREL JR/SR HIGH", "Mount Sorrel", 7, 12),
    ("far", "Kestrelley High School", "Farburg", 9, 12),
    ("common a", "Fernwood Elementary", "Otter Falls", 0, 5),
    ("common b", "Fernwood Elementary", "Farburg", 0, 5),
    ("common c", "Fernwood Elementary", "Mount Sorrel", 0, 5),
    ("common d", "Fernwood Middle", "Mount Sorrel", 6, 8),
]


@pytest.fixture(scope="module")
def directory():
    rows = pd.DataFrame(SCHOOLS, columns=["school_id", "name", "city", "low_grade", "high_grade"])
    rows[["lon", "lat"]] = [TOWNS[city] for city in rows["city"]]
    rows["zip"] = np.where(rows["school_id"] == "twin b", "61002", "61001")
    rows.loc[rows["school_id"] == "twin b", "lon"] += 0.05
    return rows.assign(state="IL", first_year=0, last_year=9999, enrolment=400)


def link(directory, school, city="Elmton", **given):
    incident = {"incident_id": "1", "date": pd.Timestamp("2015-05-01"), "state": "IL", "level": ""}
    incident |= {"school": school, "city": city, "zip": None, "lon": np.nan, "lat": np.nan}
    found = Linker(directory).link(pd.DataFrame([incident | given]))[0].iloc[0]
    assert (found["status"] == "linked") == pd.notna(found["school_id"])
    return found["school_id"] if found["status"] == "linked" else found["status"]


@pytest.mark.parametrize(
    ("school", "city", "outcome"),
    [
        ("Ada P. Larkwell High School", "Elmton", "larkwell high"),
        ("A.P. Larkwell HS", "Elmton", "larkwell high"),
        ("Larkwell High School", "Elmtown", "larkwell high"),
        ("Larkwel Elementary School", "Elmton", "larkwell primary"),
        ("Elmton High School", "Elmton", "town high"),
        ("Elmton Tech High School", "Elmton", "town technical"),
        ("Elmton Middle School", "Elmton", "town middle"),
        ("Elmton Memorial High School", "Elmton", "ambiguous"),
        ("MLK Middle School", "Elmton", "king"),
        ("School No. 17", "Elmton", "numbered"),
        ("Quarryman Middle School", "Elmton", "renamed"),
        ("Heronson Middle School", "Elmton", "renamed"),
        ("City Stadium (Yarrowdale High School game)", "Wrenside", "suburb"),
        ("Yarrowdale High School", "Elmton", "suburb"),
        ("Yarrowdale High School", "Unincorporated Acres", "suburb"),
        ("Umber Avenue Elementary School", "Elmton", "street"),
        ("Mount Sorrel High School", "Mt. Sorrel", "mount"),
        ("Fernwood Elementary School", "Farburg", "common b"),
        ("Fernwood Elementary School", "East Farburg", "common b"),
        ("Fernwood Elementary School", "Unincorporated Acres", "ambiguous"),
        ("Fernwood Elementary School", "Elmton", "ambiguous"),
        ("Rookett Elementary School", "Elmton", "ambiguous"),
        ("Yarrowdale Elementary School", "Wrenside", "level conflict"),
        ("Kestrelley High School", "Elmton", "no candidate"),
        ("Otis Rookett Elementary School", "Elmton", "no candidate"),
        ("Elmton Christian Academy", "Elmton", "no candidate"),
        ("Quarryman Academy", "Elmton", "no candidate"),
        ("Briarwell Academy North", "Elmton", "no candidate"),
        ("Southwestern High School", "Elmton", "no candidate"),
        ("School No. 71", "Elmton", "no candidate"),
        (None, None, "no candidate"),
    ],
)
def test_names_and_towns(directory, school, city, outcome):
    assert link(directory, school, city) == outcome


def test_a_school_of_another_state_is_no_candidate(directory):
    assert link(directory, "Elmton High School", state="IN") == "no candidate"


def test_the_stated_level_chooses_between_namesakes_or_conflicts(directory):
    assert link(directory, "Larkwell School", level="Elementary") == "larkwell primary"
    assert link(directory, "Yarrowdale High School", level="Elementary") == "level conflict"


def test_a_zip_code_or_coordinates_settle_an_ambiguity(directory):
    assert link(directory, "Rookett Elementary", zip="61002") == "twin b"
    assert link(directory, "Rookett Elementary", lon=-89.501, lat=40.0) == "twin a"


@pytest.mark.parametrize("place", [(0.0, 0.0), (-88.0, 41.5), (-100.0, 35.0)])
def test_coordinates_that_contradict_the_school_prevent_the_link(directory, place):
    assert link(directory, "Elmton High School", lon=place[0], lat=place[1]) == "bad coordinates"


def test_a_closed_school_keeps_its_own_incidents_and_yields_later_ones(directory):
    old = directory.query("school_id == 'town high'").assign(school_id="old", last_year=2008)
    both = pd.concat([directory.assign(first_year=2009), old], ignore_index=True)
    assert link(both, "Elmton High School") == "town high"
    assert link(both, "Elmton High School", date=pd.Timestamp("2003-01-01")) == "old"


def test_a_borough_finds_its_postal_cities(directory):
    places = {"city": ["Jamaica", "Flushing", "Buffalo"], "zip": "", "state": "NY"}
    places |= {"lon": [-73.8, -73.82, -78.85], "lat": [40.7, 40.76, 42.9]}
    names = ["Otterby High School", "Rowanley High School", "Rowanley High School"]
    rows = directory[:3].assign(school_id=list("abc"), name=names, low_grade=9, high_grade=12)
    assert link(rows.assign(**places), "Rowanley High School", "Queens", state="NY") == "b"


def test_links_csv_has_every_qualifying_incident_with_a_status(prepare):
    table = invented.incidents()
    table.loc[5, "School"] = "Saint Nobody Catholic School"
    prepared = prepare(incidents=table)
    links = pd.read_csv(prepared.folder.parent / "links.csv", dtype={"school_id": str})
    assert " ".join(links) == "incident_id date school city state school_id lon lat score status"
    true_ids = invented.schools()["school_id"][invented.CASE_ROWS[:5]]
    assert links["school_id"].fillna("").tolist() == [*true_ids, ""]
    assert links["status"].tolist() == ["linked"] * 5 + ["no candidate"]
    assert prepared.incident_flow.iloc[-1].tolist() == ["Unlinked: no candidate", 1, 5]


def with_overrides(prepare, *rows):
    table = pd.DataFrame(rows, columns=["Incident ID", "school_id"])
    return prepare({"incidents.overrides": "fixes.csv"}, fixes=table)


def test_overrides_move_and_remove_links(prepare):
    prepared = with_overrides(prepare, ("INVENTED4", 10000100002), ("INVENTED5", "none"))
    assert prepared.links["school_id"].iloc[4] == "010000100002"
    assert prepared.links["status"].iloc[4:].tolist() == ["linked", "excluded by override"]
    assert "010000100002" not in set(prepared.whole_pool().query("case == 0")["school_id"])
    assert any("decides the link of 2" in note for note in prepared.notes)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([(None, "010000100002")], "'incident_id' is empty in row 1"),
        ([("NOBODY", "010000100002")], "names no incident in row 1"),
        ([("INVENTED4", "019999999999")], "names no known school in row 1"),
        (
            [("INVENTED4", "010000100002"), ("INVENTED4", "010000100003")],
            "two schools in rows 1, 2",
        ),
        ([("INVENTED4", "1.00001E+10")], "a spreadsheet rounded"),
    ],
)
def test_a_faulty_override_is_refused(prepare, rows, message):
    with pytest.raises(InputError, match=f"fixes.csv: .*{message}"):
        with_overrides(prepare, *rows)


def test_precision_and_recall_count_wrong_and_missed_links(prepare):
    table = invented.incidents()
    table.loc[5, "School"] = "Saint Nobody Catholic School"
    known = table[["Incident_ID"]].assign(
        school_id=invented.schools()["school_id"][invented.CASE_ROWS].to_numpy()
    )
    known.loc[0, "school_id"] = "010000100001"
    known.loc[1, "school_id"] = "019999900005"  # the same school, after its district merged
    prepared = prepare({"incidents.known_links": "known.csv"}, incidents=table, known=known)
    assert prepared.validation.iloc[0].tolist() == ["Known links", 6, 5, 4, 6, 4 / 5, 4 / 6]
