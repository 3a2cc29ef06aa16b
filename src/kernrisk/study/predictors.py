"""The paper's predictors (section 2.3), standardised on the pool of eligible school-years."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs.formula.parsing import parse_formula
from kernrisk.study.schools import LEVELS

TERM_LABELS = {
    "Intercept": "Intercept",
    "log_enrolment": "Log enrolment",
    "male": "Proportion male",
    "level_middle": "Middle school",
    "level_high": "High school",
    "level_other": "Other level",
    "white": "Proportion White",
    "white_squared": "Proportion White, squared",
    "deprivation": "Deprivation",
    "deprivation_squared": "Deprivation, squared",
}
PAPER_FORMULA = "case ~ " + " + ".join(list(TERM_LABELS)[1:])
FORMULA_COLUMNS = (*list(TERM_LABELS)[1:], "enrolment", "level", "year")

# For each numeric predictor, its `mean` and `sd`.
Scaling = Mapping[str, Mapping[str, float]]


def check_formula(text: str) -> None:
    formula = parse_formula(text)
    if formula.response not in (None, "case"):
        raise InputError(f"the left side must be case, not {formula.response!r}")
    for column in formula.columns:
        if column not in FORMULA_COLUMNS:
            raise InputError(f"there is no predictor {column!r}; use {', '.join(FORMULA_COLUMNS)}")


def _numeric(frame: pd.DataFrame) -> dict[str, pd.Series]:
    unlogged = {name: frame[name] for name in ("male", "white", "deprivation")}
    return {"log_enrolment": np.log(frame["enrolment"]), **unlogged}


def find_scaling(pool: pd.DataFrame) -> Scaling:
    return {
        name: {"mean": float(values.mean()), "sd": float(values.std()) or 1.0}
        for name, values in _numeric(pool).items()
    }


def standardise(frame: pd.DataFrame, scaling: Scaling) -> pd.DataFrame:
    """The columns that a study's formula may name. A square is that of the standardised value."""
    columns = {
        name: (values - scaling[name]["mean"]) / scaling[name]["sd"]
        for name, values in _numeric(frame).items()
    }
    for name in ("white", "deprivation"):
        columns[f"{name}_squared"] = columns[name] ** 2
    for level in LEVELS.categories[1:]:
        columns[f"level_{level.lower()}"] = (frame["level"] == level).astype(float)
    unchanged = {name: frame[name] for name in ("enrolment", "year")}
    return pd.DataFrame(columns | unchanged | {"level": frame["level"].astype(LEVELS)})


def check_estimable(
    text: str, cases: pd.DataFrame, sample: pd.DataFrame, scaling: Scaling
) -> list[str]:
    """The design's terms, after checking that the cases and the pool can estimate each."""
    design = parse_formula(text).design(standardise(sample, scaling))
    of_cases, of_pool = (design.matrix(standardise(rows, scaling)) for rows in (cases, sample))
    for count, term in enumerate(of_pool.columns, start=1):
        if np.linalg.matrix_rank(of_pool.iloc[:, :count]) < count:
            problem = "is constant in the pool, or follows from the terms before it"
        elif not of_cases[term].any():
            problem = "applies to no case, so its odds ratio would be zero"
        else:
            continue
        raise InputError(
            f"The term {term!r} {problem}. Leave it out of formula in the study file, "
            f'which is now "{text}".'
        )
    return list(of_pool.columns)
