"""A scan's own tables, with steps of time and bands of distance pooled until none is small."""

from typing import Any

import numpy as np
import pandas as pd

from kernrisk.results.small_counts import pooled_runs

_DIRECTIONS = {"high": "regions", "low": "low_regions"}
_LIMITS = ["relative_risk_low", "relative_risk_high"]
_EFFECT = ["observed", "expected", "relative_risk", *_LIMITS]


def public_tables(
    result: Any, regions: dict[str, Any], least: int, areas_withheld: bool
) -> tuple[dict[str, Any], list[str]]:
    """The tables, for the `regions` that are shown, and the notes that say what was done."""
    tables, notes = {}, []
    if result.series is not None and not areas_withheld:
        tables["series"] = _series(result.series, regions, least)
        notes.append(
            f"Steps of time are pooled until each holds {least} cases. The time before or after a "
            "region's period is left out if it holds fewer."
        )
    if (sources := result.sources) is not None:
        withheld = (sources["observed"] < least) | areas_withheld
        blanked = {name: sources[name].astype(float).mask(withheld) for name in _EFFECT}
        tables["sources"] = sources.assign(**blanked, reach=_roughly(sources["reach"]))
        shown = result.by_distance["source"].isin(sources["source"][~withheld])
        tables["by_distance"] = _bands(result.by_distance[shown], least)
        notes.append(
            f"A source with fewer than {least} cases in its reach has no counts. Bands of distance "
            f"are pooled until each holds {least}, and a pooled band has no interval."
        )
    if notes or result.series is not None:
        sums = "Counts by time and by distance are left out, since they would tell withheld areas."
        notes = [sums] if areas_withheld else notes
    return tables, notes


def _roughly(distances: pd.Series) -> pd.Series:
    """Two digits, since the edge of a band is the distance to some record."""
    return distances.map(lambda distance: float(f"{distance:.2g}")).astype(float)


def _pooled(table: pd.DataFrame, by: list[Any], least: int, **how: str) -> pd.DataFrame:
    """Runs of rows, with their number as `rows`. A group with too few cases in all is dropped."""
    groups = table.groupby(by, sort=False)
    runs = groups["observed"].transform(lambda counts: pooled_runs(counts.to_numpy(), least))
    pools = table.groupby([groups.ngroup().to_numpy(), runs.to_numpy()])
    rules = dict.fromkeys(table, "first") | {"observed": "sum", "expected": "sum"} | how
    pooled = pools.agg(rules).assign(rows=pools.size())
    return pooled[pooled["observed"] >= least].reset_index(drop=True)


def _series(series: pd.DataFrame, regions: dict[str, Any], least: int) -> pd.DataFrame:
    shown = np.zeros(len(series), bool)
    for direction, name in _DIRECTIONS.items():
        shown |= (series["direction"] == direction) & series["region"].isin(regions[name]["region"])
    series = series[shown]
    # No pool crosses the ends of a region's period, or its count would give the rest of the pool.
    spells = (series["during"] != series["during"].shift()).cumsum()
    return _pooled(series, ["direction", "region", spells], least).rename(columns={"rows": "steps"})


def _bands(bands: pd.DataFrame, least: int) -> pd.DataFrame:
    pooled = _pooled(bands, ["source"], least, distance_to="last")
    several = pooled.pop("rows") > 1
    ratio = pooled["relative_risk"].mask(several, pooled["observed"] / pooled["expected"])
    limits = {name: pooled[name].mask(several) for name in _LIMITS}
    edges = {name: _roughly(pooled[name]) for name in ("distance_from", "distance_to")}
    return pooled.assign(relative_risk=ratio, **limits, **edges)
