"""Windows in space: the nearest records to each place, round and long, or circles about sources.

docs/scan-method.md gives the reason for each constant, and the benchmark that set it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kernrisk.model.frame import principal_frame
from kernrisk.model.scan.nearest import nearest_points
from kernrisk.model.scan.question import Question
from kernrisk.model.scan.sites import Sites, distinct_places, halve_places

# The smallest window expects this many cases, unless it is a whole area.
_LEAST_EXPECTED = 0.15
_MOST_HALVINGS, _DEEPEST = 15, 16
# Round windows grow in finer steps where they have so few centres that this costs little.
_SIZES_PER_DOUBLING, _FEW_CENTRES = 2, 1024
# A window that expects no more cases than this is a pin-point. It is round, and weighs more.
_PIN_POINT, _PIN_POINT_PRIOR = 2.0, 1.5
_LONG_PLACES, _LONG_HALVINGS = 3, 10
# A window is made of about 2⁴ cells, or of more if it is wide.
_CELL_DEPTH = 4
_FINEST_STEP = 2**0.25


class _Shape(NamedTuple):
    """Each record lies in about 2^`overlap` windows of a size and angle, or in more if wide."""

    stretch: float
    angles: int
    prior: float
    overlap: int
    least_depth: int
    least_cell_depth: int


_ROUND = _Shape(1, 1, 0.5, 3, 9, 8)
_LONG = (_Shape(2.5, 4, 0.25, 2, 8, 7), _Shape(6, 8, 0.25, 1, 7, 7))


class Ellipses(NamedTuple):
    """A point is inside if `(point - centre) @ form` is no longer than one."""

    centre: np.ndarray
    form: np.ndarray

    def take(self, index: np.ndarray) -> "Ellipses":
        return Ellipses(self.centre[index], self.form[index])

    def reach(self, points: np.ndarray) -> np.ndarray:
        """ellipses × points: the distance from the centre, where the edge is at one."""
        x, y = (points[:, axis] - self.centre[:, axis, None] for axis in (0, 1))
        (a, b), (c, d) = np.moveaxis(self.form, 0, -1)[..., None]
        return np.sqrt((a * x + c * y) ** 2 + (b * x + d * y) ** 2)

    @staticmethod
    def joined(parts: "list[Ellipses]") -> "Ellipses":
        return Ellipses(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Windows:
    """Windows of much the same size. `members` is windows × the cells of one `depth`.

    `share` is their usual share of the expected cases. `source` numbers the source of each, and
    `rank` its centre, in an order in which neighbours follow one another.
    """

    depth: int
    members: sparse.csr_array
    ellipses: Ellipses
    prior: np.ndarray
    source: np.ndarray
    rank: np.ndarray
    share: float
    is_round: bool = True

    def __len__(self) -> int:
        return len(self.prior)

    def take(self, kept: np.ndarray) -> "Windows":
        index = np.flatnonzero(kept)
        parts = {name: getattr(self, name)[index] for name in ("prior", "source", "rank")}
        return replace(
            self, members=self.members[index], ellipses=self.ellipses.take(index), **parts
        )

    @property
    def overlap(self) -> float:
        """The number of these windows that hold a typical cell."""
        return self.members.nnz / self.members.shape[1]

    def thinned(self, overlap: float) -> "Windows":
        """Evenly spread windows, with the prior weight of those that were left out."""
        stride = int(self.overlap / overlap)
        if stride < 2 or not (self.rank % stride == 0).any():
            return self
        kept = self.take(self.rank % stride == 0)
        return replace(kept, prior=kept.prior * self.prior.sum() / kept.prior.sum())


class _Cells(NamedTuple):
    points: np.ndarray
    weight: np.ndarray
    expected: np.ndarray

    def gathered(self, cell: np.ndarray) -> "_Cells":
        weight = np.bincount(cell, self.weight)
        points = [np.bincount(cell, self.weight * along) / weight for along in self.points.T]
        return _Cells(np.column_stack(points), weight, np.bincount(cell, self.expected))


def _prefixes(nearest: np.ndarray, counts: np.ndarray, cells: int) -> sparse.csr_array:
    """windows × cells: the first `counts` of each row of `nearest`."""
    held = nearest[np.arange(nearest.shape[1]) < counts[:, None]].astype(np.int32)
    starts = np.append(0, np.cumsum(counts)).astype(np.int32)
    return sparse.csr_array((np.ones(len(held), np.float32), held, starts), (len(counts), cells))


def _edge(last: np.ndarray, following: np.ndarray, margin: float) -> np.ndarray:
    """A radius between the last member and the next place, which takes in little empty ground."""
    return last + np.minimum((following - last) / 2, np.maximum(last / 4, margin)) + 1e-6 * margin


def _around(
    centres: _Cells, cells: _Cells, metric: np.ndarray, sizes: np.ndarray, question: Question
) -> tuple[sparse.csr_array, Ellipses, np.ndarray, np.ndarray]:
    """The windows of each size about each centre: members, outlines, priors and centres."""
    count = len(cells.weight)
    wanted = min(count, int(1.6 * sizes[-1] * count) + 4)
    distance, nearest = nearest_points(centres.points @ metric, cells.points @ metric, wanted)
    own = cells.weight[nearest]
    held = np.cumsum(own, axis=1) - own / 2
    last = np.maximum(0, np.array([(held < size * (1 + 1e-9)).sum(axis=1) for size in sizes]) - 1)
    # Places at one distance, as on a grid, are all in or all out.
    farthest = distance[np.arange(len(distance)), last]
    counts = (distance <= farthest[..., None] * (1 + 1e-9)).sum(axis=2)

    prior = np.tile(centres.weight / len(sizes), (len(sizes), 1))
    # A place is a window by itself only at the sizes that it nearly fits.
    prior *= (counts > 1) | (sizes[:, None] * _FINEST_STEP > own[:, 0])
    for larger in range(1, len(sizes)):
        same = counts[larger] == counts[larger - 1]
        prior[larger] += same * prior[larger - 1]
        prior[larger - 1] *= ~same
    share = np.cumsum(cells.expected[nearest], axis=1)[np.arange(len(distance)), counts - 1]
    # The metric's columns are at right angles, and the shorter lies along the long axis.
    longest = 1 / np.hypot(*metric).min()
    allowed = (share <= question.max_share * (1 + 1e-9)) & (farthest * longest <= question.within)
    size, centre = np.nonzero((prior > 0) & allowed)
    counts, farthest = counts[size, centre], farthest[size, centre]

    margin = np.ptp(cells.points, axis=0).max() / 100 or 1.0
    following = np.where(counts < wanted, distance[centre, counts % wanted], farthest * 1.05)
    radius = _edge(farthest, following, margin)
    ellipses = Ellipses(centres.points[centre], metric / radius[:, None, None])
    return _prefixes(nearest[centre], counts, count), ellipses, prior[size, centre], centre


def _metrics(shape: _Shape, axes: np.ndarray) -> list[np.ndarray]:
    """For each angle, the map under which an ellipse of this shape is a circle of equal area."""
    squeeze = np.diag([shape.stretch**-0.5, shape.stretch**0.5])
    angles = np.pi * np.arange(shape.angles) / shape.angles
    turns = [np.array([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]]) for a in angles]
    return [axes @ turn @ squeeze for turn in turns]


def nearest_windows(
    points: np.ndarray, expected: np.ndarray, by_area: bool, question: Question
) -> tuple[Sites, list[Windows]]:
    """Windows of every size that follow the people, from the narrowest to the widest.

    A place weighs half by its expected cases and half as one place, so that the windows grow in
    even steps both in a city and among small rural areas.
    """
    places, place = distinct_places(points)
    share = np.bincount(place, expected) / expected.sum()
    weight = (share + 1 / len(places)) / 2
    least = max(0.5 / len(places), 0 if by_area else _LEAST_EXPECTED / expected.sum())
    halvings = int(np.clip(np.ceil(-np.log2(least) - 0.5), 1, _MOST_HALVINGS))
    centre, axes = principal_frame(places, weight)
    depth = min(halvings + _CELL_DEPTH, _DEEPEST, int(np.log2(len(places))) + 3)
    depths = halve_places((places - centre) @ axes, weight, depth)
    some_place = np.empty(depths[-1].max() + 1, int)
    some_place[depths[-1]] = np.arange(len(places))
    sites = Sites(depths[-1][place], [cell[some_place] for cell in depths])
    finest = _Cells(places, weight, share).gathered(depths[-1])
    cells = [finest.gathered(cell) for cell in sites.cells]

    found = []
    for halved in range(halvings, 0, -1):
        pin_point = expected.sum() / 2**halved <= _PIN_POINT
        long = question.long_windows and halved <= _LONG_HALVINGS and not pin_point
        long &= len(places) / 2**halved >= _LONG_PLACES
        for shapes in ((_ROUND,), _LONG)[: 1 + long]:
            made_of = min(depth, max(halved + _CELL_DEPTH, shapes[0].least_cell_depth))
            parts = []
            for shape in shapes:
                centres = cells[min(depth, max(halved + shape.overlap, shape.least_depth))]
                fine = shape is _ROUND and len(centres.weight) <= _FEW_CENTRES
                steps = _SIZES_PER_DOUBLING * (1 + fine)
                sizes = 2.0 ** (np.arange(1 - steps, 1) / steps - halved)
                for metric in _metrics(shape, axes):
                    members, ellipses, prior, rank = _around(
                        centres, cells[made_of], metric, sizes, question
                    )
                    prior *= shape.prior / shape.angles if long else 1
                    prior *= _PIN_POINT_PRIOR if pin_point else 1
                    parts.append((members, ellipses, prior, rank))
            matrices, outlines, priors, ranks = zip(*parts, strict=True)
            prior = np.concatenate(priors)
            found.append(
                Windows(
                    made_of, sparse.vstack(matrices, "csr"), Ellipses.joined(list(outlines)), prior,
                    np.zeros(len(prior), int), np.concatenate(ranks), 2.0**-halved,
                    shapes[0] is _ROUND,
                )
            )  # fmt: skip
    return sites, sorted(filter(len, found), key=lambda windows: -windows.depth)


def source_rings(
    distance: np.ndarray,
    expected: np.ndarray,
    question: Question,
    ratio: float = _FINEST_STEP,
    least: float = _LEAST_EXPECTED,
) -> np.ndarray:
    """The distances of the last place in each circle. Each expects `ratio` times the one before."""
    order = np.argsort(distance)
    distance, held = distance[order], np.cumsum(expected[order])
    ends = np.flatnonzero(np.diff(distance, append=np.inf) > 1e-9 * distance)
    allowed = (distance[ends] <= question.within) & (held[ends] <= question.max_share * held[-1])
    # The nearest place is always looked at, however large, unless it is too far away.
    allowed[0] = distance[0] <= question.within
    ends = ends[allowed]
    if not len(ends):
        return np.empty(0)
    most = held[ends[-1]]
    steps = np.log(max(1, most / least)) // np.log(ratio)
    targets = most / ratio ** np.arange(steps + 1)
    return distance[np.unique(ends[np.searchsorted(held[ends], targets * (1 - 1e-12))])]


def source_windows(
    points: np.ndarray, expected: np.ndarray, by_area: bool, question: Question
) -> tuple[Sites, list[Windows]]:
    """Circles about each source. A site is an area, or else all that lies in the same circles."""
    assert question.sources is not None
    places, place = distinct_places(points)
    by_place = np.bincount(place, expected)
    margin = np.ptp(places, axis=0).max() / 100 or 1.0
    site, radii = np.arange(len(places)) * by_area, []
    for source in question.sources:
        distance = np.linalg.norm(places - source, axis=1)
        last = source_rings(distance, by_place, question)
        ranked = np.append(np.sort(distance), np.inf)
        radii.append(_edge(last, ranked[np.searchsorted(ranked, last, "right")], margin))
        ring = np.searchsorted(radii[-1], distance)
        site = np.unique_inverse(site * (len(last) + 1) + ring)[1]
    some_place = np.empty(site.max() + 1, int)
    some_place[site] = np.arange(len(places))

    counts = np.array([len(one) for one in radii])
    source = np.repeat(np.arange(len(radii)), counts)
    sites = Sites(site[place], [np.arange(len(some_place))])
    if not len(source):
        return sites, []
    forms = np.eye(2) / np.concatenate(radii)[:, None, None]
    ellipses = Ellipses(question.sources[source], forms)
    members = [
        sparse.csr_array(ellipses.take(source == one).reach(places[some_place]) <= 1, dtype="f4")
        for one in np.unique(source)
    ]
    return sites, [
        Windows(
            0, sparse.vstack(members, "csr"), ellipses, 1 / counts[source], source,
            np.zeros(len(source), int), question.max_share,
        )
    ]  # fmt: skip
