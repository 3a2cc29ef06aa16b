"""One fit in sentences and tables, shared by the terminal and report.html."""

from textwrap import fill
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from kernrisk.plot.contours import ALPHA
from kernrisk.plot.geometry import time_labels
from kernrisk.plot.text import number, p_value
from kernrisk.results.fit import FitResult

_PRINTED_REGIONS = 3


def significant(value: float, digits: int = 3) -> str:
    """A number of any size to a few significant digits, with a true minus sign."""
    if value != 0 and not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    size = int(np.floor(np.log10(abs(value)))) if value else 0
    return number(value, max(0, digits - 1 - size))


def _measure(value: float, unit: str | None, chosen: bool) -> str:
    text = significant(value) if chosen else f"{value:,g}"
    return f"{text} {unit}" if unit else text


def sample_sentence(result: FitResult) -> str:
    facts = result.summary
    text = f"{facts['cases']:,} cases and {facts['n'] - facts['cases']:,} controls"
    left_out = facts["rows_left_out"]
    return f"{text}; {left_out:,} more left out." if left_out else f"{text}."


def bandwidth_sentence(result: FitResult) -> str:
    parts = []
    for name, word in (("bandwidth", "space"), ("time_bandwidth", "time")):
        if (value := result.summary[name]) is not None:
            chosen = result.criterion is not None and result.criterion[name].nunique() > 1
            measure = _measure(value, result.summary[f"{name}_unit"], chosen)
            parts.append(f"{measure} in {word} ({'cross-validated' if chosen else 'as given'})")
    return f"Bandwidth {' and '.join(parts)}."


def verdict(result: FitResult) -> str:
    """What the global test allows one to say."""
    valid = result.summary["replicates"] - result.summary["nonconverged"]
    if result.global_p is None or result.regions is None:
        return "No Monte Carlo refits were made, so the map is descriptive and nothing is tested."
    test = f"global p = {result.global_p:.2g}, from {valid:,} refits"
    if 1 / (valid + 1) > ALPHA:
        return f"The refits are too few to reject at the 5% level ({test}). Use 199 or more."
    if result.global_p > ALPHA:
        opening = f"No peak is higher than chance would give somewhere on the map ({test})."
    else:
        opening = f"Risk is raised somewhere, beyond what the formula explains ({test})."
    if result.regions.empty:
        return opening
    count, surviving = len(result.regions), int((result.regions["cluster_p"] <= ALPHA).sum())
    return (
        f"{opening} Pointwise exceedance marks {count} region{'s' * (count > 1)}, of which "
        f"{surviving or 'none'} {'have' if surviving > 1 else 'has'} a cluster p of 0.05 or less."
    )


def coefficient_rows(result: FitResult) -> pd.DataFrame:
    table = result.coefficients

    def ratio(row: Any) -> str:
        if row.Index == 0:
            return ""
        # A term in small units has a ratio near one, which needs more decimals to show.
        decimals = int(np.clip(1 - np.floor(np.log10(row.ci_high - row.ci_low)), 2, 6))
        ratios = np.exp(np.clip([row.estimate, row.ci_low, row.ci_high], -700, 700))
        texts = (number(r, decimals) if 0.1 <= r < 10 else significant(r) for r in ratios)
        return "{} ({} to {})".format(*texts)

    rows = pd.DataFrame(
        {
            "Term": table["term"],
            "Odds ratio (95% CI)": [ratio(row) for row in table.itertuples()],
            "p": table["p"].map(p_value),
            "Log-odds": table["estimate"].map(significant),
            "SE": table["se"].map(significant),
        }
    )
    return rows if len(rows) > 1 else rows.drop(columns="Odds ratio (95% CI)")


def listed_regions(result: FitResult, most: int) -> gpd.GeoDataFrame:
    """The strongest regions. One that holds no case is extrapolation, unless it passes a test."""
    regions = result.regions
    assert regions is not None
    passes = (regions["cluster_p"] <= ALPHA) | (regions["familywise_p"] <= ALPHA)
    return regions[(regions["observed"] > 0) | passes].head(most)


def region_rows(result: FitResult, most: int) -> pd.DataFrame:
    """The strongest regions; no rows if there are none."""
    if result.regions is None or (regions := listed_regions(result, most)).empty:
        return pd.DataFrame()
    rows = {
        "Region": regions["region"],
        "Cluster p": regions["cluster_p"].map(p_value),
        "Peak p": regions["familywise_p"].map(p_value),
        "Observed": regions["observed"].map("{:,}".format),
        "Expected": [number(value, 1) for value in regions["expected"]],
        "Peak multiplier": regions["peak_odds_multiplier"].map(significant),
        "Area, km²" if regions.crs else "Area": regions["area"].map(significant),
        "Centre (x, y)": _centres(regions, float(result.surface["x"][1] - result.surface["x"][0])),
    }
    if "states" in regions:
        rows["States"] = regions["states"]
    if "start" in regions:
        times = result.surface.indexes["time"]
        labels = np.array(time_labels(times))
        start, end = (
            labels[times.get_indexer(regions[edge], method="nearest")] for edge in ("start", "end")
        )
        rows["Period"] = [a if a == b else f"{a} to {b}" for a, b in zip(start, end, strict=True)]
    return pd.DataFrame(rows)


def _centres(regions: gpd.GeoDataFrame, pixel: float) -> list[str]:
    """In the user's coordinates, to about a pixel."""
    centres = regions[["centre_x", "centre_y"]].to_numpy()
    if regions.crs and np.abs(centres).max() <= 360:
        pixel /= 111_000  # metres in a degree
    decimals = max(0, int(np.ceil(-np.log10(pixel))))
    return [f"{x:z.{decimals}f}, {y:z.{decimals}f}".replace("-", "−") for x, y in centres]


def plain_summary(result: FitResult) -> str:
    parts = [
        result.summary["parameters"]["formula"],
        fill(f"{sample_sentence(result)} {bandwidth_sentence(result)}", 100),
        coefficient_rows(result).to_string(index=False),
        fill(verdict(result), 100),
    ]
    if len(regions := region_rows(result, _PRINTED_REGIONS)):
        parts.append(regions.to_string(index=False))
    # Consoles in a legacy code page cannot print the typographic signs.
    return "\n\n".join(parts).translate(str.maketrans("−²", "-2"))
