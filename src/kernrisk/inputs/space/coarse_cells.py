"""The coarse cells that hold records. An outline drawn round them gives no record's place away."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from kernrisk.model.frame import principal_frame

# A cell is about as wide as the records are apart, within these shares of their extent.
_FINEST, _COARSEST = 0.03, 0.08
# In cells: how far each is grown, so that no corner is near a record, and the corners' radius.
_GROWTH, RIM = 0.1, 0.2
_CORNERS = (0.5 + _GROWTH) * np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j])


def _as_points(places: np.ndarray) -> np.ndarray:
    return np.column_stack([places.real, places.imag])


@dataclass(frozen=True, eq=False)
class CoarseCells:
    """A grid that lies on the records' own centre and axes, and so turns and slides with them.

    Places are complex numbers. `step` is one cell along the first axis, and `places` are the
    distinct places of the records, in cells from the `centre`.
    """

    centre: complex
    step: complex
    places: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray) -> "CoarseCells":
        places = np.unique(points[:, 0] + 1j * points[:, 1])
        middle, axes = principal_frame(_as_points(places), np.ones(len(places)))
        centre, axis = complex(*middle), complex(*axes[:, 0])
        radius = np.sqrt(np.mean(np.abs(places - centre) ** 2)) or 1.0
        places = (places - centre) / (radius * axis)
        length, width = np.ptp(places.real), np.ptp(places.imag)
        limits = np.multiply([_FINEST, _COARSEST], np.hypot(length, width) or 1.0)
        side = np.clip(np.sqrt(length * width / len(places)), *limits)
        # Rounded, since the extent is a distance between single records.
        side = 2 ** (np.round(4 * np.log2(side)) / 4)
        return cls(centre, radius * side * axis, places / side)

    @property
    def points(self) -> np.ndarray:
        return _as_points(self.places)

    @cached_property
    def corners(self) -> np.ndarray:
        """The corners of the cells that hold records."""
        return _as_points((np.unique(self.places.round())[:, None] + _CORNERS).ravel())

    @cached_property
    def hull(self) -> shapely.Geometry:
        return shapely.convex_hull(shapely.linestrings(self.corners)).buffer(RIM, quad_segs=4)

    def on_map(self, shape: shapely.Geometry) -> shapely.Geometry:
        """A shape that was drawn in cells, in the records' coordinates."""
        return shapely.transform(
            shape, lambda xy: _as_points(self.centre + self.step * (xy @ [1, 1j]))
        )
