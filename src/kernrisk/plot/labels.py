"""Placing the labels of one panel so that they hide little, and never each other."""

from typing import Any

import numpy as np
import shapely

from kernrisk.plot.backdrop import Mark
from kernrisk.plot.geometry import Bounds

_WAYS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])


class Labels:
    """`letter` is a letter's width. Labels keep off `taken` shapes, and if they can off `busy`."""

    def __init__(self, bounds: Bounds, letter: float, taken: list[Any], busy: list[Any]) -> None:
        self._corners, self._letter = np.reshape(bounds, (2, 2)), letter
        self.taken, self._busy = list(taken), list(busy)
        self._places: list[np.ndarray] = []
        self._texts: list[str] = []

    def add(self, text: str, shape: Any, inside: float = np.inf, below: bool = False) -> None:
        """Above `shape` by choice, or `below`; within it if it holds `inside` such labels."""
        reach = np.array([len(text) / 2 + 0.5, 1.4]) * self._letter
        shape = max(shapely.get_parts(shape), key=shapely.area)
        edge = shapely.get_coordinates(shape.segmentize(shape.length / 40))
        offsets = edge - edge.mean(axis=0)
        ways = np.roll(_WAYS, -below, axis=0)
        # The farthest point in each direction, and of several the most central.
        scores = offsets @ ways.T - 0.1 * np.abs(offsets @ (ways[:, ::-1] * [1, -1]).T)
        centres = edge[scores.argmax(axis=0)] + ways * reach
        centres = centres.clip(self._corners[0] + reach, self._corners[1] - reach)
        boxes = shapely.box(*(centres - reach).T, *(centres + reach).T)
        cost = 4 * _overlap(boxes, [shape, *self.taken]) + _overlap(boxes, self._busy)
        centre = centres[cost.round(1).argmin()]
        if shape.area > inside * boxes[0].area:
            middle = np.array(shapely.maximum_inscribed_circle(shape, reach[1]).coords[0])
            box = shapely.box(*(middle - reach), *(middle + reach))
            if _overlap(np.array([box]), [shape]) > 0.5 and not _overlap(
                np.array([box]), self.taken
            ):
                centre = middle
        self.taken.append(shapely.box(*(centre - reach), *(centre + reach)))
        self._places.append(centre)
        self._texts.append(text)

    def mark(self) -> Mark:
        return Mark("label", np.reshape(self._places, (-1, 2)).T, texts=tuple(self._texts))


def _overlap(boxes: np.ndarray, shapes: list[Any]) -> np.ndarray:
    """The share of each box that the shapes cover."""
    shared = shapely.intersection(boxes[:, None], np.array(shapes, dtype=object))
    return shapely.area(shared).sum(axis=1) / shapely.area(boxes)
