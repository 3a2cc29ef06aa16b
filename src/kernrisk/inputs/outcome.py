"""The outcome of each row: a case or a control, or a count of cases among so many people."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs import variables
from kernrisk.inputs.checks import unsupported
from kernrisk.inputs.formula.parsing import Formula
from kernrisk.inputs.names import find_column, name_key, refuse_values
from kernrisk.inputs.options import Reading


@dataclass(frozen=True, eq=False)
class Outcome:
    """`trials` is None where each row is one person. `sources` are the columns read."""

    cases: pd.Series
    trials: pd.Series | None
    sources: list[pd.Series]

    @property
    def controls(self) -> pd.Series:
        return (1 if self.trials is None else self.trials) - self.cases

    def take(self, rows: pd.Index) -> "Outcome":
        trials = None if self.trials is None else self.trials.loc[rows]
        return Outcome(self.cases.loc[rows], trials, [])


def read_response(
    frame: pd.DataFrame, formula: Formula, reading: Reading, cautions: list[str]
) -> Outcome:
    if formula.counts:
        if reading.population is not None:
            raise InputError("Give cbind(cases, controls) or ", Option("population"), ", not both.")
        columns = [frame[find_column(frame, name)] for name in formula.outcome_columns]
        counts = {column.name: variables.read_counts(column, reading.decimal) for column in columns}
        known = pd.DataFrame(counts, frame.index)
        cases, others = (side.values(known) for side in formula.counts)
        return _from_two_counts(cases, others, [*counts.values()])
    column = frame[_find_outcome(frame, str(formula.response))]
    population, controls = reading.population, None
    if population is None:
        population, controls = frame.attrs.get("population"), frame.attrs.get("controls")
    if population is None and controls is None:
        cases = variables.read_outcome(column, reading.case_label, frame, cautions)
        return Outcome(cases, None, [cases])
    if reading.case_label is None:
        cases = variables.read_counts(column, reading.decimal)
    else:
        cases = variables.read_outcome(column, reading.case_label)
    name = find_column(frame, str(controls if population is None else population))
    other = variables.read_counts(frame[name], reading.decimal)
    if other.name == cases.name:
        raise unsupported.cases_alone(
            f"Column {cases.name!r} is both the cases and the population."
        )
    if population is None:
        return _from_two_counts(cases, other, [cases, other])
    _refuse_weights(cases, other)
    _refuse_negative(cases, other)
    refuse_values(
        cases,
        cases > other,
        f"is above its population {other.name!r}",
        "The population includes the cases. Correct those rows, or count person-time in a smaller "
        "unit.",
    )
    return Outcome(cases, other, [cases, other])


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
