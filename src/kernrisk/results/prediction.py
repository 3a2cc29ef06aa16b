"""The risk of new records, from what a fit keeps of its model."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.special import expit, logit

from kernrisk.inputs.formula.parsing import parse_formula
from kernrisk.inputs.frames import load_frame
from kernrisk.inputs.names import find_column, name_rows
from kernrisk.inputs.options import Reading
from kernrisk.inputs.recipe import Recipe
from kernrisk.inputs.space.study_area import outside_window
from kernrisk.inputs.time.periods import level_at
from kernrisk.inputs.variables import read_strata
from kernrisk.model.risk import RiskField
from kernrisk.results.smooth import Smooth, smooth_from

RISK_COLUMNS = ("relative_risk", "relative_risk_low", "relative_risk_high")


@dataclass(frozen=True, eq=False)
class Predictor:
    """`fitted` is expit(X · slopes + smooth), with matched sets' own chances as an offset.

    The `slopes` are not the reported coefficients: those also hold the part of the surface that
    the covariates can mimic, which would be counted twice. They are None for sets with several
    cases. `set_slopes` are those of the conditional fit, if there was one. `window` is in units
    of distance, and `period` holds the first and last times, or nothing. `trend` has the periods'
    levels, if they were removed. With `rates`, `fitted` is the exponential of the same sum.
    """

    recipe: Recipe
    field: RiskField
    smooth: Smooth
    slopes: np.ndarray | None
    set_slopes: np.ndarray | None
    window: shapely.Geometry
    period: np.ndarray
    trend: np.ndarray | None = None
    rates: bool = False

    def predict(self, table: Any, keep_outside: bool, cautions: list[str]) -> pd.DataFrame:
        design, points, index = self.recipe.apply(table, cautions)
        placed = np.isfinite(points).all(axis=1)
        outside = np.zeros(len(points), bool)
        if not keep_outside:
            outside[placed] = self._outside(points[placed])
        used = placed & ~outside
        columns = {name: np.full(len(points), np.nan) for name in (*RISK_COLUMNS, "fitted")}
        if used.any():
            for name, values in self.field.at(points[used]).items():
                columns[name][used] = values
        gaps = {
            "Nothing is predicted outside the map's window or period, in {}. To extrapolate, use "
            "outside='keep'.": outside,
        }
        linear = self._linear(table, np.where(placed[:, None], design, np.nan))
        known = used & ~np.isnan(linear)
        if self.trend is not None:
            linear = linear + level_at(self.trend, points[:, 2])
        link = np.exp if self.rates else expit
        columns["fitted"][known] = link(linear[known] + self.smooth.at(points[known]))
        blank = "The paper's map is blank at {}, far from any record, so `fitted` is empty."
        gaps[blank] = known & np.isnan(columns["fitted"])
        cautions += [text.format(name_rows(pd.Series(at))) for text, at in gaps.items() if at.any()]
        return pd.DataFrame(columns, index=index)

    def _linear(self, table: Any, design: np.ndarray) -> np.ndarray:
        """The log-odds but for the smooth. A matched set is taken to hold one case."""
        unknown = np.full(len(design), np.nan)
        if self.slopes is None or self.set_slopes is None:
            return unknown if self.slopes is None else design @ self.slopes
        names = parse_formula(self.recipe.formula, designs=True).sets
        frame, _ = load_frame(table, names, Reading(**self.recipe.reading), [])
        found = [find_column(frame, name, required=False) for name in names]
        if None in found:
            return unknown
        sets = [read_strata(frame[name], self.recipe.decimal) for name in found]
        scores = pd.Series(design @ np.append(0, self.set_slopes))
        odds = np.exp(scores - scores.groupby(sets).transform("max"))
        return logit(odds / odds.groupby(sets).transform("sum")).to_numpy() + self.slopes[0]

    def _outside(self, points: np.ndarray) -> np.ndarray:
        outside = outside_window(self.window, points[:, :2])
        if len(self.period):
            slack = 1e-9 * np.ptp(self.period)
            outside |= (points[:, 2] < self.period[0] - slack) | (
                points[:, 2] > self.period[1] + slack
            )
        return outside

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Plain arrays, which need no pickle."""
        parts = {"field": self.field.to_arrays(), "smooth": vars(self.smooth)}
        optional = {"slopes": self.slopes, "set_slopes": self.set_slopes, "trend": self.trend}
        return {
            "recipe": np.array(json.dumps(self.recipe.to_dict())),
            "window": np.frombuffer(self.window.wkb, np.uint8),
            "period": self.period,
            "rates": np.array(self.rates),
            **{name: values for name, values in optional.items() if values is not None},
            **{f"{part}.{name}": a for part, arrays in parts.items() for name, a in arrays.items()},
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Predictor":
        def part(prefix: str) -> dict[str, np.ndarray]:
            return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

        return cls(
            Recipe.from_dict(json.loads(arrays["recipe"].item())),
            RiskField.from_arrays(part("field.")),
            smooth_from(part("smooth.")),
            arrays.get("slopes"),
            arrays.get("set_slopes"),
            shapely.from_wkb(arrays["window"].tobytes()),
            arrays["period"],
            arrays.get("trend"),
            bool(arrays.get("rates", False)),
        )
