"""Whether a school is where an incident's record puts it: by town, ZIP code and coordinates."""

from typing import Any

import numpy as np

from kernrisk.study.linkage.directory import StateDirectory
from kernrisk.study.linkage.names import city_key

# Beyond this, an incident's coordinates contradict the school that its name and town point to.
FAR_KM = 25
# A place that costs no more than this is next door to the incident's.
NEARBY_COST = 0.15

# Costs by distance from the nearest school that has the incident's town as its postal city.
_TOWN_KM = (0, 5, 15, 40, 60, 100)
_TOWN_COSTS = (0.1, 0.12, 0.16, 0.26, 0.35, 1.0)
# For a town that is no postal city: a school in "Elmton" may be meant by "North Elmton".
_UNKNOWN_TOWN_COST = 0.22
_RELATED_TOWN_COST = 0.12
# Parts of New York City whose mail goes by another name, with a postal city in the midst of each.
_NEW_YORK = {"manhattan": "New York", "harlem": "New York", "queens": "Jamaica"}
# Costs by distance from the incident's own coordinates.
_POINT_KM = (0.5, 2, 10, FAR_KM)
_POINT_COSTS = (0.0, 0.1, 0.18, 0.22)
_OTHER_ZIP_COST = 0.09


def place_costs(
    incident: Any, directory: StateDirectory, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cost of each entry's place, and its km from the incident's coordinates (or NaN)."""
    points = directory.points[positions]
    boroughs = _NEW_YORK if incident.state == "NY" else {}
    by_town = _town_costs(
        directory, boroughs.get(city_key(incident.city), incident.city), positions
    )
    km = np.hypot(*(points - (incident.x, incident.y)).T)
    zips = [directory.entries[position].zip for position in positions]
    same_zip = np.array([code == incident.zip for code in zips], dtype=bool)
    costs = np.where(same_zip, 0, by_town + _OTHER_ZIP_COST * same_zip.any())
    # Coordinates settle the matter when close. Further off, town and ZIP code must agree too.
    by_point = np.interp(km, _POINT_KM, _POINT_COSTS)
    by_point += np.interp(km, _POINT_KM[1:3], (0, 1)) * np.where(same_zip, 0, by_town)
    return np.where(np.isnan(km), costs, by_point), km


def _town_costs(directory: StateDirectory, city: str, positions: np.ndarray) -> np.ndarray:
    """Postal cities differ from boroughs and suburbs, so a school near the town will also do."""
    members = directory.in_town(city)
    town = directory.points[members]
    town = town[~np.isnan(town[:, 0])]
    if not len(town):
        related = np.isin(positions, directory.in_related_towns(city))
        costs = np.where(related, _RELATED_TOWN_COST, _UNKNOWN_TOWN_COST)
    else:
        # A few schools are geocoded far from their town, and must not stretch it.
        spread = np.hypot(*(town - np.median(town, axis=0)).T)
        town = town[spread <= 4 * np.median(spread) + 5]
        offsets = directory.points[positions, None] - town[:: 1 + len(town) // 200]
        km = np.sqrt((offsets**2).sum(axis=2).min(axis=1))
        costs = np.where(np.isnan(km), 1.0, np.interp(km, _TOWN_KM, _TOWN_COSTS))
    return np.where(np.isin(positions, members), 0.0, costs)
