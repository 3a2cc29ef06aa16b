"""A fitted relative risk, which can be read at any place and time, and stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from scipy.special import expit

from kernrisk.model.risk.splines import Grid, Splines, spline

if TYPE_CHECKING:
    from scipy.spatial import KDTree

Z_95 = 1.959964
_NEIGHBOURS = 6
_POINTS_AT_ONCE = 32_768
_LOG_ODDS_RATIOS = np.linspace(-16, 16, 1025)


@dataclass(frozen=True, eq=False)
class Scale(Splines):
    """Splines with three coefficients each.

    They add to the log odds ratio, and to the logs of its distances to the interval's two ends.
    """

    coefficients: np.ndarray

    def on_lattice(self, places: np.ndarray, times: np.ndarray) -> np.ndarray:
        """places × times × 3, or places × 1 × 3 if the splines are not dated."""
        if not self.grid.dated:
            return (self.basis(places) @ self.coefficients)[:, None]
        splines, place = self.in_space()
        position = (times - self.grid.centre[2]) / self.grid.bandwidth[2]
        by_time = np.zeros((len(splines), len(times), 3))
        heights = spline(self.indices[:, 2:] - position)
        np.add.at(by_time, place, heights[:, :, None] * self.coefficients[:, None])
        sums = splines.basis(places) @ by_time.reshape(len(splines), -1)
        return sums.reshape(len(places), len(times), 3)


@dataclass(frozen=True, eq=False)
class AreaEffects:
    """What each area's own noise adds to the three sums at its place, blended in between."""

    places: np.ndarray
    values: np.ndarray

    @cached_property
    def _tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self.places)

    def at(self, places: np.ndarray) -> np.ndarray:
        """Franke and Nielson's (1980) weights: exact at a place, and bounded by neighbours."""
        distinct, row = np.unique_inverse(places[:, 0] + 1j * places[:, 1])
        count = min(_NEIGHBOURS, len(self.places))
        distance, nearest = self._tree.query(
            np.column_stack([distinct.real, distinct.imag]), range(1, count + 1)
        )
        weight = (1 / (distance + 1e-100) - (1 - 1e-6) / (distance[:, -1:] + 1e-100)) ** 2
        weight /= weight.sum(axis=1, keepdims=True)
        return np.einsum("ij,ijk->ik", weight, self.values[nearest])[row]


class Chances(NamedTuple):
    """A population's baseline log odds, and the people at each."""

    log_odds: np.ndarray
    people: np.ndarray

    def log_risk_ratio(self, log_odds_ratio: np.ndarray) -> np.ndarray:
        """How many times more cases the population would have, were all its odds multiplied."""
        cases = expit(_LOG_ODDS_RATIOS[:, None] + self.log_odds) @ self.people
        table = np.log(cases / (expit(self.log_odds) @ self.people))
        return np.interp(log_odds_ratio, _LOG_ODDS_RATIOS, table)


@dataclass(frozen=True, eq=False)
class RiskField:
    """The log odds ratio and its 95% interval, as a level and a sum of splines of every width.

    `reach` is the distance to the interval's ends where no spline adds to it. With `chances`,
    the field gives ratios of risks in that population instead.
    """

    level: float
    layers: list[Scale]
    reach: float = 1.0
    areas: AreaEffects | None = None
    chances: Chances | None = None

    def sums(self, points: np.ndarray) -> np.ndarray:
        """points × 3: the log odds ratio, and the logs of its distances to the interval's ends."""
        points = np.asarray(points, float)
        sums = np.tile([self.level, np.log(self.reach), np.log(self.reach)], (len(points), 1))
        for start in range(0, len(points), _POINTS_AT_ONCE):
            rows = slice(start, start + _POINTS_AT_ONCE)
            for layer in self.layers:
                sums[rows] += layer.basis(points[rows]) @ layer.coefficients
        return sums if self.areas is None else sums + self.areas.at(points)

    def _logs(self, sums: np.ndarray) -> np.ndarray:
        """The log of the relative risk, and of its lower and upper limits."""
        middle, below, above = np.moveaxis(sums, -1, 0)
        logs = np.array([middle, middle - np.exp(below), middle + np.exp(above)])
        return logs if self.chances is None else self.chances.log_risk_ratio(logs)

    def estimate(self, points: np.ndarray) -> np.ndarray:
        """The log of the relative risk at points (x, y[, t])."""
        return self._logs(self.sums(points))[0]

    def log_risk(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The estimate, and the standard error of a normal interval as wide as its own."""
        middle, low, high = self._logs(self.sums(points))
        return middle, (high - low) / (2 * Z_95)

    def at(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """`relative_risk` and the ends of its 95% interval."""
        return named(np.exp(self._logs(self.sums(points))))

    def on_lattice(self, axes: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        """The same at every crossing of `axes`, ([t,] y, x)."""
        *dated, y, x = axes
        places = np.column_stack([along.ravel() for along in np.meshgrid(x, y)]).astype(float)
        times = np.asarray(dated[0]) if dated else np.zeros(1)
        lasting = [layer for layer in self.layers if not layer.grid.dated]
        sums = RiskField(self.level, lasting, self.reach, self.areas).sums(places)
        sums = np.repeat(sums[:, None], len(times), axis=1)
        for layer in self.layers:
            if layer.grid.dated:
                sums += layer.on_lattice(places, times)
        risks = np.exp(self._logs(sums)).swapaxes(1, 2)
        return named(risks.reshape(3, *map(len, axes)))

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays: dict[str, Any] = {"level": self.level, "reach": self.reach}
        arrays["scales"] = len(self.layers)
        for number, layer in enumerate(self.layers):
            grid = layer.grid
            members = {"centre": grid.centre, "axes": grid.axes, "bandwidth": grid.bandwidth}
            members |= {"keys": layer.keys, "coefficients": layer.coefficients}
            arrays |= {f"{number}.{name}": value for name, value in members.items()}
        if self.areas is not None:
            arrays |= {"areas.places": self.areas.places, "areas.values": self.areas.values}
        if self.chances is not None:
            arrays |= {f"chances.{name}": value for name, value in self.chances._asdict().items()}
        return {name: np.asarray(value) for name, value in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "RiskField":
        if "layers" in arrays:
            from kernrisk._released.grid_map.field import FormatTwoField

            return cast("RiskField", FormatTwoField.from_arrays(arrays))

        def members(prefix: int | str, *names: str) -> list[np.ndarray]:
            return [arrays[f"{prefix}.{name}"] for name in names]

        layers = [
            Scale(
                Grid(*members(k, "centre", "axes", "bandwidth")),
                *members(k, "keys", "coefficients"),
            )
            for k in range(int(arrays["scales"]))
        ]
        areas = chances = None
        if "areas.places" in arrays:
            areas = AreaEffects(*members("areas", "places", "values"))
        if "chances.people" in arrays:
            chances = Chances(*members("chances", *Chances._fields))
        return cls(float(arrays["level"]), layers, float(arrays["reach"]), areas, chances)


def named(risks: Sequence[np.ndarray] | np.ndarray) -> dict[str, np.ndarray]:
    names = ("relative_risk", "relative_risk_low", "relative_risk_high")
    return dict(zip(names, risks, strict=True))
