"""`kernrisk fit`: the options of `kernrisk.fit`, from the command line."""

from pathlib import Path
from typing import Annotated, Any

import typer

from kernrisk.base.errors import InputError, on_command_line


def _option(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


_PLACE, _MODEL, _TEST, _FILE = "Place and time", "Model and map", "Monte Carlo", "Reading the table"


# fmt: off
def fit(
    table: Annotated[Path, typer.Argument(
        metavar="TABLE", help="CSV, TSV, Excel, Parquet, GeoPackage, GeoJSON or shapefile.")],
    formula: Annotated[str, typer.Option(help='Such as "case ~ age + C(level)", or "case ~ 1".')],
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
        _MODEL, "H|cv|LOW:HIGH", "The kernel's standard deviation, or a search for it.")] = "cv",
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
    replicates: Annotated[int, _option(_TEST, "N", "Refits under the null; 0 for none.")] = 199,
    null: Annotated[str, _option(
        _TEST, "paper|exact", "Weighted reassignment, or conditional Bernoulli.")] = "paper",
    strata: Annotated[str | None, _option(
        _TEST, "COLUMN", "With --null exact, keep the number of cases in each level.")] = None,
    seed: Annotated[int, _option(_TEST, "N", "The seed of the reassignments.")] = 0,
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
) -> None:
    # fmt: on
    """Map and test the residual risk in any case-control table."""
    given = {name: value for name, value in locals().items() if name not in ("table", "out")}
    # Imported here, so that --help and other commands start quickly.
    from kernrisk import api
    from kernrisk.results.saving import check_destination

    out = out.expanduser()
    replaced = {(out / name).resolve() for name in check_destination(out)}
    for source in filter(None, (table, window)):
        if source.expanduser().resolve() in replaced:
            raise InputError(f"The results would overwrite {source}. Choose another --out.")
    with on_command_line():
        result = api.fit(table, progress=True, **given)
    result.save(out)
    typer.echo(f"{result}\n\nThe results are in {out}. Start with {out / 'report.html'}.")
