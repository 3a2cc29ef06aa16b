"""The shapes that a hot spot may take, and a quick search for those worth weighing."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from kernrisk.model.risk.scales import SpatialScale
from kernrisk.model.risk.sites import Cells
from kernrisk.model.risk.splines import Splines, find, key_steps, node_keys, spline, time_basis

# The hot spots that the prior expects at each scale, and the variance of their log risk.
SPOTS_PER_SCALE, SPOT_VARIANCE = 1.0, 2.0
# Few people can have a far higher risk than many. The variance doubles at this information.
_PIN_POINT_INFORMATION, _MOST_VARIANCE = 0.5, 16.0
_WIDEST_HALVINGS = 3
# Each profile is exp(−(d / radius)^power) on the nodes within three of its centre.
_PROFILES = ((1.2, 2), (1.7, 2), (1.7, 8), (2.4, 8))
_TIME_NODES, _LENGTHS = 64, (1, 2, 3, 4, 6, 9, 13, 19, 27)
# The smooth has taken up part of a spot, so the quick search makes this much of what is left.
_BOOST = 1.5
_LEAST_CASES, _LEAST_LOG_ODDS, _MOST_SHAPES = 2.5, -11.0, 64
LEAST_CHANCE = 0.05

# A shape's scale, row of stencils and period; then its place, size and sign, and its rough odds.
_SHAPE = np.dtype(
    [(name, int) for name in ("halvings", "row", "period")]
    + [(name, float) for name in ("x", "y", "radius", "sign", "log_prior", "log_odds")]
)
_OFFSETS = np.array([(x, y) for x, y in product(range(-3, 4), repeat=2) if x * x + y * y <= 9])
_RADII, _POWERS = np.array(_PROFILES).T
_STENCILS = np.exp(-((np.hypot(*_OFFSETS.T) / _RADII[:, None]) ** _POWERS[:, None]))
_STENCILS[_STENCILS < 0.03] = 0
_STENCILS = (_STENCILS / (_STENCILS @ spline(_OFFSETS).prod(axis=1))[:, None]).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Candidates:
    """Shapes that compete to be one spot. Each is a sum of splines, with a peak of about one."""

    table: np.ndarray
    scales: list[Splines]
    coefficients: sparse.csr_array
    at_sites: sparse.csr_array
    variance: np.ndarray


class Shapes:
    """Every profile about every node of the finer scales, lasting or for a run of times."""

    def __init__(self, cells: Cells, spatial: list[SpatialScale]) -> None:
        self.cells = cells
        self.spatial = {s.halvings: s for s in spatial if s.halvings >= _WIDEST_HALVINGS}
        self.nodes, self.heights = np.zeros(1, int), np.ones((len(cells.points), 1))
        self.time_spacing = None
        self._places = cells.frame.spaced(1).position(cells.points)
        # A period is a run of nodes in time. The first is the whole time.
        periods, chances = [(0, 1)], [1.0]
        if len(cells.times) > 1:
            step = np.diff(cells.times).min()
            self.time_spacing = max(cells.frame.bandwidth[2] / _TIME_NODES, step / 2)
            grid = cells.frame.spaced(1, self.time_spacing)
            self.nodes, self.heights = time_basis(grid, cells.points[:, 2])
            count = len(self.nodes)
            lengths = [length for length in _LENGTHS if length < count - 2]
            periods, chances = [(0, count)], [0.5]
            for length in lengths:
                stride = max(1, length // 3)
                starts = np.unique([*range(0, count - length, stride), count - length])
                periods += [(start, start + length) for start in starts]
                chances += [0.5 / len(lengths) / len(starts)] * len(starts)
        self.periods, self.log_chance = np.array(periods), np.log(chances).astype(np.float32)
        time = np.arange(len(self.nodes))[:, None]
        self._in_period = ((self.periods[:, 0] <= time) & (time < self.periods[:, 1])).astype("f4")
        self._centres = {halvings: self._centred(scale) for halvings, scale in self.spatial.items()}

    def _centred(self, scale: SpatialScale) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
        """The nodes that a spot may stand on, their log priors, and their profiles × splines."""
        cells, keys = self.cells, scale.splines.keys
        held = cells.by_site(cells.information) @ scale.basis
        place, listed = (part.T for part in find(keys, keys + key_steps(_OFFSETS)[:, None]))
        # Where few cases are seen or expected, there can be no evidence either way.
        cases = cells.by_site(np.maximum(cells.cases, cells.information)) @ scale.basis
        usable = (held > 0) & ((cases[place] * listed) @ _STENCILS[-1] > _LEAST_CASES)
        if cells.area is not None:
            # No spot may be much smaller than the ground between an area and its neighbours.
            places = scale.splines.basis(cells.places).sum(axis=0)
            usable &= (places[place] * listed).sum(axis=1) > 1.5
        centres = np.flatnonzero(usable)
        heights = (_STENCILS[:, None] * listed[centres]).reshape(-1, len(_OFFSETS))
        columns = np.tile(place[centres].ravel(), len(_STENCILS))
        starts = np.arange(len(heights) + 1) * len(_OFFSETS)
        stencils = sparse.csr_array((heights.ravel(), columns, starts), (len(heights), len(keys)))
        stencils.eliminate_zeros()
        chance = SPOTS_PER_SCALE * held[centres] / held.sum() / len(_STENCILS)
        return centres, np.tile(np.log(chance), len(_STENCILS)), stencils

    def _variance(self, information: np.ndarray) -> np.ndarray:
        """The prior variance of the height of shapes that have this information."""
        more = 0 if self.cells.repeats else _PIN_POINT_INFORMATION
        return np.minimum(SPOT_VARIANCE * (1 + more / (information + 1e-12)), _MOST_VARIANCE)

    def _screen(self, halvings: int, excess: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Rough log odds from a Poisson deviance, for one scale's promising shapes."""
        scale, (centres, log_prior, stencils) = self.spatial[halvings], self._centres[halvings]
        height = np.repeat((_STENCILS**2).sum(axis=1) / _STENCILS.sum(axis=1), len(centres))
        over, held = (
            stencils @ (scale.basis.T @ values).astype("f4") / height[:, None] @ self._in_period
            for values in (excess, weight)
        )
        # Below two standard errors there is no evidence to speak of.
        row, period = np.divmod(np.flatnonzero(_BOOST * over * over > 4 * held + 1), over.shape[1])
        over, held = over[row, period].astype(float), held[row, period] + 1e-9
        seen = np.maximum(0, held + over)
        evidence = _BOOST * (xlogy(seen, seen / held) - over)
        spread = self._variance(held * height[row] ** 2) * height[row] ** 2
        size = np.log((seen + 0.5) / (held + 0.5))
        evidence -= (np.log1p(spread * np.maximum(seen, held / 2)) + size**2 / spread) / 2
        log_prior = log_prior[row] + self.log_chance[period]
        kept = np.flatnonzero(evidence + log_prior > _LEAST_LOG_ODDS)
        profile, centre = np.divmod(row[kept], max(1, len(centres)))
        spacing = scale.splines.grid.bandwidth[0]
        x, y = scale.splines.indices[centres[centre]].T * spacing
        columns = [np.full(len(kept), halvings), row[kept], period[kept], x, y]
        columns += [_RADII[profile] * spacing, np.sign(over[kept]), log_prior[kept]]
        return np.rec.fromarrays([*columns, (evidence + log_prior)[kept]], _SHAPE).view(np.ndarray)

    def _overlap(self, table: np.ndarray, seed: np.void) -> np.ndarray:
        """Whether each shape could be the same spot as `seed`."""
        distance = np.hypot(table["x"] - seed["x"], table["y"] - seed["y"])
        near = distance < np.maximum(table["radius"], seed["radius"])
        (start, end), (first, last) = self.periods.T, self.periods[seed["period"]]
        return (
            near
            & (table["sign"] == seed["sign"])
            & ((start < last) & (first < end))[table["period"]]
        )

    def search(
        self, excess: np.ndarray, weight: np.ndarray, taken: list[Candidates], most: int
    ) -> Iterator[Candidates]:
        """Rival shapes for each of the likeliest spots, from the sites' residuals and weights."""
        if not self.spatial:
            return
        by_time = excess[:, None] * self.heights, weight[:, None] * self.heights
        table = np.concatenate([self._screen(halvings, *by_time) for halvings in self.spatial])
        table = table[np.argsort(-table["log_odds"], kind="stable")]
        for spot in taken:
            table = table[~self._overlap(table, spot.table[0])]
        for _ in range(most):
            if not len(table):
                return
            same = self._overlap(table, table[0])
            rivals, table = table[same][:_MOST_SHAPES], table[~same]
            if np.logaddexp.reduce(rivals["log_odds"]) > np.log(LEAST_CHANCE):
                yield self._as_splines(rivals)

    def _as_splines(self, rivals: np.ndarray) -> Candidates:
        scales, blocks, tables = [], [], []
        kinds = 2 * rivals["halvings"] + (rivals["period"] > 0)
        for kind in dict.fromkeys(kinds.tolist()):
            part, (halvings, dated) = rivals[kinds == kind], divmod(kind, 2)
            splines, stencils = self.spatial[halvings].splines, self._centres[halvings][2]
            shape, node, height = sparse.find(stencils[part["row"]])
            indices, grid = splines.indices[node], splines.grid
            if dated:
                entry, time = np.nonzero(self._in_period.T[part["period"][shape]])
                indices = np.column_stack([indices[entry], self.nodes[time]])
                shape, height = shape[entry], height[entry]
                grid = grid.spaced(grid.bandwidth[0], self.time_spacing)
            keys, column = np.unique_inverse(node_keys(indices))
            scales.append(Splines(grid, keys))
            blocks.append(sparse.csr_array((height, (shape, column))))
            tables.append(part)
        coefficients = sparse.csr_array(sparse.block_diag(blocks))
        near = np.hypot(*(self._places - [rivals["x"][0], rivals["y"][0]]).T)
        near = np.flatnonzero(near < rivals["radius"].max() * 5)
        basis = sparse.hstack([s.basis(self.cells.points[near]) for s in scales], format="csr")
        local = coefficients @ basis.T.tocsr()
        entries = local.data, near[local.indices], local.indptr
        at_sites = sparse.csr_array(entries, (len(rivals), len(self._places)))
        variance = self._variance(at_sites.power(2) @ self.cells.by_site(self.cells.information))
        return Candidates(np.concatenate(tables), scales, coefficients, at_sites, variance)
