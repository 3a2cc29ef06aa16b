"""School data in the one form that every source is read into."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from kernrisk.inputs.readers.cells import as_text

LEVELS = pd.CategoricalDtype(["Primary", "Middle", "High", "Other"])
# Shares of pupils that the paper's terms leave out, each with the count that it comes from.
FURTHER_SHARES = {"hispanic": "hispanics", "black": "blacks"}


@dataclass(frozen=True)
class Schools:
    """What is known of the public schools, eligible or not.

    `records` has a row for each school and calendar year: `school_id, year, state, lon, lat,
    level, virtual, enrolment` and the counts `males, females, whites`, and any of
    `FURTHER_SHARES` that the source has.

    `directory` has a row for each name that a school has had: `school_id, name, city, state,
    zip, lon, lat, low_grade, high_grade, enrolment`, and the `first_year` and `last_year` in which
    the school may have had that name. Closed and ineligible schools are in it, so that their
    incidents do not go to a namesake.

    Calendar year t has the school year that starts in t - `lag`. A snapshot has no `lag`.
    """

    records: pd.DataFrame
    directory: pd.DataFrame
    notes: tuple[str, ...]
    lag: int | None = None


def school_year_label(opening: int) -> str:
    return f"{opening}-{(opening + 1) % 100:02d}"


def to_zips(codes: pd.Series) -> pd.Series:
    """Five-digit ZIP codes, also from ZIP+4 and from what a spreadsheet took for numbers."""
    text = as_text(codes).str.replace("^([0-9][0-9]?)[,. \u202f]([0-9]{3})$", r"\1\2", regex=True)
    digits = text.str.extract(r"^(\d{3,5}?)(?:[- ]\d{4}|\.0+)?$|^(\d{4,5})\d{4}$")
    return digits[0].fillna(digits[1]).str.zfill(5)


def among(ids: pd.Series | pd.Index, known: pd.Series | pd.Index) -> np.ndarray:
    """`ids.isin(known)`, which takes pandas a second for each 100,000 known strings."""
    ours, theirs = (pa.array(part.astype("str")) for part in (ids, known))
    return np.asarray(pc.is_in(ours, theirs))


def lasting_id(school_ids: pd.Series) -> pd.Series:
    """State code and school number: the part of an NCES id that survives a district merger."""
    text = school_ids.astype("string")
    return text.str[:2] + text.str[-5:]


def to_grades(labels: pd.Series) -> pd.Series:
    """Grades as numbers, with kindergarten 0 and pre-kindergarten -1."""
    text = labels.astype("string").str.strip().str.lower()
    number = text.str.extract(r"^(\d{1,2})(?!\d)", expand=False).astype("float64")
    return number.mask(text.str.match("k").fillna(False), 0).mask(
        text.str.match("p").fillna(False), -1
    )


def level_of_span(low: pd.Series, high: pd.Series) -> pd.Series:
    """The NCES school level for a grade span; missing where the span is."""
    spans = [
        (low <= 3) & (high <= 8),
        low.between(4, 7) & (high <= 9),
        (low >= 7) & (high >= 12),
        low.notna() & high.notna(),
    ]
    codes = np.select(spans, range(len(spans)), default=-1)
    return pd.Series(pd.Categorical.from_codes(codes, dtype=LEVELS), index=low.index)
