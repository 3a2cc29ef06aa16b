"""From a user's table to the model's arrays. No row is left out unless the user asks."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from kernrisk.base.errors import InputError, Option
from kernrisk.geo.projection import Plane
from kernrisk.inputs import frames, sets, variables
from kernrisk.inputs.checks import diagnosis, unnamed_counts
from kernrisk.inputs.formula.estimable import estimable_design
from kernrisk.inputs.formula.parsing import Formula, parse_formula
from kernrisk.inputs.names import find_column, listing, name_rows, refuse_values
from kernrisk.inputs.options import Reading, check_record_count
from kernrisk.inputs.outcome import Outcome, read_response
from kernrisk.inputs.readers.tables import encoding_caution
from kernrisk.inputs.recipe import Recipe, write_recipe
from kernrisk.inputs.space.coordinates import read_coordinates
from kernrisk.inputs.space.placement import place
from kernrisk.inputs.space.study_area import strays
from kernrisk.inputs.time import undated
from kernrisk.model import Sample

_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True, eq=False)
class Records:
    """A checked sample, sorted so that not even Monte Carlo draws depend on the table's order.

    `positions` holds each record's row in the table, from 0, and `labels` the table's index.
    With dates, times count days from `epoch`. If `matched`, the sample's strata are matched sets.
    `clusters` numbers the groups for robust errors. `term_labels` gives each of the `terms` in
    words, and `factors` the `terms` of each term of the formula. A row of counts whose controls
    have no date becomes several records; `stand_ins` then holds one of them for each row.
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
    recipe: Recipe | None = None
    stand_ins: np.ndarray | None = None
    stratum_names: dict[int, str] | None = None

    @cached_property
    def shown(self) -> np.ndarray:
        """One record of the sample for each row that was used, in the table's order."""
        records = np.arange(len(self.sample)) if self.stand_ins is None else self.stand_ins
        return records[np.argsort(self.positions[records])]

    @property
    def units(self) -> tuple[str | None, str | None]:
        """The units of the two bandwidths; None where it is the column's own."""
        return None if self.plane.crs is None else "km", None if self.epoch is None else "days"


def load_records(
    data: Any, formula_text: str, reading: Reading, exact: bool, cautions: list[str], seed: int = 0
) -> Records:
    """Read and check a table. `seed` settles the pseudo-dates of controls that have no dates."""
    formula = _read_formula(formula_text, cautions)
    names = [*formula.outcome_columns, *formula.columns, *formula.sets]
    frame, labels = frames.load_frame(data, names, reading, cautions)
    check_record_count(len(frame), exact)

    outcome = read_response(frame, formula, reading, cautions)
    predictors = _read_predictors(frame, formula, outcome, reading, cautions)
    coordinates = read_coordinates(frame, reading)
    groups = {
        name: variables.read_strata(frame[find_column(frame, name)], reading.decimal)
        for name in (*formula.sets, reading.strata, reading.unit, reading.cluster)
        if name is not None
    }
    needed = [*outcome.sources, *(column for _, column in predictors.items()), *groups.values()]
    times, timeless = None, False
    if reading.time is not None:
        times = variables.read_times(frame[find_column(frame, reading.time)], reading, cautions)
        if timeless := undated.controls_are_undated(outcome, times, cautions):
            times = times.where(outcome.cases > 0)
        # A control needs no time if none has one.
        needed.append(times.mask(outcome.cases == 0, times.min()) if timeless else times)
    complete = frames.complete_rows(needed, coordinates, reading, cautions)
    used = [*(column.name for column in needed), *coordinates.values.columns]
    cautions += unnamed_counts.unused_cautions(
        frame, used, outcome.cases, outcome.trials is not None
    )

    coordinates = replace(coordinates, values=coordinates.values[complete])
    plane, window, placed, in_window = place(coordinates, reading, cautions)
    rows, points = placed.index, placed.to_numpy()
    outcome, predictors = outcome.take(rows), _levels_in_use(predictors.loc[rows])
    groups = {name: column.loc[rows] for name, column in groups.items()}
    diagnosis.check_outcome(outcome.cases, cautions, outcome.trials)
    strata, units, clusters = _number_groups(groups, formula, reading, outcome, cautions)
    design, matrix = estimable_design(formula, predictors, outcome, strata, cautions)
    axis, epoch = (None, None) if times is None else _time_axis(times.loc[rows], cautions)
    recipe = write_recipe(design, frame, predictors, coordinates, reading, plane, times, epoch)
    # The table's text can outweigh the sample, and Arrow keeps what it frees unless told.
    del frame, needed, predictors
    pa.default_memory_pool().release_unused()

    trials = None if outcome.trials is None else outcome.trials.to_numpy()
    if axis is not None and not timeless:
        points = np.column_stack([points, axis])
    sample = Sample(outcome.cases.to_numpy(), matrix, points, None, strata, trials, units)
    if formula.sets and axis is None:
        cautions += sets.place_cautions(sample)
    order = _settled_order(sample, clusters, axis if timeless else None)
    sample, stand_ins = sample.take(order), None
    if timeless and axis is not None:
        cautions += undated.cautions(sample, reading, bool(formula.sets))
        sample, origins, stand_ins = undated.date_controls(
            sample, axis[order], reading.time_trend, seed
        )
        order = order[origins]
    stratifiers = [groups[n] for n in formula.sets or (reading.strata,) if n is not None]
    return Records(
        sample=sample,
        terms=recipe.terms,
        positions=rows.to_numpy()[order],
        labels=labels,
        plane=plane,
        window=window,
        in_window=in_window[order],
        epoch=epoch,
        matched=bool(formula.sets),
        clusters=None if clusters is None else clusters[order],
        term_labels=design.labels,
        factors=design.factors,
        recipe=recipe,
        stand_ins=stand_ins,
        stratum_names=None if strata is None else sets.name_groups(strata, stratifiers),
    )


def _read_formula(text: str, cautions: list[str]) -> Formula:
    formula = parse_formula(text, designs=True) if isinstance(text, str) else None
    if formula is None or formula.response is None:
        raise InputError(
            "The formula needs its outcome on the left, as in 'case ~ age + smoker'. Cases alone "
            "cannot be analysed."
        )
    cautions += formula.cautions
    return formula


def _read_predictors(
    frame: pd.DataFrame, formula: Formula, outcome: Outcome, reading: Reading, cautions: list[str]
) -> pd.DataFrame:
    predictors = pd.DataFrame(index=frame.index)
    for name in formula.columns:
        column = frame[find_column(frame, name)]
        if column.name == outcome.cases.name:
            raise InputError(f"The outcome {column.name!r} cannot also be a term of the formula.")
        values = variables.read_predictor(column, formula, name, reading.decimal, cautions)
        predictors[column.name] = values
        if reading.encoding is None and (caution := encoding_caution(frame, values)):
            cautions.append(caution)
    return predictors


def _levels_in_use(predictors: pd.DataFrame) -> pd.DataFrame:
    for name, column in predictors.select_dtypes("category").items():
        used = column.value_counts(sort=False) > 0
        predictors[name] = column.cat.set_categories(column.cat.categories[used.to_numpy()])
        if used.sum() < 2:
            raise InputError(
                f"Column {name!r} is {str(column.iloc[0])!r} in every row, so it is collinear "
                "with the intercept. Remove it from the formula."
            )
    return predictors


def _number_groups(
    groups: dict[str, pd.Series],
    formula: Formula,
    reading: Reading,
    outcome: Outcome,
    cautions: list[str],
) -> tuple[np.ndarray | None, np.ndarray | None, np.ndarray | None]:
    """The strata or matched sets, the units and the clusters."""
    strata, counts = None, (outcome.cases.to_numpy(), outcome.controls.to_numpy())
    if formula.sets:
        strata = sets.read_sets([groups[name] for name in formula.sets], *counts, cautions)
        if reading.strata is not None:
            sets.check_nested(strata, groups[reading.strata])
    elif reading.strata is not None:
        strata = sets.read_strata(groups[reading.strata], *counts, cautions)
    units, clusters = (
        None if name is None else sets.read_units(groups[name], option)
        for option, name in (("unit", reading.unit), ("cluster", reading.cluster))
    )
    return strata, units, clusters


def _time_axis(times: pd.Series, cautions: list[str]) -> tuple[np.ndarray, pd.Timestamp | None]:
    """The times as numbers, missing for undated controls, and the date that they count from."""
    known = times.dropna()
    if known.min() == known.max():
        raise InputError(
            f"Column {times.name!r} holds one time alone. Leave ", Option("time"), " out."
        )
    axis, epoch = times, None
    if times.dtype.kind == "M":
        beyond = (known < pd.Timestamp("1678-01-01")) | (known >= pd.Timestamp("2262-01-01"))
        fix = "Correct those cells, or give the times as numbers."
        refuse_values(known, beyond, "is not a date from 1678 to 2261", fix)
        epoch = known.min()
        axis = (times - epoch) / _DAY
    far = pd.Series(strays(axis.dropna().to_numpy()[:, None]), known.index)
    if far.any():
        cautions.append(
            f"Column {times.name!r} is very far from all the other times in {name_rows(far)}: "
            f"{listing(known[far].unique(), 3)}. The map spans them all. Correct any slip."
        )
    return axis.to_numpy(), epoch


def _settled_order(sample: Sample, *more: np.ndarray | None) -> np.ndarray:
    """By time, y and x, and then by all else, so that only identical records keep their order."""
    keys = [*sample.points.T[::-1], sample.strata, sample.outcome, *sample.design.T[1:]]
    rank, order = np.zeros(len(sample), np.int64), np.arange(len(sample))
    tied = order.copy()
    # Each key sorts only the places in the order that those before it left tied.
    for key in (key for key in (*keys, sample.trials, sample.units, *more) if key is not None):
        values, codes = np.unique(key[order[tied]], return_inverse=True)
        if len(values) < 2:
            continue
        combined = rank * len(values) + codes
        by_key = np.argsort(combined, kind="stable")
        order[tied], same = order[tied][by_key], np.diff(combined[by_key]) == 0
        still = np.r_[same, False] | np.r_[False, same]
        tied, rank = tied[still], np.cumsum(np.r_[0, ~same])[still]
    return order
