"""The risk layer of one table: its maps, its test, and its regions as tables with outlines."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from kernrisk.geo.levels import ALPHA
from kernrisk.geo.outlines import Region, outline_regions
from kernrisk.geo.regions import tabulate_regions
from kernrisk.model.risk import Baseline, RiskField, pixel_centres
from kernrisk.model.risk.estimate import fit_field
from kernrisk.model.scan.regions import LISTED_UP_TO, find_patches
from kernrisk.model.scan.statistic import SIDES, Scan

if TYPE_CHECKING:
    from kernrisk.model import Lattice, Sample
    from kernrisk.model.matched import ConditionalFit

# A peak is sought at the pixels and at this many records, since it may lie between pixels.
_RECORDS_FOR_PEAK = 5000
_FAMILYWISE_MAPS = ("familywise_exceedance", "familywise_exceedance_lower")


@dataclass(frozen=True, eq=False)
class RiskLayer:
    """`maps` lie on the lattice, and `records` follow the sample. A test needs replicates.

    `peak` and `trough` are the statistics for raised and for lowered risk, and `null_draws` has
    a column of each. `baseline` is the covariate-only fit; it has no intercept among its slopes.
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
) -> RiskLayer:
    """Map and test a whole table or population. `window` is in the units of its points.

    With a `crs`, those are km and the outlines are in metres. `times` labels the lattice's times.
    """
    baseline = Baseline.of(sample)
    risk = fit_field(baseline)
    centres = pixel_centres(lattice)
    inside = np.broadcast_to(True if lattice.inside is None else lattice.inside, lattice.shape)
    maps = {
        name: np.where(inside, values, np.nan).astype(np.float32)
        for name, values in risk.on_lattice(lattice.axes).items()
    }
    layer = RiskLayer(risk, baseline.fit, maps, sample.points)
    if not replicates:
        return layer

    scan = Scan(baseline, replicates, seed, advance)
    tables = []
    for side, name in zip(SIDES, _FAMILYWISE_MAPS, strict=True):
        found = find_patches(scan, side, risk)
        p_values = [(one, scan.p_value(one.statistic, side)) for one in found]
        listed = p_values[:1] + [(one, p) for one, p in p_values[1:] if p <= LISTED_UP_TO]
        findings = [(one, p <= ALPHA) for one, p in listed]
        maps[name] = np.where(inside, np.float32(0), np.float32("nan"))
        rows = []
        for region in outline_regions(findings, window):
            pixels = _pixels(region, lattice, centres)
            if row := _describe(region, scan, side, layer, pixels):
                maps[name].flat[pixels] = np.maximum(maps[name].flat[pixels], 1 - row["cluster_p"])
                rows.append(row)
        rows.sort(key=lambda row: -row["statistic"])
        tables.append(tabulate_regions(rows, lattice, crs, times, states))
    global_p, global_p_low = (scan.p_value(scan.observed[side], side) for side in SIDES)
    return replace(
        layer,
        regions=tables[0],
        low_regions=tables[1],
        global_p=global_p,
        global_p_low=global_p_low,
        peak=float(scan.observed[0]),
        trough=float(scan.observed[1]),
        null_draws=pd.DataFrame(scan.null.T, columns=["peak", "trough"]),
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


def _describe(
    region: Region, scan: Scan, side: int, layer: RiskLayer, pixels: np.ndarray
) -> dict[str, Any] | None:
    """A row of the table, unless the region's own records do not lean the way of the test."""
    rows = region.rows(scan.baseline.sample.points)
    observed, expected = scan.baseline.observed_and_expected(rows)
    if not (observed < expected if side else observed > expected > 0):
        return None
    some = layer.points[rows[:: 1 + len(rows) // _RECORDS_FOR_PEAK]]
    at_pixels = layer.maps["relative_risk"].flat[pixels]
    risks = np.append(layer.field.at(some)["relative_risk"], at_pixels)
    return {
        "geometry": region.outline,
        "area": region.outline.area,
        "statistic": region.finding.statistic,
        "start": region.start,
        "end": region.end,
        "peak_odds_multiplier": np.nanmin(risks) if side else np.nanmax(risks),
        "observed": observed,
        "expected": expected,
        "cluster_p": scan.p_value(region.finding.statistic, side),
        "familywise_p": scan.p_value(region.finding.own, side),
        "relative_risk": observed / expected,
    }
