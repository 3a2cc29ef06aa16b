"""One scan in sentences and tables, shared by the terminal, Jupyter and report.html."""

from typing import Any

import numpy as np
import pandas as pd

from kernrisk.plot import result_text
from kernrisk.plot.contours import passes
from kernrisk.plot.findings import Findings, expected_cases, with_interval
from kernrisk.plot.protocol import Scanned
from kernrisk.plot.text import MISSING, amount, count, distance, spelled, tally

_PRINTED_SOURCES = 10
_DAY = pd.Timedelta(days=1)
# Over more days than this, the time of day is left out of a period.
_FEW_DAYS = 5


def is_cases_alone(result: Scanned) -> bool:
    return result_text.measure_of(result) == "cases"


def is_recent(result: Scanned) -> bool:
    return "recurrence_days" in result.summary


def duration(result: Scanned, length: float) -> str:
    """In days, or in the table's own unit if its times are not dates."""
    noun = "day" if result.summary["time_unit"] else "time unit"
    text = f"{length:.2g}" if length < 10 else f"{length:.0f}" if length < 1000 else amount(length)
    return f"{text} {noun}{'s' * (text != '1')}"


def _calendar(result: Scanned) -> pd.Index | None:
    """Times that are as finely spaced as a period has to be told."""
    if "start" not in result.regions:
        return None
    parts = [
        table[end] for table in (result.regions, result.low_regions) for end in ("start", "end")
    ]
    parts += [] if result.series is None else [result.series["time"]]
    times = pd.Index([time for part in parts for time in part])
    if result.summary["time_unit"] is None:
        return times.astype(float).unique()
    times = pd.DatetimeIndex(times).unique()
    if len(times) < 2 or times.is_month_start.all():
        return times
    if times.max() - times.min() > _FEW_DAYS * _DAY:
        times = times.normalize()
    return times.union(times[:1] + _DAY).unique()


def _sources_named(result: Scanned) -> str:
    assert result.sources is not None
    first, *others = result.sources["source"]
    if others:
        return f"the {spelled(len(result.sources))} given places"
    return "the given place" if first == "Source 1" else str(first)


def findings_of(result: Scanned) -> Findings:
    claim = "cases bunch in place and time" if is_cases_alone(result) else "cases cluster"
    where = ""
    if result.sources is not None:
        claim = "cases bunch in time" if is_cases_alone(result) else "cases gather"
        where = f" near {'one or more of ' * (len(result.sources) > 1)}{_sources_named(result)}"
    return result_text.read_findings(
        result,
        _calendar(result),
        claim=claim,
        where=where,
        least_p=result.summary.get("least_p"),
        recurrence_unit="days" if result.summary["time_unit"] else "time units",
    )


def heading(result: Scanned) -> str:
    if result.sources is not None:
        return f"{'Recent cases' if is_recent(result) else 'Cases'} near {_sources_named(result)}"
    if is_recent(result):
        return "Emerging clusters"
    return "Clusters" + " in space and time" * ("start" in result.regions)


def last_date(result: Scanned) -> str:
    end = result.summary["end"]
    return f"{pd.Timestamp(end):%d %b %Y}" if isinstance(end, str) else f"time {end:,.10g}"


def _signal(result: Scanned, found: Findings) -> str:
    """Whether to act today, by the recurrence interval."""
    facts = result.summary
    interval, p = facts["recurrence_days"], facts["step"] / facts["recurrence_days"]
    kind = {"high": "an excess", "low": "a deficit", "both": "an excess or a deficit"}
    at_least = "at least " * found.p_cell(p).startswith("≤")
    outcome = "Signal" if facts["signal"] else "No signal"
    sides = 2 if facts["direction"] == "both" else 1
    longest = facts["step"] / (sides * facts["least_p"])
    if longest < facts["recurrence_threshold"] * (1 - 1e-9):
        outcome = "With these replicates and this threshold, no signal was possible"
    often = f"every {duration(result, facts['step'])}".replace("every 1 ", "every ")
    return (
        f"{outcome} at {last_date(result)}. The evidence for {kind[facts['direction']]} that is "
        f"still going on{found.where} has a recurrence interval of "
        f"{at_least}{duration(result, interval)} (global {found.p_text(p)}, from "
        f"{count(found.replicates, 'replicate')}). With an analysis {often}, chance alone would "
        f"give as much {'at most' if at_least else 'about'} once in that time. "
        f"A signal needs "
        f"{duration(result, facts['recurrence_threshold'])}, and clusters of up to "
        f"{duration(result, facts['parameters']['recent'])} were sought."
    )


def verdicts(result: Scanned, found: Findings) -> list[str]:
    """The answer to the question that was asked comes first."""
    facts = result.summary
    raised, *lowered = found.verdicts(model=result_text.explanation(result))
    if is_recent(result) and found.can_reject:
        raised = found.regions_sentence("raised").replace("the test", "the test at 5%")
    paragraphs = [f"{raised} {found.strongest_sentence()}".strip(), *lowered]
    if facts["direction"] == "low":
        paragraphs.reverse()
    if is_recent(result):
        return [_signal(result, found), *paragraphs]
    if facts["direction"] == "both":
        outcome = "is a" if facts["signal"] else "is no"
        paragraphs.append(
            f"Both directions were asked about, so the smaller p-value is doubled, and there "
            f"{outcome} signal at 5%."
        )
    return paragraphs


def caveats(result: Scanned) -> list[str]:
    """What this kind of scan cannot show."""
    texts = []
    if is_cases_alone(result):
        texts.append(
            "Cases alone compare each place with its own record at other times. So they find no "
            "lasting excess, however large, and a population that grows or moves in one place can "
            "mimic a cluster, as can a change in reporting there."
        )
    if result.sources is not None:
        texts.append(
            "This test is invalid if a place was picked after seeing the cases. Nearness is not "
            "cause: those who live near a place may differ in other ways, and distance is a crude "
            "measure of exposure."
        )
    if is_recent(result):
        texts.append(
            "A signal is a reason to look at the cases, not proof of an outbreak. Reports that "
            "come late can hide one."
        )
    return texts


def source_rows(result: Scanned, found: Findings) -> pd.DataFrame:
    """A row for each given place, in the user's order."""
    rows, unit = [], result.summary["distance_unit"]
    for source in () if result.sources is None else result.sources.itertuples():
        row = {"Place": source.source, "Reach" + f", {unit}" * bool(unit): distance(source.reach)}
        row["Cases"] = MISSING if pd.isna(source.observed) else tally(source.observed)
        row["Expected"] = expected_cases(source.expected)
        row[f"{found.ratio_name.capitalize()} (95% CI)"] = with_interval(source)
        row["p"] = found.counted_p_cell(source.p)
        row["p, allowing for the others"] = found.counted_p_cell(source.familywise_p)
        rows.append(row)
    table = pd.DataFrame(rows)
    return table if len(table) > 1 else table.iloc[:, :-1]


def sources_note(result: Scanned, found: Findings) -> str:
    """How to read the table of places."""
    if (sources := result.sources) is None:
        return ""
    way = "lowered" if result.summary["direction"] == "low" else "raised"
    period = (
        f", in the period {found.period(next(sources.itertuples()))}" if "start" in sources else ""
    )
    text = f"The counts are those within a place's whole reach{period}."
    if period and not is_recent(result):
        text += " That period is the strongest region's, so the ratios overstate the excess."
    text += f" The p-value is for {way} risk, and weighs circles of every size up to that reach"
    diluted = passes(sources["p"]) & (sources["relative_risk_low"] <= 1) & (way == "raised")
    text += (
        ", so an excess close by can pass although the whole reach shows little."
        if np.any(diluted)
        else "."
    )
    if len(sources) > 1:
        text += (
            " The first p-value treats a place as the only one. To single out one of several, use "
            "the second."
        )
    return text


def _printed_sources(result: Scanned, found: Findings) -> list[Any]:
    if result.sources is None:
        return []
    rows, note = source_rows(result, found), sources_note(result, found)
    if len(rows) > _PRINTED_SOURCES:
        rows = rows.iloc[np.argsort(result.sources["p"], kind="stable")[:_PRINTED_SOURCES]]
        note = f"These are the {len(rows)} of {len(result.sources)} with the least p. {note}"
    return [rows, note]


def plain_summary(result: Scanned) -> str:
    facts, found = result.summary, findings_of(result)
    sample = f"{result_text.sample_sentence(result)} {result_text.measure_sentence(result)}"
    formula = "" if is_cases_alone(result) else facts["parameters"]["formula"]
    return result_text.printed(
        [
            f"{formula}\n{sample}",
            " ".join(facts.get("public", {}).get("notes", ())),
            *verdicts(result, found),
            *_printed_sources(result, found),
            *result_text.printed_regions(result, found),
            *caveats(result),
        ]
    )
