"""The incident database in its layouts, and the paper's filter."""

import datetime

import pandas as pd
import pytest
from study import invented

from kernrisk.base.errors import InputError, KernriskWarning
from kernrisk.study.config import IncidentSettings
from kernrisk.study.incidents import read_incidents, select_incidents

PERIOD = pd.Timestamp("2000-01-01"), pd.Timestamp("2024-12-31")


@pytest.fixture
def read(tmp_path):
    def run(table, **settings):
        table.to_csv(tmp_path / "ssdb.csv", index=False)
        return read_incidents(IncidentSettings(file=tmp_path / "ssdb.csv", **settings), {})

    return run


@pytest.fixture
def select(read):
    def run(table, **settings):
        chosen = IncidentSettings(file="ssdb.csv", **settings)
        return select_incidents(read(table, **settings), chosen, *PERIOD)

    return run


def varied(*changes):
    """The first invented incident once for each change, under an id of its own."""
    first = invented.incidents().iloc[0].to_dict()
    return pd.DataFrame(first | {"Incident_ID": f"N{n}"} | row for n, row in enumerate(changes))


def test_the_filter_counts_each_record_under_the_first_step_that_removes_it(select):
    table = varied(
        {},
        {"Incident_ID": "N0"},
        {"Year": 1999},
        {"Reliability": 1, "Situation": "Accidental"},
        {"Reliability": 2},
        {"Situation": "accidental "},
        {"Situation": "Suicide/Attempted"},
        {"Situation": "Murder/Suicide"},
        {"Situation": None},
        {"Location_Type": "School Bus"},
        {"Location_Type": "Off School Property"},
        {"Involves_Students_Staff": "No"},
        {"Involves_Students_Staff": "Y"},
        {"State": "HI"},
        {"Year": 2024, "Month": 12, "Day": 31},
    )
    kept, steps = select(table)
    assert set(kept["incident_id"]) == {"N0", "N4", "N7", "N8", "N12", "N14"}
    assert [step["removed"] for step in steps] == [0, 1, 1, 1, 2, 2, 1, 1]
    assert [step["remaining"] for step in steps] == [15, 14, 13, 12, 10, 8, 7, 6]


def test_the_filter_can_be_changed(select):
    table = varied(
        {"Reliability": 1},
        {"Situation": "Accidental"},
        {"Location_Type": "School Bus"},
        {"Involves_Students_Staff": "No"},
        {"Situation": "Hostage/Standoff"},
    )
    kept, _ = select(
        table,
        min_reliability=1,
        exclude_situations="Hostage/Standoff",
        exclude_locations=[],
        require_students_or_staff=False,
    )
    assert kept["incident_id"].tolist() == ["N0", "N1", "N2", "N3"]


def test_two_incidents_with_one_id_are_both_kept(select):
    kept, _ = select(varied({}, {"Incident_ID": "N0", "Day": 20}))
    assert kept["incident_id"].tolist() == ["N0", "N0-2"]


def test_a_filter_that_leaves_nothing_says_which_step_did(select):
    with pytest.raises(InputError, match=r"No incident qualifies \(Reliability below 2: 1\)"):
        select(varied({"Reliability": 1}))


def test_a_workbook_with_a_cover_sheet_reads_as_its_csv(read, tmp_path):
    table = invented.incidents()
    typed = table.assign(Date=pd.to_datetime(table["Date"], format="%m/%d/%y"))
    typed.loc[3, "School_Level"] = datetime.datetime(2025, 6, 12)
    with pd.ExcelWriter(tmp_path / "ssdb.xlsx") as book:
        pd.DataFrame({"About": ["Invented records"]}).to_excel(book, sheet_name="Cover")
        table[["Incident_ID", "Summary"]].to_excel(book, sheet_name="Shooter", index=False)
        typed.to_excel(book, sheet_name="Incident", index=False)
    found = read_incidents(IncidentSettings(file=tmp_path / "ssdb.xlsx"), {})
    pd.testing.assert_frame_equal(found, read(table))
    assert found["level"].tolist() == ["Elementary", "Middle", "High", "6-12", "High", "High"]


@pytest.mark.parametrize("spelling", ["12-Jun", "6-Dec", "Jun-12", "6/12/2024", "45455", "6-12"])
def test_the_level_that_excel_took_for_a_date_is_restored(read, spelling):
    assert read(varied({"School_Level": spelling}))["level"].item() == "6-12"


def test_an_earlier_release_has_fewer_columns_in_another_order(read, select):
    table = invented.incidents()
    later = ["Month", "Day", "Year", "LAT", "LNG", "Zipcode", "Involves_Students_Staff"]
    earlier = table.drop(columns=later).iloc[:, ::-1]
    shared = ["incident_id", "date", "school", "city", "state", "level"]
    pd.testing.assert_frame_equal(read(earlier)[shared], read(table)[shared])
    assert len(select(earlier)[0]) == len(table)


def test_zip_codes_survive_a_spreadsheet(read):
    written = ["02134", "2134", "2134.0", "2,134", "02134-1000", "21341000"]
    assert set(read(varied(*({"Zipcode": code} for code in written)))["zip"]) == {"02134"}


def test_two_digit_years_are_in_the_past(read):
    table = varied({"Date": "1/20/70"}, {"Date": "1/20/05"}).drop(columns="Year")
    assert read(table)["date"].dt.year.tolist() == [1970, 2005]


def test_an_ambiguous_date_names_the_setting_that_settles_it(read):
    table = varied({"Date": "03/04/2019"}).drop(columns="Month")
    with pytest.raises(InputError, match=r"ssdb.csv.*day_first = true or false under \[incidents"):
        read(table)
    assert read(table, day_first=True)["date"].item() == pd.Timestamp("2019-04-03")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (varied({"LAT": -86.0, "LNG": 33.0}), "'LNG' and 'LAT'.*row 1.*swapped"),
        (varied({"LAT": 1.1e6, "LNG": 9e5}), "Give decimal degrees"),
        (varied({}, {"State": "Atlantis"}), "'State' is not a US state in row 2"),
        (varied({}, {"Year": None, "Date": None}), "'Date' is empty in row 2"),
        (varied({}).drop(columns="Situation"), "no column 'Situation'"),
    ],
)
def test_a_faulty_file_is_refused_with_its_column_and_rows(read, table, message):
    with pytest.raises(InputError, match=message):
        read(table)


def test_no_narrative_reaches_the_results(usual):
    written = [usual.folder.parent / "links.csv", *usual.folder.iterdir()]
    assert not any(invented.PRIVATE_TEXT.encode() in path.read_bytes() for path in written)


def test_a_name_that_a_spreadsheet_would_run_stays_text(prepare):
    table = pd.concat([invented.incidents(), varied({"School": "=1+1"})])
    links = pd.read_csv(prepare(incidents=table).folder.parent / "links.csv", index_col=0)
    assert links.loc["N0", ["school", "status"]].tolist() == ["'=1+1", "no candidate"]


def test_a_file_in_another_code_page_is_warned_of(tmp_path):
    path = tmp_path / "ssdb.csv"
    invented.incidents().assign(City="Łęczna").to_csv(
        path, index=False, encoding="cp1250", errors="replace"
    )
    with pytest.warns(KernriskWarning, match=r"Windows-1252.*encoding = .*\[incidents\]"):
        read_incidents(IncidentSettings(file=path), {})
    assert read_incidents(IncidentSettings(file=path, encoding="cp1250"), {})["city"][0] == "Łęczna"
