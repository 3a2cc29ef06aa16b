"""One fit in sentences and tables, shared by the terminal, Jupyter and report.html."""

from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
import shapely

from kernrisk.plot.findings import Findings, risk_ends
from kernrisk.plot.protocol import Fit
from kernrisk.plot.text import count, number, p_value, significant, tally

_PRINTED_REGIONS = 5


def _measure(value: float, unit: str | None, chosen: bool) -> str:
    text = significant(value) if chosen else f"{value:,.10g}"
    return f"{text} {unit}" if unit else text


def has_covariates(result: Fit) -> bool:
    return bool((result.coefficients["term"] != "Intercept").any())


def baseline(result: Fit) -> str:
    """What a relative risk of 1 means."""
    facts = result.summary
    if facts.get("matched_sets"):
        return (
            "as the matched sets predict"
            if not has_covariates(result)
            else "as matching and covariates predict"
        )
    if has_covariates(result):
        return "as the covariates predict"
    return "the risk of its stratum" if facts["parameters"].get("strata") else "the overall risk"


def sample_sentence(result: Fit) -> str:
    facts = result.summary
    text = count(facts["cases"], "case")
    if facts.get("people"):
        text += f" in a population of {tally(facts['people'])}, from {count(facts['n'], 'row')}"
    else:
        text += f" and {count(facts['n'] - facts['cases'], 'control')}"
    if facts.get("matched_sets"):
        text += f" in {count(facts['matched_sets'], 'matched set')}"
    left_out = facts["rows_left_out"]
    return f"{text}; {count(left_out, 'more row')} left out." if left_out else f"{text}."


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


def _centre(result: Fit, region: Any) -> str:
    """In the user's coordinates, to about a tenth of the region's width, or a pixel if finer."""
    step = min(np.diff(result.surface["x"].values)[0], region.geometry.area**0.5)
    if result.window.crs and max(abs(region.centre_x), abs(region.centre_y)) <= 360:
        step /= 111_000  # metres in a degree
    decimals = max(0, int(np.ceil(-np.log10(step or 1))))
    return f"{region.centre_x:z.{decimals}f}, {region.centre_y:z.{decimals}f}".replace("-", "−")


def findings_of(result: Fit) -> Findings:
    facts, layered = result.summary, "relative_risk" in result.surface

    def place(region: Any) -> str:
        where = f"near ({_centre(result, region)})"
        if found.times is None:
            return where
        period = found.period(region)
        word = "" if isinstance(found.times, pd.DatetimeIndex) else "time "
        return f"{where} {'from' if ' to ' in period else 'at'} {word}{period}"

    found = Findings(
        result.regions,
        result.low_regions,
        facts["global_p"],
        facts.get("global_p_low"),
        facts["replicates"] - (0 if layered else facts["nonconverged"]),
        place,
        result.surface.indexes.get("time"),
    )
    return found


def verdict(result: Fit) -> str:
    """What the tests allow one to say."""
    return " ".join(findings_of(result).verdicts())


def risk_sentence(result: Fit) -> str:
    """The range of the relative risk, and what it is against."""
    if "relative_risk" not in result.surface:
        return "This fit was saved before kernrisk mapped relative risk. Fit it again for that map."
    maps = [result.surface]
    if (
        result.field is not None
        and result.regions is not None
        and "time" not in result.surface.dims
    ):
        # A sharp peak may fall between pixels.
        centres = shapely.get_coordinates(shapely.point_on_surface(result.regions.geometry.values))
        maps.append(result.field.at(centres / (1000 if result.window.crs else 1)))
    text = f"{risk_ends(*maps)}, where 1 means {baseline(result)}."
    highest = np.nanmax(np.concatenate([np.ravel(one["relative_risk"]) for one in maps]))
    if any(region.relative_risk > highest for _, region in findings_of(result).passing()):
        text += " The map is smoothed, so it understates a small region."
    return text


def paper_sentence(result: Fit) -> str:
    return (
        "The paper's model (Davies et al.) maps an odds multiplier, where 1 is the average of its "
        f"own smooth. {bandwidth_sentence(result)}"
    )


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

    rows = pd.DataFrame(
        {
            "Term": names,
            "Odds ratio (95% CI)": [odds_ratio(row) for row in table.itertuples()],
            "p": table["p"].map(p_value),
            "Log-odds": table["estimate"].map(significant),
            "SE": table["se"].map(significant),
        }
    )
    return rows if has_covariates(result) else rows.drop(columns="Odds ratio (95% CI)")


def region_rows(result: Fit, most: int) -> pd.DataFrame:
    """The strongest regions that pass the test, in each direction; no rows if there are none."""
    return findings_of(result).table(most, centre=partial(_centre, result))


def _columns(table: pd.DataFrame) -> str:
    """Two spaces apart, since headings and cells hold single ones."""
    widths = [1 + max(len(str(cell)) for cell in (name, *table[name])) for name in table]
    return table.astype(str).to_string(index=False, col_space=widths)


def plain_summary(result: Fit) -> str:
    parts = [
        f"{result.summary['parameters']['formula']}\n{sample_sentence(result)}",
        fill(f"{risk_sentence(result)} {verdict(result)}", 100),
    ]
    if len(regions := region_rows(result, _PRINTED_REGIONS)):
        parts.append(_columns(regions))
    parts.append(fill(paper_sentence(result), 100))
    if has_covariates(result):
        parts.append(_columns(coefficient_rows(result)))
    # Consoles in a legacy code page cannot print the typographic signs.
    return "\n\n".join(parts).translate(str.maketrans({"−": "-", "²": "2", "–": "-", "∞": "inf"}))
