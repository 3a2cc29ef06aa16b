"""The parts of a convex hull that are too empty to be land where records could have been."""

import numpy as np
import shapely

from kernrisk.inputs.space.coarse_cells import RIM

# A bay's mouth is at least this share of the diameter, and this many times the lower quartile of
# the distance from a place in the hull to a record: sparse countryside has wide gaps by chance.
_MOUTH_SHARE, _MOUTH_GAPS = 0.06, 9.0
# Settled like its shore, a bay would hold at least this many records.
_LEAST_EXPECTED = 60
_PROBES = 30
# A narrower mouth could cut into a cell between its corners.
_LEAST_MOUTH_CELLS = 3.0


def empty_bays(
    hull: shapely.Geometry,
    points: np.ndarray,
    margin_share: float,
    corners: np.ndarray | None = None,
) -> list[shapely.Geometry]:
    """The bays, found among the `points`. Given their cells' `corners`, they are drawn by those."""
    convex = shapely.convex_hull(shapely.linestrings(points))
    if convex.area == 0:
        return []
    low, high = points.min(axis=0), points.max(axis=0)
    diameter = np.hypot(*(high - low))
    margin = margin_share * diameter
    # The small cells that hold records are enough to find the shore.
    cells = np.unique(((points - low) / (margin / 2)).round().astype(int) @ [1000, 1])
    few = low + margin / 2 * np.column_stack(np.divmod(cells, 1000))
    cloud = shapely.multipoints(np.unique([*few, *shapely.get_coordinates(convex)], axis=0))
    tree = shapely.STRtree(shapely.get_parts(cloud))

    def gap(places: np.ndarray, share: float) -> float:
        _, gaps = tree.query_nearest(places, return_distance=True, all_matches=False)
        return float(np.quantile(gaps, share)) if len(gaps) else np.inf

    probes = shapely.points(*np.meshgrid(*np.linspace(low, high, _PROBES).T)).ravel()
    mouth = max(_MOUTH_SHARE * diameter, _MOUTH_GAPS * gap(probes[hull.contains(probes)], 0.25))
    land = _land(cloud, mouth)
    shore = shapely.points(shapely.get_coordinates(land.segmentize(margin / 4)))

    def is_empty(bay: shapely.Geometry) -> bool:
        if bay.area < margin**2 or shapely.maximum_inscribed_circle(bay).length < margin / 2:
            return False
        # Half of the shore of randomly settled land is within this gap of a record.
        median = gap(shore[shapely.dwithin(bay, shore, 1.1 * margin)], 0.5)
        return bay.area * 2 * np.log(2) > _LEAST_EXPECTED * np.pi * median**2

    # A bay reaches just past the hull, or rounding would leave a sliver across its mouth.
    outer = hull if corners is None else convex.buffer(margin)
    bays = outer.buffer(0.01 * margin) - land.buffer(1.05 * margin)
    found = list(filter(is_empty, shapely.get_parts(bays)))
    if corners is None or not found:
        return found
    land = _land(shapely.multipoints(corners), max(mouth, _LEAST_MOUTH_CELLS))
    drawn = shapely.get_parts(hull.buffer(0.01 * RIM) - land.buffer(1.05 * RIM, quad_segs=4))
    shared = shapely.intersection(drawn, shapely.union_all(found))
    return list(drawn[shapely.area(shared) > margin**2])


def _land(cloud: shapely.Geometry, mouth: float) -> shapely.Geometry:
    """The hull, drawn in wherever the gap between points is wider than `mouth`."""
    edges = shapely.get_parts(shapely.delaunay_triangles(cloud, only_edges=True))
    return shapely.concave_hull(cloud, min(mouth / shapely.length(edges).max(), 1))
