"""Smooth outlines for the patches that the test finds, joined where they are one feature."""

from collections.abc import Iterable
from dataclasses import dataclass

import contourpy
import numpy as np
import shapely

from kernrisk.model.scan.regions import Finding, Patch

# Touching patches are one region if their bandwidths are within this factor.
_SAME_SCALE = 2.5


@dataclass(eq=False)
class Region:
    """A patch's ground and period, with those of any later patches that joined it."""

    outline: shapely.Geometry
    start: float
    end: float
    finding: Finding

    def rows(self, points: np.ndarray) -> np.ndarray:
        near = np.ones(len(points), bool)
        west, south, east, north = self.outline.bounds
        limits = ((west, east), (south, north), (self.start, self.end))
        for along, (low, high) in zip(points.T, limits, strict=False):
            near &= (along >= low) & (along <= high)
        rows = np.flatnonzero(near)
        shapely.prepare(self.outline)
        return rows[shapely.intersects_xy(self.outline, points[rows, :2])]


def polygons_of(shape: shapely.Geometry) -> shapely.Geometry:
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.union_all(parts[shapely.area(parts) > 0])


def patch_outline(patch: Patch) -> shapely.Geometry:
    tracer = contourpy.contour_generator(patch.x, patch.y, patch.height.T, fill_type="OuterOffset")
    polygons = []
    for corners, offsets in zip(*tracer.filled(1, np.inf), strict=True):
        shell, *holes = np.split(corners, offsets[1:-1])
        polygons.append(shapely.make_valid(shapely.Polygon(shell, holes)))
    return polygons_of(shapely.union_all(polygons))


def outline_regions(
    findings: Iterable[tuple[Finding, bool]], window: shapely.Geometry
) -> list[Region]:
    """Regions within the window, from each finding and whether it passes the test.

    A later patch is often the fringe of an earlier one. It extends that region if it passes and
    is of much the same scale, and is dropped if it does not pass.
    """
    regions: list[Region] = []
    for finding, passes in findings:
        patch = finding.patch
        start, end = patch.period or (-np.inf, np.inf)
        outline = polygons_of(patch_outline(patch).intersection(window))
        touched = [
            region
            for region in regions
            if region.start <= end and start <= region.end and region.outline.intersects(outline)
        ]
        if outline.is_empty or (touched and not passes):
            continue
        # An outbreak inside a lasting hot spot is a finding of its own.
        alike = [
            region
            for region in touched
            if patch.bandwidth < _SAME_SCALE * region.finding.patch.bandwidth
            and (patch.period is None) == (region.finding.patch.period is None)
        ]
        if alike:
            whole = alike[0]
            joined = shapely.union_all([outline, *(region.outline for region in alike)])
            # Filling the creases keeps the outline smooth.
            crease = min(patch.bandwidth, whole.finding.patch.bandwidth) / 2
            joined = joined.union(joined.buffer(crease).buffer(-crease))
            whole.outline = polygons_of(joined.intersection(window))
            whole.start = min(start, *(region.start for region in alike))
            whole.end = max(end, *(region.end for region in alike))
            regions = [region for region in regions if region not in alike[1:]]
        else:
            regions.append(Region(outline, start, end, finding))
    return _without_overlaps(regions)


def _without_overlaps(regions: list[Region]) -> list[Region]:
    """Ground that a stronger region holds throughout is not counted twice."""
    for rank, region in enumerate(regions):
        for stronger in regions[:rank]:
            if stronger.start <= region.start and region.end <= stronger.end:
                region.outline = polygons_of(region.outline.difference(stronger.outline))
    return [region for region in regions if not region.outline.is_empty]
