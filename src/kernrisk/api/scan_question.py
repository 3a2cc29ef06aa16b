"""The options of `scan` that say what to look for, checked and put in the model's terms."""

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.options import Reading, check_choice
from kernrisk.inputs.records import Records
from kernrisk.inputs.space.sources import read_sources
from kernrisk.inputs.time.last_date import late_report_cautions, on_time_axis
from kernrisk.model.scan.periods import natural_step
from kernrisk.model.scan.question import Question

# Wider circles about a source would take in clusters that have nothing to do with it.
_NEAR_SHARE = 0.1
_LENGTHS = ("recent", "step", "min_duration", "max_duration")
_SECOND = 1 / 86_400


@dataclass(frozen=True)
class Asking:
    """`kernrisk.scan` documents each member. None leaves a choice to the table."""

    recent: float | None = None
    end: Any = None
    step: float | None = None
    near: Any = None
    within: float | None = None
    max_share: float | None = None
    min_duration: float | None = None
    max_duration: float | None = None
    lasting: bool | None = None
    shape: str | None = None
    direction: str = "high"
    recurrence: float | None = None

    def check(self, timed: bool, cases_alone: bool) -> None:
        for name in (*_LENGTHS, "within", "max_share", "recurrence"):
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, numbers.Real) and 0 < float(value) < np.inf
            ):
                raise InputError(Option(name), f" must be a number above zero, not {value!r}.")
        if (self.max_share or 0) > 1:
            raise InputError(Option("max_share"), " is a share of at most 1, such as 0.25.")
        check_choice("direction", self.direction, "high", "low", "both")
        check_choice("shape", self.shape or "circles", "circles", "ellipses")
        for name in () if timed else (*_LENGTHS, "end", "lasting"):
            if getattr(self, name) is not None:
                raise InputError(
                    Option(name), " needs a column of times. Name it with ", Option("time"), "."
                )
        recent, shortest = self.recent is not None, self.min_duration or 0
        asked = Question(cases_alone, self.recent, lasting=self.lasting is not False)
        clashes = {
            "max_duration": (recent, f"{Option('recent')} is itself the longest duration"),
            "recurrence": (not recent, f"only {Option('recent')} gives recurrence intervals"),
            "lasting": (
                self.lasting and (recent or cases_alone),
                f"neither cases alone nor {Option('recent')} can show a lasting excess",
            ),
            "shape": (
                self.shape == "ellipses" and (self.near is not None or asked.only_timed),
                f"windows with a period, and those of {Option('near')}, are circles",
            ),
            "min_duration": (
                shortest > (self.recent or self.max_duration or np.inf),
                "it is longer than the longest duration",
            ),
        }
        for name, (clashing, reason) in clashes.items():
            if clashing and getattr(self, name) is not None:
                raise InputError("Leave out ", Option(name), f": {reason}.")


def until_end(records: Records, end: float, cautions: list[str]) -> Records:
    """The records up to the last date, so that a past day can be replayed."""
    sample = records.sample
    kept = np.flatnonzero(sample.points[:, 2] <= end + 1e-9)
    if len(kept) == len(sample):
        return records
    if not sample.outcome[kept].any() or np.ptp(sample.points[kept, 2]) == 0:
        raise InputError(Option("end"), " leaves no cases, or only one time. Choose a later one.")
    if records.stand_ins is not None or records.censoring is not None:
        raise InputError(
            "Some rows are later than ", Option("end"), ". With undated controls or suppressed "
            "counts, take those rows out of the table first.",
        )  # fmt: skip
    cautions.append(f"Left out {len(sample) - len(kept):,} row(s) later than {Option('end')}.")
    parts = {name: getattr(records, name)[kept] for name in ("positions", "in_window")}
    return replace(records, sample=sample.take(kept), **parts)


def _step_and_end(records: Records, asking: Asking, end: float | None) -> tuple[float, float]:
    times = np.unique(records.sample.points[:, 2])
    unit, gaps = natural_step(times), np.diff(times)
    in_steps = gaps.max() < 1.2 * gaps.min() or not (gaps % 1).any()
    if not in_steps and records.epoch is not None:
        # Times of day: a step is a day, and the last one runs to midnight.
        midnight = (records.epoch - records.epoch.normalize()) / pd.Timedelta(days=1)
        last = np.floor(times[-1] + midnight) + 1 - midnight - _SECOND
        return asking.step or 1.0, last if end is None else end
    if end is None:
        end = times[-1]
    elif in_steps and unit % 1 == 0:
        end -= (end - times[-1]) % unit
    usual = unit if in_steps else max(unit, (asking.recent or 0) / 8)
    return asking.step or usual, end


def pose(
    records: Records, asking: Asking, reading: Reading, cautions: list[str]
) -> tuple[Records, Question, list[str]]:
    """The records that count, the question, and the names of any sources."""
    question = Question(
        cases_alone=records.measure == "cases",
        within=asking.within or np.inf,
        max_share=asking.max_share or 0.5,
        min_duration=asking.min_duration or 0.0,
        max_duration=asking.max_duration or np.inf,
        long_windows=asking.shape != "circles",
        lasting=asking.lasting is None or bool(asking.lasting),
    )
    if asking.recent or asking.step or asking.end is not None:
        end, times = None, records.sample.points[:, 2]
        if asking.end is not None:
            end = on_time_axis(asking.end, times, records.epoch, reading.day_first)
            records = until_end(records, end, cautions)
        step, end = _step_and_end(records, asking, end)
        question = replace(question, recent=asking.recent, end=end, step=asking.step)
        if asking.recent:
            _check_recent(records, asking.recent, step, end, cautions)
            question = replace(question, step=step)
    if asking.near is None:
        return records, question, []
    names, sources = read_sources(asking.near, reading, records.plane, records.window, cautions)
    share = asking.max_share or (1.0 if asking.within else _NEAR_SHARE)
    return records, replace(question, sources=sources, max_share=share), names


def _check_recent(
    records: Records, recent: float, step: float, end: float, cautions: list[str]
) -> None:
    sample, unit = records.sample, "" if records.epoch is None else " days"
    times = sample.points[:, 2]
    if recent < 0.8 * step:
        raise InputError(
            Option("recent", recent), f" is shorter than one step of the times, {step:.3g}{unit}. "
            f"It counts{unit or ' units of time'}, not steps.",
        )  # fmt: skip
    span = end - times.min() + step
    if records.measure == "cases" and recent >= span:
        raise InputError(
            Option("recent", recent), f" covers all {span:.0f}{unit} of the table, so there is no "
            "earlier time to compare with. Add earlier cases, or shorten it.",
        )  # fmt: skip
    if not sample.outcome[times > end - recent].any():
        cautions.append(f"No case lies in the last {recent:g}{unit}, so nothing can be emerging.")
    cautions += late_report_cautions(times, sample.outcome, end, step, records.epoch is not None)
