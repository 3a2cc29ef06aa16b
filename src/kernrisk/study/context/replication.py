"""The fixed outline, and whole maps, tried on incidents that played no part in drawing them."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.special import bdtrc

from kernrisk.geo.surfaces import METRES_PER_KM
from kernrisk.inputs.readers.tables import read_table
from kernrisk.inputs.readers.values import to_dates, to_ids, to_numbers
from kernrisk.model.robust import cluster_mean
from kernrisk.study.context.files import LeftOut, region_file
from kernrisk.study.context.panel import PanelFit
from kernrisk.study.context.periods import relative_risk
from kernrisk.study.geography import CRS, project, state_codes
from kernrisk.study.schools import lasting_id

# The last day of the incidents from which the region was drawn.
DRAWN_TO = pd.Timestamp("2022-06-10")
_SAME_SCHOOL_KM = 10
_FEWEST_TO_SCORE = 10
# A map: the log of its multiplier at points in km.
LogRisk = Callable[[np.ndarray], np.ndarray]


def in_km(shape: shapely.Geometry) -> shapely.Geometry:
    return shapely.transform(shape, lambda xy: xy / METRES_PER_KM)


def released_region() -> shapely.Geometry:
    """The committed outline, in the study's projection and km."""
    return in_km(gpd.read_file(region_file()).to_crs(CRS).union_all())


def read_public_incidents(path: Path) -> pd.DataFrame:
    """The Post's incidents at public schools: `date, state, school_id, x, y`, and nothing else."""
    table = read_table(path)
    x, y = project(*(to_numbers(table[axis], strict=False) for axis in ("long", "lat")))
    incidents = pd.DataFrame(
        {
            "date": to_dates(table["date"], day_first=False),
            "state": state_codes(table["state"]),
            "school_id": to_ids(table["nces_school_id"], 12).fillna(table["uid"]),
        }
    )
    return incidents.assign(x=x, y=y)[table["school_type"].str.lower() == "public"]


def after(incidents: pd.DataFrame, day: pd.Timestamp, baseline: PanelFit) -> pd.DataFrame:
    """The incidents in the study's states after `day`, if they have coordinates."""
    in_area = incidents["state"].isin(baseline.panel.rows["state"].unique())
    return incidents[in_area & (incidents["date"] > day) & incidents["x"].notna()]


def place_in(later: pd.DataFrame, region: shapely.Geometry, baseline: PanelFit) -> pd.DataFrame:
    """Add whether each is `inside`, and the `chance` of that in the last year's pool."""
    share = baseline.shares(baseline.panel.inside(region)).iloc[-1]
    return later.assign(inside=shapely.contains_xy(region, later["x"], later["y"]), chance=share)


def replicate(placed: pd.DataFrame) -> dict[str, Any]:
    """The count inside the region, and its one-sided binomial test."""
    if placed.empty:
        raise LeftOut(f"it has no incident in the study's states after {DRAWN_TO:%d %B %Y}")
    share = placed["chance"].mean()
    if not 0 < share < 1 - 1e-9:
        raise LeftOut("the study's schools are not both inside and outside the region")
    return relative_risk(placed) | {"p": bdtrc(placed["inside"].sum() - 1, len(placed), share)}


def read_map(log_risk: xr.DataArray, points: np.ndarray) -> np.ndarray:
    """A (y, x) map in metres, interpolated at points in km. A blank takes its nearest pixel."""
    values = log_risk.transpose("y", "x").to_numpy()
    nearest = ndimage.distance_transform_edt(~np.isfinite(values), None, False, True)
    position = [
        (METRES_PER_KM * along - axis[0]) / (axis[1] - axis[0])
        for along, axis in zip(points.T[::-1], (log_risk.y.values, log_risk.x.values), strict=True)
    ]
    return ndimage.map_coordinates(values[tuple(nearest)], position, order=1, mode="nearest")


def find_schools(later: pd.DataFrame, schools: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each incident's position among `schools`, and whether its id gave it, or only nearness."""
    places, points = schools[["x", "y"]].to_numpy(float), later[["x", "y"]].to_numpy(float)
    found, by_id = KDTree(places).query(points)[1], np.zeros(len(later), bool)
    ours, theirs = (
        pd.DataFrame({"id": lasting_id(rows["school_id"]).to_numpy(), name: range(len(rows))})
        for name, rows in (("school", schools), ("incident", later))
    )
    pairs = theirs.merge(ours, on="id")
    gaps = np.hypot(*(points[pairs["incident"]] - places[pairs["school"]]).T)
    pairs = pairs[gaps <= _SAME_SCHOOL_KM]
    found[pairs["incident"]], by_id[pairs["incident"]] = pairs["school"], True
    return found, by_id


def log_probabilities(
    later: pd.DataFrame, baseline: PanelFit, maps: Mapping[str, LogRisk]
) -> pd.DataFrame:
    """A row an incident: the log chance of its `school` by the `covariates`, and with each map."""
    last = baseline.panel.in_pool(baseline.panel.years[-1])
    schools, odds = baseline.panel.rows[last], baseline.odds[last]
    found, by_id = find_schools(later, schools)
    points = baseline.panel.points[last]
    risks = {"uniform": np.ones(len(odds)), "covariates": odds}
    risks |= {name: odds * np.exp(log_risk(points)) for name, log_risk in maps.items()}
    scores = {name: np.log(risk[found] / risk.sum()) for name, risk in risks.items()}
    return pd.DataFrame(scores | {"school": found, "by_id": by_id})


def check_enough_schools(schools: pd.Series) -> None:
    if schools.nunique() < _FEWEST_TO_SCORE:
        raise LeftOut(f"fewer than {_FEWEST_TO_SCORE} schools have an incident after the study")


def mean_score(scores: pd.Series, schools: pd.Series) -> dict[str, float]:
    """The `estimate` of a mean over incidents, with a 95% interval clustered by school."""
    mean = cluster_mean(scores.to_numpy(), schools.to_numpy())
    values = np.ravel([mean.estimate, *mean.interval])
    return dict(zip(("estimate", "ci_low", "ci_high"), values, strict=True))


def score_maps(scores: pd.DataFrame) -> pd.DataFrame:
    """Each `map`'s mean score, then its gain `against` each earlier one, with 95% intervals."""
    check_enough_schools(scores["school"])
    names, rows = list(scores.columns.drop(["school", "by_id"])), []
    for position, name in enumerate(names[1:], start=1):
        for against in ("", *names[:position]):
            gain = scores[name] - scores[against] if against else scores[name]
            names_of_row = {"map": name, "against": against or "nothing"}
            rows.append(names_of_row | mean_score(gain, scores["school"]))
    return pd.DataFrame(rows).assign(incidents=len(scores), found_by_id=scores["by_id"].sum())
