"""What the model is given: records, a bandwidth and the pixels to map."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Sample:
    """Case-control records.

    `design` is n × p with the intercept first. `points` is n × 2 (x, y) or n × 3 (x, y, t).
    `offset` is added to the linear predictor. The exact null keeps the cases of each of the
    `strata`. With `trials`, `outcome` counts the cases among that many people, and either may be
    fractional. `units` labels records whose cases are not independent, such as one school's.
    Null draws follow `draw_log_odds`, where they are not to follow the covariate-only fit.
    `areas` numbers each record's area, such as its county, from 0. `whole_population` says that
    the non-cases are everybody at risk and not a sample of controls, so that risks can be given.
    """

    outcome: np.ndarray
    design: np.ndarray
    points: np.ndarray
    offset: np.ndarray | None = None
    strata: np.ndarray | None = None
    trials: np.ndarray | None = None
    units: np.ndarray | None = None
    draw_log_odds: np.ndarray | None = None
    areas: np.ndarray | None = None
    whole_population: bool = False

    def __post_init__(self) -> None:
        for name in ("outcome", "design", "points", "offset", "trials", "draw_log_odds"):
            if getattr(self, name) is None:
                continue
            values = np.asarray(getattr(self, name), dtype=np.float64)
            object.__setattr__(self, name, values)
            if len(values) != len(self.outcome) or not np.isfinite(values).all():
                raise ValueError(f"{name} must be finite, with one row for each record")
        if self.design.ndim != 2 or self.points.shape[1:] not in ((2,), (3,)):
            raise ValueError("design must be n × p, and points n × 2 or n × 3")
        if self.trials is None and set(np.unique(self.outcome)) != {0.0, 1.0}:
            raise ValueError("outcome must hold both cases (1) and controls (0), and nothing else")
        if not all(part.min() >= 0 and part.sum() > 0 for part in (self.outcome, self.controls)):
            raise ValueError("outcome must lie from 0 to trials, with some cases and some controls")
        for name in ("strata", "units", "areas"):
            if getattr(self, name) is not None and len(getattr(self, name)) != len(self.outcome):
                raise ValueError(f"{name} must have one value for each record")

    def __len__(self) -> int:
        return len(self.outcome)

    @property
    def sizes(self) -> np.ndarray:
        """The people that each record stands for."""
        return np.ones(len(self)) if self.trials is None else self.trials

    @property
    def controls(self) -> np.ndarray:
        return self.sizes - self.outcome

    def take(self, rows: np.ndarray) -> "Sample":
        members = {field.name: getattr(self, field.name) for field in fields(self)}
        taken: dict[str, Any] = {k: v[rows] for k, v in members.items() if np.ndim(v)}
        return replace(self, **taken)

    @property
    def offsets(self) -> np.ndarray:
        return np.zeros(len(self)) if self.offset is None else self.offset


@dataclass(frozen=True)
class Bandwidth:
    """Standard deviations of the Gaussian kernel: the paper's h and, in space-time, q."""

    space: float
    time: float | None = None

    def __post_init__(self) -> None:
        if not (np.isfinite(self.per_axis).all() and (self.per_axis > 0).all()):
            raise ValueError(f"a bandwidth must be a positive number, not {self}")

    @property
    def per_axis(self) -> np.ndarray:
        return np.array([self.space, self.space] + ([] if self.time is None else [self.time]))

    def scale(self, points: np.ndarray) -> np.ndarray:
        """Points in bandwidths, as ([t,] y, x): the axis order of every grid and map."""
        if points.shape[1] != len(self.per_axis):
            raise ValueError("give a time bandwidth when the points have times, and only then")
        return (points / self.per_axis)[:, ::-1]


@dataclass(frozen=True, eq=False)
class Lattice:
    """Evenly spaced pixel centres, and which of the (y, x) pixels lie in the study window."""

    x: np.ndarray
    y: np.ndarray
    times: np.ndarray | None = None
    inside: np.ndarray | None = None

    @property
    def axes(self) -> tuple[np.ndarray, ...]:
        return (self.y, self.x) if self.times is None else (self.times, self.y, self.x)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def steps(self) -> np.ndarray:
        """The spacing of each axis; infinite for an axis of one pixel."""
        return np.array([axis[1] - axis[0] if len(axis) > 1 else np.inf for axis in self.axes])

    def scaled_axes(self, bandwidth: Bandwidth) -> list[np.ndarray]:
        return [axis / h for axis, h in zip(self.axes, bandwidth.per_axis[::-1], strict=True)]

    def pixel_of(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """The index of the pixel nearest to each point."""
        return tuple(
            np.searchsorted((axis[1:] + axis[:-1]) / 2, along)
            for axis, along in zip(self.axes, points.T[::-1], strict=True)
        )
