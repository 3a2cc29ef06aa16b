"""How often the map's test rejects, with no residual risk, a hot spot, or repeated cases."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from kernrisk.model import Bandwidth, Lattice, Sample, analyse, pool, select_bandwidth, summarise
from kernrisk.model.baseline import Baseline
from kernrisk.model.nulls import Null
from kernrisk.model.scan.regions import find_patches
from kernrisk.model.scan.statistic import RAISED, SIDES, Scan
from kernrisk.simulation import matched

LEVEL = 0.05
BAGS = 3
# For the paper's contours, and for the test of the whole map.
REPLICATES, TEST_REPLICATES = 79, 199
SPATIAL_BANDWIDTH = Bandwidth(0.08)
SPACETIME_BANDWIDTH = Bandwidth(0.15, 1.5)
TESTS = ("pointwise", "anywhere_95", "anywhere_995", "global", "lowered", "cluster", "located")
_KEYS = ["truth", "model", "null", "bags", "units"]
# The contours' error is large, so fewer studies measure it well enough.
_STUDIES_WITH_CONTOURS = 100

# The spatial map is the finer, since cross-validation may choose a small bandwidth.
_FINE, _COARSE = ((np.arange(side) + 0.5) / side for side in (64, 20))
_IN_SPACE = Lattice(_FINE, _FINE)
_IN_SPACETIME = Lattice(_COARSE, _COARSE, np.arange(len(matched.CASES_BY_YEAR)) + 0.5)
_OTHER_DESIGNS = {
    "counts": matched.area_counts,
    "one_to_one": matched.one_to_one,
    "matched_sets": matched.neighbour_sets,
}


class Arm(NamedTuple):
    """One way to analyse a study.

    With one bag, the test sees that table alone. With more it sees the whole population, in
    space, as `kernrisk.fit` would. The paper's model is fitted too, under `null`, with a bandwidth
    that is chosen, chosen by location, or fixed.
    """

    model: Literal[
        "spatial", "spatial_by_location", "spatial_fixed", "spacetime",
        "counts", "one_to_one", "matched_sets",
    ]  # fmt: skip
    null: Null
    bags: int


class Tested(Arm):
    """The test alone, without the paper's model."""


class ByUnit(Tested):
    """The test alone, told which cases share a site."""


_BAG, _POPULATION = Tested("spatial", "paper", 1), Tested("spatial", "paper", BAGS)
_TIMED = Tested("spacetime", "paper", 1)
ARMS: dict[str, tuple[Arm, ...]] = {
    "no_effect": (
        Arm(*_BAG),
        _POPULATION,
        Arm(*_TIMED),
        Tested("counts", "paper", 1),
        Tested("one_to_one", "paper", 1),
        Tested("matched_sets", "paper", 1),
    ),
    "hot_spot": (_BAG, _POPULATION, ByUnit(*_POPULATION), _TIMED),
    "emerging": (_POPULATION, _TIMED),
    "repeats": (_POPULATION, ByUnit(*_POPULATION)),
    "many_repeats": (_BAG, ByUnit(*_BAG), _POPULATION, ByUnit(*_POPULATION)),
}


def _bag(study: matched.MatchedStudy, arm: Arm, number: int) -> Sample:
    bag = study.bag(number)
    return bag if arm.model == "spacetime" else replace(bag, points=bag.points[:, :2])


def _table(study: matched.MatchedStudy, arm: Arm) -> Sample:
    if arm.model in _OTHER_DESIGNS:
        return _OTHER_DESIGNS[arm.model]([*study.seed, 100])
    whole = arm.bags > 1 and arm.model != "spacetime"
    table = study.register() if whole else _bag(study, arm, 0)
    sites = np.unique(table.points[:, 0], return_inverse=True)[1]
    return replace(table, units=sites if isinstance(arm, ByUnit) else None)


def _test(table: Sample, seed: Sequence[int]) -> dict[str, Any]:
    scan = Scan(Baseline.of(table), TEST_REPLICATES, seed)
    raised, lowered = (scan.p_value(scan.observed[side], side) for side in SIDES)
    own = {one.patch: scan.p_value(one.statistic, RAISED) for one in find_patches(scan, RAISED)}
    passed = [patch for patch, p in own.items() if p <= LEVEL]
    centre = np.array([matched.HOT_SPOT_CENTRE])
    return {
        "global": raised <= LEVEL,
        "lowered": lowered <= LEVEL,
        "cluster": bool(passed),
        "located": any(bool(patch.contains(centre)[0]) for patch in passed),
        "global_p": raised,
        "cluster_p": min(own.values(), default=1.0),
        "fits": 1 + TEST_REPLICATES,
        "nonconverged": int(not scan.baseline.fit.converged),
    }


def _contours(study: matched.MatchedStudy, arm: Arm) -> dict[str, Any]:
    """How much of the paper's map passes its pointwise levels."""
    analyses, spaces = [], []
    for number in range(arm.bags):
        bag, bandwidth, lattice = _bag(study, arm, number), SPATIAL_BANDWIDTH, _IN_SPACE
        if arm.model == "spacetime":
            bandwidth, lattice = SPACETIME_BANDWIDTH, _IN_SPACETIME
        elif arm.model != "spatial_fixed":
            leave_out: Any = "record" if arm.model == "spatial" else "location"
            bandwidth = select_bandwidth(bag, leave_out=leave_out).bandwidth
        seed = [*study.seed, 1 + BAGS + number]
        analyses.append(
            analyse(
                bag,
                bandwidth,
                lattice,
                replicates=REPLICATES,
                seed=seed,
                null=arm.null,
                whole_map=False,
            )
        )
        spaces.append(bandwidth.space)
    summary = pool(analyses) if arm.bags > 1 else summarise(*analyses)
    assert summary.exceedance is not None
    exceedance = summary.exceedance[~np.isnan(summary.exceedance)]
    return {
        "bandwidth": float(np.mean(spaces)),
        "pointwise": float(np.mean(exceedance >= 0.95)),
        "anywhere_95": bool(exceedance.max() >= 0.95),
        # Fewer than 199 replicates cannot resolve this level.
        "anywhere_995": bool(exceedance.max() >= 0.995) if summary.replicates >= 199 else None,
    }


def score_study(truth: str, index: int, arms: Sequence[Arm] | None = None) -> list[dict[str, Any]]:
    """What the test, and the paper's contours, decide on one study: a row for each arm."""
    study, rows = matched.simulate_study(truth, index), []
    for arm in arms or ARMS[truth]:
        row = {"truth": truth, "dataset": index, **arm._asdict(), "units": isinstance(arm, ByUnit)}
        row |= dict.fromkeys(("bandwidth", *TESTS[:3]))
        if not isinstance(arm, Tested) and (arms or index < _STUDIES_WITH_CONTOURS):
            row |= _contours(study, arm)
        rows.append(row | _test(_table(study, arm), [*study.seed, 99]))
    return rows


def summarise_decisions(decisions: pd.DataFrame) -> pd.DataFrame:
    """Each test's rate of rejection, with its Monte Carlo error and a 95% interval."""
    keys = [key for key in _KEYS if key in decisions]
    rows = []
    for values, group in decisions.groupby(keys, sort=False):
        for test in (test for test in TESTS if test in group):
            outcomes = group[test].dropna().astype(float)
            if outcomes.empty:
                continue
            rate, mcse = outcomes.mean(), outcomes.sem()
            if test == "pointwise":  # a share of pixels in each study, not a yes or no
                low, high = np.clip([rate - 1.96 * mcse, rate + 1.96 * mcse], 0, 1)
            else:
                low, high = binomtest(int(outcomes.sum()), len(outcomes)).proportion_ci()
            rows.append((*values, test, rate, mcse, low, high, len(outcomes)))
    columns = [*keys, "test", "rate", "mcse", "ci_low", "ci_high", "datasets"]
    return pd.DataFrame(rows, columns=columns)
