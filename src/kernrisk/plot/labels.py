"""Placing the labels of one panel so that they hide little, and never each other."""

from typing import Any, NamedTuple

import numpy as np
import shapely

from kernrisk.plot.backdrop import Mark
from kernrisk.plot.geometry import Bounds, join_lines

_WAYS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_WIDE_SCREEN = 0.55


class Labelled(NamedTuple):
    """A shape and its text. One that is `open` has an outline with no clear inside."""

    text: str
    shape: shapely.Geometry
    open: bool


def label_panel(
    bounds: Bounds,
    letter: float,
    regions: list[Labelled],
    *,
    landmarks: list[tuple[str, np.ndarray]],
    squares: list[Bounds],
    fixed: list[Mark],
    busy: list[Any],
    coloured: shapely.Geometry,
) -> list[Mark]:
    """Name the landmarks, then the regions, clear of the close-ups' `squares` and what is fixed."""
    boxes = [shapely.box(*square) for square in squares]
    spots = {
        text: shapely.Point(point).buffer(0.6 * letter, 2)
        for text, point in landmarks
        if text and shapely.contains_xy(shapely.box(*bounds), *point)
    }
    taken = [*boxes, *spots.values()]
    if fixed:
        corners = np.hstack([mark.xy for mark in fixed]).T
        taken.append(shapely.multipoints(corners).envelope.buffer(1.5 * letter, 1))
    labels = Labels(bounds, letter, taken, busy)
    labels.coloured = coloured
    for text, spot in spots.items():
        labels.add(text, spot, below=True)
    for region in regions:
        if around := next((box for box in boxes if box.contains(region.shape)), None):
            labels.add(region.text, around)
        else:
            labels.add(region.text, region.shape, 1 if region.open else 12)
    return [Mark("leader", join_lines(labels.leaders)), labels.mark()]


class Labels:
    """`letter` is a letter's width. Labels keep off `taken` shapes, and if they can off `busy`.

    Other things being equal, they also keep off the part of the map that is `coloured`.
    """

    def __init__(self, bounds: Bounds, letter: float, taken: list[Any], busy: list[Any]) -> None:
        self._corners, self._letter = np.reshape(bounds, (2, 2)), letter
        self.taken, self._busy = list(taken), list(busy)
        self.coloured: shapely.Geometry = shapely.Polygon()
        self._places: list[np.ndarray] = []
        self._texts: list[str] = []
        self.leaders: list[np.ndarray] = []

    def add(self, text: str, shape: Any, inside: float = np.inf, below: bool = False) -> None:
        """Above `shape` by choice, or `below`; within it if it holds `inside` such labels."""
        reach = np.array([len(text) / 2 + 0.5, 1.4]) * self._letter
        shape = max(shapely.get_parts(shape), key=shapely.area)
        edge = shapely.get_coordinates(shape.segmentize(shape.length / 40 or self._letter))
        offsets = edge - edge.mean(axis=0)
        ways = np.roll(_WAYS, -below, axis=0)
        # The farthest point in each direction, and of several the most central.
        scores = offsets @ ways.T - 0.1 * np.abs(offsets @ (ways[:, ::-1] * [1, -1]).T)
        centres = edge[scores.argmax(axis=0)] + ways * reach
        centres = centres.clip(self._corners[0] + reach, self._corners[1] - reach)
        boxes = shapely.box(*(centres - reach).T, *(centres + reach).T)
        cost = 4 * _overlap(boxes, [shape, *self.taken]) + _overlap(boxes, self._busy)
        cost += 0.4 * _overlap(boxes, [self.coloured])
        best = cost.round(1).argmin()
        centre, target = centres[best], edge[scores.argmax(axis=0)][best]
        if shape.area > inside * boxes[0].area:
            middle = np.array(shapely.maximum_inscribed_circle(shape, reach[1]).coords[0])
            middle = middle.clip(self._corners[0] + reach, self._corners[1] - reach)
            box = shapely.box(*(middle - reach), *(middle + reach))
            if _overlap(np.array([box]), [shape]) > 0.5 and not _overlap(
                np.array([box]), self.taken
            ):
                centre = target = middle
        # Room is kept for a phone's letters. On a wide screen they are smaller, and stand apart.
        if (away := np.abs((target - centre) / reach).max()) > _WIDE_SCREEN:
            self.leaders.append(
                np.array([centre + (target - centre) * _WIDE_SCREEN / away, target])
            )
        self.taken.append(shapely.box(*(centre - reach), *(centre + reach)))
        self._places.append(centre)
        self._texts.append(text)

    def mark(self) -> Mark:
        return Mark("label", np.reshape(self._places, (-1, 2)).T, texts=tuple(self._texts))


def _overlap(boxes: np.ndarray, shapes: list[Any]) -> np.ndarray:
    """The share of each box that the shapes cover."""
    shared = shapely.intersection(boxes[:, None], np.array(shapes, dtype=object))
    return shapely.area(shared).sum(axis=1) / shapely.area(boxes)
