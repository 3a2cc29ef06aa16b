"""The sizes of a run, checked against their limits before any work starts."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby
from typing import Literal, NamedTuple

from kernrisk.base.errors import InputError
from kernrisk.inputs.options import MAX_REPLICATES, check_choice, check_count, check_map_size

MAX_BAGS = 10_000
MAX_JOBS = 1024


class Size(NamedTuple):
    bags: int
    datasets: int
    calibration_datasets: int


QUICK, FULL = Size(10, 100, 20), Size(100, 1000, 400)


@dataclass(frozen=True)
class Settings:
    """What a bag depends on, apart from its study and its index."""

    replicates: int = 199
    pixels: int = 128
    time_slices: int = 100
    null: Literal["paper", "exact"] = "paper"

    def __post_init__(self) -> None:
        check_count("--replicates", self.replicates, 1, MAX_REPLICATES)
        check_map_size(self.pixels, self.time_slices, timed=True)
        check_choice("--null", self.null, "paper", "exact")


def parse_bags(bags: int | str) -> list[int]:
    """The indices in `7`, `"0-24"` or `"0-4,7"`. A range includes both ends."""
    indices: set[int] = set()
    for part in str(bags).split(","):
        found = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", part)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (1, 0)
        if not first <= last < MAX_BAGS:
            raise InputError(
                f"bags is {bags!r}. Give an index from 0 to {MAX_BAGS - 1:,}, "
                "a range such as 0-24, or a list such as 0-4,7."
            )
        indices.update(range(first, last + 1))
    return sorted(indices)


def format_bags(indices: Iterable[int]) -> str:
    """The shortest text that `parse_bags` reads as these indices."""
    runs = groupby(enumerate(sorted(indices)), lambda pair: pair[1] - pair[0])
    spans = [[index for _, index in run] for _, run in runs]
    return ",".join(f"{span[0]}-{span[-1]}" if span[1:] else str(span[0]) for span in spans)
