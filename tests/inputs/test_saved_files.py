"""A table gives the same records however it was saved."""

import gzip
import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from kernrisk import InputError


def csv(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def layer(frame):
    points = gpd.points_from_xy(frame["x"], frame["y"])
    return gpd.GeoDataFrame(frame.drop(columns=["x", "y"]), geometry=points, crs=4326)


def relabel(frame, yes, no):
    return frame.assign(case=np.where(frame["case"], yes, no))


def assert_same_records(actual, expected):
    assert actual.terms == expected.terms
    assert actual.epoch == expected.epoch
    np.testing.assert_array_equal(actual.positions, expected.positions)
    for part in ("outcome", "design", "points"):
        np.testing.assert_allclose(
            getattr(actual.sample, part), getattr(expected.sample, part), rtol=0, atol=1e-6
        )


TEXT_FILES = {
    "plain": lambda t: csv(t).encode(),
    "byte-order mark": lambda t: csv(t).encode("utf-8-sig"),
    "utf-16": lambda t: csv(t, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: csv(t).encode("utf-16-be"),
    "cp1252": lambda t: csv(t).replace("\n", "\r\n").encode("cp1252"),
    "pasted from two encodings": lambda t: (
        csv(t[:40]).encode() + csv(t[40:], header=False).encode("cp1252")
    ),
    "full-width digits": lambda t: csv(t).replace("-86.", "－８６．").encode(),
    "old Mac line ends": lambda t: csv(t).replace("\n", "\r").encode(),
    "decomposed accents": lambda t: csv(t).replace("é", "e\u0301", 5).encode(),
    "tabs": lambda t: csv(t, sep="\t").encode(),
    "spaces": lambda t: csv(t, sep=" ").encode(),
    "decimal commas": lambda t: csv(t, sep=";", decimal=",").encode(),
    "sep line": lambda t: ("sep=;\n" + csv(t, sep=";")).encode(),
    "thousands": lambda t: csv(t.assign(income=t["income"].map("${:,.2f}".format))).encode(),
    "title": lambda t: ("Cases, 2019 to 2021\nSecond draft\n\n" + csv(t)).encode(),
    "blank rows": lambda t: csv(t).replace("\n", "\n\n,,,,,,,\n", 3).encode(),
    "pasted header": lambda t: (csv(t[:40]) + csv(t[40:])).encode(),
    "stray spaces": lambda t: csv(t).replace(",", " , ").encode(),
    "header case": lambda t: csv(t.rename(columns=str.upper)).encode(),
    "row names": lambda t: t.to_csv().encode(),
    "day first": lambda t: csv(t, date_format="%d/%m/%Y").encode(),
    "month first": lambda t: csv(t, date_format="%m/%d/%y").encode(),
    "month names": lambda t: csv(t, date_format="%d-%b-%Y").encode(),
    "packed dates": lambda t: csv(t, date_format="%Y%m%d").encode(),
    "serial dates": lambda t: csv(
        t.assign(date=(t["date"] - pd.Timestamp("1899-12-30")).dt.days)
    ).encode(),
    "compass letters": lambda t: csv(t.assign(x=(-t["x"]).map("{}°W".format))).encode(),
    "case/control": lambda t: csv(relabel(t, "Case", "control")).encode(),
    "yes/no": lambda t: csv(relabel(t, "yes", "No")).encode(),
    "TRUE/FALSE": lambda t: csv(relabel(t, "TRUE", "FALSE")).encode(),
    "yes/no covariate": lambda t: csv(t.assign(smoker=np.where(t["smoker"], "Y", "N"))).encode(),
    "exponents": lambda t: csv(relabel(t, "1.00E+00", "0E+00")).encode(),
    "full-width whole numbers": lambda t: csv(
        t.astype(str).replace({"1": "１", "40": "４０"})
    ).encode(),
    "R's row names, and a closing tab": lambda t: t.to_csv(
        sep="\t", index_label=False, lineterminator="\t\n"
    ).encode(),
    "gzip": lambda t: gzip.compress(csv(t).encode()),
}


@pytest.mark.parametrize("saved", TEXT_FILES)
def test_text_files(saved, table, load, tmp_path):
    path = tmp_path / "cases.csv"
    path.write_bytes(TEXT_FILES[saved](table))
    assert_same_records(load(path, time="date"), load(table, time="date"))


def write_workbook(frame, path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Invented rows"]}).to_excel(book, sheet_name="Cover")
        frame.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
        book.sheets["Data"]["A1"] = "A title above the header"


def write_zipped_shapefile(frame, path):
    write_shapefile(frame, path.with_suffix(".shp"))
    with zipfile.ZipFile(path, "w") as archive:
        for suffix in (".shp", ".shx", ".dbf", ".prj", ".cpg"):
            archive.write(path.with_suffix(suffix), f"folder/cases{suffix}")


def write_shapefile(frame, path):
    layer(frame.astype({"date": str})).to_file(path)


OTHER_FILES = {
    "cases.xlsx": write_workbook,
    "cases.parquet": pd.DataFrame.to_parquet,
    "geo.parquet": lambda t, path: layer(t).to_parquet(path),
    "cases.gpkg": lambda t, path: layer(t).to_file(path),
    "cases.geojson": lambda t, path: layer(t).to_file(path),
    "cases.shp": write_shapefile,
    "cases.zip": write_zipped_shapefile,
}


@pytest.mark.parametrize("name", OTHER_FILES)
def test_other_formats(name, table, load, cautions, tmp_path):
    OTHER_FILES[name](table, tmp_path / name)
    assert_same_records(load(tmp_path / name, time="date"), load(table, time="date"))
    assert not cautions


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame.convert_dtypes,
        lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
        lambda t: t.astype(object),
        lambda t: t.astype(str),
        lambda t: t.astype({"case": bool, "smoker": bool, "level": "category"}),
        lambda t: t.set_axis(["same label"] * len(t)),
    ],
)
def test_data_frames_of_any_types_are_read_alike_and_left_unchanged(convert, table, load):
    frame = convert(table)
    before = frame.copy()
    assert_same_records(load(frame, time="date"), load(table, time="date"))
    pd.testing.assert_frame_equal(frame, before)


def test_a_layer_brings_its_own_crs_even_in_feet(table, load):
    assert_same_records(load(layer(table).to_crs(2246), crs=None), load(table))


def test_ambiguous_dates_name_the_option_that_settles_them(table, load, tmp_path):
    table["date"] = [pd.Timestamp(2020, 1 + row % 12, 1 + row % 7) for row in table.index]
    (path := tmp_path / "cases.csv").write_text(csv(table, date_format="%d/%m/%Y"), "utf-8")
    with pytest.raises(InputError, match=r"'date'.*day.first.* or .*first"):
        load(path, time="date")
    assert_same_records(load(path, time="date", day_first=True), load(table, time="date"))


def test_an_ambiguous_comma_names_the_option_that_settles_it(table, load):
    table["income"] = np.linspace(1, 9, len(table)).round(3)
    typed = table.assign(income=table["income"].map("{:.3f}".format).str.replace(".", ","))
    with pytest.raises(InputError, match=r"'income'.*decimal"):
        load(typed)
    assert_same_records(load(typed, decimal=","), load(table))


def test_a_guessed_encoding_is_pointed_out_and_can_be_set(table, load, cautions, tmp_path):
    table["level"] = table["level"].replace("Lycée", "Лицей")
    (path := tmp_path / "cases.csv").write_bytes(csv(table).encode("cp1251"))
    load(path)
    assert "encoding" in cautions[0]
    assert "C(level)[T.Лицей]" in load(path, encoding="cp1251").terms


def test_a_footer_is_not_left_out_silently(table, load, cautions, tmp_path):
    (path := tmp_path / "cases.csv").write_text(csv(table) + "\nSource: invented rows\n", "utf-8")
    assert len(load(path).sample) == len(table)
    assert "Source: invented rows" in cautions[0]


def test_two_likely_sheets_need_a_choice(table, load, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "cases.xlsx") as book:
        table.to_excel(book, sheet_name="All")
        table[:70].to_excel(book, sheet_name="Early")
    with pytest.raises(InputError, match=r"'All', 'Early'.*sheet"):
        load(path)
    assert len(load(path, sheet="early").sample) == 70


def test_a_malformed_feature_is_not_skipped(table, load, tmp_path):
    content = json.loads(layer(table).to_json(default=str))
    content["features"][4]["type"] = "feature"
    (path := tmp_path / "cases.geojson").write_text(json.dumps(content))
    with pytest.raises(InputError, match="row 5"):
        load(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"case,x,y\n", "no records"),
        (b"1,2.5,3\n0,4,5\n", "no header"),
        (b"case,x,y\n1,2,3\n0,4,5,6\n", "'0,4,5,6' has 4 cells"),
        (b'case,x,y\n1,2,"3\n0,4,5\n1,2,2\n', "never closed"),
        (b"case,x,y,case\n1,2,3,0\n", "More than one column"),
        (b"<!DOCTYPE html><p>Please sign in</p>", "web page"),
        (b"PK\x03\x04 cut short", "cannot be read"),
        (bytes(range(256)), "not text"),
        (b"case,x,y\n1,2\0,3\n" + b"0,4,5\n" * 99, "NUL character in line 2"),
    ],
)
def test_broken_files_get_a_message(content, message, load, tmp_path):
    (path := tmp_path / "cases.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        load(path, "case ~ 1")


@pytest.mark.parametrize("part", [".shx", ".dbf"])
def test_an_incomplete_shapefile_names_the_missing_part(part, table, load, tmp_path):
    write_shapefile(table, path := tmp_path / "cases.shp")
    path.with_suffix(part).unlink()
    with pytest.raises(InputError, match=f"lacks its {part}"):
        load(path)
