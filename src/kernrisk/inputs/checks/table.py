"""Noticing a table that parses, but whose numbers are not what the fit takes them for."""

import pandas as pd

from kernrisk.inputs.checks.missing_codes import code_cautions, count_code_cautions
from kernrisk.inputs.checks.panels import absent_zeros, as_panel, moving_sums, running_totals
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
    counts = [cases] if sizes is None or sizes.name == cases.name else [cases, sizes]
    cautions += count_code_cautions(pd.concat(counts, axis=1))
    panel = as_panel(frame, cases, places, times)
    found = running_totals(panel, cases) or moving_sums(panel, cases, sizes)
    if not found and sizes is not None:
        found = absent_zeros(panel, cases, sizes)
    return [*cautions, found] if found else cautions
