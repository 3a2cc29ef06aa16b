"""Periods, within which a dated table is compared when its overall trend is removed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs import sets
from kernrisk.inputs.names import listing
from kernrisk.model import Sample
from kernrisk.model.conditional import tilt
from kernrisk.model.matched import centre_within, fit_conditional

_REMOVED = Option("time_trend", "removed")
_LEAST_RECORDS = 30
# A term with less than this share of its variance within periods is a function of time.
_ABSORBED = 1e-3
# The level of a period without cases is that of this share of a case, which keeps it finite.
_TRACE = 1e-6


def number_periods(points: np.ndarray, most: int | None = None) -> np.ndarray:
    """Each record's period, from 0. A time that many places share is a period of its own.

    Other times are run together into periods of about equal numbers of records, `most` at most.
    """
    _, time, sizes = np.unique(points[:, 2], return_inverse=True, return_counts=True)
    places = len(np.unique(points[:, 0] + 1j * points[:, 1]))
    shared = np.median(sizes) >= places / 2 or (most is None and np.median(sizes) >= _LEAST_RECORDS)
    if shared or len(sizes) <= (most or 0):
        return time
    count = most or max(2, int(len(time) / max(_LEAST_RECORDS, np.sqrt(len(time)))))
    return np.unique_inverse((np.cumsum(sizes) - sizes / 2) * count // len(time))[1][time]


def by_period(
    sample: Sample, times: pd.Series, stratifiers: list[pd.Series], terms: list[str], matched: bool
) -> tuple[Sample, list[pd.Series]]:
    """The sample with its strata split by period, and the columns that then name them."""
    starts = times.groupby(number_periods(sample.points)).transform("min")
    strata = sets.number_groups([*stratifiers, starts])
    mixed = sets.mixed_groups(strata, sample.outcome, sample.controls)[strata]
    if sample.outcome[mixed].sum() < sample.outcome.sum() / 2:
        within = "their own matched set" if matched else "their stratum" if stratifiers else "them"
        raise InputError(
            "With ", _REMOVED, " cases are compared with the non-cases of the same period, and "
            f"most have none in a period with {within}. Give the non-cases times that span the "
            "cases', or leave the option out.",
        )  # fmt: skip
    slopes = sample.design[:, 1:]
    within_periods = centre_within(slopes, sample.sizes * mixed, strata)[mixed]
    # Each term's variance beyond the terms before it, within periods and overall.
    left, whole = (
        np.asarray(np.linalg.qr(part, mode="r")).diagonal() ** 2 / len(part)
        for part in (within_periods, slopes - slopes.mean(axis=0))
    )
    if (absorbed := left < _ABSORBED * whole).any():
        raise InputError(
            "With ", _REMOVED, " each period has its own level, which leaves nothing for "
            f"{listing(np.array(terms[1:])[absorbed].tolist())} to explain. Remove that from the "
            "formula, or leave the option out.",
        )  # fmt: skip
    return replace(sample, strata=strata), [*stratifiers, starts]


def period_levels(sample: Sample) -> np.ndarray:
    """2 × periods: each one's first time, and its fitted level of log-odds about their mean.

    The paper's model has no strata, so it is given these levels as an offset.
    """
    period = number_periods(sample.points)
    slopes = fit_conditional(replace(sample, strata=period)).coefficients
    linear = sample.offsets + sample.design[:, 1:] @ slopes
    people, cases = (np.bincount(period, part) for part in (sample.sizes, sample.outcome))
    shifted = tilt(linear, sample.sizes, period, np.clip(cases, _TRACE, people - _TRACE))
    first = pd.Series(sample.points[:, 2]).groupby(period).idxmin().to_numpy()
    levels = (shifted - linear)[first]
    levels = np.where(people > 0, levels - np.average(levels, weights=cases), 0)
    return np.array([sample.points[first, 2], levels])


def level_at(levels: np.ndarray, times: np.ndarray) -> np.ndarray:
    return levels[1, np.maximum(np.searchsorted(levels[0], times, side="right") - 1, 0)]
