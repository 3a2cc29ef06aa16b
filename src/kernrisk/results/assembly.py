"""The two layers of a fit, put back into the user's terms: their rows, coordinates and dates."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pyproj import CRS
from scipy.special import gammaln, logit

from kernrisk.base.errors import Option
from kernrisk.base.files import file_sha256
from kernrisk.base.provenance import package_versions
from kernrisk.geo.surfaces import coefficient_table, to_dataset
from kernrisk.inputs.names import listing
from kernrisk.model.robust import RobustEstimates
from kernrisk.results.export import FORMAT_VERSION
from kernrisk.results.fit import FitResult
from kernrisk.results.prediction import RISK_COLUMNS, Predictor
from kernrisk.results.tables import area_table, map_window, record_table, region_table

if TYPE_CHECKING:
    from kernrisk import model
    from kernrisk.geo.risk import RiskLayer
    from kernrisk.inputs.records import Records
    from kernrisk.results.smooth import Smooth

_FEW_DEGREES_OF_FREEDOM = 4


@dataclass(frozen=True, eq=False)
class PaperLayer:
    """The paper's model, of one table or pooled. `columns` are in the sample's order.

    `smooth` and `slopes` are a `Predictor`'s. `at_limit` is None if no bandwidth was sought.
    `trend` is a `Predictor`'s too, and the last two are an `Inference`'s.
    """

    summary: model.Summary
    estimates: model.Estimates | RobustEstimates
    columns: dict[str, np.ndarray]
    smooth: Smooth
    slopes: np.ndarray
    bandwidth: model.Bandwidth
    criterion: pd.DataFrame | None
    at_limit: bool | None
    iterations: int
    engine: str = "numpy"
    trend: np.ndarray | None = None
    effective_slopes: float | None = None
    plain_errors: np.ndarray | None = None


def provenance(
    settings: dict[str, Any], sources: dict[str, Any], cautions: Iterable[str]
) -> dict[str, Any]:
    """What someone needs to repeat a fit. Files are recorded by name, never by path."""
    paths = {
        role: Path(source).expanduser()
        for role, source in sources.items()
        if isinstance(source, str | Path)
    }
    return {
        "warnings": list(cautions),
        "parameters": settings,
        "inputs": {role: {"name": p.name, "sha256": file_sha256(p)} for role, p in paths.items()},
        "versions": package_versions(),
    }


def map_dates(records: Records, lattice: model.Lattice) -> pd.DatetimeIndex | None:
    if records.epoch is None:
        return None
    return (records.epoch + pd.to_timedelta(lattice.times, unit="D")).round("s").as_unit("ns")


def robust_cautions(records: Records, paper: PaperLayer) -> list[str]:
    if not isinstance(paper.estimates, RobustEstimates):
        return []
    terms, freedom = np.array(_terms(records)), paper.estimates.degrees_of_freedom
    group, fix = "area", "A few large areas, or those of a rare level, decide the estimate."
    if records.clusters is not None:
        group = "cluster"
        fix = f"Use a {Option('cluster')} with more levels, across which the terms vary."
    faults = {
        f"have no robust error, since each rests on a single {group}": np.isnan(freedom),
        f"rest on very few {group}s, so their intervals are wide": (terms != "Intercept")
        & (freedom < _FEW_DEGREES_OF_FREEDOM),
    }
    return [
        f"The coefficients of {listing(terms[found].tolist())} {fault}. {fix}"
        for fault, found in faults.items()
        if found.any()
    ]


def assemble(
    records: Records,
    lattice: model.Lattice,
    paper: PaperLayer,
    risk: RiskLayer,
    about: dict[str, Any],
) -> FitResult:
    assert risk.expected is not None
    terms, dates = _terms(records), map_dates(records, lattice)
    columns = paper.columns | {name: risk.records[name] for name in RISK_COLUMNS}
    if records.measure == "standardised":
        columns["fitted"] = np.exp(logit(columns["fitted"]) - records.sample.offsets)
    return FitResult(
        coefficients=coefficient_table(paper.estimates, terms).astype({"term": str}),
        covariance=pd.DataFrame(paper.estimates.covariance, terms, terms),
        records=record_table(records, columns, risk.region_of_record),
        surface=to_dataset(
            paper.summary, lattice, crs=records.plane.crs, times=dates, risk=risk.maps
        ),
        regions=region_table(risk.regions, records),
        criterion=paper.criterion,
        window=map_window(records),
        summary=_facts(records, paper, risk, about["parameters"]) | about,
        low_regions=region_table(risk.low_regions, records),
        null_draws=risk.null_draws if risk.global_p is not None else None,
        predictor=_predictor(records, lattice, paper, risk),
        areas=area_table(records, risk.expected, risk.region_of_record, risk.posterior),
    )


def _predictor(
    records: Records, lattice: model.Lattice, paper: PaperLayer, risk: RiskLayer
) -> Predictor:
    sample, set_slopes, several = records.sample, None, False
    if records.matched:
        set_slopes = paper.estimates.estimate
        most = pd.Series(sample.outcome).groupby(sample.strata).sum().max()
        several = most > 1 or sample.trials is not None
    slopes = None if several else paper.slopes
    period = np.empty(0) if lattice.times is None else lattice.times[[0, -1]]
    assert records.recipe is not None
    return Predictor(
        records.recipe, risk.field, paper.smooth, slopes, set_slopes, records.window, period,
        paper.trend, rates=records.measure == "standardised",
    )  # fmt: skip


def _terms(records: Records) -> list[str]:
    """Matched sets leave no intercept."""
    return records.terms[records.matched :]


def table_facts(records: Records) -> dict[str, Any]:
    """What the summary of any analysis says of its table."""
    sample, crs, expected = records.sample, records.plane.crs, records.expected
    counts_people = sample.trials is not None and records.measure in ("odds", "risk")
    hidden = None if records.censoring is None else records.censoring.hidden
    return {
        "n": len(records.shown),
        "cases": _total(sample.outcome),
        "people": _total(sample.sizes) if counts_people else None,
        "measure": records.measure,
        "overall_ratio": None if expected is None else float(sample.outcome.sum() / expected.sum()),
        "areas": None if records.areas is None else len(records.areas.ids),
        "censored": None if hidden is None else int(hidden.sum()),
        "imputed_cases": None if hidden is None else _total(sample.outcome[hidden]),
        "rows_left_out": len(records.labels) - len(records.shown),
        "matched_sets": _distinct(sample.strata) if records.matched else None,
        "map_crs": None if crs is None else _short_name(crs),
        "epoch": None if records.epoch is None else records.epoch.isoformat(),
    }


def _facts(
    records: Records, paper: PaperLayer, risk: RiskLayer, parameters: dict[str, Any]
) -> dict[str, Any]:
    tested = {name: getattr(risk, name) for name in ("global_p", "global_p_low", "peak", "trough")}
    return {
        "format_version": FORMAT_VERSION,
        **table_facts(records),
        "clusters": _distinct(records.clusters),
        "bags": paper.summary.bags,
        "controls_per_case": parameters["controls_per_case"],
        "bandwidth": float(paper.bandwidth.space),
        "time_bandwidth": paper.bandwidth.time and float(paper.bandwidth.time),
        "bandwidth_unit": records.units[0],
        "time_bandwidth_unit": records.units[1],
        "bandwidth_at_limit": paper.at_limit,
        "converged": True,
        "iterations": paper.iterations,
        "replicates": parameters["replicates"],
        "engine": paper.engine,
        "nonconverged": int(paper.summary.nonconverged),
        **{k: None if risk.global_p is None else float(v) for k, v in tested.items()},
        **risk.facts,
        "log_likelihood": _log_likelihood(records, risk),
        "effective_slopes": paper.effective_slopes,
        "degrees_of_freedom": _freedom_among_areas(records, paper),
        "plain_errors": _by_term(records, paper.plain_errors),
        "records_key": _records_key(records),
        "term_labels": {term: records.term_labels.get(term, term) for term in _terms(records)},
        "factors": records.factors,
    }


def _log_likelihood(records: Records, risk: RiskLayer) -> float:
    """Of the covariates alone. For Poisson counts it has the constant that R's logLik has."""
    sample, censoring = records.sample, records.censoring
    value = risk.baseline.log_likelihood if censoring is None else censoring.log_likelihood
    if records.measure == "standardised":
        seen = (sample.outcome > 0) & (True if censoring is None else ~censoring.hidden)
        cases = sample.outcome[seen]
        value += cases @ np.log(sample.sizes[seen]) - gammaln(cases + 1).sum()
    return float(value)


def _freedom_among_areas(records: Records, paper: PaperLayer) -> dict[str, float | None] | None:
    """Each coefficient's degrees of freedom, if its error allows for overdispersion."""
    if records.clusters is not None or not isinstance(paper.estimates, RobustEstimates):
        return None
    return _by_term(records, paper.estimates.degrees_of_freedom)


def _by_term(records: Records, values: np.ndarray | None) -> dict[str, float | None] | None:
    if values is None:
        return None
    pairs = zip(_terms(records), values, strict=True)
    return {term: None if np.isnan(value) else float(value) for term, value in pairs}


def _total(counts: np.ndarray) -> float:
    total = round(float(counts.sum()), 6)
    return int(total) if total.is_integer() else total


def _distinct(labels: np.ndarray | None) -> int | None:
    return None if labels is None else len(np.unique(labels))


def _records_key(records: Records) -> str:
    """The same for the same outcomes, places and strata, whatever the formula or the order."""
    sample = records.sample
    strata = [] if sample.strata is None else [sample.strata]
    cases = sample.outcome if records.censoring is None else records.censoring.high
    facts = np.column_stack([cases, sample.sizes, sample.points, *strata])
    hashes = pd.util.hash_pandas_object(pd.DataFrame(facts), index=False).to_numpy()
    return f"{int(hashes.sum()):016x}"


def _short_name(crs: CRS) -> str:
    code = crs.to_authority(min_confidence=100)
    return ":".join(code) if code else crs.name
