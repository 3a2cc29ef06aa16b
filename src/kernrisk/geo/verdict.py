"""The test of one table and its regions, each with its outline, its records and its own p-value."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from kernrisk.geo.levels import ALPHA
from kernrisk.geo.outlines import Region, outline_regions, polygons_of
from kernrisk.model.baseline import Baseline
from kernrisk.model.risk.posterior import Posterior
from kernrisk.model.scan import effects
from kernrisk.model.scan.mirrors import mirrors_excess
from kernrisk.model.scan.p_values import draw_until_clear, tail_p
from kernrisk.model.scan.question import Question
from kernrisk.model.scan.regions import LISTED_UP_TO, find_patches
from kernrisk.model.scan.statistic import LOWERED, RAISED, SIDES, Scan

_FEWEST_AREAS = 4
Shapes = Sequence[shapely.Geometry] | np.ndarray


class Found(NamedTuple):
    """A region and its `facts`. It lies over the records `in_space`, and holds those in `rows`."""

    region: Region
    in_space: np.ndarray
    rows: np.ndarray
    facts: dict[str, Any]

    @property
    def passes(self) -> bool:
        return self.facts["cluster_p"] <= ALPHA


@dataclass(frozen=True, eq=False)
class Verdict:
    """`scan` takes records as independent, and `with_noise` allows for each area's own noise.

    `found` has the raised regions and the lowered ones, strongest first. They are those of the
    `leading` test, which is `with_noise` if counts are overdispersed. `facts` are for the summary.
    """

    scan: Scan
    with_noise: Scan | None
    leading: Scan
    found: tuple[list[Found], list[Found]]
    facts: dict[str, Any]

    def global_p(self, side: int, test: Scan | None = None) -> float:
        test = test or self.scan
        return p_value(test, test.observed[side], side)

    @property
    def null_draws(self) -> pd.DataFrame:
        return pd.DataFrame(self.scan.null.T, columns=["peak", "trough"])

    @property
    def region_of_record(self) -> np.ndarray:
        """The number of the passing raised region that holds each record, or 0."""
        numbers = np.zeros(len(self.scan.baseline.sample), int)
        for number, one in enumerate(self.found[RAISED], start=1):
            numbers[one.rows] = number * one.passes
        return numbers


def p_value(scan: Scan, statistic: float, side: int) -> float:
    """Surveillance needs p-values far smaller than the draws can show."""
    if scan.search.question.recent is None:
        return scan.p_value(statistic, side)
    return tail_p(statistic, scan.null[side])


def _can_compare_neighbours(baseline: Baseline) -> bool:
    """Draws by unit allow for each area's own noise already."""
    areas = 0 if baseline.area is None else baseline.area.max() + 1
    return areas >= _FEWEST_AREAS and not baseline.by_unit


def dispersion_facts(baseline: Baseline, posterior: Posterior | None) -> dict[str, Any]:
    if posterior is None or posterior.dispersion is None:
        return {}
    return {
        "dispersion": float(posterior.dispersion),
        "overdispersed": bool(posterior.overdispersed and _can_compare_neighbours(baseline)),
        "area_sd": float(posterior.area_sd),
    }


def reach_verdict(
    baseline: Baseline,
    posterior: Posterior | None,
    study_area: shapely.Geometry,
    *,
    replicates: int,
    seed: int | Sequence[int],
    draw_more: bool = False,
    question: Question | None = None,
    area_names: Sequence[str] | None = None,
    area_shapes: Shapes | None = None,
    advance: Callable[[int], None] | None = None,
) -> Verdict:
    """`posterior` tells whether counts by area are overdispersed. Other tables need none."""
    scan = Scan(baseline, replicates, seed, advance, question=question)
    with_noise, facts, area_sd = None, dispersion_facts(baseline, posterior), 0.0
    if facts and _can_compare_neighbours(baseline):
        with_noise = Scan(baseline, replicates, seed, area_noise=True, search=scan.search)
        area_sd = facts["area_sd"] * facts["overdispersed"]
    # An outbreak in one area is what surveillance is for, and the test of neighbours ignores it.
    leading = with_noise if with_noise and area_sd and scan.search.question.recent is None else scan

    patches = [sorted(find_patches(leading, side), key=lambda one: -one.own) for side in SIDES]
    for test in dict.fromkeys([scan, leading]) if draw_more else ():
        own = [(one.statistic, side) for side in SIDES for one in patches[side] if test is leading]
        draw_until_clear(test, [*zip(test.observed, SIDES, strict=True), *own[:1]], own)
    facts["test_replicates"] = scan.replicates
    if "dispersion" in facts:
        for side, name in zip(SIDES, ("global_p", "global_p_low"), strict=True):
            p = with_noise and p_value(with_noise, with_noise.observed[side], side)
            facts[f"{name}_overdispersed"] = p
        facts["test_replicates_overdispersed"] = with_noise and with_noise.replicates

    # An area's point may lie outside the study area, as in a bay.
    reach = 100 * np.ptp(np.reshape(study_area.bounds, (2, 2)), axis=0).max()
    bounds = study_area if area_shapes is None else study_area.envelope.buffer(reach, 1)
    found: tuple[list[Found], list[Found]] = [], []
    for side in SIDES:
        tested = [(one, p_value(leading, one.statistic, side)) for one in patches[side]]
        listed = tested[:1] + [(one, p) for one, p in tested[1:] if p <= LISTED_UP_TO]
        for region in outline_regions([(one, p <= ALPHA) for one, p in listed], bounds):
            one = _describe(region, leading, side, found[side], area_sd)
            if one is not None:
                found[side].append(_with_areas(one, scan, side, area_names, area_shapes))
    _name_mirrors(found, leading, area_sd)
    return Verdict(scan, with_noise, leading, found, facts)


def _during(region: Region, points: np.ndarray) -> np.ndarray:
    if points.shape[1] == 2:
        return np.ones(len(points), bool)
    return (region.start <= points[:, 2]) & (points[:, 2] <= region.end)


def _name_mirrors(found: tuple[list[Found], list[Found]], scan: Scan, area_sd: float) -> None:
    baseline, points, question = scan.baseline, scan.search.points, scan.search.question
    raised = [(one.in_space, _during(one.region, points)) for one in found[RAISED] if one.passes]
    for one in found[RAISED]:
        one.facts["mirrors_excess"] = False
    for one in found[LOWERED]:
        low = one.in_space, _during(one.region, points)
        noise = effects.dispersion_in(baseline, one.rows, area_sd)
        one.facts["mirrors_excess"] = mirrors_excess(
            baseline, low, raised, question.cases_alone, noise
        )


def _describe(
    region: Region, scan: Scan, side: int, stronger: list[Found], area_sd: float
) -> Found | None:
    """The region, unless the records that no stronger one holds do not lean the way of the test."""
    baseline, points, question = scan.baseline, scan.search.points, scan.search.question
    in_space, during = np.zeros(len(points), bool), _during(region, points)
    in_space[region.rows(points[:, :2])] = True
    held = in_space & during
    for other in stronger:
        held[other.rows] = False
    rows = np.flatnonzero(held)
    if question.cases_alone:
        effect = _among_cases_alone(scan, in_space, during, rows, stronger)
    else:
        effect = effects.effect_in(baseline, rows, area_sd)
    if not (effect.relative_risk < 1 if side == LOWERED else effect.relative_risk > 1):
        return None
    p = p_value(scan, region.finding.statistic, side)
    facts = effect._asdict() | {"cluster_p": p, "familywise_p": p}
    facts |= {"geometry": region.outline, "area": region.outline.area}
    facts |= {"start": region.start, "end": region.end}
    if points.shape[1] == 3:
        trend = not question.cases_alone and effects.is_overall_trend(baseline, rows, during)
        facts["overall_trend"] = trend
    return Found(region, in_space, rows, facts)


def _among_cases_alone(
    scan: Scan, in_space: np.ndarray, during: np.ndarray, rows: np.ndarray, stronger: list[Found]
) -> effects.Effect:
    """At each time, only the places that no stronger region then holds are counted."""
    points, cases = scan.search.points, scan.baseline.sample.outcome
    rivals = [other for other in stronger if (other.in_space & in_space).any()]
    active = np.array([during, *(_during(other.region, points) for other in rivals)]).T
    expected = 0.0
    for pattern in np.unique(active[during], axis=0):
        taken = [other.in_space for other, on in zip(rivals, pattern[1:], strict=True) if on]
        free = in_space & ~np.any(taken, axis=0)
        by_date = effects.expected_by_date(scan.baseline, free, cases_alone=True)
        expected += by_date[(active == pattern).all(axis=1)].sum()
    return effects.ratio_of_risks(cases[rows].sum(), cases[in_space].sum(), expected)


def _with_areas(
    found: Found,
    scan: Scan,
    side: int,
    names: Sequence[str] | None,
    shapes: Shapes | None,
) -> Found:
    """A region of whole areas is named by them, those that add most first, and drawn as them."""
    baseline, cases_alone = scan.baseline, scan.search.question.cases_alone
    sample = baseline.sample
    if sample.areas is None:
        return found
    rows, excess = found.rows, sample.outcome - baseline.expected
    if cases_alone:
        # An area with no case in the period has no record then, yet it is part of the region.
        rows, excess = found.in_space, np.bincount(rows, sample.outcome[rows], len(sample))
    areas, area = np.unique_inverse(sample.areas[rows])
    weight = np.bincount(area, excess[rows])
    areas = areas[np.argsort(weight if side == LOWERED else -weight, kind="stable")]
    if names is not None:
        found.facts["areas"] = "; ".join(str(names[one]) for one in areas)
    if shapes is not None:
        found.region.outline = polygons_of(shapely.union_all([shapes[one] for one in areas]))
        found.facts.update(geometry=found.region.outline, area=found.region.outline.area)
    return found
