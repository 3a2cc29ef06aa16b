"""Counts that a publisher withheld for being small. Each is known to lie in a range."""

import re

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs import variables
from kernrisk.inputs.names import bad_values, listing, name_rows, refuse_values
from kernrisk.inputs.options import Reading
from kernrisk.inputs.readers.cells import as_text
from kernrisk.model import Sample
from kernrisk.model.censored import Censoring, complete_counts

BIAS = "Leaving such rows out biases the map, since they are the ones with the fewest cases."
_OPTION = Option("suppressed")
_BELOW = re.compile(r"(<=|=<|≤|<|(?:less|fewer) than|under|below)\s*(\d+)(?:[.,]0+)?")
_AT_MOST = re.compile(r"(\d+) or (?:fewer|less)")
_BETWEEN = re.compile(r"(?:between )?(\d+)\s*(?:-|–|—|to|and|\.\.)\s*(\d+)")
# What may stand around a range, as in "n<5", "(<5)", "<5*" and "<5 deaths".
_TRIMMINGS = re.compile(r"^(n\s*(?=[<≤])|[(\[])|\s*(cases|deaths|events)?[)\]]?[*^†‡]*$")
_WITHHELD = re.compile(
    r"[*^~#]+|[(\[]?(c|d|ds|dsu|lne|s|x|supp?r?\.?)[)\]]?"
    r"|.*(suppress|censor|withh|mask|redact|confid|too few|fewer than|not shown|disclos).*"
)
# With a stated range, any words are a mark. So is "1-4" once a spreadsheet has made it a date.
_ANY_MARK = re.compile(r"\D+|\d\d?-[a-z]{3}|[a-z]{3}-\d\d?")
# Publishers withhold counts under 3 to 20 or so. A larger smallest count says nothing of the rule.
_LARGEST_RULE = 30
_LARGEST_RANGE = 1000
_IMPLAUSIBLE = 1e-6

Range = tuple[int | None, int]


def read_cases(
    column: pd.Series, reading: Reading, cautions: list[str]
) -> tuple[pd.Series, pd.DataFrame | None]:
    """The counts, with each withheld one at the middle of its range; and its `low` and `high`."""
    stated = _stated_range(reading.suppressed)
    marks = _marks(column, stated is not None)
    cases = variables.read_counts(
        column.mask(marks.notna()) if marks.count() else column, reading.decimal
    )
    if stated is not None:
        marks = marks.mask(marks.isna() & ~(cases >= 0), "")
    refuse_values(
        cases, marks.isna() & (cases < 0), "is negative", "Correct those cells. If they are codes "
        "for suppressed counts, give their range, such as ", Option("suppressed", "1-4"), ".",
    )  # fmt: skip
    withheld = marks.notna()
    if not withheld.any():
        if stated is not None:
            cautions.append(
                f"No count in column {column.name!r} is withheld, so {_OPTION} has no effect."
            )
        return cases, None
    shown = cases[~withheld]
    ranges = {mark: _range_of(mark) or stated for mark in marks.dropna().unique()}
    cautions += _doubts(stated, ranges, shown)
    guessed = None in ranges.values()
    usual = _under_the_smallest(shown, marks) if guessed else None
    bounds = pd.DataFrame(
        [ranges[mark] or usual for mark in marks[withheld]],
        marks.index[withheld],
        ["low", "high"],
        float,
    ).reindex(column.index)
    # Where zeros are published, a withheld count is not one.
    zero_hidden = not (shown == 0).any()
    least = stated[0] if stated and stated[0] is not None else 0 if zero_hidden else 1
    bounds["low"] = bounds["low"].fillna(least).clip(upper=bounds["high"]).where(withheld)
    spans = (f"{low:g} to {high:g}" for low, high in bounds.dropna().drop_duplicates().to_numpy())
    source = f" That range is inferred from the counts shown; give {_OPTION} if it is wrong."
    cautions.append(
        f"{withheld.sum():,} count(s) in column {column.name!r} are suppressed, and were taken as "
        f"censored, from {listing(spans, 3, quote=False)}.{source * guessed} The map and its tests "
        "draw each from its range as the covariates predict, which pulls the map towards 1 there."
    )
    return cases.mask(withheld, bounds.mean(axis=1)), bounds


def _doubts(stated: Range | None, ranges: dict[str, Range | None], shown: pd.Series) -> list[str]:
    """Whether the table bears out the range that the user stated."""
    if stated is None:
        return []
    if all(found and found[1] != stated[1] for found in ranges.values()):
        return [f"{_OPTION} has no effect, since each withheld cell gives a range of its own."]
    if not (within := shown.between(max(stated[0] or 0, 1), stated[1])).any():
        return []
    return [
        f"{within.sum():,} count(s) that are shown lie within the range of {_OPTION}, the least of "
        f"them {shown[within].min():g}. If the rule is narrower, give that: too wide a range "
        "overstates the withheld counts."
    ]


def at_most(
    cases: pd.Series, bounds: pd.DataFrame, most: pd.Series
) -> tuple[pd.Series, pd.DataFrame]:
    """No range goes above the `most` cases that its row can have."""
    hidden = bounds["high"].notna()
    bounds = bounds.clip(upper=np.floor(most.fillna(np.inf)), axis=0).where(hidden)
    return cases.mask(hidden, bounds.mean(axis=1)), bounds


def refuse_withheld(column: pd.Series, only_among_counts: bool = False) -> None:
    """For an outcome without people at risk. In one of labels, a letter may be a label too."""
    withheld = _marks(column).notna()
    if withheld.any() and not (only_among_counts and column[~withheld].nunique() <= 2):
        raise bad_values(
            as_text(column), withheld, "has suppressed counts", "To take them as censored, put the "
            "cases alone on the left of the formula, and name their ", Option("population"), " or ",
            Option("expected"), f". {BIAS}",
        )  # fmt: skip


def check_empty_counts(
    cases: pd.Series, sizes: pd.Series, reading: Reading, cautions: list[str]
) -> None:
    """An empty count beside a known population has usually been withheld."""
    empty = cases.isna() & sizes.notna()
    if not empty.any() or empty.all() or cases.max() <= 1:
        return
    advice = f"If they were suppressed, give their range, such as {Option('suppressed', '1-4')}."
    found = f"Column {cases.name!r} is missing in {name_rows(empty)}. {advice} {BIAS}"
    if reading.missing == "error":
        raise InputError(
            f"{found} If they are simply unknown, use ", Option("missing", "drop"), "."
        )
    cautions.append(found)


def complete(
    sample: Sample, bounds: pd.DataFrame, seed: int, cautions: list[str]
) -> tuple[Sample, Censoring]:
    """`bounds` is in the sample's order, under the table's row numbers."""
    low, high = bounds.to_numpy().T
    try:
        sample, censoring = complete_counts(sample, low, high, seed)
    except ValueError as error:
        raise InputError(
            "So many counts are suppressed that a term of the formula cannot be estimated. Merge "
            "the levels whose counts are all withheld, or use larger areas or periods."
        ) from error
    if (odd := pd.Series(censoring.chance < _IMPLAUSIBLE, bounds.index).sort_index()).any():
        cautions.append(
            f"Far more cases are expected in {name_rows(odd)} than a suppressed count allows, so "
            "the risk there will seem low. Check the publisher's rule: a count that was withheld "
            "to protect another may be of any size, and only such a row is better left out."
        )
    return sample, censoring


def refuse_undated(censoring: Censoring | None) -> None:
    if censoring is not None:
        raise InputError(
            "Suppressed counts need a time in every row, those without cases too. Fill in the "
            "times, or leave ", Option("time"), " out.",
        )  # fmt: skip


def _marks(column: pd.Series, any_words: bool = False) -> pd.Series:
    """The cells that say that a count is withheld, in lower case; all else is missing."""
    if column.dtype.kind in "biuf":
        return pd.Series(None, column.index, object, column.name)
    text = as_text(column).str.casefold()
    found = [
        cell
        for cell in text.dropna().unique()
        if _range_of(cell) or _WITHHELD.fullmatch(cell) or (any_words and _ANY_MARK.fullmatch(cell))
    ]
    return text.where(text.isin(found))


def _range_of(mark: str) -> Range | None:
    """The least and the most that a cell allows. One such as <5 does not say whether 0 is in it."""
    found: Range | None = None
    mark = _TRIMMINGS.sub("", mark)
    if below := _BELOW.fullmatch(mark):
        found = None, int(below[2]) - (below[1] not in ("<=", "=<", "≤"))
    elif most := _AT_MOST.fullmatch(mark):
        found = None, int(most[1])
    elif between := _BETWEEN.fullmatch(mark):
        found = int(between[1]), int(between[2])
    return found if found and (found[0] or 0) <= found[1] <= _LARGEST_RANGE else None


def _stated_range(option: object) -> Range | None:
    if option is None:
        return None
    text = "-".join(map(str, option)) if isinstance(option, tuple | list) else str(option)
    text = text.strip().casefold()
    if found := _range_of(f"<{text}" if text.isdigit() else text):
        return found
    raise InputError(
        _OPTION, f" must be the range of a withheld count, such as '1-4' or '<10', not {option!r}."
    )


def _under_the_smallest(shown: pd.Series, marks: pd.Series) -> tuple[None, int]:
    smallest = shown[shown > 0].min()
    if 1 < smallest <= _LARGEST_RULE:
        return None, int(np.ceil(smallest)) - 1
    unbounded = marks.notna() & marks.map(_range_of, na_action="ignore").isna()
    raise bad_values(
        marks, unbounded, "has suppressed counts", "Say what they can be, as with ",
        Option("suppressed", "1-4"), f", and they are taken as censored. {BIAS}",
    )  # fmt: skip
