"""From a user's table to the model's arrays. No row is left out unless the user asks."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from kernrisk.base.errors import InputError
from kernrisk.geo.projection import Plane
from kernrisk.inputs import diagnosis, variables
from kernrisk.inputs.cells import LARGEST_NUMBER
from kernrisk.inputs.coordinates import X_NAMES, Y_NAMES, Coordinates, at_origin, read_coordinates
from kernrisk.inputs.formula import Formula, parse_formula
from kernrisk.inputs.names import find_column, listing, name_rows, refuse_values
from kernrisk.inputs.options import Reading, check_record_count
from kernrisk.inputs.placement import place
from kernrisk.inputs.tables import read_table
from kernrisk.inputs.values import find_decimal_mark
from kernrisk.inputs.windows import strays
from kernrisk.model import Sample, fit_logistic

_DAY = pd.Timedelta(days=1)
_ORIGIN = "(0, 0), a stand-in for no location,"


@dataclass(frozen=True, eq=False)
class Records:
    """A checked sample, sorted so that not even Monte Carlo draws depend on the table's order.

    `positions` holds each record's row in the table, from 0, and `labels` the table's index.
    With dates, times count days from `epoch`. If `matched`, the sample's strata are matched sets.
    `clusters` numbers the groups for robust errors. `term_labels` gives each of the `terms` in
    words, and `factors` the `terms` of each term of the formula.
    """

    sample: Sample
    terms: list[str]
    positions: np.ndarray
    labels: pd.Index
    plane: Plane
    window: shapely.Geometry
    in_window: np.ndarray
    epoch: pd.Timestamp | None
    matched: bool = False
    clusters: np.ndarray | None = None
    term_labels: dict[str, str] = field(default_factory=dict)
    factors: dict[str, list[str]] = field(default_factory=dict)
    recipe: Any = None

    @property
    def units(self) -> tuple[str | None, str | None]:
        """The units of the two bandwidths; None where it is the column's own."""
        return None if self.plane.crs is None else "km", None if self.epoch is None else "days"


def load_records(
    data: Any, formula_text: str, reading: Reading, exact: bool, cautions: list[str], seed: int = 0
) -> Records:
    formula = parse_formula(formula_text) if isinstance(formula_text, str) else None
    if formula is None or formula.response is None:
        raise InputError("The formula needs its outcome on the left, as in 'case ~ age + smoker'.")
    frame = _load_frame(data, [formula.response, *formula.columns], reading, cautions)
    check_record_count(len(frame), exact)
    labels, frame = frame.index, frame.reset_index(drop=True)

    outcome = variables.read_outcome(
        frame[find_column(frame, formula.response)], reading.case_label
    )
    predictors = _read_predictors(frame, formula, str(outcome.name), reading, cautions)
    coordinates = read_coordinates(frame, reading)
    extras = {}
    if reading.time is not None:
        extras["time"] = variables.read_times(frame[find_column(frame, reading.time)], reading)
    if reading.strata is not None:
        strata = frame[find_column(frame, reading.strata)]
        extras["strata"] = variables.read_strata(strata, reading.decimal)
    columns = [outcome, *(c for _, c in (*predictors.items(), *coordinates.values.items()))]
    complete = _complete_rows([*columns, *extras.values()], coordinates, reading, cautions)

    coordinates = replace(coordinates, values=coordinates.values[complete])
    plane, window, points, in_window = place(coordinates, reading, cautions)
    rows = points.index
    outcome, extras = outcome.loc[rows], {key: part.loc[rows] for key, part in extras.items()}
    diagnosis.check_outcome(outcome, cautions)
    predictors = _levels_in_use(predictors.loc[rows])
    design = formula.matrix(predictors)
    diagnosis.check_collinearity(design)
    epoch = None
    if "time" in extras:
        points["time"], epoch = _time_axis(extras["time"], cautions)
    stratum = _stratum_codes(extras["strata"], outcome) if "strata" in extras else None

    sample, order = _sorted_sample(
        outcome.to_numpy(), design.to_numpy(), points.to_numpy(), stratum
    )
    if not (covariates_only := fit_logistic(sample)).converged:
        raise diagnosis.separation(outcome, predictors, design, covariates_only)
    positions = rows.to_numpy()[order]
    return Records(
        sample, list(design.columns), positions, labels, plane, window, in_window[order], epoch
    )


def _load_frame(data: Any, names: list[str], reading: Reading, cautions: list[str]) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        if data.empty:
            raise InputError("The table has no records.")
        frame = data.copy(deep=False)
        frame.attrs = {"decimal": find_decimal_mark(frame)}
        return frame
    if not isinstance(data, str | Path):
        raise InputError(f"Give a DataFrame or the path of a table, not a {type(data).__name__}.")
    place = X_NAMES + Y_NAMES if reading.x is None else (reading.x, reading.y)
    expect = [*names, *filter(None, (*place, reading.time, reading.strata))]
    frame = read_table(data, expect=expect, sheet=reading.sheet, encoding=reading.encoding)
    if footer := frame.attrs.get("footer"):
        cautions.append(
            f"{len(footer)} line(s) under the table were taken as totals or remarks, not "
            f"records. The first begins {footer[0][:40]!r}."
        )
    return frame


def _read_predictors(
    frame: pd.DataFrame, formula: Formula, outcome: str, reading: Reading, cautions: list[str]
) -> pd.DataFrame:
    predictors = pd.DataFrame(index=frame.index)
    for name in formula.columns:
        column = frame[find_column(frame, name)]
        if column.name == outcome:
            raise InputError(f"The outcome {outcome!r} cannot also be a term of the formula.")
        values = variables.read_predictor(column, formula, name, reading.decimal, cautions)
        predictors[column.name] = values
        guessed = reading.encoding is None and frame.attrs.get("encoding") == "cp1252"
        if guessed and isinstance(values.dtype, pd.CategoricalDtype):
            for label in [s for s in map(str, values.cat.categories) if not s.isascii()][:1]:
                cautions.append(
                    f"The file is not UTF-8, and was read as Windows-1252. If {label!r} in "
                    f"column {column.name!r} looks wrong, name the encoding with --encoding."
                )
    return predictors


def _complete_rows(
    columns: list[pd.Series], coordinates: Coordinates, reading: Reading, cautions: list[str]
) -> pd.Series:
    faults = [(column.name, "missing", column.isna()) for column in columns]
    faults += [
        (c.name, "infinite", c.abs() >= LARGEST_NUMBER) for c in columns if c.dtype.kind == "f"
    ]
    unplaced = at_origin(coordinates)
    faults += [(name, _ORIGIN, unplaced) for name in coordinates.values]
    incomplete = pd.concat([rows for *_, rows in faults], axis=1).any(axis=1)
    # Columns with the same gaps are named together.
    alike: dict[tuple[str, str], list[Any]] = {}
    for name, fault, rows in faults:
        if rows.any():
            alike.setdefault((fault, name_rows(rows)), []).append(name)
    found = "; ".join(
        f"column {names[0]!r} is {fault} in {rows}"
        if len(names) == 1
        else f"columns {listing(names, 8)} are {fault} in {rows}"
        for (fault, rows), names in alike.items()
    )
    if incomplete.all():
        raise InputError(f"No row is complete: {found}. Check the columns that you named.")
    if found and reading.missing == "error":
        raise InputError(
            f"Some records are incomplete: {found}. Fill them in, or leave those rows out with "
            "--missing drop."
        )
    if found:
        cautions.append(f"Left out {incomplete.sum():,} incomplete record(s): {found}.")
    return ~incomplete


def _levels_in_use(predictors: pd.DataFrame) -> pd.DataFrame:
    for name, column in predictors.select_dtypes("category").items():
        predictors[name] = column.cat.remove_unused_categories()
        if column.nunique() < 2:
            raise InputError(
                f"Column {name!r} is {str(column.iloc[0])!r} in every row, so it is collinear "
                "with the intercept. Remove it from the formula."
            )
    return predictors


def _time_axis(times: pd.Series, cautions: list[str]) -> tuple[pd.Series, pd.Timestamp | None]:
    if times.nunique() < 2:
        raise InputError(f"Column {times.name!r} holds one time alone. Leave --time out.")
    axis, epoch = times, None
    if times.dtype.kind == "M":
        beyond = ~times.dt.year.between(pd.Timestamp.min.year + 1, pd.Timestamp.max.year - 1)
        fix = "Correct those cells, or give the times as numbers."
        refuse_values(times, beyond, "is not a date from 1678 to 2261", fix)
        epoch = times.min()
        axis = (times - epoch) / _DAY
    far = pd.Series(strays(axis.to_numpy()[:, None]), times.index)
    if far.any():
        cautions.append(
            f"Column {times.name!r} is very far from all the other times in {name_rows(far)}: "
            f"{listing(times[far].unique(), 3)}. The map spans them all. Correct any slip."
        )
    return axis, epoch


def _stratum_codes(strata: pd.Series, outcome: pd.Series) -> np.ndarray:
    if (outcome.groupby(strata).nunique() < 2).all():
        raise InputError(
            f"No stratum of column {strata.name!r} has both a case and a control, so labels "
            "cannot be reassigned within strata. Use coarser --strata."
        )
    return pd.factorize(strata, sort=True)[0]


def _sorted_sample(
    outcome: np.ndarray, design: np.ndarray, points: np.ndarray, strata: np.ndarray | None
) -> tuple[Sample, np.ndarray]:
    ties = [*design.T[:0:-1], outcome, *([] if strata is None else [strata])]
    order = np.lexsort([*ties, *points.T])
    within = None if strata is None else strata[order]
    return Sample(outcome[order], design[order], points[order], strata=within), order
