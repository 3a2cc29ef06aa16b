"""The outcome, predictors and times of a table, each converted to the type that it is meant as."""

import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs.cells import as_text
from kernrisk.inputs.dates import looks_like_dates
from kernrisk.inputs.formula import Formula
from kernrisk.inputs.names import listing, refuse_values
from kernrisk.inputs.options import Reading
from kernrisk.inputs.values import to_dates, to_flags, to_labels, to_numbers

_SERIALS = (20_000, 60_000)  # 1954 to 2064


def read_outcome(column: pd.Series, case_label: object) -> pd.Series:
    """1 for a case, 0 for a control, or missing."""
    text = as_text(column)
    if case_label is not None:
        return _match_label(text, str(case_label))
    flags = to_flags(column, strict=False)
    refuse_values(
        text,
        flags.isna() & text.notna(),
        "marks neither a case nor a control",
        "Use 1/0, yes/no, TRUE/FALSE or case/control, or name the cases' label with --case-label.",
    )
    return flags.astype(float)


def _match_label(text: pd.Series, case_label: str) -> pd.Series:
    labels = text.str.casefold().str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    wanted, found = case_label.strip().casefold().removesuffix(".0"), labels.dropna().unique()
    if wanted not in found or len(found) > 2:
        raise InputError(
            f"With --case-label {case_label!r}, column {text.name!r} must hold that label and "
            f"one other, but it holds {listing(text.dropna().unique())}."
        )
    return (labels == wanted).astype(float).where(labels.notna())


def _share_of_numbers(column: pd.Series, decimal: str | None) -> float:
    cells = as_text(column).notna().sum()
    return to_numbers(column, decimal=decimal, strict=False).notna().sum() / cells if cells else 1


def read_predictor(
    column: pd.Series, formula: Formula, name: str, decimal: str | None, cautions: list[str]
) -> pd.Series:
    """Numbers, 1/0 for yes/no, or categories. One stray word never makes numbers categories."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if column.dtype.kind == "m":
        return column / pd.Timedelta(days=1)
    declared = name in formula.categorical
    share = _share_of_numbers(column, decimal) if column.dtype.kind not in "biuf" else 1
    if share == 1 or (share > 0.5 and not declared):
        try:
            numbers = to_numbers(column, decimal=decimal)
        except InputError as error:
            raise InputError(f"{error} If they are categories, write C({name}).") from None
        whole = declared and (numbers.dropna() % 1 == 0).all() and numbers.abs().max() < 2**53
        return numbers.astype("Int64").astype("category") if whole else numbers
    text = as_text(column)
    flags = to_flags(column, strict=False)
    quoted = any(f"{q}{label}{q}" in formula.text for label in text.unique()[:3] for q in "'\"")
    if (flags.notna() == text.notna()).all() and not quoted:
        return flags.astype("Int64").astype("category") if declared else flags.astype(float)
    if not declared and text.nunique() > 12 and looks_like_dates(text):
        raise InputError(
            f"Column {column.name!r} holds dates, which cannot be a term. Name it with --time, "
            "or add a numeric column such as the year."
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


def read_strata(column: pd.Series, decimal: str | None) -> pd.Series:
    """Numbers where all are, so that 01 and 1 are one stratum; otherwise labels."""
    if _share_of_numbers(column, decimal) == 1:
        numbers = to_numbers(column, decimal=decimal)
        if numbers.abs().max() < 2**53:
            return numbers
    return to_labels(column)


def read_times(column: pd.Series, reading: Reading) -> pd.Series:
    """Numbers as they are, and anything else as dates. 20240131 is a date."""
    if column.dtype.kind == "m":
        return column / pd.Timedelta(days=1)
    if column.dtype.kind == "M" or _share_of_numbers(column, reading.decimal) <= 0.5:
        return to_dates(column, day_first=reading.day_first)
    numbers = to_numbers(column, decimal=reading.decimal)
    known = numbers.dropna()
    # A spreadsheet shows a date as its serial number once the cell loses its format.
    if "date" in str(column.name).lower() and len(known) and known.between(*_SERIALS).all():
        return to_dates(numbers)
    if len(known) and known.between(18000101, 20991231).all() and (known % 1 == 0).all():
        dates = to_dates(numbers.astype("Int64"), strict=False)
        if dates.notna().sum() > 0.9 * len(known):
            return to_dates(numbers.astype("Int64"))
    return numbers
