"""How to fit and test, and which options go together. Nothing here needs JAX."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs import options
from kernrisk.inputs.options import Reading, Search
from kernrisk.inputs.records import Records
from kernrisk.model.engines import Engine, check_engine
from kernrisk.results.saving import check_writable

_DEFAULT_BAGS = 10
_DEFAULT_CONTROLS = 10


@dataclass(frozen=True)
class Bagging:
    """`controls_per_case` is None until the table shows how many it can spare."""

    controls_per_case: int | None
    bags: int
    jobs: int | None
    scheduler: str | None
    folder: Path | None

    def controls_from(self, records: Records) -> int:
        if self.controls_per_case is not None:
            return self.controls_per_case
        sample = records.sample
        counts = pd.DataFrame({"cases": sample.outcome, "controls": sample.controls})
        totals = counts.groupby(np.zeros(len(sample)) if sample.strata is None else sample.strata)
        spare = totals.sum().query("cases > 0").eval("controls / cases").min()
        return int(np.clip(spare, 1, _DEFAULT_CONTROLS))


def parse_bagging(
    controls_per_case: Any, bags: Any, jobs: Any, scheduler: str | None, folder: str | Path | None
) -> Bagging | None:
    """None if the table is to be fitted whole."""
    if controls_per_case is None and bags is None:
        for name, value in (("jobs", jobs), ("scheduler", scheduler), ("folder", folder)):
            if value is not None:
                raise InputError(
                    Option(name), " is for a population that is fitted in bags. Add ",
                    Option("bags"), " and ", Option("controls_per_case"), ", or leave it out.",
                )  # fmt: skip
        return None
    home = None if folder is None else Path(folder).expanduser()
    if home is not None:
        check_writable(home)
    if not isinstance(scheduler, str | None):
        raise InputError(
            Option("scheduler"), " must be an address, as in client.scheduler.address."
        )
    return Bagging(
        controls_per_case, _DEFAULT_BAGS if bags is None else bags, jobs, scheduler, home
    )


@dataclass(frozen=True)
class Settings:
    """The options that do not describe the table. `kernrisk.fit` documents each.

    With `draw_more`, the whole-map test goes beyond `replicates` if its p-value is near 0.05.
    """

    search: tuple[Search, Search]
    leave_out: Literal["record", "location"]
    exact: bool
    method: Literal["orthogonal", "unrestricted"] = "orthogonal"
    replicates: int = 0
    null: Literal["paper", "exact"] = "paper"
    seed: int = 0
    bagging: Bagging | None = None
    bars: bool = False
    engine: Engine = "auto"
    draw_more: bool = False

    def __post_init__(self) -> None:
        options.check_choice("leave_out", self.leave_out, "record", "location")
        options.check_choice("method", self.method, "orthogonal", "unrestricted")
        check_engine(self.engine, self.exact)
        options.check_monte_carlo(self.replicates, self.seed, self.null)
        for name in ("replicates", "seed"):
            object.__setattr__(self, name, int(getattr(self, name)))


def check_design(records: Records, reading: Reading, settings: Settings) -> None:
    """Refuse options that do not suit this table."""
    if records.matched and settings.bagging:
        raise InputError(
            "Matched sets already have their controls, so there is no population to sample. Leave "
            "out ", Option("bags"), " and ", Option("controls_per_case"), ", or take strata() out "
            "of the formula and match on a column with ", Option("strata"), ".",
        )  # fmt: skip
    if records.measure == "standardised" and settings.bagging:
        raise InputError(
            "Expected counts have no controls to sample. Leave out ", Option("bags"), " and ",
            Option("controls_per_case"), ".",
        )  # fmt: skip
    if not records.matched or records.clusters is None:
        return
    if pd.Series(records.clusters).groupby(records.sample.strata).std().any():
        raise InputError(
            f"Some matched sets span several values of column {reading.cluster!r}. Each set must "
            "lie within one ", Option("cluster"), ": give all its members the value of its case.",
        )  # fmt: skip
