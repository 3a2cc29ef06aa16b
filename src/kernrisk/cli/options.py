"""The options that describe a table, as the commands that read one declare them."""

from pathlib import Path
from typing import Annotated, Any

import typer

PLACE, COUNTS, FILE = "Place and time", "Counts and dependence", "Reading the table"
TEST, OUTPUT = "Monte Carlo", "The results"


def option(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


# fmt: off
Table = Annotated[Path, typer.Argument(
    metavar="TABLE", help="Text, Excel, Parquet, a GIS layer, or a file of R, Stata, SPSS, SAS or "
    "SaTScan.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
X = Annotated[str | None, option(
    PLACE, "COLUMN", "Easting or longitude. Polygons and GIS layers need none.", "--x")]
Y = Annotated[str | None, option(
    PLACE, "COLUMN", "Northing or latitude.", "--y")]
Crs = Annotated[str | None, option(
    PLACE, "CODE", "The coordinates' system, such as EPSG:4326. Distances are then in km. Without "
    "it they are planar.")]
Window = Annotated[Path | None, option(
    PLACE, "FILE", "Polygons that bound the map. By default, the areas or a hull of the records.")]
Area = Annotated[str | None, option(
    PLACE, "COLUMN", "The name or code of each row's area, such as its county.")]
Areas = Annotated[Path | None, option(
    PLACE, "FILE", "The areas' polygons, which are joined to the table on --area.")]
Time = Annotated[str | None, option(
    PLACE, "COLUMN", "Dates or numbers, for a space-time model.")]
TimeTrend = Annotated[str, option(
    PLACE, "mapped|removed", "The rise and fall that is common to all places, seasons included.")]
Population = Annotated[str | None, option(
    COUNTS, "COLUMN", "The outcome counts the cases among this many people.")]
Expected = Annotated[str | None, option(
    COUNTS, "COLUMN", "The outcome is a Poisson count, against these expected cases or this "
    "person-time.")]
Suppressed = Annotated[str | None, option(
    COUNTS, "RANGE", "What a withheld or empty count can be, such as 1-4 or 0-9.")]
Unit = Annotated[str | None, option(
    COUNTS, "COLUMN", "The school, person or premises, whose cases may repeat.")]
Strata = Annotated[str | None, option(
    TEST, "COLUMN", "What controls were matched on, such as the year; with bags, what to match "
    "them on.")]
Seed = Annotated[int, option(
    TEST, "N", "The seed of all that is random.")]
CaseLabel = Annotated[str | None, option(
    FILE, "LABEL", "How a case is marked, if not as 1, yes, TRUE or case.")]
Missing = Annotated[str, option(
    FILE, "error|drop", "For incomplete records.")]
Outside = Annotated[str, option(
    FILE, "error|drop|keep", "For records outside the study area.")]
Sheet = Annotated[str | None, option(
    FILE, "NAME", "The workbook's sheet or the GeoPackage's layer.")]
Encoding = Annotated[str | None, option(
    FILE, "NAME", "If the text is not Unicode or Windows-1252.")]
Decimal = Annotated[str | None, option(
    FILE, ".|,", "The decimal mark, if unclear.")]
DayFirst = Annotated[bool | None, option(
    FILE, None, "How to read 01/02/2024, if unclear.", "--day-first/--month-first")]
DateOrigin = Annotated[str | None, option(
    FILE, "NAME|DATE", "Where day numbers count from: excel, sas, stata, r or a date. For weeks, "
    "iso or mmwr.")]
Public = Annotated[bool, option(
    OUTPUT, None, "Write a folder that can be published: nothing on single records, coarse maps, "
    "no small counts.", "--public")]
MinCases = Annotated[int | None, option(
    OUTPUT, "N", "With --public, the fewest cases that a region or area may show. By default, 5.")]
# fmt: on
