"""The files of R, Stata, SPSS and SAS. `other_software/make_samples.R` wrote the samples."""

import gzip
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from kernrisk import InputError
from kernrisk.inputs.names import find_column
from kernrisk.inputs.readers.cells import as_text
from kernrisk.inputs.readers.tables import read_table
from kernrisk.inputs.readers.values import to_dates, to_flags, to_numbers

SAMPLES = Path(__file__).parent / "other_software"
PEOPLE = sorted(path.name for path in SAMPLES.glob("people*"))
BINARY = [name for name in PEOPLE if not name.endswith(".txt")]


@pytest.mark.parametrize("name", PEOPLE)
def test_every_program_gives_the_same_people(name):
    table = read_table(SAMPLES / name)
    assert to_flags(table[find_column(table, "case")]).tolist() == [True, False, False] * 4
    assert to_numbers(table["x"])[:3].tolist() == [3.5, 8.25, 1]
    np.testing.assert_array_equal(to_numbers(table["age"])[:5], [34, 51, np.nan, 90, 45])
    assert as_text(table["ins"])[:3].tolist() == ["none", "public", "private"]
    assert to_dates(table["seen"])[1] == pd.Timestamp("2020-12-09")
    assert to_dates(table["stamp"])[2] == pd.Timestamp("2021-07-26 10:00")
    assert table["note"][:3].tolist() == ["Peñasco, north", 'the "old" mill', "two words"]
    assert not table.attrs.get("column_cautions")


@pytest.mark.parametrize("name", ["people.rds", "people_haven.rds", "people.dta", "people.sav"])
def test_levels_keep_their_order(name):
    assert list(read_table(SAMPLES / name)["ins"].cat.categories) == ["public", "private", "none"]


@pytest.mark.parametrize("name", BINARY)
def test_a_cut_file_is_refused_and_a_misnamed_or_zipped_one_read(name, tmp_path):
    whole = (SAMPLES / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) * 3 // 320 * 80])
    with pytest.raises(InputError, match=r"cut short|cannot be read"):
        read_table(tmp_path / name)
    (tmp_path / "table.csv").write_bytes(whole)
    with zipfile.ZipFile(tmp_path / "table.zip", "w") as archive:
        archive.writestr(name, whole)
    assert len(read_table(tmp_path / "table.csv")) == len(read_table(tmp_path / "table.zip")) == 12


def test_a_data_frame_is_chosen_from_a_workspace():
    path = SAMPLES / "workspace.rda"
    with pytest.raises(InputError, match=r"'early', 'people'.*sheet"):
        read_table(path)
    assert len(read_table(path, expect=["case"])) == 12
    last = read_table(path, sheet="early").iloc[-1]
    assert last[["row", "code", "sorted", "both.b"]].tolist() == [6, "16", 9.5, 1]
    assert last["scaled"] == pytest.approx(2.5 / np.sqrt(3.5))
    assert (last["wait"], last["id"]) == (pd.Timedelta(weeks=6), 9007199254740998)
    assert last["clock"] == pd.Timestamp("2021-07-26 13:00")


def test_an_sf_layer_keeps_its_points_and_crs():
    layer = read_table(SAMPLES / "points_sf.rds")
    assert (layer.crs.to_epsg(), layer.geometry[1].coords[0]) == (4326, (8.25, 7.5))


@pytest.fixture
def labelled(tmp_path):
    def read(values, labels):
        path, table = tmp_path / "table.dta", pd.DataFrame({"v": values})
        pyreadstat.write_dta(table, path, variable_value_labels={"v": labels})
        return read_table(path)["v"]

    return read


@pytest.mark.parametrize(
    ("labels", "case"),
    [
        ({0: "Healthy", 1: "Diseased"}, 1),
        ({0: "Case", 1: "Control"}, 0),
        ({0: "Case", 1: "Referent"}, 0),
        ({0: "0. No", 1: "1. Yes"}, 1),
        ({1: "Yes", 2: "No"}, 1),
        ({1: "control", 2: "case"}, 2),
    ],
)
def test_a_labelled_outcome_means_what_its_labels_say_or_else_its_codes(labelled, labels, case):
    assert to_flags(labelled(list(labels), labels)).tolist() == [code == case for code in labels]


@pytest.mark.parametrize("labels", [{1: "Larynx", 2: "Lung"}, {0: "A", 1: "B", 2: "C"}])
def test_other_codes_do_not_say_which_is_a_case(labelled, labels):
    with pytest.raises(InputError, match="neither yes nor no"):
        to_flags(labelled(list(labels), labels))


@pytest.mark.parametrize(
    ("code", "label", "value", "caution"),
    [
        (90, "90 or over", 90, ""),
        (999, "Don't know", np.nan, "taken as missing"),
        (999, "Verweigert", 999, "taken as a number"),
    ],
)
def test_a_few_labels_leave_numbers_as_numbers(labelled, code, label, value, caution):
    ages = labelled([20, 35, 61, 88, code], {code: label})
    np.testing.assert_array_equal(ages, [20, 35, 61, 88, value])
    said = ages.attrs["column_cautions"].get("v", "")
    assert caution in said
    assert bool(said) == bool(caution)


def test_two_codes_with_one_label_stay_apart(labelled):
    assert labelled([1, 2, 3], {1: "a", 2: "a", 3: "b"}).tolist() == ["a (1)", "a (2)", "b"]


@pytest.mark.parametrize(
    ("write", "shown", "value", "date"),
    [
        (pyreadstat.write_dta, "%tdDD/NN/CCYY", 22249, "2020-11-30"),
        (pyreadstat.write_dta, "%tm", 730, "2020-11-01"),
        (pyreadstat.write_dta, "%tq", 243, "2020-10-01"),
        (pyreadstat.write_dta, "%tw", 3121, "2020-01-08"),
        (pyreadstat.write_xport, "MONYY7.", 22249, "2020-11-30"),
        (pyreadstat.write_xport, "WORDDATE18.", 22249, "2020-11-30"),
        (pyreadstat.write_sav, "MOYR8", 13826073600, "2020-11-30"),
    ],
)
def test_dates_in_any_display_format(write, shown, value, date, tmp_path):
    write(pd.DataFrame({"t": [value, np.nan]}), tmp_path / "table", variable_format={"t": shown})
    assert read_table(tmp_path / "table")["t"].tolist() == [pd.Timestamp(date), pd.NaT]


def test_one_cell_too_many_in_each_row_of_a_csv_is_not_a_row_name(tmp_path):
    (path := tmp_path / "table.csv").write_text("id,x,y\n1,2,5,7\n2,3,5,8\n3,1,5,9\n")
    with pytest.raises(InputError, match="has 4 cells"):
        read_table(path)


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (np.random.default_rng(0).bytes(5000), "binary file"),
        (np.arange(2000.0).tobytes(), "binary file"),
        (np.arange(1, 2000, dtype="i4").tobytes(), "binary file"),
        (gzip.compress(bytes(range(1, 120)) * 9), "binary file"),
        (b"%PDF-1.7\n" + bytes(range(256)), "PDF"),
        (b"\x89HDF\r\n\x1a\n\0\0", "HDF5"),
    ],
    ids=range(6),
)
def test_a_binary_file_is_called_so_without_advice_on_encodings(content, kind, tmp_path):
    (path := tmp_path / "table.dat").write_bytes(content)
    with pytest.raises(InputError, match=kind) as refusal:
        read_table(path)
    assert "encoding" not in str(refusal.value)


@pytest.mark.parametrize("name", ["base.dta", "base.rds", "base_write_table.txt"])
def test_a_whole_table_gives_the_records_of_its_csv(name, load, shared_data):
    read, clean = (
        load(shared_data / "faults" / file, "case ~ age + smoker", crs=None).sample
        for file in (name, "base.csv")
    )
    for part in ("outcome", "design", "points"):
        np.testing.assert_array_equal(getattr(read, part), getattr(clean, part))


PROGRAMS = Path(__file__).parent / "faults" / "programs"


def changed(name, old, new, tmp_path):
    content = gzip.decompress((PROGRAMS / name).read_bytes())
    assert old in content
    (tmp_path / name).write_bytes(content.replace(old, new))
    return tmp_path / name


def test_columns_that_arrow_holds_are_read():
    table = read_table(PROGRAMS / "from_parquet.rds")
    assert table.shape == (4, 6)
    assert table.select_dtypes("category").squeeze().tolist() == ["u", "v", "u", "v"]


def test_an_unknown_compact_form_is_never_dropped_in_silence(tmp_path):
    path = changed("from_parquet.rds", b"arrow::array_dbl", b"other::array_dbl", tmp_path)
    for expect in ([], ["x"]):
        with pytest.raises(InputError, match="ALTREP class 'other::array_dbl_vector'"):
            read_table(path, expect=expect)
    assert len(read_table(path, expect=["case"]).attrs["cautions"]) == 2


def test_what_an_r_file_says_of_itself_is_heeded():
    assert read_table(PROGRAMS / "two_geometries.rds").geometry[0].coords[0] == (-0.1, 51.5)
    assert read_table(PROGRAMS / "cp1251.rds")["g"][0] == "Лицей"
    assert read_table(PROGRAMS / "berlin.rds").iloc[0].tolist() == [pd.Timestamp("2020-01-01")] * 2
    assert not read_table(PROGRAMS / "zstd.rds").empty


def test_midnights_in_no_named_zone_are_questioned(tmp_path):
    path = changed("berlin.rds", b"\rEurope/Berlin", b"\0", tmp_path)
    assert "a day early" in read_table(path).attrs["column_cautions"]["ct"]


@pytest.mark.parametrize(("name", "date"), [("year4", "2023-01-01"), ("dtdate", "2020-01-01")])
def test_sas_formats_that_end_in_a_dot(name, date):
    assert read_table(PROGRAMS / f"{name}.xpt")["onset"][0] == pd.Timestamp(date)


def test_a_catalogues_labels_are_found_whatever_ends_their_name(tmp_path, monkeypatch):
    """Nothing but SAS writes a catalogue, so its reading is stood in for."""
    table, path = pd.DataFrame({"v": [1.0, 2.0]}), tmp_path / "t.xpt"
    pyreadstat.write_xport(table, path, variable_format={"v": "DATEGRP8."})
    (tmp_path / "formats.sas7bcat").touch()
    about = SimpleNamespace(value_labels={"DATEGRP.": {1: "early", 2: "late"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: (None, about))
    assert read_table(path)["v"].tolist() == ["early", "late"]
