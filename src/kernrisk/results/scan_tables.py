"""A scan's own tables: each region's cases over time, and the risk by distance from each source."""

from typing import Any

import numpy as np
import pandas as pd

from kernrisk.geo.verdict import Verdict
from kernrisk.inputs.records import Records
from kernrisk.model.scan import effects
from kernrisk.model.scan.periods import natural_step
from kernrisk.model.scan.statistic import LOWERED, RAISED
from kernrisk.model.scan.windows import source_rings

_MOST_STEPS = 200
# Each band of distance expects about this many times the cases within the one before.
_BAND_RATIO, _LEAST_IN_BAND, _MOST_BANDS = 2.0, 0.5, 8


def as_times(times: np.ndarray, records: Records) -> Any:
    if records.epoch is None:
        return times
    return (records.epoch + pd.to_timedelta(times, unit="D")).round("s").as_unit("ns")


def series_table(verdict: Verdict, records: Records) -> pd.DataFrame | None:
    """At the places of each passing region, or else of the strongest: cases by step of time.

    `time` is the start of a step. Steps without a case are rows too.
    """
    scan = verdict.scan
    question, cases = scan.search.question, scan.baseline.sample.outcome
    if records.sample.points.shape[1] == 2:
        return None
    times = records.sample.points[:, 2]
    unit, end = natural_step(times), times.max() if question.end is None else question.end
    step = question.step or unit
    if question.recent is None:
        step *= np.ceil((end - times.min() + step) / step / _MOST_STEPS)
    back = np.floor((end - times + 0.2 * min(unit, step)) / step).astype(int)
    starts = end - (np.arange(back.max() + 1) + 1) * step + min(unit, step)
    # Months are not all of one length, so recorded times are kept where there is one a step.
    if np.isclose(step, unit):
        starts[back] = times
    shown = max(_MOST_STEPS, int(2 * (question.recent or 0) / step))
    parts = []
    for side, kind in ((RAISED, "high"), (LOWERED, "low")):
        for number, found in enumerate(verdict.found[side], start=1):
            if not (found.passes or (number, side) == (1, RAISED)):
                continue
            expected = effects.expected_by_date(scan.baseline, found.in_space, question.cases_alone)
            during = (found.region.start <= times) & (times <= found.region.end)
            columns = {
                "time": as_times(starts, records),
                "observed": np.bincount(back, cases * found.in_space),
                "expected": np.bincount(back, expected),
                "during": np.bincount(back, during) > 0,
            }
            columns["during"] |= (found.region.start <= starts) & (starts <= found.region.end)
            parts.append(
                pd.DataFrame({"direction": kind, "region": number} | columns)[:shown][::-1]
            )
    columns_of_none = ["direction", "region", "time", "observed", "expected", "during"]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns_of_none)


def _effect(verdict: Verdict, in_space: np.ndarray, during: np.ndarray) -> dict[str, float]:
    baseline, rows = verdict.scan.baseline, np.flatnonzero(in_space & during)
    if not verdict.scan.search.question.cases_alone:
        area_sd = verdict.facts["area_sd"] if verdict.leading is verdict.with_noise else 0.0
        return effects.effect_in(baseline, rows, area_sd)._asdict()
    cases = baseline.sample.outcome
    expected = effects.expected_by_date(baseline, in_space, cases_alone=True)[during].sum()
    return effects.ratio_of_risks(cases[rows].sum(), cases[in_space].sum(), expected)._asdict()


def _period_in_question(verdict: Verdict) -> tuple[float, float] | None:
    """Cases alone add up to those expected over all time, so a period has to be chosen for them."""
    question = verdict.scan.search.question
    if question.recent is not None:
        calendar = verdict.scan.search.calendar
        return calendar.starts[1], calendar.ends[-1]
    if question.cases_alone and verdict.found[RAISED]:
        return verdict.found[RAISED][0].region.start, verdict.found[RAISED][0].region.end
    return None


def source_tables(
    verdict: Verdict, records: Records, names: list[str], side: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each source, over all the ground in its reach, and one for each of its bands."""
    search, baseline = verdict.scan.search, verdict.scan.baseline
    question, points = search.question, search.points
    assert question.sources is not None
    during, period = np.ones(len(points), bool), {}
    if (limits := _period_in_question(verdict)) is not None:
        during = (limits[0] <= points[:, 2]) & (points[:, 2] <= limits[1])
        period = dict(zip(("start", "end"), as_times(np.array(limits), records), strict=True))
    weight = baseline.sample.outcome if question.cases_alone else baseline.expected
    least = _LEAST_IN_BAND * weight.sum() / (weight[during].sum() or weight.sum())
    places = records.plane.to_source(question.sources * records.plane.map_units)
    alone, among = verdict.leading.source_p_values(side)
    sources, bands = [], []
    for index, name in enumerate(names):
        distance = np.linalg.norm(points[:, :2] - question.sources[index], axis=1)
        rings = source_rings(distance, weight, question, _BAND_RATIO, least)[-_MOST_BANDS:]
        reach = rings[-1] if len(rings) else question.within
        sources.append(
            {"source": name, "x": places[index, 0], "y": places[index, 1], "reach": reach}
            | period
            | _effect(verdict, distance <= reach, during)
            | {"p": alone[index], "familywise_p": among[index]}
        )
        band = np.searchsorted(rings * (1 + 1e-9), distance)
        for number, (inner, outer) in enumerate(zip([0, *rings], rings, strict=False)):
            edges = {"source": name, "distance_from": inner, "distance_to": outer}
            bands.append(edges | _effect(verdict, band == number, during))
    columns = ["source", "distance_from", "distance_to", *effects.Effect._fields]
    return pd.DataFrame(sources), pd.DataFrame(bands, columns=columns)
