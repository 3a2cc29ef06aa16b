"""The records as binomial counts at sites, of which there are few enough to fit quickly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logit

from kernrisk.model.baseline import Baseline
from kernrisk.model.frame import principal_frame
from kernrisk.model.risk.splines import Grid

MOST_SITES = 12_000
# The widest spacing, in root mean square distances from the centre: a square's side is √6.
_WIDEST = np.sqrt(6)
_FINEST_BOX, _FINEST_IN_TIME = 20, 6


@dataclass(frozen=True, eq=False)
class Cells:
    """Binomial counts that stand for the records: one for each site, or each area at a site.

    `points` has a row for each site, and `frame` is the widest grid. `of_record` is each record's
    cell. Sites that are boxes of records hold about `box_information` each. Where `repeats` are
    expected of a unit, a few cases at one point are no sign of a hot spot.
    """

    frame: Grid
    points: np.ndarray
    site: np.ndarray
    area: np.ndarray | None
    cases: np.ndarray
    people: np.ndarray
    log_odds: np.ndarray
    information: np.ndarray
    of_record: np.ndarray
    box_information: float
    repeats: bool

    def __len__(self) -> int:
        return len(self.site)

    def by_site(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.site, values, len(self.points))

    @cached_property
    def times(self) -> np.ndarray:
        """The sites' distinct times. There are none if the records have only one."""
        return np.unique(self.points[:, 2]) if self.frame.dated else np.empty(0)

    @cached_property
    def places(self) -> np.ndarray:
        """The sites' distinct places."""
        places = np.unique(self.points[:, 0] + 1j * self.points[:, 1])
        return np.column_stack([places.real, places.imag])


def renumber(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys, and each one's place among them. Where keys crowd, without sorting."""
    if keys.max() > 12 * len(keys):
        distinct, place = np.unique(keys, return_inverse=True)
        return distinct, place.astype(np.int32)
    used = np.zeros(keys.max() + 1, bool)
    used[keys] = True
    return np.flatnonzero(used), (np.cumsum(used, dtype=np.int32) - 1)[keys]


def neighbourly_order(frame: Grid, points: np.ndarray) -> np.ndarray:
    """Morton's order, in which a run of points lies close together and shares its splines."""
    position = frame.position(points)
    indices = (position * 2**10 + 2**14 + 0.501).clip(0, 2**15 - 1).astype(np.int64)
    code = np.zeros(len(points), np.int64)
    for bit in reversed(range(15)):
        for along in indices.T:
            code = 2 * code + (along >> bit & 1)
    return np.argsort(code, kind="stable")


def _frame(points: np.ndarray, information: np.ndarray, cases: np.ndarray) -> Grid:
    """The records' own axes and size. A trace of the cases settles a symmetric layout's axes."""
    weight = information / information.sum() + 1e-3 * cases / cases.sum()
    centre, axes = principal_frame(points[:, :2], weight)
    radius = np.sqrt((weight @ (points[:, :2] - centre) ** 2).sum())
    width = _WIDEST * radius if radius > 1e-12 * np.abs(centre).max() else 1.0
    if points.shape[1] == 2 or not (period := np.ptp(points[:, 2])):
        return Grid(centre, axes, np.array([width, width]))
    middle = points[:, 2].min() + period / 2
    return Grid(np.append(centre, middle), axes, np.array([width, width, period]))


def _boxes(position: np.ndarray, information: np.ndarray, most: float) -> np.ndarray:
    """Number the records by boxes, which are halved until they hold `most` information."""
    first = 4 if most else _FINEST_BOX
    reach = 2.0 ** np.ceil(np.log2(np.abs(position[:, :2]).max() + 1))
    columns = [(along + reach) * 2**_FINEST_BOX for along in position.T[:2]]
    columns += [(along + 0.5).clip(0, 1 - 1e-9) * 2**_FINEST_BOX for along in position.T[2:]]
    # The small shift keeps a record that lies on an axis to one side of it, whatever the rounding.
    indices = [(along + 1e-3).astype(np.int64) for along in columns]
    box, rows, used = np.zeros(len(position), np.int64), np.arange(len(position)), 0
    place = np.zeros(len(position), np.int64)
    for halvings in range(first, _FINEST_BOX + 1):
        in_time = min(halvings - 1, _FINEST_IN_TIME) if most else _FINEST_BOX
        for along, bits in zip(indices, (halvings, halvings, in_time), strict=False):
            index = along[rows] >> (_FINEST_BOX - bits)
            # After the first cut, a box is told from its siblings by the last bit alone.
            index = index - index.min() if halvings == first else index & 1
            place = renumber(place * (index.max() + 1) + index)[1].astype(np.int64)
        box[rows], used = used + place, used + place.max() + 1
        full = (np.bincount(place, information[rows]) > most)[place]
        rows, place = rows[full], place[full]
        if not len(rows) or halvings >= 14:
            break
    return renumber(box)[1]


def _units_are_areas(baseline: Baseline) -> bool:
    """If so, the units' overdispersion is the areas' noise, which is in the model."""
    units, area = baseline.sample.units, baseline.area
    if units is None or area is None:
        return False
    unit = np.unique_inverse(units)[1]
    area_unit = np.zeros(area.max() + 1, int)
    area_unit[area] = unit
    return bool((area_unit[area] == unit).all())


def gather_cells(baseline: Baseline) -> Cells:
    """Records at one point share a site. In a large table, so do those in one box."""
    sample, area = baseline.sample, baseline.area
    # A record with no information, such as one in a stratum with no case, still needs a cell.
    weight = np.maximum(baseline.weight, 1e-12 * baseline.weight.mean())
    frame = _frame(sample.points, weight, sample.outcome)
    position = frame.position(sample.points)
    dependence = 1.0 if _units_are_areas(baseline) else baseline.dispersion
    most, few = 0.0, len(sample) <= MOST_SITES
    # Counts often have many rows at each point, so it is worth trying them without boxes.
    site = _boxes(position, weight, most) if few or area is not None else None
    if site is None or site.max() >= MOST_SITES:
        most = 3 * weight.sum() / MOST_SITES
        site = _boxes(position, weight, most)
    information = np.bincount(site, weight)
    points = np.column_stack([np.bincount(site, weight * v) / information for v in sample.points.T])
    if not most:
        points[site] = sample.points
    order = neighbourly_order(frame, points)
    points, site = points[order], np.argsort(order)[site]

    cell, cell_site, cell_area = site, np.arange(len(points)), None
    if area is not None:
        areas = int(area.max()) + 1
        keys, cell = renumber(site.astype(np.int64) * areas + area)
        cell_site, cell_area = np.divmod(keys, areas)
    information = np.bincount(cell, weight)
    chance = baseline.chance
    mean = (np.bincount(cell, weight * chance) / information).clip(1e-30, 1 - 1e-9)
    # Mantel and Haenszel's two sums keep a cell's score exact, whatever its records' chances.
    cases = np.bincount(cell, sample.outcome * (1 - chance)) / (1 - mean) / dependence
    controls = np.bincount(cell, sample.controls * chance) / mean / dependence
    counts = cases, cases + controls, logit(mean), information / dependence
    repeats = baseline.by_unit
    return Cells(frame, points, cell_site, cell_area, *counts, cell, most / dependence, repeats)
