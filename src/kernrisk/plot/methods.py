"""A methods paragraph made from a result's own settings, with the works that it cites."""

from collections.abc import Iterator
from typing import NamedTuple

from kernrisk.plot import fit_text, result_text, scan_text
from kernrisk.plot.findings import Findings
from kernrisk.plot.protocol import Fit, Scanned, Tested
from kernrisk.plot.text import count, distance, joined, number, spelled

_NO_ALLOWANCE = (
    "and the scan made no allowance for it, since a likelihood ratio test did not establish that "
    "areas have noise of their own."
)
# Each is listed if the paragraph cites it by its key.
_REFERENCES = {
    "Clopper and Pearson 1934": "Clopper CJ, Pearson ES (1934). The use of confidence or fiducial "
    "limits illustrated in the case of the binomial. Biometrika 26, 404–413.",
    "Davies et al. 2026": "Davies TM, Desjardins MR, Hohl A, Wu G (2026). Orthogonalized kernel "
    "regression for spatial and spatio-temporal residual risk: application to school shootings in "
    "the contiguous United States. arXiv:2605.30607.",
    "Dempster et al. 1977": "Dempster AP, Laird NM, Rubin DB (1977). Maximum likelihood from "
    "incomplete data via the EM algorithm. Journal of the Royal Statistical Society B 39, 1–38.",
    "Dwass 1957": "Dwass M (1957). Modified randomization tests for nonparametric hypotheses. "
    "Annals of Mathematical Statistics 28, 181–187.",
    "Gangnon and Clayton 2001": "Gangnon RE, Clayton MK (2001). A weighted average likelihood "
    "ratio test for spatial clustering of disease. Statistics in Medicine 20, 2977–2987.",
    "Hill 1975": "Hill BM (1975). A simple general approach to inference about the tail of a "
    "distribution. Annals of Statistics 3, 1163–1174.",
    "Kulldorff 1997": "Kulldorff M (1997). A spatial scan statistic. Communications in "
    "Statistics: Theory and Methods 26, 1481–1496.",
    "Kulldorff 2001": "Kulldorff M (2001). Prospective time periodic geographical disease "
    "surveillance using a scan statistic. Journal of the Royal Statistical Society A 164, 61–72.",
    "Kulldorff et al. 2005": "Kulldorff M, Heffernan R, Hartman J, Assunção R, Mostashari F "
    "(2005). A space–time permutation scan statistic for disease outbreak detection. PLoS "
    "Medicine 2, e59.",
    "Mantel and Haenszel 1959": "Mantel N, Haenszel W (1959). Statistical aspects of the analysis "
    "of data from retrospective studies of disease. Journal of the National Cancer Institute 22, "
    "719–748.",
    "Wang et al. 2020": "Wang G, Sarkar A, Carbonetto P, Stephens M (2020). A simple new approach "
    "to variable selection in regression, with application to genetic fine mapping. Journal of "
    "the Royal Statistical Society B 82, 1273–1300.",
}


class Methods(NamedTuple):
    text: str
    references: list[str]


def paragraph(result: Tested, sample: str, *sentences: str) -> Methods:
    version = result.summary["versions"].get("kernrisk", "")
    opening = f"The data were {sample[0].lower()}{sample[1:]} They were analysed with kernrisk"
    text = " ".join(filter(None, [f"{opening} {version}".strip() + ".", *sentences]))
    return Methods(text, [entry for key, entry in _REFERENCES.items() if key in text])


def baseline_sentences(result: Tested) -> Iterator[str]:
    """Where the expected cases come from."""
    facts, parameters = result.summary, result.summary["parameters"]
    kind = "a logistic regression"
    if facts.get("matched_sets"):
        kind = "a conditional logistic regression within the matched sets"
    elif facts["measure"] == "standardised":
        kind = "a Poisson regression, offset by the log of the given expected counts"
    elif facts["measure"] == "risk":
        kind = "a binomial regression with the logit link"
    levels = f", and a level for each value of {s}" if (s := parameters.get("strata")) else ""
    if parameters.get("time_trend") == "removed":
        levels += ", and the overall trend in time removed"
    formula = parameters["formula"]
    yield f"Expected cases came from {kind} ({formula}), with no spatial term{levels}."
    if facts.get("censored"):
        yield (
            "Suppressed counts were taken as censored: the covariates were fitted to the censored "
            "likelihood by EM (Dempster et al. 1977), and each such count was then drawn from "
            "that fit, within its range."
        )


def scan_sentences(result: Tested, found: Findings, windows: str, null: str = "") -> Iterator[str]:
    """The test, through `windows`. Its replicates `null`: by default, they follow the formula."""
    facts, unit = result.summary, result.summary["parameters"].get("unit")
    if not null:
        within = " within each matched set" * bool(facts.get("matched_sets"))
        null = f"reassigned the cases{within} under that regression, given their number"
    null += f", moving together the cases of each {unit}" * bool(unit)
    yield (
        f"Clustering was tested by a scan (Kulldorff 1997) through {windows}. The statistic was a "
        "weighted average of the windows' likelihood ratios, not their maximum (compare Gangnon "
        f"and Clayton 2001). It was ranked among {found.replicates:,} Monte Carlo replicates "
        f"(Dwass 1957; seed {facts['parameters'].get('seed', 0)}) that {null}."
    )
    sides = "raised risk" if found.global_p_low is None else "each of raised and lowered risk"
    yield (
        "Each region's own part of the statistic was ranked among the same replicates, so that "
        f"with no clustering the chance that any region passes is at most 5% for {sides}."
    )
    if noise := found.overdispersion:
        yield (
            "The counts were overdispersed (Pearson's dispersion by area "
            f"{number(noise.dispersion)}), so a second test permuted standardised residuals among "
            f"areas of like size, in {count(noise.replicates, 'replicate')}."
            + " The regions and their p-values are those of this test."
            * noise.decides
        )
    elif facts.get("dispersion") is not None:
        yield (
            f"Pearson's dispersion by area, after smoothing, was {number(facts['dispersion'])}, "
            + ("which the replicates allow for." if unit else _NO_ALLOWANCE)
        )
    if found.passing():
        widened = bool(unit or (noise and noise.decides))
        own = (
            "odds ratio is pooled over its records (Mantel and Haenszel 1959)"
            if found.measure == "odds"
            else "ratio is its cases over those expected"
        )
        yield (
            f"A region's {own}, with an interval from exact binomial limits (Clopper and Pearson "
            f"1934){', widened for the overdispersion,' * widened} that does not allow for "
            "the region's selection."
        )


def _windows(result: Tested, timed: bool) -> str:
    """Those of a fit are those of a scan with no options."""
    facts, asked = result.summary, result.summary["parameters"]
    near, within = asked.get("near"), asked.get("within")
    lasting = asked.get("lasting") is not False and not asked.get("recent")
    lasting &= facts["measure"] != "cases"
    text = "circles" + " and ellipses" * (lasting and asked.get("shape") != "circles")
    share = asked.get("max_share") or (0.5 if not near else 1 if within else 0.1)
    limits = [f"held up to {100 * share:g}% of the expected cases"] * (share < 1)
    limits += (
        [f"reached up to {distance(within)} {facts['distance_unit'] or 'units'}"] if within else []
    )
    if near:
        text = f"circles about {spelled(len(near))} given place{'s' * (len(near) > 1)}"
    text += f" that {joined(limits)}" * bool(limits)
    if not timed:
        return text
    unit = "days" if facts.get("time_unit") else "time units"
    if recent := asked.get("recent"):
        periods = f"in periods of up to {recent:g} {unit} that lasted to the last date"
        periods += " (Kulldorff 2001)"
    elif longest := asked.get("max_duration"):
        periods = f"in periods of up to {longest:g} {unit}, and half of the time at most"
    else:
        periods = "in periods of up to half of the time"
    if shortest := asked.get("min_duration"):
        periods += f", with a least duration of {shortest:g}"
    return (
        f"{text}, over the whole time and, as circles, {periods}"
        if lasting
        else f"{text}, {periods}"
    )


def _map_sentence(result: Tested, timed: bool) -> str:
    parts = [
        f"quadratic B-splines at several scales{' in space and time' * timed}",
        "possible hot or cold spots",
        *["independent noise in each area"] * (result.summary.get("dispersion") is not None),
    ]
    ratio = "log rate" if result.summary["measure"] == "standardised" else "log odds"
    text = (
        f"For smoothing, the remaining {ratio} ratio was modelled as the sum of {joined(parts)}. "
        "All had normal priors. The variances of all but the spots were set at their posterior "
        "mode, and their uncertainty was not carried forward. Each spot was averaged over its "
        "possible places and shapes, and over its absence (after Wang et al. 2020). Estimates are "
        "posterior means on the log scale, with pointwise 95% credible intervals, by Laplace's "
        "approximation within that mixture."
    )
    return text + " Its odds ratios were converted to ratios of risks." * (
        result.summary["measure"] == "risk"
    )


def _coefficient_sentences(result: Fit) -> Iterator[str]:
    facts, parameters = result.summary, result.summary["parameters"]
    if not fit_text.has_covariates(result):
        return
    slopes = f"{fit_text.slope_name(result)}s of the covariates"
    if facts.get("matched_sets"):
        yield f"{slopes} are those of the conditional likelihood."
    else:
        smooth = "orthogonal to them" if parameters["method"] == "orthogonal" else "unrestricted"
        bandwidth = fit_text.bandwidth_sentence(result).replace("Bandwidth", "Its bandwidth was", 1)
        yield (
            f"{slopes} come from a kernel regression (Davies et al. 2026) whose smooth was "
            f"{smooth}. {bandwidth}"
        )
    if facts.get("clusters") or facts.get("overdispersed"):
        groups = f"the values of {parameters['cluster']}" if facts.get("clusters") else "areas"
        yield f"Their standard errors come from a jackknife over {groups}."


def of_fit(result: Fit, found: Findings) -> Methods | None:
    """None for a fit of an earlier release, whose methods were not these."""
    if "measure" not in result.summary:
        return None
    timed = found.times is not None
    test = [] if found.global_p is None else scan_sentences(result, found, _windows(result, timed))
    return paragraph(
        result,
        result_text.sample_sentence(result),
        *baseline_sentences(result),
        _map_sentence(result, timed),
        *test,
        *_coefficient_sentences(result),
    )


def of_scan(result: Scanned, found: Findings) -> Methods:
    facts, timed, null = result.summary, found.times is not None, ""
    if scan_text.is_cases_alone(result):
        strata = facts["parameters"].get("strata")
        within = f" within each value of {strata}" * bool(strata)
        null = f"shuffled the cases' dates{within}, and kept their places"
        sentences = [
            f"Expected cases came from the totals of each place and of each time{within}, as in "
            "the space–time permutation model (Kulldorff et al. 2005)."
        ]
    else:
        sentences = list(baseline_sentences(result))
    sentences += scan_sentences(result, found, _windows(result, timed), null)
    if scan_text.is_recent(result):
        sentences.append(
            f"The last date was {scan_text.last_date(result)}. A recurrence interval is the time "
            f"between analyses, {scan_text.duration(result, facts['step'])}, over the p-value."
        )
        floor = 1 / (found.replicates + 1)
        if facts["least_p"] < floor and min(facts["global_p"], facts["global_p_low"]) < 10 * floor:
            sentences.append(
                "A p-value that fewer than ten replicates reached came from a Pareto tail, fitted "
                "to the largest of them (Hill 1975)."
            )
    if "relative_risk" in getattr(result.areas, "columns", ()):
        sentences.append(_map_sentence(result, timed))
    return paragraph(result, result_text.sample_sentence(result), *sentences)
