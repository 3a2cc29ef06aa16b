"""ElSi exports, eligibility, deprivation and tracts."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from study import invented
from study.invented import header

from kernrisk.base.errors import InputError, KernriskWarning
from kernrisk.study.config import DeprivationSettings, SchoolSettings
from kernrisk.study.deprivation import read_deprivation
from kernrisk.study.elsi import read_elsi
from kernrisk.study.elsi_columns import LATEST, read_export
from kernrisk.study.geography import project
from kernrisk.study.schools import level_of_span
from kernrisk.study.tracts import find_tracts

TOTAL = "Total Students All Grades (Excludes AE)"
VIRTUAL = header("Virtual School Status (SY 2016-17 onward)", 2019)


@pytest.mark.parametrize(("rule", "opening"), [("ending", 2018), ("starting", 2019)])
def test_a_calendar_year_takes_the_school_year_that_the_study_names(prepare, rule, opening):
    prepared = prepare({"schools.school_year": rule, "end": "2019-12-31"})
    case, counts = prepared.cases.iloc[2], invented.elsi_counts().loc[invented.CASE_ROWS[2]]
    assert (case["year"], case["enrolment"]) == (2019, counts[header(TOTAL, opening)])
    assert case["male"] == counts[header("Male Students", opening)] / case["enrolment"]
    assert case["white"] == counts[header("White Students", opening)] / case["enrolment"]


def test_further_shares_are_kept_where_counted_and_change_no_bag(prepare, usual):
    counts = invented.elsi_counts()
    for year in invented.SCHOOL_YEARS:
        total = counts[header(TOTAL, year)]
        counts[header("Hispanic Students", year)] = total // 4
        counts[header("Black or African American Students", year)] = total.mask(total.index > 0, 0)
    counts.loc[1, header("Hispanic Students", 2017)] = 9000
    prepared = prepare(counts=counts)
    rows, shares = pd.concat([prepared.cases, prepared.pool], ignore_index=True), prepared.shares
    assert shares["hispanic"].isna().sum() == 1
    assert np.nanmax(abs(shares["hispanic"] - rows["enrolment"] // 4 / rows["enrolment"])) < 1e-6
    assert (shares["black"] == (rows["school_id"] == "010000100000")).all()
    assert prepared.fingerprint == usual.fingerprint
    assert usual.shares is None


def test_ineligible_school_years_are_counted_and_left_out(prepare):
    directory, counts = invented.elsi_directory().astype(object), invented.elsi_counts()
    directory.loc[1, header("State Abbr")] = "AK"
    directory.loc[2, VIRTUAL], directory.loc[3, VIRTUAL] = "FULLVIRTUAL", "SUPPVIRTUAL"
    counts.loc[4, header(TOTAL, 2017)] = 0
    counts.loc[4, header("White Students", 2018)] = 9000
    counts.loc[6, header("Male Students", 2018)] = "‡"
    counts.loc[7, header("Female Students", 2018)] = 0
    directory.loc[8, header("School Level Code", 2019)] = None
    directory.loc[9, header("Latitude", 2019)] = 45.0
    prepared = prepare(directory=directory, counts=counts, adi=invented.adi().drop(index=11))
    assert prepared.pool_flow["removed"].tolist() == [0, 3, 3, 4, 3, 3, 3]
    assert len(prepared.pool) == prepared.pool_size == 216 - 19


def test_an_incident_at_an_ineligible_school_says_why(prepare):
    directory, counts = invented.elsi_directory(), invented.elsi_counts()
    directory.loc[0, VIRTUAL] = "Exclusively virtual"
    counts.loc[10, header("Male Students", 2018)] = 9000
    links = prepare({"formula": "case ~ male"}, directory=directory, counts=counts).links
    assert links["status"].tolist()[:3] == ["virtual school", "linked", "invalid enrolment"]
    assert links["school_id"].isna().tolist()[:3] == [True, False, True]


def test_an_autumn_incident_at_a_new_school_takes_its_first_record(prepare):
    counts = invented.elsi_counts()
    counts.loc[5, counts.columns.str.endswith("2017-18")] = None
    case = prepare(counts=counts).cases.iloc[1]
    assert (case["year"], case["enrolment"]) == (2018, counts.loc[5, header(TOTAL, 2018)])


def test_an_incident_year_without_records_names_the_year_and_the_fix(prepare):
    counts = invented.elsi_counts()
    with pytest.raises(InputError, match=r"in 2019 \(rows 3, 4.*school year 2018-19.*start and"):
        prepare(counts=counts.loc[:, ~counts.columns.str.endswith("2018-19")])


def test_every_spelling_of_the_headers_gives_the_same_study(prepare, usual):
    def respelled(table):
        labels = table.columns.str.replace(" (12-digit)", "").str.replace("Excludes", "Includes")
        labels = labels.str.replace("Level Code", "Level (SY 2017-18 onward)")
        words = {code: word.replace("Academy", "Other") for word, code in invented.LEVELS.items()}
        return table.set_axis(labels, axis=1).replace(words)

    tables = {"directory": invented.elsi_directory(), "counts": invented.elsi_counts()}
    prepared = prepare(**{name: respelled(table) for name, table in tables.items()})
    assert prepared.fingerprint == usual.fingerprint


def test_levels_follow_the_grade_span():
    spans = pd.DataFrame([(0, 5), (3, 8), (4, 8), (7, 9), (7, 12), (0, 12), (9, 9), (np.nan, 5)])
    levels = "Primary Primary Middle Middle High Other Other"
    assert level_of_span(spans[0], spans[1]).tolist() == [*levels.split(), np.nan]


def test_a_real_export_without_predictors_names_what_to_tick(shared_data):
    settings = SchoolSettings(elsi=[shared_data / "elsi" / "schools_as_downloaded.zip"])
    with pytest.raises(InputError, match=r"lack.*Total Students.*Male.*White.*Latitude"):
        read_elsi(settings, range(2000, 2025))


def test_a_real_export_of_districts_is_called_so(shared_data):
    settings = SchoolSettings(elsi=[shared_data / "elsi" / "districts_as_downloaded.csv"])
    with pytest.raises(InputError, match="lists districts, not public schools"):
        read_elsi(settings, range(2000, 2025))


def test_a_real_resaved_export_reads_and_lacks_only_places(shared_data):
    path = shared_data / "elsi" / "california_resaved.csv"
    settings = SchoolSettings(elsi=[path], encoding="cp1252")
    columns = read_export(path, settings)
    totals = pd.read_csv(path, encoding="cp1252", dtype=str, index_col=0).loc["Totals:"]
    for year in (2010, 2011, 2012):
        assert columns["enrolment", year].sum() == int(totals[header(TOTAL, year)])
        assert set(columns["level", year].dropna()) == {0, 1, 2, 3}
    assert columns["name", LATEST].index.str.fullmatch(r"06\d{10}").all()
    with pytest.raises(InputError, match=r"lack the columns 'Location City', 'Latitude', 'Long"):
        read_elsi(settings, range(2011, 2014))


@pytest.fixture
def export(tmp_path):
    def read(text, saved_in="utf-8", **settings):
        (path := tmp_path / "export.csv").write_text(text.lstrip("\ufeff"), saved_in, "replace")
        return read_export(path, SchoolSettings(elsi=[path], **settings))

    return read


@pytest.mark.parametrize("ending", ["", "\n", "\r\n"])
@pytest.mark.parametrize("kept", [3, 14, 30, -5])
def test_an_export_cut_off_in_mid_row_is_refused(export, kept, ending):
    lines = invented.as_downloaded(invented.elsi_counts()).splitlines()
    with pytest.raises(InputError, match=r"export.csv.*cut off.*last row"):
        export("\n".join([*lines[:30], lines[30][:kept]]) + ending)


def test_a_cut_row_is_refused_after_a_spreadsheet_has_padded_it(export):
    lines = invented.as_downloaded(invented.elsi_counts()).splitlines()
    with pytest.raises(InputError, match="cut off"):
        export("\n".join([*lines[:30], lines[30].rsplit(",", 3)[0] + ",,,"]))


def test_an_export_without_its_footer_is_warned_of(export):
    lines = invented.as_downloaded(invented.elsi_counts()).splitlines()
    with pytest.warns(KernriskWarning, match=r"export.csv.*footer.*after 25 schools"):
        export("\n".join(lines[:30]))
    assert len(export("\n".join(lines[4:30]))["name", LATEST]) == 25


def test_an_export_of_districts_is_called_so_without_its_tags(export):
    with pytest.raises(InputError, match="lists districts"):
        export("Agency Name,State Name,Agency ID - NCES Assigned\nOtterby County,Ohio,3900001\n")


def test_an_export_in_another_code_page_is_warned_of(export):
    text = invented.elsi_directory().to_csv(index=False).replace("PEÑASCO", "ŁĘCZNA")
    with pytest.warns(KernriskWarning, match=r"export.csv.*Windows-1252.*encoding = .*\[schools"):
        export(text, "cp1250")
    assert export(text, "cp1250", encoding="cp1250")["name", LATEST].str.contains("ŁĘCZNA").any()


def deprivation(folder, *tables, **settings):
    paths = [folder / f"adi{number}.csv" for number in range(len(tables))]
    for table, path in zip(tables, paths, strict=True):
        table.to_csv(path, index=False)
    return read_deprivation(DeprivationSettings(files=paths, **settings), {})


def test_adi_is_averaged_over_years_in_any_layout(tmp_path):
    wide, schools = invented.adi(), invented.schools()
    long = wide.rename(columns=lambda name: name[-4:] if "ADI" in name else name).melt(
        "GEOID", var_name="year", value_name="ADI"
    )
    layouts = [
        [wide],
        [wide.astype({"GEOID": int})],
        [wide.assign(GEOID="1400000US" + wide["GEOID"])],
        [wide.set_axis([" GEOID ", " ADI 2015 ", " ADI 2020 "], axis=1)],
        [long],
        [rows.drop(columns="year") for _, rows in long.groupby("year")],
    ]
    for tables in layouts:
        found = deprivation(tmp_path, *tables)
        assert found.to_dict() == pytest.approx(schools.set_index("tract")["adi"].to_dict())


def test_block_groups_are_averaged_and_suppressed_values_skipped(tmp_path):
    codes = ["010010001001", "010010001002", "010010001003", "010010002001"]
    table = pd.DataFrame({"FIPS": codes, "ADI_NATRANK": [20, 40, "GQ", "PH"], "ADI_STATERNK": 5})
    assert deprivation(tmp_path, table).to_dict() == {"01001000100": 30}


def test_unfamiliar_adi_columns_are_named_by_settings(tmp_path):
    table = pd.DataFrame({"area": ["01001000100"], "need": [7.5]})
    with pytest.raises(InputError, match="tract_column"):
        deprivation(tmp_path, table)
    with pytest.raises(InputError, match="value_columns"):
        deprivation(tmp_path, table, tract_column="area")
    assert deprivation(tmp_path, table, tract_column="area", value_columns="need").item() == 7.5


def test_adi_that_misses_many_tracts_is_never_a_silent_loss(prepare):
    with pytest.raises(InputError, match=r"216 of 216.*one census"):
        prepare(adi=invented.adi().assign(GEOID=lambda rows: "13" + rows["GEOID"].str[2:]))
    with pytest.warns(KernriskWarning, match="84 of 216"):
        prepare(adi=invented.adi()[:44])


@pytest.mark.parametrize("name", ["tracts.gpkg", "tracts.shp"])
def test_polygons_give_the_tract_that_holds_each_school(prepare, usual, tmp_path, name):
    at = invented.schools()
    # Each school is near its tract's edge, and nearer the middle of the next.
    boxes = shapely.box(at["lon"] - 0.019, at["lat"] - 0.01, at["lon"] + 0.001, at["lat"] + 0.01)
    gpd.GeoDataFrame({"GEOID10": at["tract"]}, geometry=boxes, crs=4269).to_file(tmp_path / name)
    prepared = prepare({"deprivation.centres": None, "deprivation.polygons": f"../{name}"})
    assert prepared.fingerprint == usual.fingerprint
    np.testing.assert_allclose(prepared.cases["deprivation"], at["adi"][invented.CASE_ROWS])


def test_real_polygons_hold_their_own_points_and_no_distant_one(shared_data):
    path = shared_data / "checks" / "kentucky_tracts_2010.parquet"
    tracts = gpd.read_parquet(path)
    inside = tracts.to_crs(5070).representative_point().get_coordinates().to_numpy() / 1000
    points = np.vstack([inside, np.ravel(project([-100], [40]))])
    found = find_tracts(points, DeprivationSettings(source="open", polygons=path), {})
    codes = tracts.filter(regex="(?i)geoid|fips").iloc[:, 0]
    assert found[:-1].tolist() == codes.str[-11:].tolist()
    assert pd.isna(found.iloc[-1])
