"""The outcome, predictors and times of a table, each converted to the type that it is meant as."""

import re
from typing import Any

import pandas as pd
import pyarrow as pa

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.checks import identifiers, unnamed_counts, unsupported
from kernrisk.inputs.formula.parsing import Formula
from kernrisk.inputs.names import bad_values, listing, refuse_values
from kernrisk.inputs.options import Reading
from kernrisk.inputs.readers.cells import as_text, per_distinct
from kernrisk.inputs.readers.value_labels import codes_of
from kernrisk.inputs.readers.values import to_flags, to_labels, to_numbers
from kernrisk.inputs.time import times
from kernrisk.inputs.time.dates import first_years, looks_like_dates

_DURATION = re.compile(
    r"(surv(ival)?|os|pfs|dfs|fu|followup|event)?(time|days|weeks|months|years|duration)"
    r"(to\w+|survived)?|surv(ival)?|followup|tte"
)
_CASES_ALONE = "For cases alone, with their dates, use `kernrisk scan`."
_NEGATION = r"(?:no|not|non|without|never)[ _-]+"


def read_outcome(
    column: pd.Series,
    case_label: object,
    frame: pd.DataFrame | None = None,
    cautions: list[str] | None = None,
) -> pd.Series:
    """1 for a case, 0 for a control, or missing. `frame` may show what else the column is."""
    if case_label is not None:
        return _match_label(column, str(case_label))
    if column.dtype.kind in "biuf" and ((column == 0) | (column == 1)).fillna(True).all():
        return column.astype(float)
    flags, text = to_flags(column, strict=False), as_text(column)
    unread = flags.isna() & text.notna()
    if not unread.any():
        return flags.astype(float)
    labels = text.dropna().unique()
    if len(labels) == 1:
        raise unsupported.cases_alone(f"Column {column.name!r} is {labels[0]!r} in every row.")
    if len(labels) == 2 and (case := _evident_case(*labels) or _evident_case(*labels[::-1])):
        if cautions is not None:
            cautions.append(
                f"In column {column.name!r}, {case!r} was taken to mark the cases. If it does not, "
                f"give {Option('case_label')}."
            )
        return _match_label(column, case)
    numbers = to_numbers(text, decimal=column.attrs.get("decimal") or ".", strict=False)
    if numbers.count() == text.count() and numbers.min() >= 0:
        _refuse_amounts(numbers, unread, pd.DataFrame() if frame is None else frame)
    raise bad_values(
        text,
        unread,
        "marks neither a case nor a control",
        "Use 1/0, yes/no, TRUE/FALSE or case/control, or name the cases' label with ",
        *(Option("case_label"), ". For counts, name their ", Option("population"), "."),
    )


def _evident_case(one: str, other: str) -> str | None:
    """`one`, where the two labels leave no doubt: Asthma against No asthma, or against Control."""
    a, b = one.casefold(), other.casefold()
    negated = re.fullmatch(_NEGATION + re.escape(a), b) or b == f"un{a}"
    coded = re.match(r"\W?1\W+[^\W\d]", a) and re.match(r"\W?0\W+[^\W\d]", b)
    against_control = b in ("control", "controls") and not re.search("unknown|missing|^\\d", a)
    return one if coded or against_control or (negated and "control" not in a) else None


def _refuse_amounts(numbers: pd.Series, beyond: pd.Series, frame: pd.DataFrame) -> None:
    """Say what an outcome of other numbers than 0 and 1 is, unless it may be two codes."""
    if _DURATION.fullmatch(unnamed_counts.letters_of(numbers.name)):
        raise unsupported.survival_times(
            f"Column {numbers.name!r} seems to hold times to an event."
        )
    advice = unnamed_counts.advise_counts(numbers, frame, counted=True)
    if numbers.nunique() <= 2 and not (advice or unnamed_counts.names_counts(numbers.name)):
        return
    advice = advice or (
        *("If it counts cases, name the people at risk with ", Option("population")),
        *(" or the expected counts with ", Option("expected")),
    )
    rest: tuple[object, ...] = (f". {_CASES_ALONE}",)
    if numbers.nunique() <= 3:
        rest = (". If it holds codes, name the cases' with ", Option("case_label"), ".")
    elif len(advice) == 1 or "looks like" in str(advice[0]):
        rest = (".",)
    elif numbers.min() > 0:
        rest = (f". {_CASES_ALONE} Survival times cannot be analysed.",)
    shown = as_text(numbers).str.removesuffix(".0")
    raise bad_values(shown, beyond, "is neither 0 nor 1", *advice, *rest)


def _match_label(column: pd.Series, case_label: str) -> pd.Series:
    text = as_text(column)
    labels = text.str.casefold().str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    wanted, found = case_label.strip().casefold().removesuffix(".0"), labels.dropna().unique()
    if wanted not in found:
        codes = codes_of(column) or {}
        coded = {
            str(c).removesuffix(".0").casefold(): n.strip().casefold() for n, c in codes.items()
        }
        wanted = coded.get(wanted, wanted)
    if wanted not in found or len(found) > 2:
        raise InputError(
            *("With ", Option("case_label", case_label)),
            f", column {text.name!r} must hold that label and one other, but it holds "
            f"{listing(text.dropna().unique())}.",
        )
    return (labels == wanted).astype(float).where(labels.notna())


def read_counts(column: pd.Series, decimal: str | None) -> pd.Series:
    """Numbers. A yes or a no counts 1 or 0."""
    if column.dtype.kind not in "biuf" and to_flags(column.dropna().head(20), strict=False).count():
        flags = to_flags(column, strict=False)
        if flags.count() == as_text(column).count():
            return flags.astype(float)
    return to_numbers(column, decimal=decimal)


def _read_if_numbers(column: pd.Series, decimal: str | None) -> tuple[pd.Series, float]:
    """The cells that are numbers, and their share of those that are filled."""
    numbers = to_numbers(column, decimal=decimal, strict=False)
    if numbers.count() == column.count():
        return numbers, 1
    cells = as_text(column).count()
    return numbers, numbers.count() / cells if cells else 1


def read_predictor(
    column: pd.Series, formula: Formula, name: str, decimal: str | None, cautions: list[str]
) -> pd.Series:
    """Numbers, 1/0 for yes/no, or categories. One stray word never makes numbers categories."""
    if isinstance(column.dtype, pd.ArrowDtype) and hasattr(column.dtype.pyarrow_dtype, "ordered"):
        return pd.Series(pa.array(column).to_pandas().array, column.index, name=column.name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = codes_of(column)
        if not (codes and formula.computes_with(name)) or formula.quotes(codes):
            return column
        # As in Stata, arithmetic on a labelled column is on its codes.
        column = pd.Series(column.map(codes).tolist(), column.index, name=column.name)
    if column.dtype.kind == "m":
        return column / pd.Timedelta(days=1)
    declared = name in formula.categorical
    # A long column of a few words shows by them alone that it holds no number.
    few = column.drop_duplicates() if column.head(1000).nunique() < 30 else column
    words = few is not column and _read_if_numbers(few, decimal)[1] == 0
    numbers, share = (column, 0.0) if words else _read_if_numbers(column, decimal)
    if declared and share == 1 and column.dtype.kind == "O":
        share = float(_loses_no_label(as_text(column), numbers))
    if share == 1 or (share > 0.5 and not declared):
        try:
            numbers = numbers if share == 1 else to_numbers(column, decimal=decimal)
        except InputError as error:
            raise InputError(f"{error} If they are categories, write C({name}).") from None
        whole = declared and (numbers.dropna() % 1 == 0).all() and numbers.abs().max() < 2**53
        return numbers.astype("Int64").astype("category") if whole else numbers
    text, labels = as_text(column), as_text(few).dropna().drop_duplicates()
    if to_flags(labels, strict=False).notna().all() and not formula.quotes(labels[:3]):
        flags = to_flags(column, strict=False)
        return flags.astype("Int64").astype("category") if declared else flags.astype(float)
    if not declared and len(labels) > 12 and first_years(text) is None and looks_like_dates(text):
        raise InputError(
            f"Column {column.name!r} holds dates, which cannot be a term. Name it with ",
            Option("time"),
            ", or add a numeric column such as the year.",
        )
    return _categories(text, cautions)


def _categories(text: pd.Series, cautions: list[str]) -> pd.Series:
    labels = to_labels(text)
    respelled = text.notna() & (labels != text)
    if respelled.any():
        pairs = zip(text[respelled], labels[respelled], strict=True)
        merged = sorted({f"{old!r} as {new!r}" for old, new in pairs})
        cautions.append(
            f"Column {text.name!r} has labels that differ only in case or spacing. They were "
            f"merged: {listing(merged, quote=False)}. Rename any that are really different."
        )
    return labels.astype(pd.CategoricalDtype(sorted(labels.dropna().unique(), key=str.casefold)))


def read_strata(
    column: pd.Series, decimal: str | None, cautions: list[str] | None = None
) -> pd.Series:
    """Identifiers are text, so 1.1 and 1.10 are two. They become numbers where that loses none."""
    if column.dtype.kind in "iu" and column.abs().max() >= 2**53:
        return to_labels(column)
    numbers, share = _read_if_numbers(column, decimal or column.attrs.get("decimal") or ".")
    numeric = share == 1 and numbers.abs().max() < 2**53
    cautions = [] if cautions is None else cautions
    if numeric and column.dtype.kind in "biu":
        return numbers
    text = as_text(column)
    cautions += identifiers.damage_cautions(text)
    if numeric and column.dtype.kind == "f":
        return numbers
    read = numbers if numeric and _loses_no_label(text, numbers) else to_labels(column)
    return identifiers.merged_or_apart(text, read, cautions)


def _loses_no_label(text: pd.Series, numbers: pd.Series) -> bool:
    """A spreadsheet turns 01 into 1, and a data frame 1 into 1.0, so those are still one."""
    labels = text.dropna().drop_duplicates()
    return len(labels) == numbers.nunique() or labels.str.fullmatch(r"-?\d+([.,]0)?").all()


def read_times(column: pd.Series, reading: Reading, cautions: list[str] | None = None) -> pd.Series:
    return times.read_times(column, reading, [] if cautions is None else cautions)


def read_as_fitted(
    column: pd.Series,
    levels: list[Any] | None,
    decimal: str | None,
    labels: dict[str, Any] | None = None,
) -> pd.Series:
    """A new table's predictor as the numbers, or the `levels`, that a fit had.

    Where the fit's column had value `labels`, a label and its code stand for one another.
    """
    labels = labels or {}
    numeric = all(isinstance(level, int | float) for level in levels or ())
    if labels and numeric and column.dtype.kind == "O":
        column = as_text(column).replace({label: str(code) for label, code in labels.items()})
    if column.dtype.kind == "m":
        column = column / pd.Timedelta(days=1)
    if levels is None:
        years = first_years(as_text(column)) if column.dtype.kind == "O" else None
        return read_counts(column, decimal) if years is None else years
    if numeric:
        cells = read_counts(column, decimal)
        codes = cells.map({float(level): code for code, level in enumerate(levels)})
    else:
        cells, exact = as_text(column), {str(level): code for code, level in enumerate(levels)}
        loose = {_loosely(code): exact[label] for label, code in labels.items() if label in exact}
        loose |= {_loosely(label): position for label, position in exact.items()}
        codes = column.astype(cells.dtype).map(exact).astype(float)
        codes = codes.fillna(per_distinct(cells, lambda some: some.map(_loosely).map(loose)))
    fix = f"The fit's levels are {listing(levels, 8)}."
    refuse_values(column, codes.isna() & cells.notna(), "has a level that the fit lacks", fix)
    values = pd.Categorical.from_codes(codes.fillna(-1).astype(int), levels)
    return pd.Series(values, column.index, name=column.name)


def _loosely(label: object) -> str:
    return " ".join(str(label).casefold().split()).removesuffix(".0")
