"""`scan`: the test of the whole map alone, with the questions that need no smoothed map."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from kernrisk.api.scan_question import Asking, pose
from kernrisk.base.errors import InputError, Option
from kernrisk.base.progress import progress_bar
from kernrisk.inputs import options
from kernrisk.inputs.checks import diagnosis
from kernrisk.inputs.formula.parsing import parse_formula
from kernrisk.inputs.options import Reading
from kernrisk.inputs.readers.satscan.analysis import is_satscan, satscan_options
from kernrisk.inputs.records import Records, load_records
from kernrisk.inputs.spelling import errors_for_caller
from kernrisk.results.cautions import Cautions, shows_bars
from kernrisk.results.scan_result import ScanResult

_USUAL_REPLICATES, _FEWEST_FOR_A_TAIL = 999, 199
_NOT_FOR_JSON = ("window", "areas", "near")


@errors_for_caller
def scan(
    data: pd.DataFrame | str | Path,
    formula: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    window: Any = None,
    time: str | None = None,
    population: str | None = None,
    expected: str | None = None,
    suppressed: str | int | None = None,
    area: str | None = None,
    areas: Any = None,
    unit: str | None = None,
    strata: str | None = None,
    time_trend: Literal["mapped", "removed"] | None = None,
    recent: float | None = None,
    end: Any = None,
    step: float | None = None,
    recurrence: float | None = None,
    near: Any = None,
    within: float | None = None,
    max_share: float | None = None,
    min_duration: float | None = None,
    max_duration: float | None = None,
    lasting: bool | None = None,
    shape: Literal["circles", "ellipses"] | None = None,
    direction: Literal["high", "low", "both"] | None = None,
    replicates: int | None = None,
    seed: int = 0,
    case_label: Any = None,
    missing: Literal["error", "drop"] = "error",
    outside: Literal["error", "drop", "keep"] = "error",
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    date_origin: Any = None,
    progress: bool | None = None,
) -> ScanResult:
    """Test where and when cases cluster, without a smoothed map.

    It takes every design that `fit` does, and on the same table, seed and replicates gives its
    p-values and regions. It also takes cases alone, and can ask only what is going on now, or
    only about the surroundings of given places.

    Parameters
    ----------
    data : DataFrame, GeoDataFrame or path
        The records. A SaTScan parameter file (.prm) also gives the formula and the options, of
        which any that you give here take the place.
    formula : str, optional
        As for `fit`. Without one, every row is a case, and `time` is needed. For cases alone that
        are counted in a column, give that column's name without a tilde.
    x, y, crs, window, time, population, expected, suppressed, area, areas, unit
        As for `fit`.
    strata : str, optional
        As for `fit`. With cases alone, dates are shuffled only within each of its groups, such as
        the day of the week or the age group.
    time_trend : {"mapped", "removed"}, optional
        As for `fit`. By default the trend that all places share is removed with `recent` or
        `near`, and is otherwise searched too. Cases alone always have it removed.
    recent : float, optional
        Search only clusters that are still going on at the last date, and have lasted at most this
        many days (or units of time). Regions then have a recurrence interval.
    end : date or number, optional
        The last date, if it is not that of the last row. Later rows are left out.
    step : float, optional
        The days by which periods grow, and between one analysis and the next. By default it is
        the step of the table's own times.
    recurrence : float, optional
        With `recent`, the recurrence interval in days that counts as a signal. By default it is
        100 steps.
    near : (x, y), list of those, table, layer or path, optional
        Search only circles about these places, in the table's coordinates. They must have been
        chosen before the cases were seen.
    within : float, optional
        The farthest that a window reaches from its centre, in km if there is a coordinate system.
    max_share : float, optional
        The largest share of the expected cases that a window holds. By default it is a half, and
        with `near` a tenth, unless `within` is given.
    min_duration, max_duration : float, optional
        The limits of a cluster's duration. By default, from one step to half of the time.
    lasting : bool, optional
        Whether clusters that last throughout are searched too. By default they are, except with
        cases alone or `recent`.
    shape : {"circles", "ellipses"}, optional
        Whether lasting clusters are also sought in long windows, as they are by default.
    direction : {"high", "low", "both"}, optional
        Which finding counts as a signal; by default, raised risk. Both are always reported.
    replicates : int, optional
        The number of Monte Carlo draws. By default 999, and more if a p-value is near 0.05.
    seed, case_label, missing, outside, sheet, encoding, decimal, day_first, date_origin, progress
        As for `fit`.

    Returns
    -------
    ScanResult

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
    >>> result = kernrisk.scan(kernrisk.example_data(600), "case ~ age + smoker", replicates=99)
    >>> result.global_p <= 0.05
    True
    """
    given = {name: value for name, value in locals().items() if value is not None}
    cautions = Cautions()
    if is_satscan(data):
        given = _with_parameter_file(given, cautions)
    formula = given.get("formula")
    cases_alone = formula is None or (isinstance(formula, str) and "~" not in formula)
    asking = Asking(**_members(Asking, given))
    reading = _reading(given, asking, cases_alone)
    asking.check(reading.time is not None, cases_alone)
    draws = given.get("replicates", _USUAL_REPLICATES)
    options.check_count("replicates", draws, 1, options.MAX_REPLICATES)
    options.check_count("seed", seed, 0, 2**64 - 1)

    bars = shows_bars(progress)
    records = load_records(data, formula, reading, False, cautions, seed, cases_alone=cases_alone)
    if reading.time_trend == "removed":
        cautions[:] = [text for text in cautions if "(TimeTrendAdjustmentType)" not in text]
    records, question, sources = pose(records, asking, reading, cautions)
    cautions += _design_cautions(records, asking, draws)
    cautions.tell()

    from kernrisk.api.scan_assembly import run_scan
    from kernrisk.results.assembly import provenance

    with progress_bar("Scanning", draws, bars) as advance:
        result = run_scan(
            records, question, asking, sources, replicates=int(draws), seed=int(seed),
            draw_more="replicates" not in given, advance=advance,
        )  # fmt: skip
    if result.summary.get("overdispersed"):
        cautions.append(_overdispersion_caution(result.summary["dispersion"], asking))
    cautions.tell()
    parameters = {"formula": formula, "seed": int(seed), "replicates": int(draws)}
    parameters |= _parameters(reading, asking, records) | {"near": sources or None}
    files = {"table": data, "window": window, "areas": areas}
    files |= {"near": near} if isinstance(near, str | Path) and Path(near).exists() else {}
    about = provenance(parameters, files, cautions) | {"study_area_given": window is not None}
    return replace(result, summary={**result.summary, **about})


def _members(kind: Any, given: dict[str, Any]) -> dict[str, Any]:
    return {field.name: given[field.name] for field in fields(kind) if field.name in given}


def _with_parameter_file(given: dict[str, Any], cautions: list[str]) -> dict[str, Any]:
    """The user's options come first, and displace those of the file that would clash with them."""
    stated = satscan_options(given["data"], given.get("encoding"), cautions)
    if Path(given["data"]).suffix.lower() != ".prm" and "formula" in given:
        return given
    displaced = {
        "recent": ("max_duration", "lasting"),
        "near": ("shape", "max_share", "within"),
        "population": ("expected",),
    }
    for option in displaced.keys() & given.keys():
        stated = {name: value for name, value in stated.items() if name not in displaced[option]}
    if "~" not in given.get("formula", stated["formula"]):
        stated.pop("lasting", None)
    return stated | given


def _reading(given: dict[str, Any], asking: Asking, cases_alone: bool) -> Reading:
    reading = Reading(**_members(Reading, given))
    if not cases_alone:
        asks_of_now = asking.recent is not None or asking.near is not None
        usual = "removed" if asks_of_now and reading.time is not None else "mapped"
        return replace(reading, time_trend=given.get("time_trend", usual))
    for name in ("population", "expected"):
        if name in given:
            raise InputError(
                Option(name), " needs a formula that names the count, such as 'cases ~ 1'."
            )
    if reading.time is None:
        raise InputError(
            "Without a formula such as 'case ~ 1' every row is a case, and cases alone can only "
            "be tested for bunching in place and time. Name their dates with ", Option("time"),
            ". For a lasting excess, add controls or a population.",
        )  # fmt: skip
    if "formula" in given and parse_formula(f"{given['formula']} ~ 1", designs=True).counts:
        raise InputError("For cases alone, the formula is the name of the column that counts them.")
    if given.get("time_trend") == "mapped":
        raise InputError(
            "Cases alone cannot show a trend that all places share. Leave out ",
            *(Option("time_trend"), "."),
        )
    return reading


def _design_cautions(records: Records, asking: Asking, draws: int) -> list[str]:
    sample = records.sample
    cautions = diagnosis.repeat_caution(sample.points, sample.outcome, sample.trials, sample.units)
    if records.measure == "cases" and (sample.outcome % 1).any():
        raise InputError("Dates are shuffled among whole cases, and some counts are fractions.")
    if asking.recent is not None and draws < _FEWEST_FOR_A_TAIL:
        cautions.append(
            f"With {draws} replicates, no recurrence interval can exceed {draws + 1} steps. Use at "
            f"least {_FEWEST_FOR_A_TAIL}."
        )
    return cautions


def _overdispersion_caution(dispersion: float, asking: Asking) -> str:
    found = diagnosis.overdispersion_found(dispersion)
    if asking.recent is None:
        return (
            f"{found} The regions and their intervals allow for this. `global_p` does not, so for "
            "clustering beyond that noise read `global_p_overdispersed`."
        )
    return (
        f"{found} An area that is always high will then signal again and again. Scanning the "
        "counts as cases alone compares each area with its own past instead."
    )


def _parameters(reading: Reading, asking: Asking, records: Records) -> dict[str, Any]:
    """The options that decide the result, as JSON can hold them."""
    given = {k: v for k, v in (vars(reading) | vars(asking)).items() if k not in _NOT_FOR_JSON}
    del given["cluster"]
    plain = str | bool | int | float | None
    given = {
        name: value if isinstance(value, plain) else str(value) for name, value in given.items()
    }
    source = records.plane.source
    return given | {"crs": None if source is None else source.to_string()}
