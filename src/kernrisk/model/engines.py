"""What runs the refits, and what to say when the engine asked for cannot."""

from typing import Literal, get_args

from kernrisk.base.errors import InputError, Option

Engine = Literal["auto", "jax", "numpy"]
# One table repays JAX's seconds of importing and compiling from so many records × refits.
_COMPILED_VALUES = 20_000_000
_NO_GRID = (
    "The bandwidth is too small beside the study area for JAX's grid, so NumPy ran the refits on "
    "pairs of nearby records."
)


def check_engine(engine: str, exact: bool) -> None:
    if engine not in get_args(Engine):
        raise InputError(Option("engine"), f" must be auto, jax or numpy, not {engine!r}.")
    if engine == "jax" and exact:
        raise InputError(
            "JAX refits on a grid, and ", Option("exact", True), " sums over every pair of records "
            "in NumPy. Leave out that option or ", Option("engine", "jax"), ".",
        )  # fmt: skip


def wants_jax(engine: str, records: int, replicates: int, in_bags: bool = False) -> bool:
    repays = in_bags or records * replicates >= _COMPILED_VALUES
    return engine == "jax" or (engine == "auto" and repays)


def engine_caution(asked: str, ran: str, replicates: int) -> str | None:
    if asked != "jax" or ran == "jax":
        return None
    return _NO_GRID if replicates else "There are no replicates, so JAX had no refits to run."
