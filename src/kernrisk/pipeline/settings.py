"""The sizes of a run, checked against their limits before any work starts."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from kernrisk.inputs.options import MAX_REPLICATES, check_choice, check_count, check_map_size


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
        check_count("replicates", self.replicates, 1, MAX_REPLICATES)
        check_map_size(self.pixels, self.time_slices, timed=True)
        check_choice("null", self.null, "paper", "exact")
