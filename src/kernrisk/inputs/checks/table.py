"""Noticing a table that parses, but whose numbers are not what the fit takes them for."""

import pandas as pd

from kernrisk.inputs.checks.missing_codes import code_cautions
from kernrisk.inputs.checks.panels import absent_zeros, as_panel, running_totals
from kernrisk.inputs.checks.rates import rate_as_count


def check_table(
    frame: pd.DataFrame,
    cases: pd.Series,
    sizes: pd.Series | None,
    predictors: pd.DataFrame,
    places: pd.DataFrame,
    times: pd.Series | None,
) -> list[str]:
    """Warnings about the rows of `cases`. `sizes` are their populations or expected counts."""
    cautions = code_cautions(predictors)
    if cases.empty or (sizes is None and cases.max() <= 1):
        return cautions
    if sizes is not None and (rate := rate_as_count(frame, cases, sizes.loc[cases.index])):
        return [*cautions, rate]
    panel = as_panel(frame, cases, places, times)
    found = running_totals(panel, cases) or (sizes is not None and absent_zeros(panel, cases))
    return [*cautions, found] if found else cautions
