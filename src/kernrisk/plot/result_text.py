"""The sentences that a fit and a scan share: the sample, what 1 means, and the regions."""

from collections.abc import Iterable
from functools import partial
from itertools import combinations
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
import shapely

from kernrisk.plot.area_text import areas_of, lone_excesses, memberships, some_names
from kernrisk.plot.contours import passes
from kernrisk.plot.findings import Findings, Overdispersion, expected_cases, is_trend, ratio
from kernrisk.plot.geometry import longer_side
from kernrisk.plot.protocol import Tested
from kernrisk.plot.text import count, significant, tally

_PRINTED_REGIONS, _PRINTED_AREAS, _AREAS_IN_A_SENTENCE = 5, 30, 3
_COMPARED_REGIONS = 12
_METRES_A_DEGREE = 111_000
_WIDTH = 100
# Outside these, what was given as expected is more likely person-time, and the ratio a rate.
_LIKELY_RATIOS = 0.2, 5
# Consoles in a legacy code page cannot print the typographic signs.
_PLAIN_SIGNS = str.maketrans({"−": "-", "²": "2", "–": "-", "∞": "inf", "≤": "<=", "≥": ">="})


def measure_of(result: Tested) -> str:
    """Before format 3, every ratio was one of odds."""
    return result.summary.get("measure", "odds")


def is_adjusted(result: Tested) -> bool:
    """Whether the formula has covariates."""
    coefficients = getattr(result, "coefficients", None)
    terms = result.summary.get("term_labels", ()) if coefficients is None else coefficients["term"]
    return any(term != "Intercept" for term in terms)


def _stratified_by(result: Tested) -> str | None:
    parameters = result.summary["parameters"]
    if parameters.get("strata"):
        return "stratum"
    return "period" if parameters.get("time_trend") == "removed" else None


def baseline(result: Tested) -> str:
    """What a ratio of 1 means."""
    if measure_of(result) == "cases":
        return "a place's usual share of the cases"
    if result.summary.get("matched_sets"):
        both = "what matching and covariates predict"
        return both if is_adjusted(result) else "what the matched sets predict"
    if is_adjusted(result):
        return "what the covariates predict"
    measure = measure_of(result)
    word = "average" if measure == "standardised" else measure
    if group := _stratified_by(result):
        return f"the {word} of its {group}"
    return "the study's own average" if measure == "standardised" else f"the overall {word}"


def explanation(result: Tested) -> str:
    """What the test sets the cases against, to follow "more than"."""
    if is_adjusted(result):
        return "the covariates explain"
    return "chance would explain" + " within the matched sets" * bool(
        result.summary.get("matched_sets")
    )


def sample_sentence(result: Tested) -> str:
    facts, areas = result.summary, result.areas
    text, source = count(facts["cases"], "case"), count(facts["n"], "row")
    if facts.get("censored"):
        text = f"About {text}"
    if areas is not None:
        places = count(areas["area"].nunique(), "area")
        source = places if areas["area"].nunique() == facts["n"] else f"{source} for {places}"
    if measure_of(result) == "cases":
        text += ", with no controls or population" + f", from {source}" * (areas is not None)
    elif measure_of(result) == "standardised":
        text += f", from {source}"
    elif facts.get("people") and facts.get("measure") == "odds":
        text += f" and {count(facts['people'] - facts['cases'], 'control')}, from {source}"
    elif facts.get("people"):
        timed = facts["parameters"].get("time") and not facts["parameters"].get("bags")
        people = f"{tally(facts['people'])}{' (summed over the periods)' if timed else ''}"
        text += f" in a population of {people}, from {source}"
    else:
        text += f" and {count(facts['n'] - facts['cases'], 'control')}"
    if facts.get("matched_sets"):
        text += f" in {count(facts['matched_sets'], 'matched set')}"
    if facts.get("censored"):
        text += f"; the count is suppressed in {count(facts['censored'], 'row')}"
    left_out = facts["rows_left_out"]
    return f"{text}; {count(left_out, 'more row')} left out." if left_out else f"{text}."


def measure_sentence(result: Tested) -> str:
    """What kind of ratio all of them are, where that needs saying."""
    overall = result.summary.get("overall_ratio")
    if measure_of(result) == "odds":
        return (
            "Relative risk is measured here by odds ratios, which are near ratios of risks only "
            "if the outcome is rare in the population."
        )
    if measure_of(result) != "standardised" or overall is None:
        return ""
    if not _LIKELY_RATIOS[0] < overall < _LIKELY_RATIOS[1]:
        rate = significant(overall)
        level = f"Overall there are {rate} cases for each unit of expected counts or person-time"
    else:
        stated = expected_cases(result.summary["cases"] / overall)
        level = f"The expected counts add up to {stated}, so the overall ratio is {ratio(overall)}"
    return (
        f"{level}. That level is taken out, so 1 on the map and in a region stands for "
        "the study's own level, not an external standard."
    )


def centre_of(result: Tested, region: Any) -> str:
    """In the user's coordinates, to about a tenth of the region's width or finer."""
    step = min(longer_side(result.window.iloc[0]) / 128, region.geometry.area**0.5 or np.inf)
    if result.window.crs and max(abs(region.centre_x), abs(region.centre_y)) <= 360:
        step /= _METRES_A_DEGREE
    decimals = max(0, int(np.ceil(-np.log10(step or 1))))
    return f"{region.centre_x:z.{decimals}f}, {region.centre_y:z.{decimals}f}".replace("-", "−")


def read_findings(result: Tested, times: pd.Index | None, **particulars: Any) -> Findings:
    """`particulars` are fields of `Findings` that the summary does not give."""
    facts = result.summary

    def place(region: Any) -> str:
        where = f"near ({centre_of(result, region)})"
        if names := areas_of(region):
            coded = names[0][0].isdigit() or names[0][-1].isdigit()
            listed = f"area{'s' * (len(names) > 1)} " * coded + some_names(names, len(names))
            few = len(names) <= _AREAS_IN_A_SENTENCE
            where = f"in {listed if few else count(len(names), 'area')}"
        if times is None:
            return where
        period = found.period(region)
        if not (isinstance(times, pd.DatetimeIndex) or found.counts_years):
            return f"{where} {'from' if ' to ' in period else 'at'} time {period}"
        word = "from" if " to " in period else "on" if period.count(" ") > 1 else "in"
        return f"{where} {word} {period}"

    noise, surveillance = None, facts["parameters"].get("recent") is not None
    if facts.get("overdispersed") and facts.get("global_p_overdispersed") is not None:
        noise = Overdispersion(
            facts["dispersion"],
            facts["global_p_overdispersed"],
            facts.get("global_p_low_overdispersed"),
            facts["test_replicates_overdispersed"],
            decides=not surveillance,
        )
    hidden = facts.get("public", {}).get("withheld", {})
    given = {
        "global_p_low": facts.get("global_p_low"),
        "replicates": facts.get("test_replicates") or facts["replicates"],
        "measure": measure_of(result),
        "censored": bool(facts.get("censored")),
        "neighbours_p": None if surveillance else facts.get("global_p_overdispersed"),
        "withheld": {"raised": hidden.get("regions", 0), "lowered": hidden.get("low_regions", 0)},
    }
    found = Findings(
        result.regions,
        result.low_regions,
        facts["global_p"],
        place=place,
        times=times,
        overdispersion=noise,
        **given | particulars,
    )
    return found


def _overlap_note(found: Findings) -> str:
    """How the cases are counted where regions that pass share both ground and time."""
    kinds = set()
    for (way, one), (other_way, other) in combinations(found.passing()[:_COMPARED_REGIONS], 2):
        apart = found.times is not None and (one.end < other.start or other.end < one.start)
        if not apart and (shape := getattr(one, "geometry", None)) is not None:
            shared = shapely.intersection(*shapely.make_valid([shape, other.geometry])).area
            if shared > 0.05 * min(shape.area, other.geometry.area):
                kinds.add(way == other_way)
    text = " Where regions of one kind overlap, a record counts only in the strongest."
    both = " Where a low region overlaps a raised one, the records there count in both."
    return text * (True in kinds) + both * (False in kinds)


def regions_note(found: Findings) -> str:
    """How to read the table of regions."""
    text = (
        "A region is picked because it is extreme, so its ratio and interval overstate the "
        "difference."
    )
    if found.measure == "odds" and hasattr(found.regions, "relative_risk"):
        text += " Its expected cases are those that its own controls would lead one to expect."
    text += _overlap_note(found)
    if found.overdispersion and found.overdispersion.decides:
        text += " The regions, p-values and intervals allow for the overdispersion."
    elif found.overdispersion:
        text += (
            " The regions' p-values do not allow for the overdispersion, since an outbreak in one "
            "area would pass for such noise."
        )
    if any(is_trend(region) for _, region in found.passing()):
        text += ' To take the overall trend out, use time_trend="removed" (--time-trend removed).'
    return text


def _columns(table: pd.DataFrame) -> str:
    """Two spaces apart, since headings and cells hold single ones."""
    table = table.map(lambda cell: str(cell).translate(_PLAIN_SIGNS))
    widths = [1 + max(len(cell) for cell in (name, *table[name])) for name in table]
    return table.to_string(index=False, col_space=widths)


def printed_regions(result: Tested, found: Findings) -> list[str | pd.DataFrame]:
    """The strongest regions that pass, the areas that they hold, and how to read them."""
    table = found.table(_PRINTED_REGIONS, centre=partial(centre_of, result))
    noisy = found.overdispersion and found.overdispersion.decides and passes(found.global_p)
    lone = lone_excesses(result.areas, _PRINTED_REGIONS) if noisy else ""
    if table.empty:
        return [lone]
    more = len(found.passing()) - len(table)
    rest = f"The tables of regions hold {more} more that pass. " * bool(more)
    members = "\n".join(memberships(found, _PRINTED_REGIONS, _PRINTED_AREAS))
    return [table, members, rest + regions_note(found), lone]


def printed(parts: Iterable[str | pd.DataFrame]) -> str:
    """Paragraphs and tables, for a terminal."""

    def paragraph(text: str) -> str:
        # A p-value stays on one line.
        text = text.translate(_PLAIN_SIGNS).replace("p = ", "p\0=\0").replace("p <= ", "p\0<=\0")
        lines = (fill(line, _WIDTH, break_on_hyphens=False) for line in text.splitlines())
        return "\n".join(lines).replace("\0", " ")

    blocks = (paragraph(p.strip()) if isinstance(p, str) else _columns(p) for p in parts)
    return "\n\n".join(filter(None, blocks)).translate(_PLAIN_SIGNS)
