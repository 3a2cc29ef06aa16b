"""The plane in which distances are measured: the user's own, or an equal-area map in km."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
from pyproj import CRS, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

from kernrisk.base.errors import InputError, Option

PLANAR = "planar"
WGS84 = CRS.from_epsg(4326)
_METRES_PER_KM = 1000.0
_KEEP_DISTORTION = 0.03
_WARN_DISTORTION, _GRAVE_DISTORTION = 0.10, 0.25
# Within this angle of its centre, even the corners of a square map lie on the globe.
_FARTHEST_DEGREES = 80
_EARTH_RADIUS_KM = 6371.0
_SPANS_THE_GLOBE = (
    "The records span too much of the globe for one flat map: all must lie within "
    f"{_FARTHEST_DEGREES}° (8,900 km) of one point. Fit each continent apart, or check "
)


def parse_crs(crs: Any) -> CRS:
    try:
        parsed = CRS.from_user_input(int(crs) if str(crs).isdigit() else crs).to_2d()
    except pyproj.exceptions.CRSError:
        parsed = None
    if parsed is None or not (parsed.is_geographic or parsed.is_projected):
        raise InputError(
            Option("crs", str(crs)[:80]),
            " is not a known map coordinate system. Give a code such as "
            "EPSG:4326, which is longitude and latitude.",
        )
    return parsed


def transform(points: np.ndarray, source: CRS, target: CRS) -> np.ndarray:
    """n × 2 points, always as (east, north)."""
    try:
        transformer = Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        problem = f"{source.name} cannot be placed on the Earth. Check "
        raise InputError(problem, Option("crs"), ".") from error
    return np.column_stack(transformer.transform(*points.T))


@dataclass(frozen=True)
class Plane:
    """`source` is the CRS of the user's coordinates and `crs` the map's; both None if planar."""

    source: CRS | None = None
    crs: CRS | None = None

    @property
    def map_units(self) -> float:
        """The map's units in one unit of distance."""
        return 1.0 if self.crs is None else _METRES_PER_KM

    def project(self, points: np.ndarray, source: CRS | None = None) -> np.ndarray:
        """From the user's coordinates, or those of another `source`, to units of distance."""
        if self.crs is None or self.source is None:
            return points
        return transform(points, source or self.source, self.crs) / _METRES_PER_KM

    def to_source(self, map_points: np.ndarray) -> np.ndarray:
        """From the map's coordinates back to the user's."""
        if self.crs is None or self.source is None:
            return map_points
        return transform(map_points, self.crs, self.source)


def equal_area_plane(points: np.ndarray, source: CRS, cautions: list[str]) -> Plane:
    """The source itself if it suits; otherwise Lambert's azimuthal projection about the points."""
    degrees = transform(points, source, WGS84)
    if _is_equal_area_in_metres(source) and _distortion(source, degrees) < _KEEP_DISTORTION:
        return Plane(source, source)
    lon, lat = _centre(degrees)
    name = f"Lambert azimuthal equal-area about latitude {lat:g}, longitude {lon:g}"
    conversion = LambertAzimuthalEqualAreaConversion(lat, lon)
    crs = CRS(ProjectedCRS(conversion, name, geodetic_crs=WGS84).to_wkt())
    distortion = _distortion(crs, degrees)
    if not distortion < 10:
        raise InputError(_SPANS_THE_GLOBE, Option("crs"), ".")
    if distortion > _WARN_DISTORTION:
        cautions.append(
            f"Far from its centre, the map stretches distances by up to {distortion:.0%}."
            + " Consider fitting each continent apart." * (distortion > _GRAVE_DISTORTION)
        )
    return Plane(source, crs)


def check_extent(plane: Plane, points: np.ndarray) -> None:
    """Refuse `points`, in km on a plane from `equal_area_plane`, that reach round the globe."""
    farthest = 2 * _EARTH_RADIUS_KM * np.sin(np.radians(_FARTHEST_DEGREES / 2))
    if plane.crs is not plane.source and not np.hypot(*points.T).max() <= farthest:
        raise InputError(_SPANS_THE_GLOBE, Option("crs"), ".")


def _is_equal_area_in_metres(crs: CRS) -> bool:
    method = crs.coordinate_operation.method_name if crs.coordinate_operation else ""
    return "Equal Area" in method and all(axis.unit_name == "metre" for axis in crs.axis_info)


def _centre(degrees: np.ndarray) -> tuple[float, float]:
    """The mean direction from the Earth's centre, which the antimeridian and poles do not upset.

    It moves towards any record that would be too far from it, if that brings all within reach.
    """
    lon, lat = np.radians(degrees).T
    directions = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    x, y, z = moved = directions.mean(axis=1)
    for _ in range(200):
        moved = moved / max(np.linalg.norm(moved), 1e-12)
        cosines = moved @ directions
        if cosines.min() >= np.cos(np.radians(_FARTHEST_DEGREES - 0.5)):
            x, y, z = moved
            break
        moved = moved + 0.02 * directions[:, cosines.argmin()]
    centre = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(1)
    return float(centre[0]), float(centre[1])


def _distortion(crs: CRS, degrees: np.ndarray) -> float:
    """The greatest relative stretch of a distance, judged at the extremes and a sample."""
    extremes = [*degrees.argmin(axis=0), *degrees.argmax(axis=0)]
    sample = np.vstack([degrees[extremes], degrees[:: 1 + len(degrees) // 2000]])
    return float(np.max(pyproj.Proj(crs).get_factors(*sample.T).tissot_semimajor) - 1)
