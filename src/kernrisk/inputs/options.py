"""The options of a fit, checked against the stated limits before any file is read."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, Literal

from kernrisk.base.errors import InputError, Option

MAX_RECORDS = 10_000_000
MAX_EXACT_RECORDS = 50_000
MAX_PIXELS = 2048
MAX_TIME_SLICES = 1000
MAX_MAP_CELLS = 50_000_000
MAX_REPLICATES = 99_999

_COLUMN_OPTIONS = ("x", "y", "time", "strata", "population", "unit", "cluster", "expected", "area")

BandwidthOption = float | str | tuple[float, float]
Search = float | tuple[float, float] | None


@dataclass(frozen=True)
class Reading:
    """How to turn a table into records. `kernrisk.fit` documents each member."""

    x: str | None = None
    y: str | None = None
    crs: Any = None
    window: Any = None
    time: str | None = None
    strata: str | None = None
    case_label: Any = None
    missing: Literal["error", "drop"] = "error"
    outside: Literal["error", "drop", "keep"] = "error"
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    population: str | None = None
    unit: str | None = None
    cluster: str | None = None
    time_trend: Literal["mapped", "removed"] = "mapped"
    date_origin: Any = None
    expected: str | None = None
    suppressed: str | int | None = None
    area: str | None = None
    areas: Any = None

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, "error", "drop")
        check_choice("outside", self.outside, "error", "drop", "keep")
        if self.decimal is not None:
            check_choice("decimal", self.decimal, ".", ",")
        check_choice("time_trend", self.time_trend, "mapped", "removed")
        for option in _COLUMN_OPTIONS:
            if not isinstance(getattr(self, option), str | int | None):
                raise InputError(Option(option), " must be the name of a column, not its values.")
        if self.x is None and self.y is not None:
            raise InputError(
                "Name both coordinate columns, with ", Option("x"), " and ", Option("y"), "."
            )

    @property
    def columns(self) -> list[str]:
        """The columns that the options name."""
        named = (getattr(self, option) for option in _COLUMN_OPTIONS)
        return [name for name in named if name is not None]


def _option(name: str) -> Option:
    """An option by its keyword, or by its flag as earlier releases named it."""
    return Option(name.removeprefix("--").replace("-", "_"))


def check_choice(option: str, value: object, *choices: str) -> None:
    if value not in choices:
        allowed = " or ".join(map(repr, choices))
        raise InputError(_option(option), f" must be {allowed}, not {value!r}.")


def check_count(option: str, value: Any, least: int, most: int) -> None:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(
            _option(option),
            f" must be a whole number from {least:,} to the limit of {most:,}, not {value!r}.",
        )


def check_map_size(pixels: int, time_slices: int, timed: bool) -> None:
    check_count("pixels", pixels, 8, MAX_PIXELS)
    check_count("time_slices", time_slices, 2, MAX_TIME_SLICES)
    if timed and pixels**2 * time_slices > MAX_MAP_CELLS:
        raise InputError(
            f"{pixels} pixels across at {time_slices} times is over the limit of "
            f"{MAX_MAP_CELLS:,} map cells. Lower ",
            Option("pixels"),
            " or ",
            Option("time_slices"),
            ".",
        )


def check_record_count(count: int, exact: bool) -> None:
    if count > MAX_RECORDS:
        raise InputError(
            f"The table has {count:,} records, over the limit of {MAX_RECORDS:,}. "
            "Count them by place, or keep every case and a random sample of the controls."
        )
    if exact and count > MAX_EXACT_RECORDS:
        raise InputError(
            Option("exact", True),
            f" compares every pair of records, and its limit is {MAX_EXACT_RECORDS:,} "
            f"records; the table has {count:,}. Leave it out: the default agrees closely.",
        )


def parse_bandwidths(
    space: BandwidthOption, time: BandwidthOption | None, timed: bool
) -> tuple[Search, Search]:
    """For space and for time: a fixed value, the limits of a search, or None for any."""
    if time is not None and not timed:
        raise InputError(
            Option("time_bandwidth"), " needs a column of times. Name it with ", Option("time"), "."
        )
    in_time = None if time is None else _parse_bandwidth("time_bandwidth", time)
    return _parse_bandwidth("bandwidth", space), in_time


def _parse_bandwidth(option: str, value: Any) -> Search:
    if isinstance(value, str) and value.strip().lower() == "cv":
        return None
    parts = value.split(":") if isinstance(value, str) else value
    try:
        sizes = [float(part) for part in (parts if isinstance(parts, list | tuple) else [parts])]
    except (TypeError, ValueError):
        sizes = []
    if len(sizes) == 1 and 0 < sizes[0] < math.inf:
        return sizes[0]
    if len(sizes) == 2 and 0 < sizes[0] < sizes[1] < math.inf:
        return sizes[0], sizes[1]
    raise InputError(
        Option(option),
        " must be a number above zero, 'cv' to choose it from the data, or the limits "
        f"of that search such as 2.5:40, not {value!r}.",
    )


def check_monte_carlo(replicates: int, seed: int, null: str, strata: str | None = None) -> None:
    """Any `strata` go with either null: the risk layer and the bags use them too."""
    check_count("replicates", replicates, 0, MAX_REPLICATES)
    check_count("seed", seed, 0, 2**64 - 1)
    check_choice("null", null, "paper", "exact")
