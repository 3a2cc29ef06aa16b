"""How often the map's tests reject, with no residual risk, a hot spot, or repeated cases."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from kernrisk.model import (
    Analysis,
    Bandwidth,
    Lattice,
    Sample,
    analyse,
    find_clusters,
    pool,
    select_bandwidth,
    summarise,
)
from kernrisk.model.nulls import Null
from kernrisk.simulation import matched

LEVEL = 0.05
BAGS = 3
REPLICATES = 79
SPATIAL_BANDWIDTH = Bandwidth(0.08)
SPACETIME_BANDWIDTH = Bandwidth(0.15, 1.5)
TESTS = ("pointwise", "anywhere_95", "anywhere_995", "global", "cluster", "located")

# The spatial map is the finer, since cross-validation may choose a small bandwidth.
_FINE, _COARSE = ((np.arange(side) + 0.5) / side for side in (64, 20))
_IN_SPACE = Lattice(_FINE, _FINE)
_IN_SPACETIME = Lattice(_COARSE, _COARSE, np.arange(len(matched.CASES_BY_YEAR)) + 0.5)


class Arm(NamedTuple):
    """One way to analyse a study.

    "spatial" cross-validates h with the default search, as the application does.
    "spatial_by_location" leaves out a whole location at a time instead of a record.
    """

    model: Literal["spatial", "spatial_by_location", "spatial_fixed", "spacetime"]
    null: Null
    bags: int


# Pooling is valid whenever its bags are, so only the application's own arms pay for several.
_EVERY_ARM = (
    Arm("spatial", "paper", BAGS),
    Arm("spatial", "exact", 1),
    Arm("spatial_fixed", "paper", 1),
    Arm("spacetime", "paper", BAGS),
    Arm("spacetime", "exact", 1),
)
ARMS = {
    "no_effect": _EVERY_ARM,
    "hot_spot": _EVERY_ARM,
    "emerging": _EVERY_ARM,
    "repeats": tuple(arm for arm in _EVERY_ARM if arm.null == "paper"),
    "many_repeats": tuple(
        Arm(model, "paper", 1)
        for model in ("spatial", "spatial_by_location", "spatial_fixed", "spacetime")
    ),
}


def _decisions(analyses: list[Analysis], lattice: Lattice) -> dict[str, Any]:
    summary = pool(analyses) if len(analyses) > 1 else summarise(*analyses)
    clusters = find_clusters(summary, analyses)
    assert summary.exceedance is not None and summary.global_p is not None
    exceedance = summary.exceedance[~np.isnan(summary.exceedance)]
    significant = 1 + np.flatnonzero(clusters.cluster_p <= LEVEL)
    row, column = replace(lattice, times=None).pixel_of(np.array([matched.HOT_SPOT_CENTRE]))
    return {
        "pointwise": float(np.mean(exceedance >= 0.95)),
        "anywhere_95": bool(exceedance.max() >= 0.95),
        # Fewer than 199 replicates cannot resolve this level.
        "anywhere_995": bool(exceedance.max() >= 0.995) if summary.replicates >= 199 else None,
        "global": summary.global_p <= LEVEL,
        "cluster": len(significant) > 0,
        "located": bool(np.isin(clusters.labels[..., row, column], significant).any()),
        "global_p": summary.global_p,
        "cluster_p": float(clusters.cluster_p.min(initial=1)),
        "fits": summary.bags + summary.replicates + summary.nonconverged,
        "nonconverged": summary.nonconverged + sum(not one.fit.converged for one in analyses),
    }


def score_study(truth: str, index: int, arms: Sequence[Arm] | None = None) -> list[dict[str, Any]]:
    """What each test decides on one study, from its first bag alone and from its bags pooled.

    The rule that pools bags is cautious, so the single bag is the sharper check of the tests.
    """
    study = matched.simulate_study(truth, index)
    bag = cache(study.bag)

    @cache
    def set_up(model: str, number: int) -> tuple[Sample, Bandwidth, Lattice]:
        if model == "spacetime":
            return bag(number), SPACETIME_BANDWIDTH, _IN_SPACETIME
        sample = replace(bag(number), points=bag(number).points[:, :2])
        if model == "spatial_fixed":
            return sample, SPATIAL_BANDWIDTH, _IN_SPACE
        chosen = select_bandwidth(sample, leave_out="record" if model == "spatial" else "location")
        return sample, chosen.bandwidth, _IN_SPACE

    rows = []
    for model, null, bags in arms or ARMS[truth]:
        analyses = [
            analyse(
                *set_up(model, number),
                replicates=REPLICATES,
                seed=[*study.seed, 1 + BAGS + number],
                null=null,
                block=(REPLICATES + 1) // 2,
            )
            for number in range(bags)
        ]
        for count in sorted({1, bags}):
            _, bandwidths, lattices = zip(*(set_up(model, k) for k in range(count)), strict=True)
            rows.append(
                {"truth": truth, "dataset": index, "model": model, "null": null, "bags": count}
                | {"bandwidth": float(np.mean([one.space for one in bandwidths]))}
                | _decisions(analyses[:count], lattices[0])
            )
    return rows


def summarise_decisions(decisions: pd.DataFrame) -> pd.DataFrame:
    """Each test's rate of rejection, with its Monte Carlo error and a 95% interval."""
    keys = ["truth", "model", "null", "bags"]
    rows = []
    for values, group in decisions.groupby(keys, sort=False):
        for test in TESTS:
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
