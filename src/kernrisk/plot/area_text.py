"""Results by area, in words and as a table."""

from typing import Any

import pandas as pd

from kernrisk.plot.findings import Findings, expected_cases, ratio, with_interval
from kernrisk.plot.geometry import time_labels
from kernrisk.plot.text import MISSING, joined, number, tally


def area_labels(areas: pd.DataFrame) -> pd.Series:
    """Each row's name, with its code where names repeat, or else its code."""
    codes = areas["area"].astype(str)
    if "name" not in areas:
        return codes
    names = areas["name"].astype("string").fillna(codes)
    shared = codes.groupby(names).transform("nunique") > 1
    return names.where(~shared, names + " (" + codes + ")").astype(str)


def areas_of(region: Any) -> list[str]:
    names = getattr(region, "areas", None)
    return names.split("; ") if isinstance(names, str) and names else []


def some_names(names: list[str], most: int) -> str:
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most:,} more"]
    # A name such as "Cook, IL" would run into the next.
    return "; ".join(names) if any("," in name for name in names) else joined(names)


def lone_excesses(areas: pd.DataFrame | None, most: int) -> str:
    """The areas that are raised by themselves, which a test of neighbours passes over."""
    if areas is None or "period" in areas or "relative_risk_low" not in areas:
        return ""
    lone = areas.assign(label=area_labels(areas))[areas["region"].isna()]
    lone = lone[lone["relative_risk_low"] > 1].sort_values("relative_risk_low", ascending=False)
    if lone.empty:
        return ""
    named = [f"{row.label}, {with_interval(row)}" for row in lone[:most].itertuples()]
    named += [f"{len(lone) - most:,} more"] * (len(lone) > most)
    return (
        f"Outside any region, these areas have a 95% interval above 1: {'; '.join(named)}. "
        "Those intervals do not allow for the search of all areas."
    )


def memberships(found: Findings, regions: int, most: int) -> list[str]:
    """Which areas the strongest `regions` in each direction hold, or the first of over `most`."""
    return [
        f"Region {region.label}: {some_names(names, most if len(names) <= most else most // 3)}."
        for _, table in found.tables()
        for region in table[:regions].itertuples()
        if (names := areas_of(region))
    ]


def _probability(value: float) -> str:
    return ">0.99" if value > 0.99 else "<0.01" if value < 0.01 else number(value)


def area_rows(areas: pd.DataFrame, found: Findings, most: int) -> pd.DataFrame:
    """Those in regions first, then by their smoothed risk, or without one by their own ratio."""
    smoothed = "relative_risk" in areas and areas["relative_risk"].notna().any()
    order = ["region", "relative_risk" if smoothed else "ratio"]
    areas = pd.DataFrame(areas).assign(label=area_labels(areas))
    shown = areas.sort_values(order, ascending=[True, False], kind="stable")[:most]
    table = {"Area": list(shown["label"])}
    if "period" in areas:
        table["Period"] = time_labels(shown["period"], like=areas["period"].unique())

    def cells(name: str, word: Any) -> list[str]:
        return [MISSING if pd.isna(value) else word(value) for value in shown[name]]

    table |= {"Cases": cells("observed", tally), "Expected": cells("expected", expected_cases)}
    if "observed_low" in areas:  # A suppressed count is known to lie between two bounds.
        bounds = zip(cells("observed_low", tally), cells("observed_high", tally), strict=True)
        table["Cases"] = [low if low == high else f"{low} to {high}" for low, high in bounds]
    table["Raw ratio"] = cells("ratio", ratio)
    if smoothed:
        heading = f"Smoothed {found.ratio_name} (95% interval)"
        table[heading] = [with_interval(row) for row in shown.itertuples()]
        table["Probability above 1"] = cells("probability_raised", _probability)
    if shown["region"].notna().any():
        table["Region"] = ["" if pd.isna(n) else str(int(n)) for n in shown["region"]]
    return pd.DataFrame(table)
