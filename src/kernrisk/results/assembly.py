"""The two layers of a fit, put back into the user's terms: their rows, coordinates and dates."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from kernrisk.base.errors import Option
from kernrisk.base.files import file_sha256
from kernrisk.base.provenance import package_versions
from kernrisk.geo.states import states_under
from kernrisk.geo.surfaces import coefficient_table, to_dataset
from kernrisk.inputs.names import listing
from kernrisk.model.robust import RobustEstimates
from kernrisk.results.export import FORMAT_VERSION
from kernrisk.results.fit import FitResult
from kernrisk.results.prediction import RISK_COLUMNS, Predictor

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


def map_window(records: Records) -> gpd.GeoSeries:
    outline = shapely.transform(records.window, lambda points: points * records.plane.map_units)
    return gpd.GeoSeries([outline], crs=records.plane.crs)


def map_dates(records: Records, lattice: model.Lattice) -> pd.DatetimeIndex | None:
    if records.epoch is None:
        return None
    return (records.epoch + pd.to_timedelta(lattice.times, unit="D")).round("s").as_unit("ns")


def robust_cautions(records: Records, paper: PaperLayer) -> list[str]:
    if not isinstance(paper.estimates, RobustEstimates):
        return []
    terms, freedom = np.array(_terms(records)), paper.estimates.degrees_of_freedom
    faults = {
        "have no robust error, since each rests on a single cluster": np.isnan(freedom),
        "rest on very few clusters, so their intervals are wide": (terms != "Intercept")
        & (freedom < _FEW_DEGREES_OF_FREEDOM),
    }
    return [
        f"The coefficients of {listing(terms[found].tolist())} {fault}. Use a "
        f"{Option('cluster')} with more levels, across which the terms vary."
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
    terms, dates = _terms(records), map_dates(records, lattice)
    columns = paper.columns | {name: risk.records[name] for name in RISK_COLUMNS}
    shown = records.shown
    rows = records.positions[shown]
    return FitResult(
        coefficients=coefficient_table(paper.estimates, terms).astype({"term": str}),
        covariance=pd.DataFrame(paper.estimates.covariance, terms, terms),
        records=pd.DataFrame(
            {"row": rows + 1} | {k: v[shown].astype(float) for k, v in columns.items()},
            index=records.labels[rows],
        ),
        surface=to_dataset(
            paper.summary, lattice, crs=records.plane.crs, times=dates, risk=risk.maps
        ),
        regions=_regions(risk.regions, records),
        criterion=paper.criterion,
        window=map_window(records),
        summary=_facts(records, paper, risk, about["parameters"]) | about,
        low_regions=_regions(risk.low_regions, records),
        null_draws=risk.null_draws if risk.global_p is not None else None,
        predictor=_predictor(records, lattice, paper, risk),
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
        records.recipe, risk.field, paper.smooth, slopes, set_slopes, records.window, period
    )


def _terms(records: Records) -> list[str]:
    """Matched sets leave no intercept."""
    return records.terms[records.matched :]


def _facts(
    records: Records, paper: PaperLayer, risk: RiskLayer, parameters: dict[str, Any]
) -> dict[str, Any]:
    sample, crs = records.sample, records.plane.crs
    tested = {name: getattr(risk, name) for name in ("global_p", "global_p_low", "peak", "trough")}
    return {
        "format_version": FORMAT_VERSION,
        "n": len(records.shown),
        "cases": _total(sample.outcome),
        "people": None if sample.trials is None else _total(sample.trials),
        "rows_left_out": len(records.labels) - len(records.shown),
        "matched_sets": _distinct(sample.strata) if records.matched else None,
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
        "log_likelihood": float(risk.baseline.log_likelihood),
        "records_key": _records_key(records),
        "map_crs": None if crs is None else _short_name(crs),
        "epoch": None if records.epoch is None else records.epoch.isoformat(),
        "term_labels": {term: records.term_labels.get(term, term) for term in _terms(records)},
        "factors": records.factors,
    }


def _total(counts: np.ndarray) -> float:
    total = round(float(counts.sum()), 6)
    return int(total) if total.is_integer() else total


def _distinct(labels: np.ndarray | None) -> int | None:
    return None if labels is None else len(np.unique(labels))


def _records_key(records: Records) -> str:
    """The same for the same outcomes, places and strata, whatever the formula or the order."""
    sample = records.sample
    strata = [] if sample.strata is None else [sample.strata]
    facts = np.column_stack([sample.outcome, sample.sizes, sample.points, *strata])
    hashes = pd.util.hash_pandas_object(pd.DataFrame(facts), index=False).to_numpy()
    return f"{int(hashes.sum()):016x}"


def _short_name(crs: CRS) -> str:
    code = crs.to_authority(min_confidence=100)
    return ":".join(code) if code else crs.name


def _has_whole_days(records: Records) -> bool:
    if records.epoch is None:
        return False
    return (
        records.epoch == records.epoch.normalize() and not (records.sample.points[:, 2] % 1).any()
    )


def _regions(regions: gpd.GeoDataFrame | None, records: Records) -> gpd.GeoDataFrame | None:
    """With their centres in the user's coordinates, and without columns that do not apply."""
    if regions is None:
        return None
    unused = ["states"] if states_under(map_window(records)) is None else []
    unused += ["start", "end"] if records.sample.points.shape[1] == 2 else []
    regions = regions.astype({"states": str}).drop(columns=unused)
    for end in ("start", "end") if records.epoch is not None else ():
        regions[end] = pd.to_datetime(regions[end]).dt.round("s").dt.as_unit("ns")
    if _has_whole_days(records):
        regions["start"], regions["end"] = (
            regions["start"].dt.ceil("D"),
            regions["end"].dt.floor("D"),
        )
    centres = records.plane.to_source(shapely.get_coordinates(regions.centroid.to_numpy()))
    regions.insert(1, "centre_x", centres[:, 0])
    regions.insert(2, "centre_y", centres[:, 1])
    return regions
