"""How often the map's tests reject, with no residual risk and with a planted hot spot."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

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
)
from kernrisk.model.nulls import Null
from kernrisk.simulation import matched

LEVEL = 0.05
BAGS = 3
REPLICATES = 79
SPACETIME_BANDWIDTH = Bandwidth(0.2, 2.0)
SPATIAL_SEARCH = (0.08, 0.5)
MODELS = ("spatial", "spacetime")
NULLS: tuple[Null, ...] = ("paper", "exact")
TESTS = ("pointwise", "anywhere_95", "anywhere_995", "global", "cluster", "located")

_PIXELS = (np.arange(20) + 0.5) / 20
_LATTICES = {
    "spatial": Lattice(_PIXELS, _PIXELS),
    "spacetime": Lattice(_PIXELS, _PIXELS, np.arange(len(matched.CASES_BY_YEAR)) + 0.5),
}


def _set_up(bag: Sample, model: str) -> tuple[Sample, Bandwidth]:
    """As in the application: cross-validated in space, so that its effect counts, else fixed."""
    if model == "spacetime":
        return bag, SPACETIME_BANDWIDTH
    in_space = replace(bag, points=bag.points[:, :2])
    return in_space, select_bandwidth(in_space, space=SPATIAL_SEARCH).bandwidth


def _decisions(analyses: list[Analysis]) -> dict[str, Any]:
    summary = pool(analyses)
    clusters = find_clusters(summary, analyses)
    assert summary.exceedance is not None and summary.global_p is not None
    exceedance = summary.exceedance[~np.isnan(summary.exceedance)]
    significant = 1 + np.flatnonzero(clusters.cluster_p <= LEVEL)
    row, column = _LATTICES["spatial"].pixel_of(np.array([matched.HOT_SPOT_CENTRE]))
    return {
        "pointwise": float(np.mean(exceedance >= 0.95)),
        "anywhere_95": bool(exceedance.max() >= 0.95),
        "anywhere_995": bool(exceedance.max() >= 0.995),
        "global": summary.global_p <= LEVEL,
        "cluster": len(significant) > 0,
        "located": bool(np.isin(clusters.labels[..., row, column], significant).any()),
        "global_p": summary.global_p,
        "cluster_p": float(clusters.cluster_p.min(initial=1)),
        "fits": summary.bags + summary.replicates + summary.nonconverged,
        "nonconverged": summary.nonconverged + sum(not one.fit.converged for one in analyses),
    }


def score_study(
    truth: str, index: int, models: Sequence[str] = MODELS, nulls: Sequence[Null] = NULLS
) -> list[dict[str, Any]]:
    """What each test decides on one study, from its first bag alone and from all bags pooled.

    The rule that pools bags is cautious, so the single bag is the sharper check of the tests.
    """
    study = matched.simulate_study(truth, index)
    bags = [study.bag(number) for number in range(BAGS)]
    rows = []
    for model in models:
        problems = [_set_up(bag, model) for bag in bags]
        for null in nulls:
            analyses = [
                analyse(
                    *problem,
                    _LATTICES[model],
                    replicates=REPLICATES,
                    seed=[*study.seed, 1 + BAGS + number],
                    null=null,
                )
                for number, problem in enumerate(problems)
            ]
            label = {"truth": truth, "dataset": index, "model": model, "null": null}
            rows += [label | {"bags": count} | _decisions(analyses[:count]) for count in (1, BAGS)]
    return rows


def summarise_decisions(decisions: pd.DataFrame) -> pd.DataFrame:
    """Each test's rate of rejection, with its Monte Carlo error and a 95% interval."""
    keys = ["truth", "model", "null", "bags"]
    rows = []
    for values, group in decisions.groupby(keys, sort=False):
        for test in TESTS:
            outcomes = group[test].astype(float)
            rate, mcse = outcomes.mean(), outcomes.sem()
            if test == "pointwise":  # a share of pixels in each study, not a yes or no
                low, high = np.clip([rate - 1.96 * mcse, rate + 1.96 * mcse], 0, 1)
            else:
                low, high = binomtest(int(outcomes.sum()), len(group)).proportion_ci()
            rows.append((*values, test, rate, mcse, low, high, len(group)))
    columns = [*keys, "test", "rate", "mcse", "ci_low", "ci_high", "datasets"]
    return pd.DataFrame(rows, columns=columns)
