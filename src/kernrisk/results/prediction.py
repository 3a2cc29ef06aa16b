"""The risk of new records, from what a fit keeps of its model."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from scipy.special import expit

from kernrisk.inputs.names import name_rows
from kernrisk.inputs.recipe import Recipe
from kernrisk.inputs.windows import outside_window
from kernrisk.results.smooth import Smooth, smooth_from

if TYPE_CHECKING:
    from kernrisk.model.risk import RiskField

RISK_COLUMNS = ("relative_risk", "relative_risk_low", "relative_risk_high")


@dataclass(frozen=True, eq=False)
class Predictor:
    """`fitted` is expit(X · slopes + smooth), and has no `slopes` in a study of matched sets.

    The `slopes` are not the reported coefficients: those also hold the part of the surface that
    the covariates can mimic, which would be counted twice. `window` is in units of distance, and
    `period` holds the first and last times, or nothing.
    """

    recipe: Recipe
    field: "RiskField"
    smooth: Smooth
    slopes: np.ndarray | None
    window: shapely.Geometry
    period: np.ndarray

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
        if self.slopes is not None:
            columns["fitted"][used] = expit(
                design[used] @ self.slopes + self.smooth.at(points[used])
            )
            known = np.isfinite(design).all(axis=1)
            gaps["The paper's map is blank at {}, far from any record, so `fitted` is empty."] = (
                used & known & np.isnan(columns["fitted"])
            )
        cautions += [text.format(name_rows(pd.Series(at))) for text, at in gaps.items() if at.any()]
        return pd.DataFrame(columns, index=index)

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
        return {
            "recipe": np.array(json.dumps(self.recipe.to_dict())),
            "window": np.frombuffer(self.window.wkb, np.uint8),
            "period": self.period,
            **({} if self.slopes is None else {"slopes": self.slopes}),
            **{f"{part}.{name}": a for part, arrays in parts.items() for name, a in arrays.items()},
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Predictor":
        from kernrisk.model.risk import RiskField

        def part(prefix: str) -> dict[str, np.ndarray]:
            return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

        return cls(
            Recipe.from_dict(json.loads(arrays["recipe"].item())),
            RiskField.from_arrays(part("field.")),
            smooth_from(part("smooth.")),
            arrays.get("slopes"),
            shapely.from_wkb(arrays["window"].tobytes()),
            arrays["period"],
        )
