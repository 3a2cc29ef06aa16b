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
from kernrisk.inputs import frames, sets, suppressed, variables
from kernrisk.inputs.areas.locating import Areas, locate
from kernrisk.inputs.areas.repeats import repeat_cautions
from kernrisk.inputs.checks import diagnosis, unnamed_counts, unsupported
from kernrisk.inputs.checks.idle_options import idle_reading
from kernrisk.inputs.checks.table import check_table
from kernrisk.inputs.expected import offset_for
from kernrisk.inputs.formula.estimable import estimable_design
from kernrisk.inputs.formula.parsing import Formula, parse_formula
from kernrisk.inputs.names import find_column, listing, name_rows, refuse_values
from kernrisk.inputs.options import Reading, check_record_count
from kernrisk.inputs.outcome import Measure, Outcome, read_cases_alone, read_response
from kernrisk.inputs.readers.tables import encoding_caution
from kernrisk.inputs.recipe import Recipe, write_recipe
from kernrisk.inputs.space.placement import place
from kernrisk.inputs.space.study_area import strays
from kernrisk.inputs.time import periods, undated
from kernrisk.model import Sample
from kernrisk.model.censored import Censoring

_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True, eq=False)
class Records:
    """A checked sample, sorted so that not even Monte Carlo draws depend on the table's order.

    `positions` holds each record's row in the table, from 0, and `labels` the table's index.
    With dates, times count days from `epoch`. If `matched`, the sample's strata are matched sets.
    `clusters` numbers the groups for robust errors. `term_labels` gives each of the `terms` in
    words, and `factors` the `terms` of each term of the formula. A row of counts whose controls
    have no date becomes several records; `stand_ins` then holds one of them for each row.
    If `detrended`, the sample's strata are periods, crossed with any of the user's.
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
    measure: Measure = "odds"
    areas: Areas | None = None
    censoring: Censoring | None = None
    detrended: bool = False

    @cached_property
    def shown(self) -> np.ndarray:
        """One record of the sample for each row that was used, in the table's order."""
        records = np.arange(len(self.sample)) if self.stand_ins is None else self.stand_ins
        return records[np.argsort(self.positions[records])]

    @property
    def expected(self) -> np.ndarray | None:
        """The user's own expected cases or person-time, for Poisson counts."""
        standardised = self.measure == "standardised"
        return self.sample.sizes * np.exp(self.sample.offsets) if standardised else None

    @property
    def units(self) -> tuple[str | None, str | None]:
        """The units of the two bandwidths; None where it is the column's own."""
        return None if self.plane.crs is None else "km", None if self.epoch is None else "days"


def load_records(
    data: Any,
    formula_text: str | None,
    reading: Reading,
    exact: bool,
    cautions: list[str],
    seed: int = 0,
    *,
    cases_alone: bool = False,
) -> Records:
    """Read and check a table. `seed` settles suppressed counts, and undated controls' dates.

    With `cases_alone` nobody is at risk, and the formula is None or names a count of cases.
    """
    formula = _read_formula(formula_text, cases_alone)
    names = [*formula.outcome_columns, *formula.columns, *formula.sets]
    names += [name for offset in formula.offsets for name in offset.columns]
    logged = [o.columns[0] for o in formula.offsets if o.text.lower().startswith("log(")]
    counts = [*formula.outcome_columns, *logged[:1]]
    frame, labels = frames.load_frame(data, names, reading, cautions, counts)
    check_record_count(len(frame), exact)
    formula = formula if cases_alone else _with_own_terms(formula, frame, reading)
    cautions += formula.cautions

    # A join comes first, since the rows that it leaves out need not be readable.
    located = None if reading.areas is None else locate(frame, reading, cautions)
    if located is not None:
        frame = frame.loc[located.coordinates.values.index]
    if cases_alone:
        outcome = read_cases_alone(frame, formula, reading)
    else:
        outcome = read_response(frame, formula, reading, cautions)
    cautions += idle_reading(data, reading, outcome)
    predictors = _read_predictors(frame, formula, outcome, reading, cautions)
    located = located or locate(frame, reading, cautions)
    # In a table of single records, a column of names is likelier to name people.
    if outcome.cases.max() > 1:
        located = located.named_from(frame, reading.area)
    groups = {
        name: variables.read_strata(frame[find_column(frame, name)], reading.decimal, cautions)
        for name in (*formula.sets, reading.strata, reading.unit, reading.cluster)
        if name is not None
    }
    needed = [*outcome.sources, *(column for _, column in predictors.items()), *groups.values()]
    needed += [] if reading.area is None or located.ids is None else [located.ids]
    times, timeless = None, False
    if reading.time is not None:
        times = variables.read_times(frame[find_column(frame, reading.time)], reading, cautions)
        if timeless := undated.controls_are_undated(outcome, times, cautions):
            times = times.where(outcome.cases > 0)
        # A control needs no time if none has one.
        needed.append(times.mask(outcome.cases == 0, times.min()) if timeless else times)
    coordinates = located.coordinates
    complete = frames.complete_rows(needed, coordinates, reading, cautions)
    used = [*(column.name for column in needed), *coordinates.values.columns]
    cautions += unnamed_counts.unused_cautions(
        frame, used, outcome.cases, outcome.trials is not None
    )

    coordinates = replace(coordinates, values=coordinates.values[complete])
    bounded = reading
    if reading.window is None:
        bounded = replace(reading, window=located.study_area(coordinates.values.index))
    plane, window, placed, in_window = place(coordinates, bounded, cautions)
    rows, points = placed.index, placed.to_numpy()
    outcome, predictors = outcome.take(rows), _levels_in_use(predictors.loc[rows])
    groups = {name: column.loc[rows] for name, column in groups.items()}
    sizes = None if cases_alone else outcome.trials
    cautions += check_table(frame, outcome.cases, sizes, predictors, coordinates.values, times)
    if located.ids is not None and sizes is not None:
        cautions += repeat_cautions(frame, located.ids, outcome.cases, sizes, times)
    diagnosis.check_outcome(outcome.cases, cautions, outcome.trials)
    strata, units, clusters = _number_groups(groups, formula, reading, outcome, cautions)
    design, matrix = estimable_design(formula, predictors, outcome, strata, cautions)
    axis, epoch = (None, None) if times is None else _time_axis(times.loc[rows], cautions)
    recipe = write_recipe(design, frame, predictors, coordinates, reading, plane, times, epoch)
    recipe = replace(recipe, **located.for_recipe(rows))
    # The table's text can outweigh the sample, and Arrow keeps what it frees unless told.
    del frame, needed, predictors
    pa.default_memory_pool().release_unused()

    if axis is not None and not timeless:
        points = np.column_stack([points, axis])
    area, areas = located.number(placed, plane)
    sample = replace(_sample(outcome, matrix, points), strata=strata, units=units, areas=area)
    stratifiers = [groups[n] for n in formula.sets or (reading.strata,) if n is not None]
    detrended = reading.time_trend == "removed" and points.shape[1] == 3 and not cases_alone
    if detrended:
        assert times is not None
        sample, stratifiers = periods.by_period(
            sample, times.loc[rows], stratifiers, recipe.terms, bool(formula.sets)
        )
    stratum_names = None if sample.strata is None else sets.name_groups(sample.strata, stratifiers)
    if formula.sets and axis is None:
        cautions += sets.place_cautions(sample)
    highs = None if outcome.bounds is None else outcome.bounds["high"].fillna(-1).to_numpy()
    order = _settled_order(sample, clusters, axis if timeless else None, area, highs)
    sample, stand_ins, censoring = sample.take(order), None, None
    if outcome.bounds is not None:
        sample, censoring = suppressed.complete(sample, outcome.bounds.iloc[order], seed, cautions)
    if timeless and axis is not None:
        suppressed.refuse_undated(censoring)
        cautions += undated.cautions(sample, reading, bool(formula.sets))
        axis = undated.common_steps(sample, axis[order], reading.time_trend, cautions)
        sample, origins, stand_ins = undated.date_controls(sample, axis, reading.time_trend, seed)
        order = order[origins]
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
        stratum_names=stratum_names,
        measure=outcome.measure,
        areas=areas,
        censoring=censoring,
        detrended=detrended,
    )


def _read_formula(text: str | None, cases_alone: bool) -> Formula:
    if cases_alone and not (isinstance(text, str) and "~" in text):
        text = "~ 1" if text is None else f"{text} ~ 1"
    formula = parse_formula(text, designs=True) if isinstance(text, str) else None
    if formula is None or (formula.response is None and not cases_alone):
        raise unsupported.cases_alone(
            "The formula needs its outcome on the left, as in 'case ~ age + smoker'."
        )
    return formula


def _with_own_terms(formula: Formula, frame: pd.DataFrame, reading: Reading) -> Formula:
    """A file may call for terms of its own, as SaTScan's further data sets do."""
    named = {*formula.columns, *formula.sets, reading.strata}
    more = [f"`{name}`" for name in frame.attrs.get("terms", ()) if name not in named]
    return parse_formula(" + ".join([formula.text, *more]), designs=True) if more else formula


def _sample(outcome: Outcome, matrix: np.ndarray, points: np.ndarray) -> Sample:
    trials, offset = None if outcome.trials is None else outcome.trials.to_numpy(), None
    if trials is not None and outcome.expected is not None:
        offset = offset_for(outcome.expected.to_numpy(), trials)
    whole = outcome.measure != "odds"
    return Sample(
        outcome.cases.to_numpy(), matrix, points, offset, None, trials, whole_population=whole
    )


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
