"""The risk layer of one table: its maps, its test, and its regions as tables with outlines."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from kernrisk.geo.outlines import Region
from kernrisk.geo.regions import tabulate_regions
from kernrisk.geo.verdict import Shapes, dispersion_facts, reach_verdict
from kernrisk.model.baseline import Baseline
from kernrisk.model.matched import ConditionalFit
from kernrisk.model.risk import RiskField, pixel_centres
from kernrisk.model.risk.estimate import fit_posterior
from kernrisk.model.risk.posterior import Posterior
from kernrisk.model.sample import Lattice, Sample
from kernrisk.model.scan.statistic import LOWERED, RAISED, SIDES

# A peak is sought at the pixels and at this many records, since it may lie between pixels.
_RECORDS_FOR_PEAK = 5000
_FAMILYWISE_MAPS = ("familywise_exceedance", "familywise_exceedance_lower")


@dataclass(frozen=True, eq=False)
class RiskLayer:
    """`maps` lie on the lattice, and `records` follow the sample. A test needs replicates.

    `peak` and `trough` are the statistics for raised and for lowered risk, and `null_draws` has
    a column of each. `baseline` is the covariate-only fit; it has no intercept among its slopes.
    `expected` and `region_of_record` follow the sample, and `facts` are for the summary.
    """

    field: RiskField
    baseline: ConditionalFit
    maps: dict[str, np.ndarray]
    points: np.ndarray
    regions: gpd.GeoDataFrame | None = None
    low_regions: gpd.GeoDataFrame | None = None
    global_p: float | None = None
    global_p_low: float | None = None
    peak: float | None = None
    trough: float | None = None
    null_draws: pd.DataFrame | None = None
    posterior: Posterior | None = None
    expected: np.ndarray | None = None
    region_of_record: np.ndarray | None = None
    facts: dict[str, Any] = dataclasses.field(default_factory=dict)

    @cached_property
    def records(self) -> dict[str, np.ndarray]:
        return self.field.at(self.points)


def risk_layer(
    sample: Sample,
    lattice: Lattice,
    window: shapely.Geometry,
    *,
    replicates: int = 199,
    seed: int | Sequence[int] = 0,
    crs: Any = None,
    times: Any = None,
    states: gpd.GeoDataFrame | None = None,
    advance: Callable[[int], None] | None = None,
    draw_more: bool = False,
    area_names: Sequence[str] | None = None,
    area_shapes: Shapes | None = None,
    fitted: ConditionalFit | None = None,
) -> RiskLayer:
    """Map and test a whole table or population. `window` is in the units of its points.

    With a `crs`, those are km and the outlines are in metres. `times` labels the lattice's times.
    With `draw_more`, the test goes on past `replicates` while a verdict could go either way.
    `area_names` and `area_shapes` are indexed by `sample.areas`. The `baseline` of another layer
    of the same records may be given as `fitted`.
    """
    baseline = Baseline.of(sample) if fitted is None else Baseline(sample, fitted)
    posterior = fit_posterior(baseline)
    risk = posterior.field
    centres = pixel_centres(lattice)
    inside = np.broadcast_to(True if lattice.inside is None else lattice.inside, lattice.shape)
    maps = {
        name: np.where(inside, values, np.nan).astype(np.float32)
        for name, values in risk.on_lattice(lattice.axes).items()
    }
    layer = RiskLayer(
        risk, baseline.fit, maps, sample.points, posterior=posterior, expected=baseline.expected,
        region_of_record=np.zeros(len(sample), int), facts=dispersion_facts(baseline, posterior),
    )  # fmt: skip
    if not replicates:
        return layer

    verdict = reach_verdict(
        baseline, posterior, window, replicates=replicates, seed=seed, draw_more=draw_more,
        area_names=area_names, area_shapes=area_shapes, advance=advance,
    )  # fmt: skip
    tables = []
    for side, name in zip(SIDES, _FAMILYWISE_MAPS, strict=True):
        maps[name] = np.where(inside, np.float32(0), np.float32("nan"))
        rows = []
        for region, _, held, facts in verdict.found[side]:
            pixels = _pixels(region, lattice, centres)
            maps[name].flat[pixels] = np.maximum(maps[name].flat[pixels], 1 - facts["cluster_p"])
            some = sample.points[held[:: 1 + len(held) // _RECORDS_FOR_PEAK]]
            risks = np.append(risk.at(some)["relative_risk"], maps["relative_risk"].flat[pixels])
            peak = np.nanmin(risks) if side == LOWERED else np.nanmax(risks)
            rows.append(facts | {"peak_odds_multiplier": peak})
        tables.append(tabulate_regions(rows, lattice, crs, times, states, area_names is not None))
    return replace(
        layer,
        regions=tables[RAISED],
        low_regions=tables[LOWERED],
        global_p=verdict.global_p(RAISED),
        global_p_low=verdict.global_p(LOWERED),
        peak=float(verdict.scan.observed[RAISED]),
        trough=float(verdict.scan.observed[LOWERED]),
        null_draws=verdict.null_draws,
        region_of_record=verdict.region_of_record,
        facts=verdict.facts,
    )


def _pixels(region: Region, lattice: Lattice, centres: np.ndarray) -> np.ndarray:
    """The pixels whose centres it holds. One that falls between pixels gets the nearest."""
    ground = Region(region.outline, -np.inf, np.inf, region.finding)
    per_slice = len(lattice.x) * len(lattice.y)
    pixels = ground.rows(centres[:per_slice])
    if not len(pixels):
        middle = shapely.get_coordinates(region.outline.representative_point())
        pixels = np.linalg.norm(centres[:per_slice, :2] - middle, axis=1).argmin(keepdims=True)
    if lattice.times is None:
        return pixels
    away = np.maximum(0, np.maximum(region.start - lattice.times, lattice.times - region.end))
    return (np.flatnonzero(away == away.min())[:, None] * per_slice + pixels).ravel()
