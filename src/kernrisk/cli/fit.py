"""`kernrisk fit`: the options of `kernrisk.fit`, from the command line."""

from typing import Annotated

import typer

from kernrisk.base.errors import on_command_line
from kernrisk.cli import options
from kernrisk.cli.options import COUNTS, TEST, option
from kernrisk.cli.startup import second_process, spare_this_process

_MODEL, _BAGS = "Model and map", "A population, in bags"
_NOT_OF_THE_FIT = ("table", "out", "public", "min_cases")


# fmt: off
def fit(
    table: options.Table,
    formula: Annotated[str, typer.Option(
        help='Such as "case ~ age + C(level)", "cases ~ offset(log(expected))", '
        '"cbind(cases, controls) ~ 1" or "case ~ exposed + strata(pair)".')],
    out: options.Out,
    x: options.X = None,
    y: options.Y = None,
    crs: options.Crs = None,
    window: options.Window = None,
    time: options.Time = None,
    bandwidth: Annotated[str, option(
        _MODEL, "H|cv|LOW:HIGH", "The paper's kernel's SD, or a search for it.")] = "cv",
    time_bandwidth: Annotated[str | None, option(
        _MODEL, "Q|cv|LOW:HIGH", "The same in time: days for dates. By default, cv.")] = None,
    leave_out: Annotated[str, option(
        _MODEL, "record|location", "What cross-validation leaves out.")] = "record",
    method: Annotated[str, option(
        _MODEL, "orthogonal|unrestricted", "The paper's fit, or a plain backfit.")] = "orthogonal",
    exact: Annotated[bool, option(
        _MODEL, None, "Sum over all pairs in float64, not on the fast grid.", "--exact")] = False,
    pixels: Annotated[int, option(_MODEL, "N", "Pixels along the map's longer side.")] = 128,
    time_slices: Annotated[int, option(_MODEL, "N", "The most times to map.")] = 48,
    replicates: Annotated[int | None, option(
        TEST, "N", "Draws under the null; 0 for none. By default 199, and more if p is near "
        "0.05.")] = None,
    null: Annotated[str, option(
        TEST, "paper|exact", "The draw behind the paper's contours.")] = "paper",
    strata: options.Strata = None,
    seed: options.Seed = 0,
    case_label: options.CaseLabel = None,
    missing: options.Missing = "error",
    outside: options.Outside = "error",
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    day_first: options.DayFirst = None,
    population: options.Population = None,
    unit: options.Unit = None,
    cluster: Annotated[str | None, option(
        COUNTS, "COLUMN", "Groups for robust errors of the coefficients.")] = None,
    time_trend: options.TimeTrend = "mapped",
    date_origin: options.DateOrigin = None,
    controls_per_case: Annotated[int | None, option(
        _BAGS, "M", "Fit the paper's model to samples with M controls a case. With --bags alone, "
        "10.")] = None,
    bags: Annotated[int | None, option(
        _BAGS, "K", "The samples to pool; 10 if left out. Finished ones are kept in --out and "
        "reused.")] = None,
    jobs: Annotated[int | None, option(
        _BAGS, "N", "Processes that fit bags. By default, one a core.")] = None,
    scheduler: Annotated[str | None, option(
        _BAGS, "ADDRESS", "A dask scheduler, whose workers fit the bags.")] = None,
    weights: Annotated[str | None, typer.Option(hidden=True)] = None,
    expected: options.Expected = None,
    suppressed: options.Suppressed = None,
    area: options.Area = None,
    areas: options.Areas = None,
    engine: Annotated[str, option(
        TEST, "auto|jax|numpy", "What runs the refits of the paper's model.")] = "auto",
    public: options.Public = False,
    min_cases: options.MinCases = None,
) -> None:
    # fmt: on
    """Map and test the residual risk in a table of cases and controls, counts or a population."""
    given = {name: value for name, value in locals().items() if name not in _NOT_OF_THE_FIT}
    out = out.expanduser()
    if bags is not None or controls_per_case is not None:
        given["folder"] = out
    spare_this_process(needs_dask=scheduler is not None)
    with on_command_line(), second_process() as painter:
        # Imported here, so that --help and other commands start quickly.
        from kernrisk import api
        from kernrisk.results.saving import check_destination, check_public, save_fit

        check_public(public, min_cases)
        by_area = area is not None or areas is not None
        check_destination(out, areas=by_area, inputs=(table, window, areas))
        result = api.fit(table, progress=True, **given)
        save_fit(result, out, painter, progress=True, public=public, min_cases=min_cases)
    typer.echo(f"{result}\n\nThe results are in {out}. Start with {out / 'report.html'}.")
