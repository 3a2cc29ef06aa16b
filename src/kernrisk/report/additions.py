"""Prose on what this project adds to the paper, as Markdown computed from the results."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from kernrisk.pipeline.stored import Results
from kernrisk.plot.charts import MODEL_NAMES
from kernrisk.plot.contours import ALPHA, passes
from kernrisk.report import paper
from kernrisk.report.display import literal, number
from kernrisk.report.phrases import count, joined
from kernrisk.report.study_maps import findings

_MODEL = "the predictors explain"
_SCOPE = {"spatial": "In space", "spacetime": "In space and time"}


def least_p(results: Results) -> float:
    """The smallest whole-map p-value that a run of this size can give."""
    return 1 / (findings(results, "spatial").replicates + 1)


def resolution(results: Results) -> str:
    replicates = count(findings(results, "spatial").replicates, "replicate")
    text = f"With {replicates}, no *p*-value can fall below {least_p(results):.3g}"
    if not passes(least_p(results)):
        return text + f", so **this run is too small for anything to pass** at the {ALPHA} level."
    return text + "."


def verdict(results: Results, model: str) -> str:
    """The global tests of one model, and the regions that pass."""
    text = " ".join(findings(results, model).verdicts("*p*", _MODEL))
    return f"{_SCOPE[model]}, {text[0].lower()}{text[1:]}"


def headline(results: Results, model: str = "spatial") -> str:
    """The findings on raised risk, and a count of the others, briefly enough for an abstract."""
    found = findings(results, model)
    if not found.can_reject:
        return "This run has too few Monte Carlo replicates to test the map as a whole."
    lowered = len(dict(found.tables()).get("lowered", ()))
    text = f"{found.opening('*p*', _MODEL)} {found.regions_sentence('raised', '*p*')}"
    return text + f" Risk is lowered in {count(lowered, 'region')}." * bool(lowered)


def timing(results: Results) -> str:
    """The space-time model's part in an abstract."""
    found = findings(results, "spacetime")
    if not found.can_reject:
        return ""
    regions = dict(found.tables())["raised"]
    opening = "When the map may also change over time,"
    if regions.empty:
        return f"{opening} no region of raised risk passes."
    which = f"{len(regions)} regions of raised risk pass, the strongest"
    if len(regions) == 1:
        which = "one region of raised risk passes,"
    return f"{opening} {which} {found.place(next(regions.itertuples()))}."


def survivors_caption(results: Results, model: str) -> str:
    """How many regions a map or a scene of the whole-map tests outlines."""
    found = findings(results, model)
    if not found.can_reject:
        return "This run is too small for any region to pass."
    regions = (f"{count(len(table), 'region')} of {way} risk" for way, table in found.tables())
    return f"The test is passed by {joined(regions)}."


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
            "favour a map that changes slowly, and short-lived features of the paper's model "
            "should be read with care."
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
    if "spatial" not in rows.index or not passes(least_p(results)):
        return ""
    whole, strongest = rows.loc["spatial", ["global_p", "cluster_p"]]
    outcome = {
        (True, True): "still rejects",
        (True, False): "no longer rejects",
        (False, True): "does reject",
        (False, False): "again does not reject",
    }[passes(results.summary["global_p"]), passes(whole)]
    p = partial(findings(results, "spatial").p_text, letter="*p*")
    region = f"a region passes ({p(strongest)})" if passes(strongest) else "no region passes"
    return (
        f"With only one incident a school, the spatial global test {outcome} "
        f"({p(whole)}), and {region}."
    )


def is_fitted(results: Results, analysis: str, model: str) -> bool:
    """Whether a supplementary analysis has a map and coefficients to show."""
    return model in _comparison(results, analysis).index
