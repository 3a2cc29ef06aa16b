"""Tables of records, areas and regions in the user's terms. They need no fit of the paper's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from kernrisk.geo.states import states_under
from kernrisk.inputs.time.periods import number_periods

if TYPE_CHECKING:
    from kernrisk.inputs.records import Records
    from kernrisk.model.risk.posterior import Posterior

# Times that the areas do not share are run together into this many periods.
_MOST_PERIODS = 12


def map_window(records: Records) -> gpd.GeoSeries:
    return gpd.GeoSeries([_in_map_units(records.window, records)], crs=records.plane.crs)


def record_table(
    records: Records, columns: Mapping[str, np.ndarray], region_of_record: np.ndarray | None
) -> pd.DataFrame:
    """A row for each of the table's that was used. The arguments are in the sample's order."""
    shown = records.shown
    rows = records.positions[shown]
    region = np.zeros(len(shown), int) if region_of_record is None else region_of_record[shown]
    table: dict[str, Any] = {"row": rows + 1}
    table |= {name: values[shown].astype(float) for name, values in columns.items()}
    table["region"] = _region_numbers(region)
    if records.censoring is not None:
        table["suppressed"] = records.censoring.hidden[shown]
    return pd.DataFrame(table, index=records.labels[rows])


def area_table(
    records: Records,
    expected: np.ndarray,
    region_of_record: np.ndarray | None,
    posterior: Posterior | None = None,
) -> pd.DataFrame | None:
    """A row for each area, and with times for each of its periods. None without areas."""
    sample, areas = records.sample, records.areas
    if areas is None or sample.areas is None:
        return None
    timed = sample.points.shape[1] == 3
    period = number_periods(sample.points, _MOST_PERIODS) if timed else np.zeros(len(sample), int)
    by_id = _ranks(areas.ids)[sample.areas]
    _, first, group = np.unique(
        by_id * (period.max() + 1) + period, return_index=True, return_inverse=True
    )
    area = sample.areas[first]
    table = pd.DataFrame({"area": pd.array(areas.ids[area], str)})
    if areas.names is not None:
        table["name"] = pd.array(areas.names[area], "str")
    if timed:
        starts = pd.Series(sample.points[:, 2]).groupby(period).min().to_numpy()
        table["period"] = _as_times(starts[period[first]], records)
    table = table.assign(**_counts(records, group))
    table["expected"] = np.bincount(group, expected)
    if posterior is not None and not sample.whole_population:
        # As in a region, so that the ratio is one of odds, like the smoothed one beside it.
        members = pd.Series(group).groupby(group).indices.values()
        table["expected"] = [posterior.baseline.observed_and_expected(one)[1] for one in members]
    table["ratio"] = table["observed"] / table["expected"].where(table["expected"] > 0)
    if posterior is not None:
        table = table.assign(**posterior.by_group(group))
    region = pd.Series(0 if region_of_record is None else region_of_record, range(len(sample)))
    strongest = region.where(region > 0).groupby(group).min()
    table["region"] = _region_numbers(strongest.fillna(0).to_numpy(int))
    if areas.shapes is None:
        return table
    shapes = _in_map_units(areas.shapes, records)[area]
    return gpd.GeoDataFrame(table, geometry=shapes, crs=records.plane.crs)


def region_table(regions: gpd.GeoDataFrame | None, records: Records) -> gpd.GeoDataFrame | None:
    """With their centres in the user's coordinates, and without columns that do not apply."""
    if regions is None:
        return None
    unused = ["states"] if states_under(map_window(records)) is None else []
    unused += ["start", "end"] if records.sample.points.shape[1] == 2 else []
    regions = regions.astype({"states": str}).drop(columns=unused)
    for end in ("start", "end") if records.epoch is not None else ():
        regions[end] = pd.to_datetime(regions[end]).dt.round("s").dt.as_unit("ns")
    if _has_whole_days(records):
        regions["start"], regions["end"] = (
            regions["start"].dt.ceil("D"),
            regions["end"].dt.floor("D"),
        )
    centres = records.plane.to_source(shapely.get_coordinates(regions.centroid.to_numpy()))
    regions.insert(1, "centre_x", centres[:, 0])
    regions.insert(2, "centre_y", centres[:, 1])
    return regions


def _counts(records: Records, group: np.ndarray) -> dict[str, np.ndarray]:
    """A total that holds a suppressed count is not observed: only its limits are."""
    counts = {"observed": np.bincount(group, records.sample.outcome)}
    if (censoring := records.censoring) is not None:
        low, high = np.bincount(group, censoring.low), np.bincount(group, censoring.high)
        observed = np.where(low == high, low, np.nan)
        counts = {"observed": observed, "observed_low": low, "observed_high": high}
    return {name: c if (c % 1 != 0).any() else c.astype(int) for name, c in counts.items()}


def _ranks(ids: np.ndarray) -> np.ndarray:
    """Each id's place in order, by value if all are numbers."""
    numbers = pd.to_numeric(pd.Series(ids), errors="coerce")
    keys = pd.Series(ids).str.casefold() if numbers.isna().any() else numbers
    return keys.rank(method="first").to_numpy(int)


def _region_numbers(region: np.ndarray) -> pd.arrays.IntegerArray:
    return pd.arrays.IntegerArray(region.astype(np.int64), region == 0)


def _in_map_units(shapes: Any, records: Records) -> Any:
    return shapely.transform(shapes, lambda points: points * records.plane.map_units)


def _as_times(times: np.ndarray, records: Records) -> Any:
    if records.epoch is None:
        return times if (times % 1).any() else times.astype(np.int64)
    return (records.epoch + pd.to_timedelta(times, unit="D")).round("s").as_unit("ns")


def _has_whole_days(records: Records) -> bool:
    if records.epoch is None:
        return False
    return (
        records.epoch == records.epoch.normalize() and not (records.sample.points[:, 2] % 1).any()
    )
