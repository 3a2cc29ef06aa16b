"""`kernrisk fit`: the options of `kernrisk.fit`, from the command line."""

from pathlib import Path
from typing import Annotated, Any

import typer

from kernrisk.base.errors import InputError, on_command_line
from kernrisk.cli.startup import second_process, spare_this_process


def _option(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


_PLACE, _MODEL, _TEST, _FILE = "Place and time", "Model and map", "Monte Carlo", "Reading the table"
_DESIGN, _BAGS = "Counts and dependence", "A population, in bags"


# fmt: off
def fit(
    table: Annotated[Path, typer.Argument(
        metavar="TABLE", help="Text, Excel, Parquet, a GIS layer, or a file of R, Stata, SPSS, SAS "
        "or SaTScan.")],
    formula: Annotated[str, typer.Option(
        help='Such as "case ~ age + C(level)", "cbind(cases, controls) ~ 1" or '
        '"case ~ exposed + strata(pair)".')],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    x: Annotated[str | None, _option(
        _PLACE, "COLUMN", "Easting or longitude. A GIS layer needs none.", "--x")] = None,
    y: Annotated[str | None, _option(_PLACE, "COLUMN", "Northing or latitude.", "--y")] = None,
    crs: Annotated[str | None, _option(
        _PLACE, "CODE", "The coordinates' system, such as EPSG:4326. Distances are then in km. "
        "Without it they are planar.")] = None,
    window: Annotated[Path | None, _option(
        _PLACE, "FILE", "Polygons that bound the map. By default, a hull of the records.")] = None,
    time: Annotated[str | None, _option(
        _PLACE, "COLUMN", "Dates or numbers, for a space-time model.")] = None,
    bandwidth: Annotated[str, _option(
        _MODEL, "H|cv|LOW:HIGH", "The paper's kernel's SD, or a search for it.")] = "cv",
    time_bandwidth: Annotated[str | None, _option(
        _MODEL, "Q|cv|LOW:HIGH", "The same in time: days for dates. By default, cv.")] = None,
    leave_out: Annotated[str, _option(
        _MODEL, "record|location", "What cross-validation leaves out.")] = "record",
    method: Annotated[str, _option(
        _MODEL, "orthogonal|unrestricted", "The paper's fit, or a plain backfit.")] = "orthogonal",
    exact: Annotated[bool, _option(
        _MODEL, None, "Sum over all pairs in float64, not on the fast grid.", "--exact")] = False,
    pixels: Annotated[int, _option(_MODEL, "N", "Pixels along the map's longer side.")] = 128,
    time_slices: Annotated[int, _option(_MODEL, "N", "The most times to map.")] = 48,
    replicates: Annotated[int, _option(_TEST, "N", "Draws under the null; 0 for none.")] = 199,
    null: Annotated[str, _option(
        _TEST, "paper|exact", "The draw behind the paper's contours.")] = "paper",
    strata: Annotated[str | None, _option(
        _TEST, "COLUMN", "What controls were matched on, such as the year; with bags, what "
        "to match them on.")] = None,
    seed: Annotated[int, _option(_TEST, "N", "The seed of all that is random.")] = 0,
    case_label: Annotated[str | None, _option(
        _FILE, "LABEL", "How a case is marked, if not as 1, yes, TRUE or case.")] = None,
    missing: Annotated[str, _option(_FILE, "error|drop", "For incomplete records.")] = "error",
    outside: Annotated[str, _option(
        _FILE, "error|drop|keep", "For records outside the window.")] = "error",
    sheet: Annotated[str | None, _option(
        _FILE, "NAME", "The workbook's sheet or the GeoPackage's layer.")] = None,
    encoding: Annotated[str | None, _option(
        _FILE, "NAME", "If the text is not Unicode or Windows-1252.")] = None,
    decimal: Annotated[str | None, _option(_FILE, ".|,", "The decimal mark, if unclear.")] = None,
    day_first: Annotated[bool | None, _option(
        _FILE, None, "How to read 01/02/2024, if unclear.", "--day-first/--month-first")] = None,
    population: Annotated[str | None, _option(
        _DESIGN, "COLUMN", "The outcome counts the cases among this many people.")] = None,
    unit: Annotated[str | None, _option(
        _DESIGN, "COLUMN", "The school, person or premises, whose cases may repeat.")] = None,
    cluster: Annotated[str | None, _option(
        _DESIGN, "COLUMN", "Groups for robust errors of the coefficients.")] = None,
    time_trend: Annotated[str, _option(
        _PLACE, "mapped|removed", "If controls have no dates: the cases' overall rise and "
        "fall.")] = "mapped",
    date_origin: Annotated[str | None, _option(
        _FILE, "NAME|DATE", "Where day numbers count from: excel, sas, stata, r or a date. For "
        "weeks, iso or mmwr.")] = None,
    controls_per_case: Annotated[int | None, _option(
        _BAGS, "M", "Fit the paper's model to samples with M controls a case. With --bags alone, "
        "10.")] = None,
    bags: Annotated[int | None, _option(
        _BAGS, "K", "The samples to pool; 10 if left out. Finished ones are kept in --out and "
        "reused.")] = None,
    jobs: Annotated[int | None, _option(
        _BAGS, "N", "Processes that fit bags. By default, one a core.")] = None,
    scheduler: Annotated[str | None, _option(
        _BAGS, "ADDRESS", "A dask scheduler, whose workers fit the bags.")] = None,
    weights: Annotated[str | None, typer.Option(hidden=True)] = None,
) -> None:
    # fmt: on
    """Map and test the residual risk in a table of cases and controls, counts or a population."""
    given = {name: value for name, value in locals().items() if name not in ("table", "out")}
    out = out.expanduser()
    if bags is not None or controls_per_case is not None:
        given["folder"] = out
    spare_this_process(needs_dask=scheduler is not None)
    with on_command_line(), second_process() as painter:
        # Imported here, so that --help and other commands start quickly.
        from kernrisk import api
        from kernrisk.results.saving import check_destination, save_fit

        replaced = {(out / name).resolve() for name in check_destination(out)}
        for source in filter(None, (table, window)):
            if source.expanduser().resolve() in replaced:
                raise InputError(f"The results would overwrite {source}. Choose another --out.")
        result = api.fit(table, progress=True, **given)
        save_fit(result, out, painter, progress=True)
    typer.echo(f"{result}\n\nThe results are in {out}. Start with {out / 'report.html'}.")
