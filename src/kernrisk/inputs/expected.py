"""Poisson counts against expected cases or person-time, as the limit of the binomial.

A row becomes very many trials with a very small chance each, and an offset that undoes the
scale. One likelihood then serves every design, and agrees with Poisson's to about six figures.
"""

import re

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs import variables
from kernrisk.inputs.formula.parsing import Formula
from kernrisk.inputs.names import bad_values, find_column, name_key, refuse_values

_TRIALS_PER_CASE = 1e6
# Even a row with far more cases than expected has this many trials for each.
_LEAST_TRIALS_PER_CASE = 1e3
_LOG_LIMIT = 60
_OTHER_BASE = re.compile(r"^(np\.)?log(2|10)\([^()]*\)$")
_NAMED_AS_LOG = re.compile(r"(log|ln)(e|exp\w*|pop\w*|py\w*|person\w*|offset|births|n)?")


def trials_for(cases: pd.Series, expected: pd.Series) -> pd.Series:
    """Whole numbers in proportion to `expected`, whatever its scale."""
    known = np.isfinite(cases) & np.isfinite(expected)
    scale = _TRIALS_PER_CASE * max(cases[known].sum(), 1) / (expected[known].sum() or 1)
    least = np.ceil(_LEAST_TRIALS_PER_CASE * cases.fillna(0)).clip(lower=1)
    return (expected * scale).round().clip(lower=least).mask(expected == 0, 0)


def offset_for(expected: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """With it a row's mean is its expected cases times exp(Xβ), as in Poisson regression."""
    usual = np.full(len(trials), expected.sum() / trials.sum())
    return np.log(np.divide(expected, trials, usual, where=trials > 0))


def read_offsets(
    frame: pd.DataFrame, formula: Formula, decimal: str | None
) -> tuple[pd.Series, list[pd.Series]]:
    """The expected cases that the formula's offsets amount to, and the columns that they use."""
    names = [find_column(frame, name) for term in formula.offsets for name in term.columns]
    known = pd.DataFrame({n: variables.read_counts(frame[n], decimal) for n in names}, frame.index)
    if other := next((term for term in formula.offsets if _OTHER_BASE.search(term.text)), None):
        raise InputError(
            f"An offset is a natural logarithm, so offset({other.text}) would not keep the cases "
            "in proportion. Write it with log()."
        )
    logs = sum(term.values(known) for term in formula.offsets)
    assert isinstance(logs, pd.Series)
    written = " + ".join(f"offset({term.text})" for term in formula.offsets)
    unread = ~(logs < np.inf) & np.isfinite(known).all(axis=1)
    if unread.any():
        culprit = next((c for _, c in known.items() if (c[unread] <= 0).any()), known[names[0]])
        fix = "Expected cases and person-time cannot be negative. Correct those rows."
        raise bad_values(culprit, unread, f"leaves {written} without a value", fix)
    if (logs[np.isfinite(logs)].abs() > _LOG_LIMIT).any():
        raise unlogged(formula)
    return np.exp(logs).rename(written), [column for _, column in known.items()]


def check_expected(cases: pd.Series, expected: pd.Series, formula: Formula) -> None:
    fix = "If it holds logarithms, write it as offset(column) in the formula."
    refuse_values(expected, expected < 0, "is negative", fix)
    refuse_values(
        cases,
        (cases > 0) & (expected == 0),
        f"has cases where {expected.name!r} expects none",
        "Give the expected counts more decimals, or merge those rows with others.",
    )
    if len(formula.offsets) == 1 and "log" not in formula.offsets[0].text.casefold():
        _check_logged(cases, expected, formula)


def logarithm_cautions(cases: pd.Series, expected: pd.Series) -> list[str]:
    """Whether a column of expected cases is named as their logarithm, or fits far better as one."""
    known = np.isfinite(cases) & np.isfinite(expected) & (expected > 0)
    cases, values = cases[known], expected[known]
    named = _NAMED_AS_LOG.fullmatch(name_key(expected.name))
    if not len(cases) or values.max() > _LOG_LIMIT:
        return []
    gain = _log_likelihood(cases, np.exp(values)) - _log_likelihood(cases, values)
    if not named and (values.min() < 3 or gain < max(0.15 * cases.sum(), 20)):
        return []
    return [
        f"Column {expected.name!r} looks like a logarithm, but was taken as expected cases. If it "
        f"is one, write offset({expected.name}) in the formula instead."
    ]


def _log_likelihood(cases: pd.Series, expected: pd.Series) -> float:
    return float(cases @ np.log(expected / expected.sum()))


def _check_logged(cases: pd.Series, expected: pd.Series, formula: Formula) -> None:
    """Refuse offset(E) where the cases follow E itself far better than its exponential."""
    known = np.isfinite(cases) & np.isfinite(expected) & (expected > 0)
    cases, expected = cases[known], expected[known]
    if not len(cases) or expected.min() <= 1:
        return
    as_given, as_meant = (_log_likelihood(cases, e) for e in (expected, np.log(expected)))
    # Half a unit of log-likelihood for each case is far beyond what a covariate explains.
    if as_meant - as_given > 0.5 * cases.sum():
        raise unlogged(formula)


def unlogged(formula: Formula) -> InputError:
    return InputError(
        f"The formula's offset({formula.offsets[0].text}) does not seem to be a logarithm. An "
        "offset is added to the log of the rate: for expected cases E, write offset(log(E))."
    )
