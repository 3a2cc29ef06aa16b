"""The outcome of each row: a case or a control, or a count against people or expected cases."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs import suppressed, variables
from kernrisk.inputs.checks import unsupported
from kernrisk.inputs.expected import check_expected, logarithm_cautions, read_offsets, trials_for
from kernrisk.inputs.formula.parsing import Formula
from kernrisk.inputs.names import find_column, name_key, refuse_values
from kernrisk.inputs.options import Reading

# What a ratio compares: odds against controls, risks in a population, or rates against expected
# cases. Cases alone have none.
Measure = Literal["odds", "risk", "standardised", "cases"]
# Above this risk, binomial counts vary noticeably less than Poisson ones.
_COMMON = 0.05


@dataclass(frozen=True, eq=False)
class Outcome:
    """`trials` is None where each row is one person. `sources` are the columns read.

    Poisson counts have `expected` cases, and `trials` in proportion. Where counts are suppressed,
    `bounds` has their `low` and `high`, and `cases` the middle of the two.
    """

    cases: pd.Series
    trials: pd.Series | None
    sources: list[pd.Series]
    expected: pd.Series | None = None
    bounds: pd.DataFrame | None = None
    measure: Measure = "odds"

    @property
    def controls(self) -> pd.Series:
        return (1 if self.trials is None else self.trials) - self.cases

    def take(self, rows: pd.Index) -> "Outcome":
        cases, trials, expected, bounds = (
            None if part is None else part.loc[rows]
            for part in (self.cases, self.trials, self.expected, self.bounds)
        )
        if expected is not None:
            trials = trials_for(cases, expected)
        if bounds is not None and bounds["high"].isna().all():
            bounds = None
        return Outcome(cases, trials, [], expected, bounds, self.measure)


def read_response(
    frame: pd.DataFrame, formula: Formula, reading: Reading, cautions: list[str]
) -> Outcome:
    _refuse_rival_designs(formula, reading)
    if frame.attrs.get("model") == "permutation" and not (reading.population or reading.expected):
        raise unsupported.cases_alone("The files hold cases and no population.")
    if formula.counts:
        columns = [frame[find_column(frame, name)] for name in formula.outcome_columns]
        counts = {column.name: _read_seen(column, reading) for column in columns}
        known = pd.DataFrame(counts, frame.index)
        cases, others = (side.values(known) for side in formula.counts)
        return _from_two_counts(cases, others, [*counts.values()])
    column = frame[_find_outcome(frame, str(formula.response))]
    stated = reading.population is not None or reading.expected is not None or formula.offsets
    options = vars(reading) if stated else frame.attrs
    if formula.offsets or options.get("expected") is not None:
        return _against_expected(column, frame, formula, options.get("expected"), reading, cautions)
    if options.get("population") is not None:
        return _among_people(column, frame, options["population"], reading, cautions)
    if options.get("controls") is not None:
        cases = _read_seen(column, reading)
        others = _read_beside(cases, frame, options["controls"], reading)
        return _from_two_counts(cases, others, [cases, others])
    if reading.case_label is None:
        suppressed.refuse_withheld(column, only_among_counts=True)
    cases = variables.read_outcome(column, reading.case_label, frame, cautions)
    return Outcome(cases, None, [cases])


def read_cases_alone(frame: pd.DataFrame, formula: Formula, reading: Reading) -> Outcome:
    """Each row is one case, or as many as the formula's left side counts. None is at risk."""
    cases = pd.Series(1.0, frame.index, name="cases")
    if formula.response is not None:
        cases = _read_seen(frame[find_column(frame, formula.response)], reading)
        _refuse_negative(cases)
    return Outcome(cases, trials_for(cases, cases), [cases], cases, measure="cases")


def _refuse_rival_designs(formula: Formula, reading: Reading) -> None:
    designs = {
        "cbind(cases, controls)": bool(formula.counts),
        Option("population"): reading.population is not None,
        Option("expected"): reading.expected is not None,
        "an offset in the formula": bool(formula.offsets),
    }
    if len(given := [design for design, used in designs.items() if used]) > 1:
        raise InputError("Give ", given[0], " or ", given[1], ", not both.")


def _read_seen(column: pd.Series, reading: Reading) -> pd.Series:
    suppressed.refuse_withheld(column)
    return variables.read_counts(column, reading.decimal)


def _read_cases(
    column: pd.Series, reading: Reading, cautions: list[str]
) -> tuple[pd.Series, pd.DataFrame | None]:
    if reading.case_label is not None:
        return variables.read_outcome(column, reading.case_label), None
    return suppressed.read_cases(column, reading, cautions)


def _read_beside(cases: pd.Series, frame: pd.DataFrame, name: str, reading: Reading) -> pd.Series:
    other = variables.read_counts(frame[find_column(frame, str(name))], reading.decimal)
    if other.name == cases.name:
        raise unsupported.cases_alone(
            f"Column {cases.name!r} is both the cases and the population."
        )
    return other


def _among_people(
    column: pd.Series, frame: pd.DataFrame, name: str, reading: Reading, cautions: list[str]
) -> Outcome:
    cases, bounds = _read_cases(column, reading, cautions)
    people = _read_beside(cases, frame, name, reading)
    _refuse_weights(cases, people)
    _refuse_negative(cases, people)
    if bounds is not None:
        cases, bounds = suppressed.at_most(cases, bounds, people)
    refuse_values(
        cases,
        cases > people,
        f"is above its population {people.name!r}",
        "The population includes the cases. Correct those rows, or if the column holds expected "
        "cases or person-time, name it with ",
        *(Option("expected"), "."),
    )
    suppressed.check_empty_counts(cases, people, reading, cautions)
    if (people % 1 > 0).mean() > 0.5 and cases.sum() > _COMMON * people.sum():
        cautions.append(
            f"Column {people.name!r} is not in whole people, yet {cases.sum() / people.sum():.0%} "
            "of them would be cases. If it is in thousands, or is person-time, name it with "
            f"{Option('expected')}: as a population it makes the p-values too small."
        )
    return Outcome(cases, people, [cases, people], bounds=bounds, measure="risk")


def _against_expected(
    column: pd.Series,
    frame: pd.DataFrame,
    formula: Formula,
    name: str | None,
    reading: Reading,
    cautions: list[str],
) -> Outcome:
    cases, bounds = _read_cases(column, reading, cautions)
    if name is None:
        expected, sources = read_offsets(frame, formula, reading.decimal)
    else:
        expected = _read_beside(cases, frame, name, reading)
        sources = [expected]
    _refuse_negative(cases)
    if bounds is not None:
        cases, bounds = suppressed.at_most(cases, bounds, expected.where(expected == 0))
    check_expected(cases, expected, formula)
    cautions += [] if name is None else logarithm_cautions(cases, expected)
    suppressed.check_empty_counts(cases, expected, reading, cautions)
    trials = trials_for(cases, expected)
    return Outcome(cases, trials, [cases, *sources], expected, bounds, "standardised")


def _find_outcome(frame: pd.DataFrame, name: str) -> str:
    try:
        return find_column(frame, name)
    except InputError as error:
        if "/" in name:
            raise InputError(
                f"{error} For a rate, put the count alone on the left, and name its ",
                *(Option("population"), "."),
            ) from None
        if re.match(r"There is no column '[^']*'\. The columns", str(error)):
            raise unsupported.cases_alone(f"{error} Is every row a case?") from None
        raise


def _from_two_counts(cases: pd.Series, controls: pd.Series, sources: list[pd.Series]) -> Outcome:
    _refuse_negative(cases)
    fix = "No count is below zero, and no row has more cases than its population."
    refuse_values(controls, controls < 0, "is negative", fix)
    known = np.logical_and.reduce([np.isfinite(column) for column in sources])
    for side in (cases, controls):
        refuse_values(side, ~np.isfinite(side) & known, "is not finite", "Correct those rows.")
    return Outcome(cases, cases + controls, sources)


def _refuse_negative(*counts: pd.Series) -> None:
    for count in counts:
        fix = "Correct those cells, or empty them if they are codes for missing."
        refuse_values(count, count < 0, "is negative", fix)


def _refuse_weights(cases: pd.Series, population: pd.Series) -> None:
    name = name_key(population.name)
    weighs = unsupported.SURVEY_WEIGHTS.fullmatch(name) or re.fullmatch("weights?|wg?t", name)
    if weighs and cases.dropna().isin([0, 1]).all():
        raise unsupported.survey_weights(f"Column {population.name!r} seems to hold weights.")
