"""The design matrix of a table, refused unless every coefficient has a finite estimate."""

from contextlib import suppress

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs import sets
from kernrisk.inputs.checks import diagnosis
from kernrisk.inputs.formula.parsing import Design, Formula
from kernrisk.inputs.names import find_column
from kernrisk.inputs.outcome import Outcome
from kernrisk.model import Sample, fit_logistic
from kernrisk.model.matched import fit_conditional

# A model that this many rows with cases and as many without can estimate, all the rows can.
_ENOUGH_ROWS = 20_000


def estimable_design(
    formula: Formula,
    predictors: pd.DataFrame,
    outcome: Outcome,
    strata: np.ndarray | None,
    cautions: list[str],
) -> tuple[Design, np.ndarray]:
    declared = {find_column(predictors, name) for name in formula.categorical}
    factors = [name for name, c in predictors.items() if name in declared or c.dtype == "category"]
    counts = outcome.cases.to_numpy(), outcome.controls.to_numpy()
    if outcome.trials is not None:
        diagnosis.check_levels_are_peopled(predictors, outcome.trials)
    of_sets = sets.factor_of_sets(predictors[factors], *counts)
    try:
        design, matrix = formula.learn(predictors)
        telling = counts[0] + counts[1] > 0
        within = strata if formula.sets else None
        if within is not None:
            telling &= sets.mixed_groups(within, *counts)[within]
        if len(matrix.columns) > 1 or len(matrix) < 3:
            _check_estimable(matrix, predictors, outcome, within, np.flatnonzero(telling))
    except InputError as error:
        if of_sets is None:
            raise
        raise InputError(f"{of_sets} As written, it cannot be fitted. {error}") from None
    if of_sets is not None:
        # This says all that the caution on small strata would.
        cautions[:] = [caution for caution in cautions if "look like matched sets" not in caution]
        cautions.append(of_sets)
    return design, matrix.to_numpy()


def _check_estimable(
    matrix: pd.DataFrame,
    predictors: pd.DataFrame,
    outcome: Outcome,
    within: np.ndarray | None,
    rows: np.ndarray,
) -> None:
    """Refuse collinear or separating terms. `rows` are those that inform the coefficients."""
    if within is None and len(rows) > 4 * _ENOUGH_ROWS:
        has_cases = outcome.cases.to_numpy()[rows] > 0
        some = [
            part[:: 1 + len(part) // _ENOUGH_ROWS] for part in (rows[has_cases], rows[~has_cases])
        ]
        with suppress(ValueError):
            return _check_estimable(matrix, predictors, outcome, None, np.concatenate(some))
    matrix, outcome = matrix.iloc[rows], outcome.take(matrix.index[rows])
    within = None if within is None else within[rows]
    diagnosis.check_collinearity(matrix, within)
    nowhere = np.zeros((len(rows), 2))
    sample = Sample(outcome.cases, matrix, nowhere, strata=within, trials=outcome.trials)
    fitted = fit_logistic(sample) if within is None else fit_conditional(sample)
    if not fitted.converged:
        predictors = predictors.iloc[rows]
        raise diagnosis.separation(outcome.cases, predictors, matrix, fitted, outcome.trials)
