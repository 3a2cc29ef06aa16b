"""Prose on what this project adds to the paper, as Markdown computed from the results."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kernrisk.pipeline.stored import Results
from kernrisk.report import paper
from kernrisk.report.charts import MODEL_NAMES
from kernrisk.report.display import literal, number
from kernrisk.report.geometry import FAMILYWISE_LEVEL, LEVEL_SLACK
from kernrisk.report.narrative import regions_of
from kernrisk.report.phrases import count, joined, p_equals, place

ALPHA = round(1 - FAMILYWISE_LEVEL, 6)

_GLOBAL_P = {"spatial": "global_p", "spacetime": "global_p_spacetime"}
_SCOPE = {"spatial": "In space", "spacetime": "In space and time"}
_NAMED_REGIONS = 3


def passes(p: Any) -> Any:
    return p <= ALPHA + LEVEL_SLACK


def least_p(results: Results) -> float:
    """The smallest whole-map p-value that a run of this size can give."""
    summary = results.summary
    return min(1, (2 if summary["bags"] > 1 else 1) / (summary["replicates"] + 1))


def resolution(results: Results) -> str:
    replicates = count(results.summary["replicates"], "replicate")
    text = f"With {replicates} a bag, no such *p*-value can fall below {least_p(results):.3g}"
    if least_p(results) > ALPHA:
        return text + f", so **this run is too small for anything to pass** at the {ALPHA} level."
    return text + "."


def _regions(regions: pd.DataFrame) -> str:
    places = [place(region) for region in regions.head(_NAMED_REGIONS).itertuples()]
    if len(regions) == 1:
        return f"one region, {places[0]}"
    more = f"; and {len(regions) - len(places)} more" if len(regions) > len(places) else ""
    return f"{len(regions)} regions: " + "; ".join(f"one {where}" for where in places) + more


def verdict(results: Results, model: str) -> str:
    """The global test, and which regions pass by their peak or by their mass."""
    p, regions = results.summary[_GLOBAL_P[model]], regions_of(results, model)
    opening = f"{_SCOPE[model]}, the global test"
    if least_p(results) > ALPHA:
        return f"{opening} gives {p_equals(p)}, but has too few replicates to reject."
    if passes(p):
        text = f"{opening} rejects the hypothesis that the predictors explain the map"
    else:
        text = f"{opening} does not reject the hypothesis that the predictors explain the map"
    text += f" ({p_equals(p)})."
    by_peak, by_mass = (passes(regions[name]) for name in ("familywise_p", "cluster_p"))
    if not (by_peak | by_mass).any():
        text += " No region passes the test of its peak or of its mass."
        return text + (" The evidence is not tied to any one place." if passes(p) else "")
    if by_peak.equals(by_mass):
        return (
            text + f" The tests of peak and of mass both single out {_regions(regions[by_peak])}."
        )
    for name, chosen in (("peak", by_peak), ("mass", by_mass)):
        found = _regions(regions[chosen]) if chosen.any() else "no region"
        text += f" The test of {name} singles out {found}."
    return text


def headline(results: Results) -> str:
    """What survives a search of the whole map, briefly enough for an abstract."""
    if least_p(results) > ALPHA:
        return "This run has too few Monte Carlo replicates to test the map as a whole."
    sentences = []
    for model in MODEL_NAMES:
        regions = regions_of(results, model)
        test = f"global {p_equals(results.summary[_GLOBAL_P[model]])}"
        by_peak, by_mass = (regions[passes(regions[p])] for p in ("familywise_p", "cluster_p"))
        if len(by_peak):
            found = (
                f"raised odds survived a search of the whole map ({test}) in {_regions(by_peak)}"
            )
        elif len(by_mass):
            found = (
                f"no peak survived a search of the whole map ({test}), but a test of size and "
                f"height together singled out {_regions(by_mass)}"
            )
        else:
            found = f"no region survived a search of the whole map ({test})"
        sentences.append(f"{_SCOPE[model]}, {found}.")
    return " ".join([*sentences, without_repeats(results)]).strip()


def joint_pairs(results: Results) -> dict[str, tuple[float, float]]:
    """The best pair of bandwidths, the paper's, and the study's own if that is another."""
    joint, settings = results.supplement.summary, results.summary["parameters"]
    pairs = {
        "Best": (joint["joint_bandwidth_km"], joint["joint_bandwidth_days"]),
        "The paper's": (paper.SPACETIME_KM, paper.SPACETIME_DAYS),
    }
    used = (settings["spacetime_bandwidth_km"], settings["spacetime_bandwidth_days"])
    return pairs if used == pairs["The paper's"] else pairs | {"Used here": used}


def joint_choice(results: Results) -> str:
    joint, criterion = results.supplement.summary, results.supplement.joint_cv
    pairs = joint_pairs(results)
    (h, q), used = pairs["Best"], list(pairs.values())[-1]
    distance = np.abs(np.log(criterion[["bandwidth", "time_bandwidth"]] / list(used))).sum(axis=1)
    loss = criterion["log_likelihood"].max() - criterion["log_likelihood"][distance.idxmin()]
    text = (
        f"On {count(joint['joint_bags'], 'bag')}, the criterion is highest at *h* = {h:,.0f} km "
        f"and *q* = {q:,.0f} days ({q / 365.25:.1f} years). The space-time maps use "
        f"{used[0]:,.0f} km and {used[1]:,.0f} days, and the searched pair nearest to that falls "
        f"{number(loss, 1)} short of the best in log-likelihood."
    )
    if q == criterion["time_bandwidth"].max():
        text += (
            " The best *q* is the longest one searched. By this measure, letting the surface "
            "change quickly over time does not help to predict, and short-lived features of the "
            "animation should be read with care."
        )
    elif joint["joint_at_limit"]:
        text += " The best pair lies on the edge of the search, so a better one may lie beyond it."
    return text


def _comparison(results: Results, analysis: str) -> pd.DataFrame:
    """The models in which a supplementary analysis and its baseline both converged."""
    table = results.supplement.comparison
    return table[table["analysis"] == analysis].dropna(subset="largest_shift").set_index("model")


def movement(results: Results, analysis: str) -> str:
    """How far one supplementary analysis moved the maps and the slopes."""
    rows = _comparison(results, analysis)
    if rows.empty:
        return "These fits did not converge, so there is nothing to compare."
    correlations = joined(
        f"{number(value, 3)} ({MODEL_NAMES[str(model)].lower()})"
        for model, value in rows["map_correlation"].items()
    )
    return (
        f"The correlation with the main map is {correlations}, and no slope moves by more than "
        f"{number(np.ceil(100 * rows['largest_shift'].max()) / 100)} standard errors."
    )


def whole_pool(results: Results) -> str:
    if not results.supplement.summary["whole_pool"]:
        return "This run did not fit the whole pool. `make full` does, and shows it here."
    rows = _comparison(results, "whole_pool")
    size = "" if rows.empty else f"Each fit holds {rows['records'].max():,.0f} records. "
    return size + movement(results, "whole_pool")


def unrestricted(results: Results, labels: Mapping[str, str]) -> str:
    rows = _comparison(results, "unrestricted")
    if "spatial" not in rows.index:
        return movement(results, "unrestricted")
    estimates = results.supplement.coefficients.query("model == 'spatial' and term != 'Intercept'")
    text = (
        f"In the spatial model, the predictors account for {rows.loc['spatial', 'overlap']:.1%} "
        "of the weighted variance of the unrestricted smooth; for the orthogonal smooth that "
        f"share is zero by construction. {movement(results, 'unrestricted')}"
    )
    if estimates.empty:
        return text
    main, free = (
        estimates[estimates["analysis"] == name].set_index("term")
        for name in ("baseline", "unrestricted")
    )
    term = ((free["estimate"] - main["estimate"]) / main["se"]).abs().idxmax()
    return text + (
        f" The spatial slope that moves most is “{literal(labels.get(term, term))}”, from "
        f"{number(main.loc[term, 'estimate'], 3)} to {number(free.loc[term, 'estimate'], 3)}."
    )


def one_per_school(results: Results) -> str:
    rows = _comparison(results, "one_per_school")
    if rows.empty:
        return movement(results, "one_per_school")
    kept, cases = rows["cases"].max(), results.summary["cases"]
    text = f"That keeps {kept:,.0f} of the {cases:,} cases. {movement(results, 'one_per_school')}"
    return f"{text} {without_repeats(results)}".strip()


def without_repeats(results: Results) -> str:
    """Whether the spatial global test says the same when no school counts twice."""
    rows = _comparison(results, "one_per_school")
    if "spatial" not in rows.index or least_p(results) > ALPHA:
        return ""
    p = rows.loc["spatial", "global_p"]
    outcome = {
        (True, True): "still rejects",
        (True, False): "no longer rejects",
        (False, True): "does reject",
        (False, False): "does not reject either",
    }[passes(results.summary["global_p"]), passes(p)]
    return f"With only one incident a school, the spatial global test {outcome} ({p_equals(p)})."


def is_fitted(results: Results, analysis: str, model: str) -> bool:
    """Whether a supplementary analysis has a map and coefficients to show."""
    return model in _comparison(results, analysis).index
