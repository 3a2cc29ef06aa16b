"""Drawing controls (paper, 2.2): so many for each case, from its stratum, without replacement."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.model.nulls import first_arrivals
from kernrisk.model.sample import Sample

_STRATA_NAMED = 5
# More controls than this are counted by row, and not drawn one by one.
_FEW_CONTROLS = 10_000_000


def bag_generator(seed: int, bag: int) -> np.random.Generator:
    """Random numbers that depend on the seed and the bag's index, and on nothing else."""
    if bag < 0:
        raise InputError(f"Bags are numbered from 0, so there is no bag {bag}.")
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(0, bag)))


def draw_controls(
    strata: np.ndarray,
    wanted: Mapping[int, int],
    generator: np.random.Generator,
    counts: np.ndarray | None = None,
) -> np.ndarray:
    """Positions in the sorted `strata`: the wanted number from each, without replacement.

    With `counts`, a row stands for that many people, and is given once for each who is drawn.
    """
    drawn = []
    for stratum in sorted(wanted):
        first, beyond = np.searchsorted(strata, np.array([stratum, stratum + 1], strata.dtype))
        ends = None if counts is None else np.cumsum(counts[first:beyond])
        people = beyond - first if ends is None else _whole(ends[-1])
        chosen = np.sort(generator.choice(people, wanted[stratum], replace=False))
        if ends is not None:
            # People lie end to end. A random point of each finds its row, also among fractions.
            along = (chosen + generator.random(len(chosen))) * ends[-1] / people
            chosen = np.searchsorted(ends[:-1], along, side="right")
        drawn.append(first + chosen)
    return np.concatenate(drawn)


def _whole(people: Any) -> Any:
    return np.floor(people + 1e-6).astype(np.int64)


def describe_shortage(
    cases: Mapping[Any, float], available: Mapping[Any, float], controls_per_case: int
) -> tuple[int, str, int] | None:
    """How many strata are short of controls, the first few in words, and the ratio that fits."""
    needs = {name: round(count * controls_per_case) for name, count in cases.items()}
    has = {name: int(_whole(available.get(name, 0))) for name in cases}
    if not (short := [name for name in cases if needs[name] > has[name]]):
        return None
    named = (f"{name} needs {needs[name]:,} and has {has[name]:,}" for name in short)
    most = min(int(has[name] // cases[name]) for name in short)
    return len(short), "; ".join(list(named)[:_STRATA_NAMED]), most


class Matching:
    """The bags of one population. A stratum without cases gives no controls."""

    def __init__(
        self, population: Sample, controls_per_case: int, names: Mapping[Any, Any] | None = None
    ) -> None:
        self.population = population
        labels = np.zeros(len(population), int) if population.strata is None else population.strata
        self.stratum, levels = pd.factorize(np.asarray(labels), sort=True, use_na_sentinel=False)
        self._cases = np.bincount(self.stratum, population.outcome)
        self._available = np.bincount(self.stratum, population.controls)
        self._wanted = np.maximum(np.rint(self._cases * controls_per_case), self._cases > 0)
        self._check(controls_per_case, [(names or {}).get(level, level) for level in levels])
        rows = np.flatnonzero(population.controls)
        self._candidates = rows[np.argsort(self.stratum[rows], kind="stable")]

    def _check(self, ratio: int, names: list[Any]) -> None:
        cases = dict(zip(names, self._wanted / ratio, strict=True))
        shortage = describe_shortage(cases, dict(zip(names, self._available, strict=True)), ratio)
        if shortage is None:
            return
        count, which, most = shortage
        if self.population.strata is None:
            where = f": a bag needs {self._wanted[0]:,.0f}, and there are {self._available[0]:,.0f}"
            other = "fit the whole table without bags"
        else:
            where = f" in {count:,} of the {len(names):,} strata ({which})"
            other = "merge those strata with others"
        fix = ("Set ", Option("controls_per_case", most), ", or ") if most else ("You can ",)
        raise InputError(
            f"There are too few controls for {ratio} a case{where}. ", *fix, other, "."
        )

    @property
    def size(self) -> int:
        """The most records that a bag can have."""
        most = int(np.count_nonzero(self.population.outcome) + self._wanted.sum())
        return min(most, len(self.population))

    @property
    def log_fractions(self) -> np.ndarray:
        """For each stratum, the log of the share of its controls that a bag holds; 0 if none."""
        drawn = self._wanted > 0
        return np.log(np.divide(self._wanted, self._available, np.ones(len(drawn)), where=drawn))

    def _drawn(self, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The rows that give controls, and how many each row of the population gives."""
        people, candidates = self.population, self._candidates
        wanted = {int(s): int(self._wanted[s]) for s in np.flatnonzero(self._wanted)}
        counts = None if people.trials is None else people.controls[candidates]
        if counts is None or self._wanted.sum() <= _FEW_CONTROLS:
            rows = candidates[draw_controls(self.stratum[candidates], wanted, generator, counts)]
            return rows, np.bincount(rows, minlength=len(people))
        controls = np.zeros(len(people))
        starts = np.searchsorted(self.stratum[candidates], np.arange(len(self._wanted) + 1))
        for stratum, number in wanted.items():
            own = slice(starts[stratum], starts[stratum + 1])
            draw = first_arrivals(number, np.ones_like(counts[own]), counts[own])
            controls[candidates[own]] = draw(generator)
        return np.flatnonzero(controls), controls

    def draw(self, seed: int, index: int) -> tuple[np.ndarray, Sample]:
        """The population's rows in a bag, cases first, and the bag. Counts stay counts."""
        people = self.population
        chosen, controls = self._drawn(bag_generator(seed, index))
        rows = pd.unique(np.concatenate([np.flatnonzero(people.outcome), chosen]))
        bag = people.take(rows)
        if people.trials is not None:
            bag = replace(bag, trials=bag.outcome + controls[rows])
        strata = None if people.strata is None else self.stratum[rows]
        return rows, replace(bag, strata=strata, units=None)
