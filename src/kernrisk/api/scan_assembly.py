"""Running a scan, and putting what it found into the user's terms."""

from typing import Any

import geopandas as gpd
import numpy as np

from kernrisk.api.scan_question import Asking
from kernrisk.base.errors import InputError, Option
from kernrisk.base.progress import Advance
from kernrisk.geo.levels import ALPHA
from kernrisk.geo.regions import tabulate_regions
from kernrisk.geo.states import states_under
from kernrisk.geo.verdict import Verdict, reach_verdict
from kernrisk.inputs.records import Records
from kernrisk.model.baseline import Baseline
from kernrisk.model.risk.estimate import fit_posterior
from kernrisk.model.sample import Lattice
from kernrisk.model.scan.p_values import tail_p
from kernrisk.model.scan.question import Question
from kernrisk.model.scan.statistic import LOWERED, RAISED, SIDES
from kernrisk.results import tables
from kernrisk.results.assembly import table_facts
from kernrisk.results.export import FORMAT_VERSION
from kernrisk.results.scan_result import ScanResult
from kernrisk.results.scan_tables import as_times, series_table, source_tables

_SIDES_OF = {"high": (RAISED,), "low": (LOWERED,), "both": SIDES}
# By default a signal would come by chance once in this many analyses.
_USUAL_RECURRENCE = 100


def run_scan(
    records: Records,
    question: Question,
    asking: Asking,
    source_names: list[str],
    *,
    replicates: int,
    draw_more: bool,
    seed: int,
    advance: Advance,
) -> ScanResult:
    baseline, areas = Baseline.of(records.sample), records.areas
    by_area = baseline.area is not None and not question.cases_alone
    posterior = fit_posterior(baseline) if by_area else None
    verdict = reach_verdict(
        baseline, posterior, records.window, replicates=replicates, seed=seed, draw_more=draw_more,
        question=question, advance=advance, area_names=None if areas is None else areas.labels,
        area_shapes=None if areas is None else areas.shapes,
    )  # fmt: skip
    if not verdict.scan.tested:
        _refuse_empty_search(asking)
    raised, lowered = (_regions(verdict, side, records) for side in SIDES)
    sources = by_distance = None
    if source_names:
        side = _SIDES_OF[asking.direction][0]
        sources, by_distance = source_tables(verdict, records, source_names, side)
    in_region = verdict.region_of_record
    return ScanResult(
        regions=raised,
        low_regions=lowered,
        records=tables.record_table(records, {}, in_region),
        areas=_areas(records, verdict, posterior),
        window=tables.map_window(records),
        summary=_facts(records, verdict, asking) | {"replicates": replicates},
        null_draws=verdict.null_draws,
        series=series_table(verdict, records),
        sources=sources,
        by_distance=by_distance,
    )


def _refuse_empty_search(asking: Asking) -> None:
    limits = ("within", "max_share", "min_duration", "max_duration", "step")
    if given := [str(Option(name)) for name in limits if getattr(asking, name) is not None]:
        raise InputError(
            f"No window fits within the limits of {' and '.join(given)}, so nothing was tested. "
            "Distances are in km with a coordinate system, and else in the table's own units."
        )


def _areas(records: Records, verdict: Verdict, posterior: Any) -> Any:
    baseline = verdict.scan.baseline
    table = tables.area_table(records, baseline.expected, verdict.region_of_record, posterior)
    if table is None or records.measure != "cases":
        return table
    # Cases alone have nobody at risk, so only a region has an expected count.
    return table.assign(expected=np.nan, ratio=np.nan)


def _regions(verdict: Verdict, side: int, records: Records) -> gpd.GeoDataFrame:
    calendar, question = verdict.scan.search.calendar, verdict.scan.search.question
    span = None
    if records.sample.points.shape[1] == 3:
        span = np.array([calendar.starts[0], calendar.ends[-1]])
    table = tabulate_regions(
        [found.facts for found in verdict.found[side]],
        Lattice(np.zeros(1), np.zeros(1), span),
        records.plane.crs,
        None if span is None or records.epoch is None else as_times(span, records),
        states_under(tables.map_window(records)),
        records.areas is not None,
    ).drop(columns="peak_odds_multiplier")
    if question.recent is not None:
        table.insert(table.shape[1] - 1, "recurrence_days", calendar.step / table["cluster_p"])
    if question.cases_alone:
        table = table.drop(columns="overall_trend")
    return tables.region_table(table, records)


def _facts(records: Records, verdict: Verdict, asking: Asking) -> dict[str, Any]:
    scan, sides = verdict.scan, _SIDES_OF[asking.direction]
    question, step = scan.search.question, scan.search.calendar.step
    p_values = [verdict.global_p(side) for side in SIDES]
    # Each direction has its own p-value, so asking about both doubles the smaller.
    p = min(1, len(sides) * min(verdict.global_p(side, verdict.leading) for side in sides))
    facts = {
        "format_version": FORMAT_VERSION,
        "kind": "scan",
        **table_facts(records),
        "term_labels": {term: records.term_labels.get(term, term) for term in records.terms},
        "engine": "numpy",
        "distance_unit": records.units[0],
        "time_unit": records.units[1],
        "windows": scan.window_count,
        "global_p": p_values[RAISED],
        "global_p_low": p_values[LOWERED],
        "peak": float(scan.observed[RAISED]),
        "trough": float(scan.observed[LOWERED]),
        **verdict.facts,
        "direction": asking.direction,
        "signal": bool(p <= ALPHA),
    }
    if question.recent is None:
        return facts
    threshold = asking.recurrence or _USUAL_RECURRENCE * step
    last = as_times(scan.search.calendar.ends[-1:], records)[0]
    return facts | {
        "end": float(last) if records.epoch is None else last.isoformat(),
        "step": float(step),
        "least_p": tail_p(np.inf, scan.null[RAISED]),
        "recurrence_days": step / p,
        "recurrence_threshold": float(threshold),
        "signal": bool(step / p >= threshold * (1 - 1e-9)),
    }
