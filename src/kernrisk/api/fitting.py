"""`fit` and `select_bandwidth`. Both check all that they can before the model is imported."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from kernrisk.api.pixels import lattice_for
from kernrisk.api.settings import Settings, check_design, parse_bagging
from kernrisk.base.errors import InputError, Option
from kernrisk.base.progress import progress_bar, say
from kernrisk.inputs import options
from kernrisk.inputs.checks import diagnosis, unsupported
from kernrisk.inputs.checks.idle_options import idle_cautions
from kernrisk.inputs.options import BandwidthOption, Reading
from kernrisk.inputs.records import Records, load_records
from kernrisk.inputs.spelling import errors_for_caller
from kernrisk.results.cautions import Cautions, shows_bars
from kernrisk.results.fit import BandwidthChoice, FitResult

_USUAL_REPLICATES, _USUAL_TIME_SLICES = 199, 48
_SHAPES = ("window", "areas")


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
    replicates: int | None = None,
    null: Literal["paper", "exact"] = "paper",
    strata: str | None = None,
    seed: int = 0,
    exact: bool = False,
    pixels: int = 128,
    time_slices: int = _USUAL_TIME_SLICES,
    case_label: Any = None,
    missing: Literal["error", "drop"] = "error",
    outside: Literal["error", "drop", "keep"] = "error",
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    progress: bool | None = None,
    population: str | None = None,
    unit: str | None = None,
    cluster: str | None = None,
    time_trend: Literal["mapped", "removed"] = "mapped",
    date_origin: Any = None,
    controls_per_case: int | None = None,
    bags: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    folder: str | Path | None = None,
    weights: None = None,
    expected: str | None = None,
    suppressed: str | int | None = None,
    area: str | None = None,
    areas: Any = None,
    engine: Literal["auto", "jax", "numpy"] = "auto",
) -> FitResult:
    """Map the risk that covariates leave unexplained, test it, and fit the paper's kernel model.

    The table may hold cases and controls, counts, matched sets or a whole population. The result
    does not depend on the order of its rows, Monte Carlo included.

    Parameters
    ----------
    data : DataFrame, GeoDataFrame or path
        The records, or the file of a table or GIS layer. It is never changed.
    formula : str
        The outcome and the covariates, as in ``"case ~ age + C(level)"`` or ``"case ~ 1"``. Two
        counts are written ``"cbind(cases, controls) ~ age"``, Poisson counts
        ``"cases ~ age + offset(log(E))"``, and matched sets ``"case ~ exposed + strata(pair)"``.
    x, y : str, optional
        The coordinate columns, east then north. By default the geometry, or else columns with
        names such as x and y or longitude and latitude.
    crs : optional
        The coordinates' system, as pyproj reads it, such as ``"EPSG:4326"``. They are then
        projected to an equal-area map, and distances are in km. Without one they are planar.
    window : path, GeoDataFrame, shapely shape or DataFrame of corners, optional
        Polygons that bound the map. By default the areas' polygons, or a hull of the records.
    time : str, optional
        A column of dates or numbers. The maps and tests then cover space and time.
    bandwidth, time_bandwidth : float, "cv" or (float, float)
        The standard deviations of the paper's kernel (for dates, in days). ``"cv"``, the default,
        chooses by cross-validation; a pair gives the limits of that search. The relative risk and
        its tests use neither.
    leave_out : {"record", "location"}
        What cross-validation leaves out. Use ``"location"`` when many records share places.
    method : {"orthogonal", "unrestricted"}
        ``"orthogonal"`` keeps the smooth orthogonal to the covariates, as the paper does.
        ``"unrestricted"`` is Kelsall and Diggle's backfit.
    replicates : int, optional
        The number of Monte Carlo draws of the cases, for the whole-map test and for the paper's
        contours (in each bag). By default 199, and the test draws more if its p-value is near
        0.05. A number is taken as it is, and with 0 nothing is tested.
    null : {"paper", "exact"}
        The draw behind the paper's contours. ``"paper"`` reassigns cases with weights p.
        ``"exact"`` draws from the logistic model given the number of cases, as the whole-map test
        and matched sets always do.
    strata : str, optional
        A column, such as the year, on which controls were matched, or with bags are to be. The
        relative risk and its tests allow for it; the paper's contours do with ``null="exact"``.
    seed : int
        The seed of all that is random.
    exact : bool
        Fit the paper's model over every pair of records in float64, in place of the fast grid.
    pixels : int
        The map's size along its longer side.
    time_slices : int
        The most times to map.
    case_label : optional
        The outcome's label for a case, if it is not one such as 1, yes, TRUE or case.
    missing : {"error", "drop"}
        What to do with incomplete records.
    outside : {"error", "drop", "keep"}
        What to do with records outside the window.
    sheet : str, optional
        The workbook's sheet, or the GeoPackage's layer.
    encoding : str, optional
        The file's encoding, if it is neither Unicode nor Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, if the file leaves it unclear.
    day_first : bool, optional
        How to read a date such as 01/02/2024, if the column leaves it unclear.
    progress : bool, optional
        Whether slow steps show a bar. By default they do in a terminal and in Jupyter.
    population : str, optional
        A column of people or person-years. The outcome is then the count of cases among them.
    unit : str, optional
        A column that names the school, person or premises of each record. The whole-map test then
        moves a unit's repeated cases together.
    cluster : str, optional
        A column of groups, such as districts, for errors of the coefficients that allow for any
        dependence within a group. It changes no estimate, map or test of the map.
    time_trend : {"mapped", "removed"}
        Whether the rise and fall that all places share, seasons included, is mapped, or is taken
        out to leave only the differences between places. In a dated table each period then has
        its own level, and `null` is ``"exact"``.
    date_origin : str or date, optional
        The day from which a column of day numbers counts: a date, or a program such as
        ``"excel"``, ``"sas"`` or ``"stata"``. For numbered weeks, ``"iso"`` or ``"mmwr"``.
    controls_per_case : int, optional
        Take the non-cases as a whole population, and fit the paper's model to samples (bags) with
        this many controls for each case. The relative risk and its tests use the whole table.
        With `bags` alone it is 10, or as many as the table has.
    bags : int, optional
        The number of such samples to pool. With `controls_per_case` alone it is 10.
    jobs : int, optional
        The processes that fit bags. By default one for each core.
    scheduler : str, optional
        The address of a dask scheduler, whose workers then fit the bags.
    folder : path, optional
        Finished bags are kept in its subfolder ``bags``, and a later call reuses those that fit.
    weights : None
        Survey weights are not offered, and are refused. For counts, use `population`.
    expected : str, optional
        A column of expected cases or of person-time, on any scale. The outcome is then a Poisson
        count, as with ``offset(log(expected))`` in the formula.
    suppressed : str or int, optional
        What a withheld count can be, such as ``"<5"``, ``"1-4"`` or ``5`` for "under 5". It covers
        counts that are empty, negative or marked with a word or sign. Cells such as ``<5`` say it
        themselves, and a word is by default taken to be under the smallest count shown.
    area : str, optional
        The column that names each row's area, such as its county.
    areas : path or GeoDataFrame, optional
        The areas' polygons, joined on the column called as `area` is, or else on the one whose
        values match. The table then needs no coordinates.
    engine : {"auto", "jax", "numpy"}
        What runs the refits of the paper's model. They agree to rounding.

    Returns
    -------
    FitResult

    Raises
    ------
    InputError
        Naming the column, the rows and the fix.

    Warns
    -----
    KernriskWarning
        Where the result stands but needs attention. ``summary["warnings"]`` keeps them.

    Examples
    --------
    >>> import kernrisk
    >>> result = kernrisk.fit(kernrisk.example_data(600), "case ~ age + smoker", bandwidth=10)
    >>> list(result.coefficients["term"])
    ['Intercept', 'age', 'smoker']
    >>> result.global_p <= 0.05
    True
    """
    if weights is not None:
        raise unsupported.survey_weights()
    reading = Reading(
        x=x, y=y, crs=crs, window=window, time=time, strata=strata, case_label=case_label,
        missing=missing, outside=outside, sheet=sheet, encoding=encoding, decimal=decimal,
        day_first=day_first, population=population, unit=unit, cluster=cluster,
        time_trend=time_trend, date_origin=date_origin, expected=expected,
        suppressed=suppressed, area=area, areas=areas,
    )  # fmt: skip
    settings = Settings(
        options.parse_bandwidths(bandwidth, time_bandwidth, time is not None),
        leave_out, bool(exact), method, _USUAL_REPLICATES if replicates is None else replicates,
        null, seed, parse_bagging(controls_per_case, bags, jobs, scheduler, folder),
        shows_bars(progress), engine, draw_more=replicates is None,
    )  # fmt: skip
    options.check_map_size(pixels, time_slices, time is not None)

    cautions = Cautions()
    records = _read(data, formula, reading, settings, cautions)
    cautions += _idle_settings(settings, time is not None, time_slices)
    settings = _suited(settings, records)
    if settings.bagging:
        whole = replace(records.sample, whole_population=True)
        records = replace(records, sample=whole, measure="risk")
    sample = records.sample
    if settings.replicates:
        cautions += diagnosis.repeat_caution(
            sample.points, sample.outcome, sample.trials, sample.units
        )
    lattice = lattice_for(records, pixels, time_slices)
    # Cautions come out between steps, so that nobody waits for a long run to learn of one.
    cautions.tell()
    if progress:
        say(f"Read {len(records.shown):,} records. Fitting the model.")

    from kernrisk.api.layers import fit_layers
    from kernrisk.results import assembly

    paper, risk = fit_layers(records, lattice, settings, cautions)
    cautions += assembly.robust_cautions(records, paper)
    cautions.tell()
    parameters = {"formula": formula} | _parameters(reading, settings, records)
    parameters |= {"pixels": int(pixels), "time_slices": None if time is None else int(time_slices)}
    sources = {"table": data, "window": window, "areas": areas}
    about = assembly.provenance(parameters, sources, cautions)
    about["study_area_given"] = window is not None
    return assembly.assemble(records, lattice, paper, risk, about)


@errors_for_caller
def select_bandwidth(
    data: pd.DataFrame | str | Path,
    formula: str,
    *,
    bandwidth: BandwidthOption = "cv",
    time_bandwidth: BandwidthOption | None = None,
    leave_out: Literal["record", "location"] = "record",
    exact: bool = False,
    progress: bool | None = None,
    seed: int = 0,
    **reading: Any,
) -> BandwidthChoice:
    """Choose the bandwidth of the paper's model by leave-one-out likelihood, without mapping.

    Parameters
    ----------
    data, formula
        As for `fit`.
    bandwidth, time_bandwidth : float, "cv" or (float, float)
        With times, both are chosen jointly. A number holds one while the other is chosen, and a
        pair gives the limits of a search.
    leave_out, exact, progress, seed
        As for `fit`.
    **reading
        The options of `fit` that describe the table: `x`, `y`, `crs`, `time`, `population`,
        `missing` and so on.

    Returns
    -------
    BandwidthChoice

    Raises
    ------
    InputError
        As `fit` does, and if every bandwidth is fixed.

    Examples
    --------
    >>> import kernrisk
    >>> choice = kernrisk.select_bandwidth(kernrisk.example_data(600), "case ~ age + smoker")
    >>> 4 < choice.bandwidth < 16
    True
    """
    if reading.pop("weights", None) is not None:
        raise unsupported.survey_weights()
    described = Reading(**reading)
    search = options.parse_bandwidths(bandwidth, time_bandwidth, described.time is not None)
    if all(isinstance(one, float) for one in search[: 1 if described.time is None else 2]):
        raise InputError("Every bandwidth is fixed, so there is none to choose. Set one to 'cv'.")
    settings = Settings(search, leave_out, bool(exact), seed=seed, bars=shows_bars(progress))
    cautions = Cautions()
    records = _read(data, formula, described, settings, cautions)

    from kernrisk.api.one_table import choose_bandwidth, smoothed_sample

    choice = choose_bandwidth(smoothed_sample(records), records, settings, cautions)
    cautions.tell()
    return choice


def _read(
    data: Any, formula: str, reading: Reading, settings: Settings, cautions: Cautions
) -> Records:
    exact = settings.exact and not settings.bagging
    with progress_bar("Reading the table", 1, settings.bars) as advance:
        records = load_records(data, formula, reading, exact, cautions, settings.seed)
        advance(1)
    check_design(records, reading, settings)
    diagnosis.check_bandwidths(records.sample.points, *settings.search, records.units, cautions)
    return records


def _idle_settings(settings: Settings, timed: bool, time_slices: int) -> list[str]:
    fixed = all(isinstance(one, float) for one in settings.search[: 2 if timed else 1])
    untested = not settings.replicates
    return idle_cautions({
        f"without a column of times, which {Option('time')} names": {
            "time_slices": not timed and time_slices != _USUAL_TIME_SLICES
        },
        "when every bandwidth is given": {"leave_out": fixed and settings.leave_out != "record"},
        f"with {Option('replicates', 0)}, which draws nothing": {
            "null": untested and settings.null != "paper",
            "engine": untested and settings.engine != "auto",
        },
    })  # fmt: skip


def _suited(settings: Settings, records: Records) -> Settings:
    """The settings, with those that the table itself decides."""
    if records.matched or records.detrended:
        settings = replace(settings, null="exact")
    if settings.bagging is None:
        return settings
    from kernrisk.bags import check_sampling

    bagging, controls = settings.bagging, settings.bagging.controls_from(records)
    names = records.stratum_names
    matching = check_sampling(records.sample, controls, bagging.bags, bagging.jobs, names)
    options.check_record_count(matching.size, settings.exact)
    bagging = replace(bagging, controls_per_case=int(controls), bags=int(bagging.bags))
    return replace(settings, bagging=bagging)


def _parameters(reading: Reading, settings: Settings, records: Records) -> dict[str, Any]:
    """The options that decide the result, as JSON can hold them."""
    source, bagging = records.plane.source, settings.bagging
    given = {name: value for name, value in vars(reading).items() if name not in _SHAPES}
    free = ("case_label", "date_origin", "suppressed")
    given |= {k: str(given[k]) for k in free if given[k] is not None}
    fitted = ("method", "null", "leave_out", "exact", "seed", "replicates", "engine")
    return given | {
        "crs": None if source is None else source.to_string(),
        **{name: getattr(settings, name) for name in fitted},
        "controls_per_case": bagging and bagging.controls_per_case,
        "bags": bagging and bagging.bags,
    }
