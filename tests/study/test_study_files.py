"""Study files, and when a prepared study is made again."""

import shutil

import pytest
from study import invented

from kernrisk.base.errors import InputError
from kernrisk.study import load_prepared, load_study, prepare_study


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sead": 3}, r"sead is not a setting \(did you mean seed\?\)"),
        ({"schools.seed": 3}, r"move it above \[schools\]"),
        ({"controls_per_case": 0}, "controls_per_case: .*greater than or equal to 1"),
        ({"spacetime_bandwidth_km": 0}, "spacetime_bandwidth_km: .*greater than 0"),
        ({"start": "2021-01-01"}, "start .* is after end"),
        ({"name": "../elsewhere"}, "cannot name a results folder"),
        ({"name": "open"}, "is taken by a built-in"),
        ({"format_version": 2}, "format_version"),
        ({"schools.elsi": None}, r"needs \[incidents\], \[schools\] and"),
        ({"incidents.source": "open"}, 'either file = "..." or source'),
        ({"deprivation.polygons": "tracts.shp"}, "polygons or centres, not both"),
        ({"demo.cases": 100}, "generates its own data"),
        ({"formula": "case ~ height"}, "no predictor 'height'; use log_enrolment"),
        ({"formula": "male ~ white"}, "left side must be case"),
        ({"incidents.file": "absent.csv"}, "absent.csv, which is not a file"),
    ],
)
def test_a_faulty_setting_is_named(prepare, settings, message):
    with pytest.raises(InputError, match=f"mine.toml.*{message}"):
        prepare(settings)


def test_an_unknown_study_lists_the_choices():
    with pytest.raises(InputError, match="Give open, demo or the path"):
        load_study("opne")


def test_a_windows_path_in_double_quotes_is_explained(tmp_path):
    (tmp_path / "mine.toml").write_text('[incidents]\nfile = "C:\\data\\ssdb.xlsx"\n')
    with pytest.raises(InputError, match=r"line 2.*forward slashes"):
        load_study(tmp_path / "mine.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_file_saved_by_notepad_reads_the_same(tmp_path, encoding):
    path = invented.write_study(tmp_path)
    text = 'title = "Peñasco"\n' + path.read_text()
    path.write_text(text, encoding="utf-8")
    clean = load_study(path)
    path.write_text(text.replace(" = ", "\u00a0= "), encoding=encoding, newline="\r\n")
    assert load_study(path) == clean


@pytest.mark.parametrize(
    "term",
    [
        "open('{mark}', 'w')",
        "I(open('{mark}', 'w').close())",
        "{{__import__('pathlib').Path('{mark}').touch()}}",
        "I(male.to_csv('{mark}'))",
        "`male.to_csv('{mark}')`",
        "C(level, contr=open('{mark}', 'w'))",
    ],
)
def test_a_formula_never_runs_as_code(prepare, tmp_path, term):
    mark = tmp_path / "ran"
    with pytest.raises(InputError, match="formula"):
        prepare({"formula": f"case ~ male + {term.format(mark=mark.as_posix())}"})
    assert not mark.exists()


@pytest.fixture
def stored(tmp_path):
    """A study file, a results folder, and the time at which the study was last prepared."""
    path, results = invented.write_study(tmp_path / "sources"), tmp_path / "results"

    def prepare_again():
        prepared = prepare_study(load_study(path), results)
        return (prepared.folder / "manifest.json").stat().st_mtime_ns

    return path, results, prepare_again


def test_a_current_study_is_left_alone_even_without_its_sources(stored):
    path, _, prepare_again = stored
    first = prepare_again()
    assert prepare_again() == first
    for source in path.parent.glob("*.csv"):
        source.unlink()
    assert prepare_again() == first


def test_a_changed_source_or_a_lost_result_is_made_again(stored):
    path, results, prepare_again = stored
    prepare_again()
    invented.incidents()[:5].to_csv(path.parent / "incidents.csv", index=False)
    prepare_again()
    assert len(load_prepared(results).cases) == 5
    (results / "links.csv").unlink()
    prepare_again()
    assert (results / "links.csv").is_file()


def test_a_failed_run_keeps_the_last_results(stored):
    path, results, prepare_again = stored
    prepare_again()
    (path.parent / "adi.csv").write_text("")
    with pytest.raises(InputError, match=r"adi\.csv is empty"):
        prepare_again()
    assert len(load_prepared(results).draw_bag(0)) == 66


def test_a_missing_prepared_study_says_what_to_run(stored):
    _, results, prepare_again = stored
    prepare_again()
    shutil.rmtree(results / "prepared")
    with pytest.raises(InputError, match="Run make"):
        load_prepared(results)
