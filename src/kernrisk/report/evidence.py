"""The numbers that the manuscript's prose quotes. One that a study lacks raises LookupError."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import shapely

from kernrisk.geo.states import state_names
from kernrisk.geo.surfaces import METRES_PER_KM
from kernrisk.pipeline.extension import Extension
from kernrisk.pipeline.stored import Results
from kernrisk.plot.contours import LEVEL_SLACK, POINTWISE_LEVELS
from kernrisk.report import linkage, paper
from kernrisk.report.display import number
from kernrisk.report.phrases import interval, joined
from kernrisk.report.study_maps import findings
from kernrisk.study import Prepared, states
from kernrisk.study.context import replication
from kernrisk.study.context.composition import PAPER
from kernrisk.study.context.named_places import NAMED_PLACES, ratios_by_part
from kernrisk.study.context.panel import Panel, fit_pool
from kernrisk.study.context.periods import TURNING_YEAR

# A region is in a named place if the two share this much of the smaller one's area.
_OVERLAP = 0.5


class Estimate(NamedTuple):
    """In an f-string, "1.56 (1.44 to 1.68)". With `:95`, the bracket says what it is."""

    value: float
    low: float
    high: float

    def __format__(self, spec: str) -> str:
        name = "95% interval " if spec == "95" else ""
        return f"{number(self.value)} ({name}{interval(self.low, self.high)})"

    def exp(self) -> Self:
        return type(self)(*np.exp(self))


@dataclass(frozen=True)
class Excess:
    """Cases in a place against those expected."""

    observed: int
    expected: float
    ratio: Estimate

    @classmethod
    def of(cls, row: Any) -> Self:
        limits = [f"{'ci' if 'ci_low' in row else 'relative_risk'}_{e}" for e in ("low", "high")]
        ratio = Estimate(*(row.get(name, np.nan) for name in ("relative_risk", *limits)))
        return cls(int(row["observed"]), row["expected"], ratio)

    @property
    def times(self) -> str:
        return number(self.ratio.value, 1)

    def share_removed_by(self, after: "Excess") -> float:
        """How much of the gap between observed and expected another model closes."""
        return 1 - (after.observed - after.expected) / (self.observed - self.expected)


def _one(table: pd.DataFrame, **wanted: Any) -> pd.Series:
    for column, value in wanted.items():
        table = table[table[column] == value]
    return table.iloc[0]


def _estimate(row: pd.Series, column: str = "estimate") -> Estimate:
    return Estimate(*row[[column, "ci_low", "ci_high"]].astype(float))


@dataclass(frozen=True, eq=False)
class Evidence:
    """A `place` is one that the paper names. A `model` is a coding of composition."""

    results: Results
    extension: Extension
    prepared: Prepared

    def row(self, table: str, **wanted: Any) -> pd.Series:
        """The first row of one of the extension's tables with these values."""
        return _one(self.extension.table(table), **wanted)

    def odds_ratio(self, term: str) -> Estimate:
        return _estimate(_one(self.results.coefficients, model="spatial", term=term)).exp()

    def papers_odds_ratio(self, term: str) -> float:
        return float(np.exp(paper.COEFFICIENTS["spatial", "estimate"][term]))

    def varied_odds_ratio(self, analysis: str, term: str) -> Estimate:
        """A slope in one of the sensitivity analyses."""
        slope, error = self.row("sensitivity", analysis=analysis, term=term)[["estimate", "se"]]
        return Estimate(slope, slope - 1.96 * error, slope + 1.96 * error).exp()

    def place(self, place: str, model: str | None = None) -> Excess:
        if model is None:
            return Excess.of(self.row("places", place=place))
        return Excess.of(self.row("composition_places", place=place, model=model))

    def states_of(self, place: str) -> str:
        return joined(state_names()[code] for code in NAMED_PLACES[place].states)

    @cached_property
    def _areas(self) -> dict[str, shapely.Geometry]:
        known = states().set_index("state").make_valid()
        return {name: known[list(one.states)].union_all() for name, one in NAMED_PLACES.items()}

    def passing(self, direction: str, model: str = "spatial") -> pd.DataFrame:
        return dict(findings(self.results, model).tables())[direction]

    def regions_in(self, place: str, model: str = "spatial") -> pd.DataFrame:
        """The regions there that pass the test in the paper's direction, strongest first."""
        table, area = self.passing(NAMED_PLACES[place].direction, model), self._areas[place]
        shapes = table.make_valid()
        return table[shapes.intersection(area).area >= _OVERLAP * shapes.area.clip(upper=area.area)]

    def region_in(self, place: str, model: str = "spatial") -> pd.Series:
        return self.regions_in(place, model).iloc[0]

    def is_in_wider_region(self, place: str) -> bool:
        """Whether the region that passes there is over twice the size of the place."""
        return self.region_in(place)["geometry"].area > 2 * self._areas[place].area

    @cached_property
    def _parts(self) -> pd.DataFrame:
        outline = replication.in_km(self.region_in("corridor")["geometry"])
        return ratios_by_part(fit_pool(Panel.of(self.prepared)), outline)

    def part(self, place: str) -> Excess:
        """Where the corridor's region meets a place, or the "rest" of that region."""
        return Excess.of(_one(self._parts, place=place))

    @property
    def share_of_area_in_rest(self) -> float:
        """How much of the corridor's region lies in neither the corridor nor the Northwest."""
        region = self.region_in("corridor")["geometry"].buffer(0)
        return (
            region.difference(self._areas["corridor"] | self._areas["northwest"]).area / region.area
        )

    def p(self, value: float, model: str = "spatial") -> str:
        """A p-value of the whole-map test, with "≤" where it is the least possible."""
        return findings(self.results, model).p_text(value, "*p*")

    def composed(self, region: str, model: str = PAPER) -> Excess:
        """A region, by its label or as "fixed", against one coding of composition."""
        return Excess.of(self.row("composition", region=region, model=model))

    def added_slope(self, model: str, scope: str) -> Estimate:
        return _estimate(self.row("composition_slopes", model=model, term=model, scope=scope)).exp()

    def gain(self, model: str, gain: str) -> Estimate:
        """The held-out gain of a model's added "terms", or of the "map" on top of them."""
        return _estimate(self.row("composition_scores", model=model, gain=gain))

    def score(self, name: str, against: str = "covariates") -> Estimate:
        return _estimate(self.row("scores", map=name, against=against))

    def later(self, model: str | None = None) -> pd.Series:
        """The Washington Post's later incidents in the fixed outline."""
        if model is None:
            return self.row("replication", source="washington_post")
        return self.row("composition_replication", model=model)

    def half(self, late: bool) -> Excess:
        """The fixed outline, from the paper's turning year on or before it."""
        return Excess.of(self.row("halves", late=late))

    @property
    def step(self) -> Estimate:
        return _estimate(self.row("change", test="step"), "ratio")

    def context(self, term: str, model: str | None = None) -> Estimate:
        return _estimate(self.row("context", term=term, model=model or term)).exp()

    @property
    def removed_by_context(self) -> float:
        before, after = (self.row("excess", model=name) for name in ("before", "after"))
        return 1 - (after["observed"] - after["expected"]) / (
            before["observed"] - before["expected"]
        )

    @cached_property
    def fixed_outline(self) -> shapely.Geometry:
        """In metres, as the regions are."""
        return shapely.transform(replication.released_region(), lambda xy: xy * METRES_PER_KM)

    def contoured(self, place: str | None, late: bool | None = None) -> float:
        """The share of a place, or of all outside the corridor, in the paper's 0.95 contour.

        With `late` it is of the space-time model, from the turning year on or before it.
        """
        surface = self.results.spatial if late is None else self.results.spacetime
        if late is not None:
            surface = surface.sel(time=(surface["time"].dt.year >= TURNING_YEAR) == late)
        exceedance = surface["exceedance"].transpose(..., "y", "x").to_numpy()
        pixels = np.meshgrid(surface["x"], surface["y"])
        inside = shapely.contains_xy(self._areas[place or "corridor"], *pixels) == bool(place)
        values = exceedance[..., inside]
        return float((values[np.isfinite(values)] >= POINTWISE_LEVELS[0] - LEVEL_SLACK).mean())

    @cached_property
    def linked(self) -> pd.Series:
        """The share of qualifying incidents that became cases, by census region."""
        return linkage.linked_shares(self.prepared.links, "region")["share"]

    @property
    def best_years(self) -> float:
        """The temporal bandwidth that cross-validation prefers."""
        return self.results.supplement.summary["joint_bandwidth_days"] / 365.25

    @property
    def used_years(self) -> float:
        return self.results.summary["parameters"]["spacetime_bandwidth_days"] / 365.25
