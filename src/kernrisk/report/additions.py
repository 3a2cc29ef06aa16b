"""Prose on what this project adds to the paper, as Markdown computed from the results."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from kernrisk.pipeline.stored import Results
from kernrisk.plot.charts import MODEL_NAMES
from kernrisk.plot.contours import ALPHA, passes
from kernrisk.report import paper
from kernrisk.report.display import literal, number
from kernrisk.report.narrative import regions_of
from kernrisk.report.phrases import count, excess, joined, p_equals, place

_GLOBAL_P = {"spatial": "global_p", "spacetime": "global_p_spacetime"}
_SCOPE = {"spatial": "In space", "spacetime": "In space and time"}
_NAMED_REGIONS = 3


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


def _regions(regions: pd.DataFrame, p: str) -> str:
    """Where the first few regions are, each with its p-value from the column `p`."""
    places = [
        f"{place(region)} ({p_equals(getattr(region, p))})"
        for region in regions.head(_NAMED_REGIONS).itertuples()
    ]
    if len(regions) == 1:
        return f"one region, {places[0]}"
    more = f"; and {len(regions) - len(places)} more" if len(regions) > len(places) else ""
    return f"{len(regions)} regions: " + "; ".join(f"one {where}" for where in places) + more


def verdict(results: Results, model: str) -> str:
    """The global test, and which regions pass the peak test or the cluster test."""
    p, regions = results.summary[_GLOBAL_P[model]], regions_of(results, model)
    opening = f"{_SCOPE[model]}, the global test"
    if least_p(results) > ALPHA:
        return f"{opening} gives {p_equals(p)}, but has too few replicates to reject."
    by_peak, by_cluster = (regions[passes(regions[name])] for name in ("familywise_p", "cluster_p"))
    if not passes(p):
        text = f"{opening} finds no peak too high for chance ({p_equals(p)})."
    else:
        text = f"{opening} finds a peak too high for chance ({p_equals(p)})."
        if by_peak.empty:
            text += " No one place passes the peak test, which needs the bags to agree on where."
        else:
            text += (
                f" The peak test is passed somewhere within {_regions(by_peak, 'familywise_p')}."
            )
    if by_cluster.empty:
        return f"{text} No region passes the cluster test."
    if by_cluster.index.equals(by_peak.index) and len(by_cluster) == 1:
        cluster_p = p_equals(by_cluster["cluster_p"].iloc[0])
        return f"{text} That region as a whole passes the cluster test ({cluster_p})."
    return f"{text} The cluster test singles out {_regions(by_cluster, 'cluster_p')}."


def _passing(results: Results, model: str) -> pd.DataFrame:
    regions = regions_of(results, model)
    return regions[passes(regions["familywise_p"]) | passes(regions["cluster_p"])]


def _survivors(results: Results, model: str) -> str:
    """What passes either test in one model, led by the region with the most evidence."""
    regions, p = _passing(results, model), results.summary[_GLOBAL_P[model]]
    if regions.empty:
        aside = ", although the map as a whole departed from chance" if passes(p) else ""
        return f"no region survived a search of the whole map{aside} (global {p_equals(p)})."
    first = next(regions.itertuples())
    if len(regions) == 1:
        text = "one region of raised odds survived a search of the whole map. It lies"
    else:
        text = f"{len(regions)} regions survived a search of the whole map. The strongest lies"
    mass = f"by its extent and height together ({p_equals(first.cluster_p)})"
    peak = f"by its peak alone ({p_equals(first.familywise_p)})"
    if passes(first.cluster_p):
        tests = f"{mass}, {'and' if passes(first.familywise_p) else 'but not'} {peak}"
    else:
        tests = f"{peak}, but not {mass}"
    return (
        f"{text} {place(first)}, and holds {excess(first)}. It passed {tests}. "
        f"For the map as a whole, the global test gave {p_equals(p)}."
    )


def headline(results: Results, model: str = "spatial") -> str:
    """What survives a search of the whole map, briefly enough for an abstract."""
    if least_p(results) > ALPHA:
        return "This run has too few Monte Carlo replicates to test the map as a whole."
    return f"{_SCOPE[model]}, {_survivors(results, model)}"


def timing(results: Results) -> str:
    """The space-time model's part in an abstract."""
    if least_p(results) > ALPHA:
        return ""
    regions = _passing(results, "spacetime")
    opening = "When the map could also change over time,"
    if regions.empty:
        return f"{opening} no region survived."
    found = "one region survived," if len(regions) == 1 else f"{len(regions)} survived, the first"
    return f"{opening} {found} {place(next(regions.itertuples()))}."


def survivors_caption(results: Results, model: str) -> str:
    """What each kind of outline in a map or scene of the whole-map tests stands for."""
    if least_p(results) > ALPHA:
        return "Only the pointwise level is drawn: this run is too small for anything to survive."
    regions = regions_of(results, model)
    by_cluster, by_peak = passes(regions["cluster_p"]), passes(regions["familywise_p"])
    violet, solid, faint = {
        "spatial": ("A violet line encloses", "A black line encloses", "A dashed line encloses"),
        "spacetime": ("Violet marks", "Red marks", "Pale orange marks"),
    }[model]
    sentences = {
        f"{violet} a region that passes the cluster test.": by_cluster.any(),
        f"{solid} places that pass the peak test.": by_peak.any(),
        f"{faint} a region that reaches a pointwise exceedance of 0.95 but fails the "
        "cluster test.": not by_cluster.all(),
        "No place passes the peak test.": not by_peak.any(),
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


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
        f"With {count(joint['joint_bags'], 'bag')} of controls, the criterion is highest at "
        f"*h* = {h:,.0f} km and *q* = {q:,.0f} days ({q / 365.25:.1f} years). The space-time maps "
        f"use {used[0]:,.0f} km and {used[1]:,.0f} days, and the searched pair nearest to that "
        f"falls {number(loss, 1)} short of the best in log-likelihood."
    )
    if q >= 2 * used[1]:
        text += (
            f" The best *q* is {q / used[1]:.1f} times the one used. By this measure the data "
            "favour a map that changes slowly, and short-lived features of the animation should "
            "be read with care."
        )
    if joint["joint_at_limit"]:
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
        f"The correlation with the main map is {correlations}. The largest shift in any slope is "
        f"{number(rows['largest_shift'].max())} standard errors."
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
    """What the spatial tests say when no school counts twice."""
    rows = _comparison(results, "one_per_school")
    if "spatial" not in rows.index or least_p(results) > ALPHA:
        return ""
    peak, cluster = rows.loc["spatial", ["global_p", "cluster_p"]]
    outcome = {
        (True, True): "still rejects",
        (True, False): "no longer rejects",
        (False, True): "does reject",
        (False, False): "again does not reject",
    }
    cluster_passed = passes(regions_of(results, "spatial")["cluster_p"]).any()
    return (
        "With only one incident a school, the spatial global test "
        f"{outcome[passes(results.summary['global_p']), passes(peak)]} ({p_equals(peak)}), and the "
        f"cluster test {outcome[cluster_passed, passes(cluster)]} ({p_equals(cluster)})."
    )


def is_fitted(results: Results, analysis: str, model: str) -> bool:
    """Whether a supplementary analysis has a map and coefficients to show."""
    return model in _comparison(results, analysis).index
