"""What the tests found, as sentences and as a table: for a fit and for the manuscript alike."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from kernrisk.plot.contours import FAMILYWISE_LEVEL, passes, resolves
from kernrisk.plot.geometry import time_labels
from kernrisk.plot.text import amount, count, number, p_equals, p_value, significant, tally

_PREFIXES = {"raised": "", "lowered": "L"}


def ratio(value: float) -> str:
    if value < 0.01:
        return "<0.01" if value else "0"
    return number(value) if value < 1.2 else significant(value, 2)


def excess(region: Any) -> str:
    """A region's observed cases against its expected ones."""
    expected = number(region.expected, 0 if region.expected >= 20 else 1)
    return f"{count(region.observed, 'case')} against {expected} expected"


def risk_ends(*maps: Any) -> str:
    """The least and the greatest relative risk in some maps, with their intervals."""
    risk, low, high = (
        np.concatenate([np.ravel(one[f"relative_risk{end}"]) for one in maps])
        for end in ("", "_low", "_high")
    )
    ends = (
        f"{ratio(risk[at])} ({name}{ratio(low[at])} to {ratio(high[at])})"
        for at, name in ((np.nanargmin(risk), "95% interval "), (np.nanargmax(risk), ""))
    )
    return "Relative risk runs from {} to {}".format(*ends)


@dataclass(frozen=True, eq=False)
class Findings:
    """The regions and global p-values of one map. What was not tested is None.

    `place` words where a region lies. `times` are the map's, if it has any.
    """

    regions: Any = None
    low_regions: Any = None
    global_p: float | None = None
    global_p_low: float | None = None
    replicates: int = 0
    place: Callable[[Any], str] = lambda region: ""
    times: pd.Index | None = None

    @property
    def can_reject(self) -> bool:
        return resolves(self.replicates, FAMILYWISE_LEVEL)

    def tables(self, passing: bool = True) -> list[tuple[str, Any]]:
        """Each tested direction, and its regions that pass or fail, with a `label` for each."""
        return self._tables[passing]

    @cached_property
    def _tables(self) -> dict[bool, list[tuple[str, Any]]]:
        split: dict[bool, list[tuple[str, Any]]] = {True: [], False: []}
        for direction, table in zip(_PREFIXES, (self.regions, self.low_regions), strict=True):
            if table is not None:
                table = table.assign(label=[f"{_PREFIXES[direction]}{n}" for n in table["region"]])
                passed = passes(table["cluster_p"].to_numpy(float))
                split[True].append((direction, table[passed]))
                split[False].append((direction, table[~passed]))
        return split

    def passing(self) -> list[tuple[str, Any]]:
        """The direction and the row of each region that passes: raised first, strongest first."""
        return [(way, row) for way, table in self.tables() for row in table.itertuples()]

    def period(self, region: Any) -> str:
        assert self.times is not None
        first, last = time_labels([region.start, region.end], like=self.times)
        return first if first == last else f"{first} to {last}"

    def opening(self, p: str = "p", model: str = "the formula explains") -> str:
        """The outcome of the headline test. `p` is how to write that letter."""
        if self.global_p is None or self.regions is None:
            return "No replicates were drawn, so the map is descriptive and nothing is tested."
        test = f"global {p_equals(self.global_p, p)}, from {count(self.replicates, 'replicate')}"
        if not self.can_reject:
            return (
                f"The replicates are too few to reject at the 5% level ({test}). Use 199 or more."
            )
        if passes(self.global_p):
            return f"Risk is raised somewhere, beyond what {model} ({test})."
        return f"No peak is higher than chance would give somewhere on the map ({test})."

    def verdicts(self, p: str = "p", model: str = "the formula explains") -> list[str]:
        """What the tests allow one to say: of raised risk, and of lowered risk if it was tested."""
        if self.regions is None or not self.can_reject:
            return [self.opening(p, model)]
        raised = f"{self.opening(p, model)} {self.regions_sentence('raised', p)}"
        if self.global_p_low is None:
            return [raised]
        test = f"global {p_equals(self.global_p_low, p)}"
        if not passes(self.global_p_low):
            return [raised, f"No trough is deeper than chance would give ({test})."]
        lowered = f"Risk is lowered somewhere ({test}). {self.regions_sentence('lowered', p)}"
        mirror = (
            " An excess in one place lifts the baseline, so a low elsewhere may only mirror it."
        )
        return [raised, lowered + mirror * bool(passes(self.global_p))]

    def regions_sentence(self, direction: str, p: str = "p") -> str:
        """How many regions pass in one direction, and the strongest of them."""
        regions = dict(self.tables()).get(direction, ())
        if not len(regions):
            return f"No region of {direction} risk passes the test."
        first = next(regions.itertuples())
        if len(regions) == 1:
            opening = f"One region of {direction} risk passes the test. It lies"
        else:
            opening = (
                f"The test finds {len(regions)} regions of {direction} risk. The strongest lies"
            )
        own = (
            f", a relative risk of {ratio(first.relative_risk)}"
            if "relative_risk" in regions
            else ""
        )
        return (
            f"{opening} {self.place(first)}, and has {excess(first)}{own} "
            f"({p_equals(first.cluster_p, p)})."
        )

    def table(self, most: int, failing: int = 0, centre: Any = None) -> pd.DataFrame:
        """In each direction, up to `most` regions that pass and the `failing` strongest others.

        `centre` words a region's centre.
        """
        rows = []
        for (direction, passed), (_, failed) in zip(self.tables(), self.tables(False), strict=True):
            for region in [*passed[:most].itertuples(), *failed[:failing].itertuples()]:
                row = {"Region": region.label}
                if hasattr(region, "relative_risk"):
                    row["Relative risk"] = ratio(region.relative_risk)
                row |= {"Cases": tally(region.observed), "Expected": number(region.expected, 1)}
                row |= {"p": p_value(region.cluster_p), "Risk": direction}
                if failing and any(len(table) for _, table in self.tables(False)):
                    row["Passes"] = "yes" if passes(region.cluster_p) else "no"
                if self.times is not None:
                    row["Period"] = self.period(region)
                if centre is not None:
                    row["Centre (x, y)"] = centre(region)
                if isinstance(getattr(region, "states", None), str):
                    states = region.states.split()
                    more = f" and {len(states) - 4} more" * (len(states) > 5)
                    row["States"] = ", ".join(states[: 4 if more else 5]) + more
                row["Area, km²" if getattr(passed, "crs", None) else "Area"] = amount(region.area)
                rows.append(row)
        return pd.DataFrame(rows)
