"""One fit in sentences and tables, shared by the terminal, Jupyter and report.html."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from kernrisk.plot import result_text
from kernrisk.plot.findings import DIFFUSE, Findings, risk_range
from kernrisk.plot.protocol import Fit
from kernrisk.plot.result_text import baseline as baseline
from kernrisk.plot.result_text import sample_sentence as sample_sentence
from kernrisk.plot.text import count, joined, number, p_value, significant

_PLAIN_ERRORS_SHOWN = 4


def _measure(value: float, unit: str | None, chosen: bool) -> str:
    text = significant(value) if chosen else f"{value:,.10g}"
    return f"{text} {unit}" if unit else text


def has_covariates(result: Fit) -> bool:
    return result_text.is_adjusted(result)


def bandwidth_sentence(result: Fit) -> str:
    """The bandwidths of the paper's model, and any bags that it ran on."""
    facts, parts = result.summary, []
    for axis, (name, word) in enumerate((("bandwidth", "space"), ("time_bandwidth", "time"))):
        if (value := facts[name]) is not None:
            chosen = result.criterion is not None and result.criterion[name].nunique() > 1
            chosen = facts.get("bandwidth_chosen", [chosen] * 2)[axis]
            measure = _measure(value, facts[f"{name}_unit"], chosen)
            how = "cross-validated" + ", mean of the bags" * (facts.get("bags", 1) > 1)
            parts.append(f"{measure} in {word} ({how if chosen else 'as given'})")
    text = f"Bandwidth {' and '.join(parts)}."
    if each := facts["parameters"].get("controls_per_case"):
        text += f" Pooled over {count(facts['bags'], 'bag')} of {count(each, 'control')} a case."
    return text


def choice_sentence(choice: Any) -> str:
    """A `BandwidthChoice` in words."""
    parts = [
        f"{_measure(value, unit, True)} in {word}"
        for value, unit, word in zip(
            (choice.bandwidth, choice.time_bandwidth), choice.units, ("space", "time"), strict=True
        )
        if value is not None
    ]
    text = f"Of {count(len(choice.criterion), 'candidate')}, a bandwidth of {' and '.join(parts)}"
    edge = " It lies on the edge of the search, so a better one may lie beyond."
    return f"{text} has the best cross-validated likelihood.{edge * bool(choice.at_limit)}"


def findings_of(result: Fit) -> Findings:
    facts, times = result.summary, result.surface.indexes.get("time")
    if "relative_risk" in result.surface:
        return result_text.read_findings(result, times)
    # In format 1, the test was made from the refits of the paper's model.
    converged = facts["replicates"] - facts["nonconverged"]
    return result_text.read_findings(result, times, replicates=converged)


def verdicts(result: Fit) -> list[str]:
    found = findings_of(result)
    raised, *lowered = found.verdicts(model=result_text.explanation(result))
    if raised.endswith(DIFFUSE):
        raised = f"{raised} {found.strongest_sentence()}".strip()
    return [raised, *lowered]


def verdict(result: Fit) -> str:
    """What the tests allow one to say."""
    return " ".join(verdicts(result))


def _mapped(result: Fit) -> list[Any]:
    """The values that the leading map shows."""
    if result.areas is not None and result.areas["relative_risk"].notna().any():
        return [result.areas]
    if result.field is None or result.regions is None or "time" in result.surface.dims:
        return [result.surface]
    # A sharp peak may fall between pixels.
    centres = shapely.get_coordinates(shapely.point_on_surface(result.regions.geometry.values))
    return [result.surface, result.field.at(centres / (1000 if result.window.crs else 1))]


def risk_sentence(result: Fit) -> str:
    """The range of the smoothed ratio, and what it is against."""
    if "relative_risk" not in result.surface:
        return "This fit was saved before kernrisk mapped relative risk. Fit it again for that map."
    maps, found = _mapped(result), findings_of(result)
    risks = np.concatenate([np.ravel(one["relative_risk"]) for one in maps])
    if np.isnan(risks).all():
        return "The whole map is withheld."
    where = "Across the areas" if maps[0] is result.areas else "On the map"
    text = (
        f"{where}, the smoothed {found.ratio_name} runs {risk_range(*maps)}, where 1 means "
        f"{baseline(result)}."
    )
    text += " That includes each area's own lasting noise." * bool(found.overdispersion)
    if any(region.relative_risk > np.nanmax(risks) for _, region in found.passing()):
        text += (
            " Smoothing pulls a place with few cases towards its surroundings, so a region's own "
            "ratio can be higher than any on the map."
        )
    return text


def paper_sentence(result: Fit) -> str:
    uses = (
        "gives the coefficients, and a second map"
        if has_covariates(result)
        else "gives a second map"
    )
    return (
        f"The kernel regression of Davies et al. (the paper's model) {uses} that the tests above "
        f"do not use. {bandwidth_sentence(result)}"
        if "relative_risk" in result.surface
        else "The kernel regression of Davies et al. maps an odds multiplier, where 1 is the "
        f"average of its own smooth. {bandwidth_sentence(result)}"
    )


def errors_sentence(result: Fit) -> str:
    """What the coefficients' errors allow for, where the plain ones would mislead."""
    facts = result.summary
    if facts.get("clusters") or not has_covariates(result):
        return ""
    if facts.get("overdispersed"):
        text = "The errors allow for the overdispersion, by a jackknife over areas."
        plain = [
            se for term, se in (facts.get("plain_errors") or {}).items() if term != "Intercept"
        ]
        if not 0 < len(plain) <= _PLAIN_ERRORS_SHOWN or None in plain:
            return text
        return f"{text} Without it they would be {joined([significant(se) for se in plain])}."
    if facts.get("dispersion") is None or not findings_of(result).passing():
        return ""
    return (
        "The errors take the smooth as known. A pattern remains in the map, so they are too small "
        "for a covariate that has a geography of its own."
    )


def slope_name(result: Fit) -> str:
    """Counts against expected ones are Poisson. Every other design is logistic."""
    return "Rate ratio" if result_text.measure_of(result) == "standardised" else "Odds ratio"


def coefficient_rows(result: Fit) -> pd.DataFrame:
    table = result.coefficients
    worded = result.odds_ratios["term"]
    names = [worded.get(row, term) for row, term in table["term"].items()]

    def odds_ratio(row: Any) -> str:
        if row.term == "Intercept":
            return ""
        # A term in small units has a ratio near one, which needs more decimals to show.
        width = np.nan_to_num(row.ci_high - row.ci_low, nan=1, posinf=1) or 1
        decimals = int(np.clip(1 - np.floor(np.log10(width)), 2, 6))
        ratios = np.exp(np.clip([row.estimate, row.ci_low, row.ci_high], -700, 700))
        texts = (number(r, decimals) if 0.1 <= r < 10 else significant(r) for r in ratios)
        return "{} ({} to {})".format(*texts)

    heading = f"{slope_name(result)} (95% CI)"
    logarithm = "Log rate ratio" if slope_name(result) == "Rate ratio" else "Log-odds"
    rows = pd.DataFrame(
        {
            "Term": names,
            heading: [odds_ratio(row) for row in table.itertuples()],
            "p": table["p"].map(p_value),
            logarithm: table["estimate"].map(significant),
            "SE": table["se"].map(significant),
        }
    )
    return rows if has_covariates(result) else rows.drop(columns=heading)


def plain_summary(result: Fit) -> str:
    facts = result.summary
    sample = f"{sample_sentence(result)} {result_text.measure_sentence(result)}"
    return result_text.printed(
        [
            f"{facts['parameters']['formula']}\n{sample}",
            " ".join(facts.get("public", {}).get("notes", ())),
            *verdicts(result),
            *result_text.printed_regions(result, findings_of(result)),
            risk_sentence(result),
            paper_sentence(result),
            coefficient_rows(result) if has_covariates(result) else "",
            errors_sentence(result),
        ]
    )
