"""Prose on what we add to the paper's study: replication, context, periods and the slopes.

Every sentence is computed from the stored results, and describes associations among places.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kernrisk.geo.levels import ALPHA
from kernrisk.pipeline.extension import Extension
from kernrisk.pipeline.stored import Results
from kernrisk.report import paper
from kernrisk.report.display import literal, number
from kernrisk.report.phrases import count, interval, joined, p_equals, percent
from kernrisk.study.context.periods import TURNING_YEAR
from kernrisk.study.context.regional import LABELS, TOGETHER
from kernrisk.study.context.slopes import ANALYSES

_SOURCES = {"washington_post": "the Washington Post's list", "study": "this study's own cases"}
_CHOSEN = (
    "The region was chosen for its excess, which overstates these risks in the years from which it "
    f"was drawn, and the year {TURNING_YEAR} comes from the paper's reading of similar data."
)
_PARTS = {
    "replication": "the test on later incidents",
    "scores": "the scoring of whole maps",
    "places": "the places that the paper names",
    "composition": "the other codings of a school's composition",
    "composition/slopes": "those codings' slopes",
    "composition/places": "the paper's places under those codings",
    "composition/replication": "the test on later incidents under those codings",
    "composition/scores": "the scoring of maps under those codings",
    "context": "regional context",
    "excess": "the region's excess after context",
    "periods": "the region's risk by period",
    "sensitivity": "the sensitivity of the slopes",
    f"context/{TOGETHER}": "the model with all the terms",
    **{f"replication/{name}": f"the test on {label}" for name, label in _SOURCES.items()},
    **{f"context/{name}": f"the term “{label}”" for name, label in LABELS.items()},
    **{f"sensitivity/{name}": f"the analysis “{one.label}”" for name, one in ANALYSES.items()},
}


def left_out(extension: Extension, *parts: str) -> str:
    """What these parts lack, and why. With no `parts`, of all."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in extension.left_out.items():
        if not parts or name.split("/")[0] in parts:
            by_reason.setdefault(reason, []).append(_PARTS[name])
    return " ".join(
        f"We leave out {joined(names)}, because {literal(reason)}."
        for reason, names in by_reason.items()
    )


def _with_gaps(sentences: list[str], extension: Extension, *parts: str) -> str:
    return " ".join([*sentences, left_out(extension, *parts)]).strip()


def _range(row: Any) -> str:
    return interval(row.ci_low, row.ci_high)


def _day(date: str) -> str:
    return f"{pd.Timestamp(date):%d %B %Y}".lstrip("0")


def month(date: str) -> str:
    return f"{pd.Timestamp(date):%B %Y}"


def region_name(extension: Extension) -> str:
    is_own = extension.summary.get("region") == "own"
    return "this study's strongest region" if is_own else "the fixed outline"


def replication(extension: Extension) -> str:
    sentences = []
    for row in extension.table("replication").itertuples():
        if row.p <= ALPHA:
            verdict = "so the excess holds on these incidents"
        elif row.observed > row.expected:
            verdict = "so these incidents do not confirm the excess: chance could give as many"
        else:
            verdict = "so these incidents do not show the excess"
        sentences.append(
            f"In {_SOURCES[row.source]}, from {_day(row.start)} to {_day(row.end)}, "
            f"{row.observed:,} of {count(row.incidents, 'incident')} fell inside the fixed "
            f"outline, where the covariates alone would put {number(row.expected, 1)}. That is a "
            f"relative risk of {number(row.relative_risk)} (95% interval {_range(row)}; one-sided "
            f"{p_equals(row.p)}), {verdict}."
        )
    return _with_gaps(sentences, extension, "replication")


def replication_caveats(extension: Extension) -> str:
    if extension.table("replication").empty:
        return ""
    return (
        "The count in the Post's list was first made before the rule was written down, for this "
        "outline and for one from a smaller run, and no other rule was tried. The Post defines an "
        "incident more narrowly than the study's database does, and its rows were used to check "
        "our linkage."
    )


def scores(extension: Extension) -> str:
    table = extension.table("scores")
    if table.empty:
        return left_out(extension, "scores")
    rows = {(row.map, row.against): row for row in table.itertuples()}

    def gain(name: str, against: str) -> str:
        row = rows[name, against]
        verdict = "better" if row.ci_low > 0 else "worse" if row.ci_high < 0 else ""
        size, low, high = (
            f"{x:+.3f}".replace("-", "−") for x in (row.estimate, row.ci_low, row.ci_high)
        )
        return f"{verdict or 'not clearly different'} ({size}; {low} to {high})"

    alone = rows["covariates", "nothing"]
    return (
        f"On {count(alone.incidents, 'incident')} that no map has seen, the covariates alone have "
        f"a log-likelihood of {number(alone.estimate)} an incident (95% interval {_range(alone)}). "
        f"With the paper's surface it is {gain('paper', 'covariates')}, and with our relative risk "
        f"it is {gain('ours', 'covariates')}. Against the paper's surface, ours is "
        f"{gain('ours', 'paper')}."
    )


def context_ratios(extension: Extension) -> pd.DataFrame:
    """The context terms alone, as odds ratios, and whether each is from the model `together`."""
    table = extension.table("context")
    table = table[table["term"].isin(LABELS)]
    ratios = np.exp(table[["estimate", "ci_low", "ci_high"]])
    return table.assign(**ratios, together=table["model"] == TOGETHER)


def context(extension: Extension) -> str:
    if extension.table("context").empty:
        return left_out(extension, "context")
    ratios, sentences = context_ratios(extension), []
    for together, rows in ratios.groupby("together"):
        clear = [
            f"“{LABELS[row.term]}” ({number(row.estimate)}; {_range(row)})"
            for row in rows[rows["p"] <= ALPHA].itertuples()
        ]
        opening = "With all of them in one model" if together else "With each added alone"
        which = f"excludes 1 only for {joined(clear)}" if clear else "includes 1 for every term"
        if len(clear) == len(rows):
            which = which.replace("only ", "")
        sentences.append(f"{opening}, the 95% interval of the odds ratio {which}.")
    if thin := [
        f"“{LABELS[t]}”" for t in ratios["term"][ratios["degrees_of_freedom"] < 4].unique()
    ]:
        sentences.append(
            f"Very few places hold most of the information on {joined(thin)}, so these data say "
            "little about it either way."
        )
    sentences.insert(
        0,
        f"We added {count(ratios.loc[~ratios['together'], 'model'].nunique(), 'measure')} of a "
        "school's county or state to the model. Odds ratios are per standard deviation over "
        "schools, or against the most urban class of county.",
    )
    return _with_gaps(sentences, extension, "context")


def context_caveats(extension: Extension) -> str:
    if extension.table("context").empty:
        return ""
    return (
        "This analysis is exploratory: two of its terms had been tried before the list was fixed. "
        f"The intervals are clustered by {extension.summary['clustered_by']}, and are still too "
        "narrow if residual risk spans many of these. "
        "The results are associations among places, which differ in much else, including how fully "
        "their incidents are reported. Neither a clear association nor the lack of one says what "
        "would follow if anything were changed."
    )


def errors(extension: Extension) -> str:
    """How much clustering widens the context terms' errors."""
    ratios = context_ratios(extension)
    widening, freedom = ratios["se"] / ratios["plain_se"], ratios["degrees_of_freedom"]
    return (
        f"The errors are clustered by {extension.summary['clustered_by']}, with up to "
        f"{count(ratios['clusters'].max(), 'cluster')}. That makes them from "
        f"{number(widening.min(), 1)} to {number(widening.max(), 1)} times the usual ones. The "
        f"clusters are unequal, so the intervals have from {number(freedom.min(), 0)} to "
        f"{number(freedom.max(), 0)} degrees of freedom."
    )


def excess(extension: Extension) -> str:
    table = extension.table("excess")
    if len(table) < 2:
        return left_out(extension, "excess")
    before, after = table.itertuples()
    text = (
        f"At schools that have every measure, {region_name(extension)} holds "
        f"{count(before.observed, 'case')}, against "
        f"{number(before.expected, 0)} expected before context and {number(after.expected, 0)} "
        "after. "
    )
    if before.observed <= before.expected:
        text += "So it had no excess to begin with."
    elif after.observed <= after.expected:
        text += "So none of its excess remains."
    else:
        remains = (after.observed - after.expected) / (before.observed - before.expected)
        text += (
            f"So {percent(remains)} of its excess remains."
            if remains < 1
            else "So it is no smaller."
        )
    return (
        f"{text} Its odds ratio against the rest of the study area goes from "
        f"{number(before.odds_ratio)} ({_range(before)}) to {number(after.odds_ratio)} "
        f"({_range(after)}). Part of any such excess is chance, since the region was drawn "
        "around it."
    )


def period_name(row: Any) -> str:
    return "–".join(dict.fromkeys([str(row.first_year), str(row.last_year)]))


def change(extension: Extension) -> str:
    periods = extension.table("periods")
    if periods.empty:
        return left_out(extension, "periods")
    tests = {row.test: row for row in extension.table("change").itertuples()}
    risks = [f"{number(row.relative_risk)} in {period_name(row)}" for row in periods.itertuples()]
    sentences = [f"The relative risk of {region_name(extension)} was {joined(risks)}."]
    if step := tests.get("step"):
        found = "evidence of a change" if step.p <= ALPHA else "no clear evidence of a change"
        sentences.append(f"We find {found} at {TURNING_YEAR} ({p_equals(step.p)}).")
        if pd.notna(step.ratio):
            sentences.append(
                f"From then on its odds ratio is {number(step.ratio)} times the earlier one "
                f"(95% interval {_range(step)})."
            )
    names = {"trend": "a steady trend", "periods": "any difference among the periods"}
    others = [f"{p_equals(tests[t].p)} for {name}" for t, name in names.items() if t in tests]
    sentences.append(f"Further tests give {joined(others)}.")
    return " ".join(sentences)


def differing_slopes(results: Results) -> pd.DataFrame:
    """Our pooled spatial slopes whose 95% interval misses the `paper`'s estimate, by term."""
    ours = results.coefficients.query("model == 'spatial' and term != 'Intercept'").set_index(
        "term"
    )
    ours = ours.assign(paper=paper.COEFFICIENTS["spatial", "estimate"]).dropna(subset="paper")
    ours = ours.assign(paper_se=paper.COEFFICIENTS["spatial", "se"])
    return ours[~ours["paper"].between(ours["ci_low"], ours["ci_high"])]


def slopes(extension: Extension, results: Results, labels: Mapping[str, str]) -> list[str]:
    """A paragraph on the slopes that differ from the paper's, then one on what is left out."""
    if extension.table("sensitivity").empty:
        return [left_out(extension, "sensitivity")]
    if extension.summary["synthetic"]:
        return ["These data are synthetic, so their slopes have no reason to match the paper's."]
    names = [f"“{literal(labels.get(term, term))}”" for term in differing_slopes(results).index]
    text = "Each slope's 95% interval holds the paper's estimate."
    if names:
        text = f"The paper's estimate lies outside our 95% interval for {joined(names)}."
    return [text, *filter(None, [left_out(extension, "sensitivity")])]


def headline(extension: Extension) -> str:
    """One sentence for an abstract; empty without a test on later incidents."""
    for row in extension.table("replication").head(1).itertuples():
        return (
            f"Of {count(row.incidents, 'later incident')} in {_SOURCES[row.source]}, "
            f"{row.observed:,} fell in an outline that was drawn earlier from the open study, "
            f"against {number(row.expected, 0)} expected ({p_equals(row.p)})."
        )
    return ""


def conclusions(extension: Extension, results: Results, labels: Mapping[str, str]) -> str:
    """The report's section on all of these, as paragraphs of Markdown."""
    if extension.summary["synthetic"]:
        return f"{left_out(extension, 'replication', 'scores', 'context')}\n\n{change(extension)}"
    parts = {
        "Later incidents": [replication(extension), replication_caveats(extension)],
        "Whole maps": [scores(extension)],
        "Regional context": [context(extension), excess(extension), context_caveats(extension)],
        "Change over time": [change(extension), _CHOSEN * ("periods" not in extension.left_out)],
        "Slopes that differ from the paper's": slopes(extension, results, labels),
    }
    return "\n\n".join(
        f"**{name}.** {' '.join(filter(None, texts))}" for name, texts in parts.items()
    )
