"""`kernrisk scan`: the options of `kernrisk.scan`, from the command line."""

from typing import Annotated

import typer

from kernrisk.base.errors import on_command_line
from kernrisk.cli import options
from kernrisk.cli.options import OUTPUT, PLACE, TEST, option
from kernrisk.cli.startup import FOR_A_SCAN, second_process, spare_this_process

_NOW, _SEARCH = "What is emerging now", "Where and how long to search"
_NOT_OF_THE_SCAN = ("table", "out", "public", "min_cases", "exit_on_signal")
SIGNAL_STATUS = 3


# fmt: off
def scan(
    table: options.Table,
    out: options.Out,
    formula: Annotated[str | None, typer.Option(
        help='As for fit, such as "case ~ age". Without one, every row is a case. For counted '
        "cases alone, name the column. A SaTScan .prm file gives its own.")] = None,
    x: options.X = None,
    y: options.Y = None,
    crs: options.Crs = None,
    window: options.Window = None,
    time: options.Time = None,
    population: options.Population = None,
    expected: options.Expected = None,
    suppressed: options.Suppressed = None,
    area: options.Area = None,
    areas: options.Areas = None,
    unit: options.Unit = None,
    strata: Annotated[str | None, option(
        TEST, "COLUMN", "Groups within which cases are compared, or their dates shuffled.")] = None,
    time_trend: Annotated[str | None, option(
        PLACE, "mapped|removed", "The rise and fall that all places share. By default it is "
        "removed with --recent or --near.")] = None,
    recent: Annotated[float | None, option(
        _NOW, "DAYS", "Only clusters that are still going on, and have lasted at most this "
        "long.")] = None,
    end: Annotated[str | None, option(
        _NOW, "DATE", "The last date, if not that of the last row.")] = None,
    step: Annotated[float | None, option(
        _NOW, "DAYS", "The step by which periods grow, and between analyses.")] = None,
    recurrence: Annotated[float | None, option(
        _NOW, "DAYS", "The recurrence interval that counts as a signal. By default, 100 "
        "steps.")] = None,
    near: Annotated[str | None, option(
        _SEARCH, "X,Y|FILE", "Only circles about these places, chosen beforehand.")] = None,
    within: Annotated[float | None, option(
        _SEARCH, "DISTANCE", "The farthest that a window reaches; km with --crs.")] = None,
    max_share: Annotated[float | None, option(
        _SEARCH, "SHARE", "The most of the expected cases in a window: 0.5, or 0.1 with "
        "--near.")] = None,
    min_duration: Annotated[float | None, option(
        _SEARCH, "DAYS", "The shortest cluster.")] = None,
    max_duration: Annotated[float | None, option(
        _SEARCH, "DAYS", "The longest cluster that does not last throughout.")] = None,
    lasting: Annotated[bool | None, option(
        _SEARCH, None, "Whether to search for clusters that last throughout.",
        "--lasting/--no-lasting")] = None,
    shape: Annotated[str | None, option(
        _SEARCH, "circles|ellipses", "The windows of lasting clusters. By default, both.")] = None,
    direction: Annotated[str | None, option(
        TEST, "high|low|both", "Which finding is a signal. By default, high.")] = None,
    replicates: Annotated[int | None, option(
        TEST, "N", "Draws under the null. By default 999, and more if p is near 0.05.")] = None,
    seed: options.Seed = 0,
    case_label: options.CaseLabel = None,
    missing: options.Missing = "error",
    outside: options.Outside = "error",
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
    day_first: options.DayFirst = None,
    date_origin: options.DateOrigin = None,
    public: options.Public = False,
    min_cases: options.MinCases = None,
    exit_on_signal: Annotated[bool, option(
        OUTPUT, None, f"Exit with status {SIGNAL_STATUS} if there is a signal, for a scheduled "
        "job.", "--exit-on-signal")] = False,
) -> None:
    # fmt: on
    """Test where and when cases cluster: also among cases alone, now, or near a source."""
    given = {name: value for name, value in locals().items() if name not in _NOT_OF_THE_SCAN}
    out = out.expanduser()
    spare_this_process()
    with on_command_line(), second_process(FOR_A_SCAN) as painter:
        # Imported here, so that --help and other commands start quickly.
        from kernrisk.api import scanning
        from kernrisk.results.destination import SCAN_FILES, check_destination
        from kernrisk.results.saving import check_public, save_scan

        check_public(public, min_cases)
        check_destination(out, names=SCAN_FILES, inputs=(table, window, areas, near))
        result = scanning.scan(table, progress=True, **given)
        save_scan(result, out, painter, progress=True, public=public, min_cases=min_cases)
    typer.echo(f"{result}\n\nThe results are in {out}. Start with {out / 'report.html'}.")
    if exit_on_signal and result.signal:
        raise typer.Exit(SIGNAL_STATUS)
