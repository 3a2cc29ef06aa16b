"""Seeded property tests: how a study's files are saved never changes the study."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from study import invented

from kernrisk.study import load_study, prepare_study
from kernrisk.study.linkage.names import parse_name, readings
from kernrisk.study.linkage.similarity import name_similarity

TABLES = {
    "incidents": invented.incidents(),
    "directory": invented.elsi_directory(),
    "counts": invented.elsi_counts(),
    "adi": invented.adi(),
    "centres": invented.centres(),
}
HABITS = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "marks": st.sampled_from([",.", ";,", "\t."]),
        "newline": st.sampled_from(["\n", "\r\n"]),
        "title": st.sampled_from(["", "Saved for the study\n\n"]),
        "recase": st.sampled_from([str, str.upper, str.lower]),
        "padding": st.sampled_from(["", " "]),
        "loses_zeros": st.booleans(),
        "order": st.integers(0, 99),
    }
)


def save(table, path, *, encoding, marks, newline, title, recase, padding, loses_zeros, order):
    def cell(value):
        text = str(value).replace(".", marks[1]) if isinstance(value, float) else str(value)
        return padding + (text.lstrip("0") if loses_zeros and text.isdigit() else text)

    shuffled = table.sample(frac=1, random_state=order).sample(frac=1, random_state=order, axis=1)
    cells = shuffled.map(cell, na_action="ignore").rename(columns=recase)
    text = title + cells.to_csv(index=False, sep=marks[0], lineterminator="\n") + "\n"
    path.write_text(text, encoding=encoding, newline=newline)


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@settings(derandomize=True, database=None, deadline=None, max_examples=5)
@given(habits=st.fixed_dictionaries(dict.fromkeys(TABLES, HABITS)))
def test_files_as_people_save_them_give_the_same_study(usual, tmp_path_factory, habits):
    folder = tmp_path_factory.mktemp("saved")
    path = invented.write_study(folder)
    for name, table in TABLES.items():
        save(table, folder / f"{name}.csv", **habits[name])
    prepared = prepare_study(load_study(path), folder)
    assert prepared.fingerprint == usual.fingerprint
    pd.testing.assert_frame_equal(prepared.links, usual.links)


def test_exports_may_be_split_by_state_or_year_and_overlap(prepare, usual):
    counts = TABLES["counts"]
    early = counts.loc[:, ~counts.columns.str.endswith("2019-20")]
    late = counts.loc[:, ~counts.columns.str.endswith("2017-18")]
    files = ["north.csv", "late.csv", "south.csv", "directory.csv"]
    prepared = prepare({"schools.elsi": files}, north=early[:40], south=early[30:], late=late)
    assert prepared.fingerprint == usual.fingerprint


WORDS = st.sampled_from(
    [*invented.STEMS.split(), "North", "St.", "Academy", "High School", "J.", "17", "(", "at", "-"]
)
NAMES = st.lists(WORDS | st.text(max_size=6), max_size=6).map(" ".join)


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(NAMES, NAMES)
def test_any_two_names_have_a_similarity_and_none_beats_the_name_itself(first, second):
    for ours in readings(first):
        assert name_similarity(ours.words, ours.words) == float(bool(ours.words))
        assert np.all([0 <= name_similarity(ours.words, n.words) <= 1 for n in readings(second)])


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(st.lists(WORDS, max_size=6))
def test_case_and_spacing_do_not_change_a_name(words):
    assert parse_name("  ".join(words).upper() + " ") == parse_name(" ".join(words))
