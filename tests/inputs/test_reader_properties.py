"""Seeded property tests: what is written is what is read, and nothing else ends in a traceback."""

import csv
import datetime
import io
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kernrisk import InputError
from kernrisk.inputs.readers.tables import read_table
from kernrisk.inputs.readers.values import to_dates, to_ids, to_numbers
from kernrisk.results.export import write_csv

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)
amounts = st.integers(-(10**10), 10**10).map(lambda hundredths: hundredths / 100)
labels = st.from_regex(r"[A-Za-zéñü][a-zéñü ,;|\"'\t\n]{0,10}[a-z]{2}", fullmatch=True)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table.csv"


@seeded
@given(
    rows=st.lists(st.tuples(labels, amounts, st.integers(0, 1)), min_size=1, max_size=12),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["A title"]], [["Made in", "2024"], []]]),
)
def test_any_dialect_reads_back(path, rows, delimiter, decimal, encoding, line_end, quoting, title):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end, quoting=quoting)
    writer.writerows([*title, ["Name", "Amount", "Case"]])
    writer.writerows((n, f"{amount:.2f}".replace(".", decimal), c) for n, amount, c in rows)
    path.write_bytes(text.getvalue().encode(encoding))
    frame = read_table(path, expect=["name", "amount", "case"])
    read = zip(frame["Name"], to_numbers(frame["Amount"]), to_numbers(frame["Case"]), strict=True)
    assert list(read) == rows


@seeded
@given(st.lists(amounts, min_size=1), st.sampled_from([",.", ".,", " ,", "'.", "\u202f,"]))
def test_grouped_digits_read_back(values, marks):
    typed = [f"{value:,.2f}".translate(str.maketrans(",.", marks)) for value in values]
    assert list(to_numbers(pd.Series(typed))) == values


@seeded
@given(
    st.lists(st.dates(datetime.date(1900, 1, 1), datetime.date(2099, 12, 31)), min_size=1),
    st.sampled_from(["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%B %d, %Y"]),
)
def test_dates_are_read_rightly_or_called_ambiguous(dates, pattern):
    typed = pd.Series([date.strftime(pattern) for date in dates])
    try:
        read = to_dates(typed)
    except InputError:
        assert max(date.day for date in dates) <= 12
        read = to_dates(typed, day_first=pattern.startswith("%d"))
    assert list(read.dt.date) == dates


@seeded
@given(st.lists(st.integers(0, 10**12 - 1), min_size=1), st.sampled_from([int, float, str]))
def test_ids_regain_their_leading_zeros(ids, kind):
    assert list(to_ids(pd.Series([kind(i) for i in ids]), 12)) == [f"{i:012d}" for i in ids]


def test_ids_that_a_spreadsheet_rounded_are_refused():
    with pytest.raises(InputError, match=r"'id'.*rounded in row 2"):
        to_ids(pd.Series(["010000500870", "1.00005E+11"], name="id"), 12)


@settings(seeded, max_examples=150)
@given(st.binary(max_size=60) | st.text('ab1.,;"\t\r\n =#', max_size=60).map(str.encode))
def test_any_bytes_give_a_table_or_a_message(path, content):
    path.write_bytes(content)
    with suppress(InputError):
        assert len(read_table(path, expect=["a", "b"])) > 0


@seeded
@given(st.text("=+-@\t\r\n a1(", min_size=1, max_size=8))
def test_no_exported_text_runs_in_a_spreadsheet(path, text):
    write_csv(pd.DataFrame({text: [text], "number": [-1.5]}), path)
    with path.open(newline="") as stream:
        (name, _), (cell, number) = csv.reader(stream)
    assert number == "-1.5"
    for written in (name, cell):
        assert written.lstrip("'").replace("\r", "\n").split() == text.split()
        if written.lstrip().startswith(("=", "+", "-", "@")):
            assert np.isfinite(float(written))
