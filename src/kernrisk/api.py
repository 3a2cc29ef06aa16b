"""Fitting the model to any case-control table."""

import sys
import warnings
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from kernrisk import model
from kernrisk.base.errors import InputError, KernriskWarning
from kernrisk.geo.surfaces import criterion_table, make_lattice
from kernrisk.inputs import diagnosis, options
from kernrisk.inputs.options import BandwidthOption, Reading, Search
from kernrisk.inputs.records import Records, load_records
from kernrisk.inputs.spelling import errors_for_caller, for_caller
from kernrisk.results import assembly
from kernrisk.results.fit import BandwidthChoice, FitResult


@errors_for_caller
def fit(
    data: pd.DataFrame | str | Path,
    formula: str,
    *,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    window: Any = None,
    time: str | None = None,
    bandwidth: BandwidthOption = "cv",
    time_bandwidth: BandwidthOption | None = None,
    leave_out: Literal["record", "location"] = "record",
    method: Literal["orthogonal", "unrestricted"] = "orthogonal",
    replicates: int = 199,
    null: Literal["paper", "exact"] = "paper",
    strata: str | None = None,
    seed: int = 0,
    exact: bool = False,
    pixels: int = 128,
    time_slices: int = 48,
    case_label: Any = None,
    missing: Literal["error", "drop"] = "error",
    outside: Literal["error", "drop", "keep"] = "error",
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    progress: bool = False,
) -> FitResult:
    """Fit covariates and a kernel smooth, map the residual risk, and test it by Monte Carlo.

    Parameters
    ----------
    data
        A DataFrame, a GeoDataFrame of points, or the path of a table or GIS layer.
    formula
        The outcome and the covariates, as in ``"case ~ age + C(level)"`` or ``"case ~ 1"``.
    x, y
        The coordinate columns, east then north. By default the geometry, or else columns with
        names such as x and y or longitude and latitude.
    crs
        The system that the coordinates are in, such as ``"EPSG:4326"``. They are then projected
        to an equal-area map, and distances are in km. Without one they are planar.
    window
        Polygons that bound the map: a path, GeoDataFrame or shapely shape. By default a hull.
    time
        A column of dates or numbers. It makes the smooth vary in time too.
    bandwidth, time_bandwidth
        The kernel's standard deviations (for dates, in days). ``"cv"``, the default, chooses by
        cross-validation; a pair gives the limits of that search.
    leave_out
        What cross-validation leaves out. Use ``"location"`` when many records share places.
    method
        ``"orthogonal"`` keeps the smooth orthogonal to the covariates, as the paper does.
        ``"unrestricted"`` is Kelsall and Diggle's backfit.
    replicates, seed
        The number of Monte Carlo refits (0 for none), and their seed.
    null, strata
        ``"paper"`` reassigns cases with weights p. ``"exact"`` draws from the logistic model
        given the number of cases, overall or in each level of the column `strata`.
    exact
        Sum over every pair of records in float64, in place of the fast grid.
    pixels, time_slices
        The map's size along its longer side, and the most times to map.
    case_label
        The outcome's label for a case, if it is not one such as 1, yes, TRUE or case.
    missing, outside
        What to do with incomplete records, and with those outside the window.
    sheet, encoding, decimal, day_first
        Settle what a file leaves ambiguous. `sheet` also names a GeoPackage layer.
    progress
        Name each step on standard error as it starts.

    Raises
    ------
    InputError
        Naming the column, the rows and the fix.

    Examples
    --------
    >>> import kernrisk
    >>> result = kernrisk.fit(kernrisk.example_data(), "case ~ age + smoker", bandwidth=8)
    >>> list(result.coefficients["term"])
    ['Intercept', 'age', 'smoker']
    >>> result.global_p
    0.005
    """
    reading = Reading(
        x=x, y=y, crs=crs, window=window, time=time, strata=strata, case_label=case_label,
        missing=missing, outside=outside, sheet=sheet, encoding=encoding, decimal=decimal,
        day_first=day_first,
    )  # fmt: skip
    search = options.parse_bandwidths(bandwidth, time_bandwidth, time is not None)
    options.check_choice("--method", method, "orthogonal", "unrestricted")
    options.check_monte_carlo(replicates, seed, null, strata)
    options.check_map_size(pixels, time_slices, time is not None)

    cautions: list[str] = []
    told = 0

    def step(text: str | None) -> None:
        # Cautions come out between steps, so that nobody waits for a long run to learn of one.
        nonlocal told
        _warn(cautions[told:], depth=2)
        told = len(cautions)
        if progress and text:
            print(text, file=sys.stderr, flush=True)

    records = _prepare(data, formula, reading, search, leave_out, exact, cautions)
    if replicates:
        cautions += diagnosis.repeat_caution(records.sample.points, records.sample.outcome)
    step(f"Read {len(records.sample):,} records.")
    chosen, choice = _fixed(records, search), None
    if chosen is None:
        step("Choosing the bandwidth by cross-validation.")
        choice = _choose(records, search, leave_out, exact, cautions)
        chosen = model.Bandwidth(choice.bandwidth, choice.time_bandwidth)
    lattice = _lattice(records, pixels, time_slices, chosen, cautions)
    step("Fitting the model.")
    if replicates:
        _check_fit(model.fit_kernel(records.sample, chosen, method=method, exact=exact), chosen)
        step(f"Refitting it under {replicates:,} reassignments of the cases.")
    analysis = model.analyse(
        records.sample, chosen, lattice,
        replicates=int(replicates), seed=int(seed), null=null, method=method, exact=exact,
    )  # fmt: skip
    _check_fit(analysis.fit, chosen)
    _check_analysis(analysis, cautions)
    step(None)

    settings = {
        "formula": formula, "x": x, "y": y, "time": time, "method": method, "null": null,
        "strata": strata, "leave_out": leave_out, "exact": bool(exact), "seed": int(seed),
        "replicates": int(replicates), "pixels": int(pixels),
        "time_slices": None if time is None else int(time_slices),
        "crs": None if records.plane.source is None else records.plane.source.to_string(),
        "case_label": None if case_label is None else str(case_label),
        "missing": missing, "outside": outside, "sheet": sheet, "encoding": encoding,
        "decimal": decimal, "day_first": day_first,
    }  # fmt: skip
    about = assembly.provenance(
        settings, {"table": data, "window": window}, map(for_caller, cautions)
    )
    return assembly.build_result(records, analysis, lattice, chosen, choice, about)


@errors_for_caller
def select_bandwidth(
    data: pd.DataFrame | str | Path,
    formula: str,
    *,
    bandwidth: BandwidthOption = "cv",
    time_bandwidth: BandwidthOption | None = None,
    leave_out: Literal["record", "location"] = "record",
    exact: bool = False,
    **reading: Any,
) -> BandwidthChoice:
    """Choose the bandwidth, or jointly both, by leave-one-out likelihood, without mapping.

    The arguments are those of `fit`, including those that describe the table (`x`, `y`, `crs`,
    `time`, `missing` and so on). A number holds that bandwidth while the other is chosen.

    Examples
    --------
    >>> import kernrisk
    >>> choice = kernrisk.select_bandwidth(kernrisk.example_data(), "case ~ age + smoker")
    >>> 4 < choice.bandwidth < 12
    True
    """
    described = Reading(**reading)
    search = options.parse_bandwidths(bandwidth, time_bandwidth, described.time is not None)
    cautions: list[str] = []
    records = _prepare(data, formula, described, search, leave_out, exact, cautions)
    if _fixed(records, search) is not None:
        raise InputError("Every bandwidth is fixed, so there is none to choose. Set one to 'cv'.")
    choice = _choose(records, search, leave_out, exact, cautions)
    _warn(cautions)
    return choice


def _warn(cautions: list[str], depth: int = 1) -> None:
    """Warn at the user's own line, from `depth` calls below the public function's wrapper."""
    for caution in cautions:
        warnings.warn(for_caller(caution), KernriskWarning, stacklevel=depth + 3)


def _prepare(
    data: Any,
    formula: str,
    reading: Reading,
    search: tuple[Search, Search],
    leave_out: str,
    exact: bool,
    cautions: list[str],
) -> Records:
    options.check_choice("--leave-out", leave_out, "record", "location")
    records = load_records(data, formula, reading, exact, cautions)
    diagnosis.check_bandwidths(records.sample.points, *search, records.units, cautions)
    return records


def _fixed(records: Records, search: tuple[Search, Search]) -> model.Bandwidth | None:
    """The bandwidth, if the user has left nothing to choose."""
    space, time = search
    if not isinstance(space, float):
        return None
    if isinstance(time, float):
        return model.Bandwidth(space, time)
    return model.Bandwidth(space) if records.sample.points.shape[1] == 2 else None


def _choose(
    records: Records,
    search: tuple[Search, Search],
    leave_out: Literal["record", "location"],
    exact: bool,
    cautions: list[str],
) -> BandwidthChoice:
    space, time = search
    if leave_out == "record":
        cautions += diagnosis.tie_caution(records.sample.points)
    try:
        selection = model.select_bandwidth(
            records.sample, space=space, time=time, leave_out=leave_out, exact=exact
        )
    except ValueError as error:
        raise InputError(
            f"No bandwidth could be chosen ({error}). Nearly all records may share a place or a "
            "time. Set --bandwidth, and with times --time-bandwidth."
        ) from error
    if selection.at_limit:
        cautions += diagnosis.limit_cautions(selection, records.units)
    elif selection.caution:
        cautions.append(selection.caution)
    best, criterion = selection.bandwidth, criterion_table(selection)
    return BandwidthChoice(best.space, best.time, criterion, selection.at_limit, records.units)


def _lattice(
    records: Records, pixels: int, time_slices: int, bandwidth: model.Bandwidth, cautions: list[str]
) -> model.Lattice:
    times, skips_times = None, False
    if bandwidth.time is not None:
        recorded = np.unique(records.sample.points[:, 2])
        times = _time_slices(recorded, time_slices)
        skips_times = len(times) < len(recorded) and times[1] - times[0] > 2 * bandwidth.time
    lattice = make_lattice(records.window, pixels, times)
    skips_places = lattice.x[1] - lattice.x[0] > 2 * bandwidth.space
    for option, too_coarse in (("--pixels", skips_places), ("--time-slices", skips_times)):
        if too_coarse:
            cautions.append(
                f"The map is too coarse for so small a bandwidth, and can miss features. Raise "
                f"{option} or the bandwidth."
            )
    return lattice


def _time_slices(recorded: np.ndarray, most: int) -> np.ndarray:
    """Evenly spaced times. A few regular ones, such as survey years, are mapped as they are."""
    steps = (recorded - recorded[0]) / np.diff(recorded).min()
    regular = steps[-1] < most and np.allclose(steps, steps.round(), rtol=0, atol=1e-6)
    return np.linspace(
        recorded[0], recorded[-1], min(most, round(steps[-1]) + 1) if regular else most
    )


def _check_fit(fitted: model.KernelFit, bandwidth: model.Bandwidth) -> None:
    if not (fitted.converged and np.isfinite(fitted.covariance).all()):
        option = f"--bandwidth {bandwidth.space:.4g}"
        if bandwidth.time is not None:
            option += f" and --time-bandwidth {bandwidth.time:.4g}"
        raise InputError(
            f"The fit did not converge with {option}. The kernel is probably too small: some "
            "neighbourhoods hold only cases or only controls. Try twice the bandwidth."
        )


def _check_analysis(analysis: model.Analysis, cautions: list[str]) -> None:
    if np.isnan(analysis.log_odds).all():
        raise InputError(
            "No pixel is near enough to a record to be mapped. Use a larger --bandwidth, more "
            "--pixels or a tighter --window."
        )
    asked = analysis.nonconverged + analysis.replicates
    if analysis.nonconverged:
        cautions.append(
            f"{analysis.nonconverged} of {asked} Monte Carlo refits did not converge, and were "
            "left out. A larger bandwidth, or merging rare levels, usually cures this."
        )
