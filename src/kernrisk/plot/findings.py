"""What the tests found, as sentences and as a table: for a fit, a scan and the manuscript alike."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from kernrisk.plot.contours import FAMILYWISE_LEVEL, passes, resolves
from kernrisk.plot.geometry import time_labels
from kernrisk.plot.text import MISSING, amount, count, joined, number, significant, spelled, tally

_PREFIXES = {"raised": "", "lowered": "L"}
_RATIO_NAMES = {
    "odds": "odds ratio",
    "risk": "relative risk",
    "standardised": "relative risk",
    "cases": "ratio",
}
_YEARS = 1800, 2200
DIFFUSE = "No single region passes the test, so the evidence is diffuse."


def ratio(value: float) -> str:
    if value < 0.01:
        return "<0.01" if value else "0"
    return number(value) if value < 9.995 else significant(value, 2)


def expected_cases(value: float) -> str:
    return significant(value, 2) if 0 < value < 1 else number(value, 0 if value >= 100 else 1)


def excess(region: Any) -> str:
    """A region's observed cases against its expected ones."""
    return f"{count(region.observed, 'case')} against {expected_cases(region.expected)} expected"


def with_interval(row: Any, name: str = "") -> str:
    """A row's `relative_risk`, and its limits if it has them. `name` comes before those."""
    low, high = (getattr(row, f"relative_risk_{end}", np.nan) for end in ("low", "high"))
    if pd.isna(row.relative_risk):
        return MISSING
    # Two decimals would make a narrow interval look like none.
    word = partial(number, digits=3) if low >= 0.1 and 0 < high - low < 0.02 else ratio
    limits = "" if pd.isna(low) else f" ({name}{word(low)} to {word(high)})"
    return word(row.relative_risk) + limits


def risk_range(*maps: Any) -> str:
    """The least and the greatest ratio in some maps, with their intervals."""
    names = [f"relative_risk{end}" for end in ("", "_low", "_high")]
    table = pd.DataFrame({n: np.concatenate([np.ravel(one[n]) for one in maps]) for n in names})
    least, most = (table.loc[at] for at in table["relative_risk"].agg(["idxmin", "idxmax"]))
    return f"from {with_interval(least, '95% interval ')} to {with_interval(most)}"


def risk_ends(*maps: Any) -> str:
    return f"Relative risk runs {risk_range(*maps)}"


def is_trend(region: Any) -> bool:
    """Whether a region is only the rise or fall over time that all places share."""
    flag = getattr(region, "overall_trend", False)
    return bool(pd.notna(flag) and flag)


def is_mirror(region: Any) -> bool:
    """Whether a region is low only because an excess elsewhere has raised the average."""
    flag = getattr(region, "mirrors_excess", False)
    return bool(pd.notna(flag) and flag)


@dataclass(frozen=True)
class Overdispersion:
    """Noise of each area's own, and the test that allows for it.

    That test `decides` the regions, unless an outbreak in a single area is what is sought.
    """

    dispersion: float
    global_p: float
    global_p_low: float | None
    replicates: int
    decides: bool = True


@dataclass(frozen=True, eq=False)
class Findings:
    """The regions and global p-values of one map. What was not tested is None.

    `place` words where a region lies. `times` are the map's, if it has any. `measure` is the
    summary's. `withheld` counts, in each direction, the regions that pass but are not shown.
    No p-value is under `least_p`, which is by default the least that the replicates can give.
    If some counts were `censored`, a region's cases are not known exactly. `claim` is what the
    headline test would show, and `where` any limit on the places that it asked about.
    """

    regions: Any = None
    low_regions: Any = None
    global_p: float | None = None
    global_p_low: float | None = None
    replicates: int = 0
    place: Callable[[Any], str] = lambda region: ""
    times: pd.Index | None = None
    measure: str = "risk"
    overdispersion: Overdispersion | None = None
    withheld: Mapping[str, int] = field(default_factory=dict)
    least_p: float | None = None
    censored: bool = False
    # Of the test that allows for each area's own noise, whether or not it decides.
    neighbours_p: float | None = None
    claim: str = "cases cluster"
    where: str = ""
    recurrence_unit: str = "days"

    @property
    def can_reject(self) -> bool:
        return resolves(self.replicates, FAMILYWISE_LEVEL)

    @property
    def ratio_name(self) -> str:
        return _RATIO_NAMES[self.measure]

    @property
    def counts_years(self) -> bool:
        """Whether the times are numbers that read as calendar years."""
        times = self.times
        if times is None or isinstance(times, pd.DatetimeIndex):
            return False
        return bool(_YEARS[0] <= times.min() and times.max() <= _YEARS[1])

    @property
    def _deciding(self) -> "Findings | Overdispersion":
        """The test that the regions come from."""
        noise = self.overdispersion
        return noise if noise and noise.decides else self

    def p_cell(self, p: float, replicates: int | None = None) -> str:
        """With "≤" where more `replicates` might have made it smaller: by default, a region's."""
        least = self.least_p or 1 / ((replicates or self._deciding.replicates) + 1)
        decimals = max(3, -int(np.floor(np.log10(p or least) + 1e-9)))
        if p <= least * (1 + 1e-6):
            return f"≤{np.ceil(round(least * 10**decimals, 6)) / 10**decimals:.{decimals}f}"
        # Rounding must not carry a p-value across the level of the test.
        return number(p, decimals + bool(passes(round(p, 3)) and not passes(p)))

    def counted_p_cell(self, p: float) -> str:
        """For a p-value that never comes from the approximation to the tail."""
        return replace(self, least_p=None).p_cell(p)

    def p_text(self, p: float, letter: str = "p", replicates: int | None = None) -> str:
        return f"{letter} = {self.p_cell(p, replicates)}".replace("= ≤", "≤ ")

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

    def strongest_failing(self) -> Any:
        """The row of the strongest raised region, if it does not pass. Otherwise None."""
        failed = dict(self.tables(False)).get("raised", pd.DataFrame())
        return next((row for row in failed.itertuples() if row.region == 1), None)

    def period(self, region: Any) -> str:
        assert self.times is not None
        first, last = time_labels([region.start, region.end], like=self.times)
        if first == last:
            return first
        # What both dates end in is said once: "27 to 30 Mar 2024".
        words, others = first.split(), last.split()
        while len(words) > 1 and ":" not in last and words[-1] == others[-1]:
            del words[-1], others[-1]
        return f"{' '.join(words)} to {last}"

    def opening(self, p: str = "p", model: str = "the covariates explain") -> str:
        """The outcome of the headline test. `p` is how to write that letter."""
        if self.global_p is None or self.regions is None:
            return "No replicates were drawn, so the map is descriptive and nothing is tested."
        test = f"global {self.p_text(self.global_p, p, self.replicates)}"
        test += f", from {count(self.replicates, 'replicate')}"
        if not self.can_reject:
            return (
                f"The replicates are too few to reject at the 5% level ({test}). Use 199 or more."
            )
        if noise := self.overdispersion:
            alone = "Yes" if passes(self.global_p) else "Not significantly"
            together = "Yes" if passes(noise.global_p) else "Not significantly"
            return (
                "The counts are overdispersed: even after smoothing, they vary from area to area "
                f"more than chance allows (dispersion {number(noise.dispersion, 1)}). So there "
                f"are two answers. Do any areas{self.where} have more cases than {model}? "
                f"{alone} ({test}). Are neighbouring areas raised together, beyond that noise? "
                f"{together} ({self.p_text(noise.global_p, p, noise.replicates)})."
            )
        claim = self.claim + self.where
        if passes(self.global_p):
            return f"{claim[0].upper()}{claim[1:]} more than {model} ({test})."
        return f"There is no significant evidence that {claim} more than {model} ({test})."

    def _deciding_p(self, direction: str) -> float | None:
        return self._deciding.global_p if direction == "raised" else self._deciding.global_p_low

    def verdicts(self, p: str = "p", model: str = "the covariates explain") -> list[str]:
        """What the tests allow one to say: of raised risk, and of lowered risk if it was tested."""
        if self.regions is None or not self.can_reject:
            return [self.opening(p, model)]
        raised = f"{self.opening(p, model)}{self._doubt(p)} {self.regions_sentence('raised', p)}"
        if (low := self._deciding_p("lowered")) is None:
            return [raised]
        test = f"global {self.p_text(low, p)}" + ", allowing for that noise" * (
            self._deciding is not self
        )
        if not passes(low):
            return [raised, f"No region has significantly low risk ({test})."]
        return [raised, f"Some places have fewer cases than expected ({test}). {self._lows(p)}"]

    def _doubt(self, p: str) -> str:
        """Noise too slight to be called overdispersion can still pass the first test."""
        second, first = self.neighbours_p, self.global_p
        if self.overdispersion or second is None or passes(second) or not passes(first):
            return ""
        if any(is_trend(region) for _, region in self.passing()):
            return ""
        return (
            " A second test, which lets each area have noise of its own, does not find that "
            f"neighbours are raised together ({self.p_text(second, p)}). So the excess may lie in "
            "single areas, or come from slight overdispersion."
        )

    def _lows(self, p: str) -> str:
        """The low regions, and how far they only mirror an excess."""
        lows = [region for direction, region in self.passing() if direction == "lowered"]
        mirrors = [region.label for region in lows if is_mirror(region)]
        text = self.regions_sentence("lowered", p)
        if not mirrors:
            caution = " An excess elsewhere raises the average, and so deepens any low."
            local = [way for way, region in self.passing() if not is_trend(region)]
            return text + caution * ("raised" in local)
        names = f"Regions {joined(mirrors)}" if mirrors[1:] else f"Region {mirrors[0]}"
        they_are = "they are" if mirrors[1:] else "it is"
        mirroring = (
            f"{names} may only mirror the excess, which raises the average: against the rest of "
            f"the data, {they_are} not clearly low."
        )
        alone = len(mirrors) == len(lows) and not self.withheld.get("lowered")
        return mirroring if alone else f"{text} {mirroring}"

    def regions_sentence(self, direction: str, p: str = "p") -> str:
        """How many regions pass in one direction, and the strongest of them."""
        regions = dict(self.tables()).get(direction, pd.DataFrame())
        hidden = self.withheld.get(direction, 0)
        total, whole = len(regions) + hidden, self._deciding_p(direction)
        if not total:
            if whole is not None and passes(whole):
                return DIFFUSE
            return f"No region of {direction} risk passes the test."
        text = f"{spelled(total).capitalize()} region{'s' * (total > 1)} of {direction} risk "
        text += "passes the test" if total == 1 else "pass the test"
        if hidden:
            which = (
                "it is"
                if total == 1
                else f"{spelled(hidden)} of them {'is' if hidden == 1 else 'are'}"
            )
            text += f", and {which} withheld to protect small counts"
        if regions.empty:
            return f"{text}."
        first = next(regions.itertuples())
        subject = "It" if total == 1 else "The strongest" + " that is shown" * bool(hidden)
        text += f". {subject} {self.description(first, p)}."
        if trends := [row.label for row in regions.itertuples() if is_trend(row)]:
            names = f"Regions {joined(trends)} are" if trends[1:] else f"Region {trends[0]} is"
            text += (
                f" {'This is' if total == 1 else names} only the overall trend: a time when risk "
                f"was {'high' if direction == 'raised' else 'low'} everywhere, not a local cluster."
            )
        return text

    def description(self, region: Any, p: str = "p") -> str:
        """Where a region lies and what it holds, to follow a subject."""
        own, test = "", self.p_text(region.cluster_p, p)
        # A region that fails was picked too, and its interval would only lend it weight.
        if hasattr(region, "relative_risk") and passes(region.cluster_p):
            article = "an" if self.measure == "odds" else "a"
            own = f", {article} {self.ratio_name} of {with_interval(region, '95% interval ')}"
            if getattr(region, "familywise_p", 0) > region.cluster_p:
                # In format 2, the first region took the whole map's evidence.
                alone = self.p_text(region.familywise_p, p)
                test += f" for the whole map, and {alone} on its own evidence"
        numbers = f"{own[:-1]}; {test})" if own.endswith(")") else f"{own} ({test})"
        about = "about " * self.censored
        return f"lies {self.place(region)}, and has {about}{excess(region)}{numbers}"

    def strongest_sentence(self) -> str:
        """So that a reader sees what was found, and that it is no finding."""
        region = self.strongest_failing()
        if region is None or not self.can_reject:
            return ""
        return f"The strongest, which could be chance, {self.description(region)}."

    def table(self, most: int, failing: int = 0, centre: Any = None) -> pd.DataFrame:
        """In each direction, up to `most` regions that pass and the `failing` strongest others.

        `centre` words a region's centre.
        """
        rows = []
        for (direction, passed), (_, failed) in zip(self.tables(), self.tables(False), strict=True):
            for region in [*passed[:most].itertuples(), *failed[:failing].itertuples()]:
                kind = " (trend)" if is_trend(region) else " (mirror)" * is_mirror(region)
                row = {"Region": region.label, "Risk": direction + kind}
                row |= {"Cases": tally(region.observed)}
                row |= {"Expected": expected_cases(region.expected)}
                if hasattr(region, "relative_risk"):
                    limits = " (95% CI)" * hasattr(region, "relative_risk_low")
                    row[self.ratio_name.capitalize() + limits] = with_interval(region)
                row["p"] = self.p_cell(region.cluster_p)
                if failing and any(len(table) for _, table in self.tables(False)):
                    row["Passes"] = "yes" if passes(region.cluster_p) else "no"
                if hasattr(region, "recurrence_days"):
                    at_least = "≥" * row["p"].startswith("≤")
                    interval = region.recurrence_days
                    interval = tally(interval) if interval < 100 else amount(interval)
                    row[f"Recurrence, {self.recurrence_unit}"] = at_least + interval
                if self.times is not None:
                    row["Period"] = self.period(region)
                if isinstance(getattr(region, "areas", None), str):
                    row["Areas"] = tally(region.areas.count("; ") + 1)
                elif centre is not None:
                    row["Centre (x, y)"] = centre(region)
                if isinstance(getattr(region, "states", None), str):
                    states = region.states.split()
                    more = f" and {len(states) - 4} more" * (len(states) > 5)
                    row["States"] = ", ".join(states[: 4 if more else 5]) + more
                if "Areas" not in row:
                    size = "Size, km²" if getattr(passed, "crs", None) else "Size"
                    row[size] = amount(region.area)
                rows.append(row)
        return pd.DataFrame(rows)
