"""Options that were given, but that this table or the other options leave nothing to do."""

from collections.abc import Mapping
from pathlib import Path

from kernrisk.base.errors import Option
from kernrisk.inputs.options import Reading
from kernrisk.inputs.outcome import Outcome

# Files that hold one table and no more.
_ONE_TABLE = {".csv", ".tsv", ".txt", ".parquet", ".feather", ".geojson", ".shp", ".dta", ".sav"}
# Files that state their own encoding.
_UNICODE = {".parquet", ".feather", ".xlsx"}


def idle_cautions(idle: Mapping[str, Mapping[str, bool]]) -> list[str]:
    """`idle` maps each reason to its options, and those to whether it holds for them."""
    return [
        f"{Option(name)} has no effect {reason}."
        for reason, options in idle.items()
        for name, holds in options.items()
        if holds
    ]


def idle_reading(data: object, reading: Reading, outcome: Outcome) -> list[str]:
    suffix = Path(data).suffix.lower() if isinstance(data, str | Path) else None
    untimed, given = reading.time is None, {k: v is not None for k, v in vars(reading).items()}
    labelled = outcome.measure != "cases" and (outcome.trials is None or outcome.measure != "odds")
    return idle_cautions({
        f"without a column of times, which {Option('time')} names": {
            "time_trend": untimed and reading.time_trend != "mapped",
            "day_first": untimed and given["day_first"],
            "date_origin": untimed and given["date_origin"],
        },
        "on a table that is already in memory": {
            name: suffix is None and given[name] for name in ("sheet", "encoding")
        },
        f"on a {suffix} file": {
            "sheet": suffix in _ONE_TABLE and given["sheet"],
            "encoding": suffix in _UNICODE and given["encoding"],
        },
        "on counts of cases and controls, or on cases alone": {
            "case_label": given["case_label"] and not labelled
        },
        f"unless the outcome is a count with its {Option('population')} or {Option('expected')}": {
            "suppressed": given["suppressed"]
            and (given["case_label"] or outcome.measure in ("odds", "cases"))
        },
    })  # fmt: skip
