"""Invented schools and tracts, placed where Americans live."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy.special import expit

from kernrisk.study.demo import naming
from kernrisk.study.geography import STATE_OF_FIPS, project, states, unproject

SCHOOL_YEARS = np.arange(1999, 2024)
_LEVEL_SHARES = (0.56, 0.17, 0.21, 0.06)
_MEDIAN_ENROLMENT = np.array([400, 520, 600, 220])
_SCHOOLS_PER_TOWN = 7
_RURAL_SHARE = 0.45
_FIPS_OF_STATE = {state: fips for fips, state in STATE_OF_FIPS.items()}


def _smooth_field(places: pd.DataFrame, km: float, generator: np.random.Generator) -> np.ndarray:
    """A random field of unit variance whose features are about `km` across."""
    waves = 60
    phases = places[["x", "y"]].to_numpy() @ generator.normal(0, 1 / km, (2, waves))
    return np.cos(phases + generator.uniform(0, 2 * np.pi, waves)).sum(axis=1) * np.sqrt(2 / waves)


def _towns(count: int, generator: np.random.Generator) -> pd.DataFrame:
    """Towns at the sites of real ones, and villages in the country around them."""
    real = pd.read_parquet(Path(__file__).with_name("town_sites.parquet"))
    sites = np.column_stack(project(real["lon"], real["lat"]))
    rural = generator.random(count) < _RURAL_SHARE
    scatter = np.where(rural, 12 * np.exp(generator.normal(1.5, 0.7, count)), 3)
    points = generator.choice(sites, count) + scatter[:, None] * generator.normal(size=(count, 2))
    outlines = states()
    town, state = outlines.sindex.query(shapely.points(1000 * points), predicate="within")
    towns = pd.DataFrame(points[town], columns=["x", "y"]).assign(
        state=outlines["state"].to_numpy()[state],
        size=np.where(rural[town], 1, np.exp(generator.normal(0.9, 1.0, len(town)))),
    )
    towns = towns.sort_values("state", kind="stable", ignore_index=True)
    sizes = towns.groupby("state").size()
    towns["city"] = [name for size in sizes for name in naming.town_names(size, generator)]
    towns["number"] = towns.groupby("state").cumcount() + 1
    towns["zip"] = 1000 + (towns.index * 97_000) // len(towns)
    local = generator.normal(size=(2, len(towns)))
    towns["whiteness"] = 1.3 - 0.6 * np.log(towns["size"]) + 1.1 * local[0]
    towns["whiteness"] += 0.6 * _smooth_field(towns, 120, generator)
    towns["poverty"] = 0.6 * local[1] - 0.3 * local[0] + 0.35 * _smooth_field(towns, 120, generator)
    return towns


def invent_schools(count: int, generator: np.random.Generator) -> pd.DataFrame:
    """A row a school, with what stays the same over the years."""
    towns = _towns(max(count // _SCHOOLS_PER_TOWN, 400), generator)
    homes = np.sort(generator.choice(len(towns), count, p=towns["size"] / towns["size"].sum()))
    schools = towns.take(homes).reset_index(names="town")
    reach = 1.2 * np.sqrt(schools["size"].to_numpy())[:, None]
    schools[["x", "y"]] += reach * generator.normal(size=(count, 2))
    schools["lon"], schools["lat"] = np.round(unproject(schools["x"], schools["y"]), 5)
    level = generator.choice(len(_LEVEL_SHARES), count, p=_LEVEL_SHARES)
    fips = schools["state"].map(_FIPS_OF_STATE)
    serial = schools.groupby("state").cumcount() + 1
    district = schools["number"].astype(str).str.zfill(5)
    rank = schools.groupby(["town", level]).cumcount().to_numpy()
    town_names = schools["city"].to_numpy(object)
    names, new_names = (
        naming.school_names(town_names, ranks, generator)
        + " "
        + np.array(naming.LEVEL_WORDS, object)[level]
        for ranks in (rank, rank + 2)
    )
    renamed = generator.random(count) < 0.03
    opened, closed = (
        np.where(generator.random(count) < share, generator.choice(SCHOOL_YEARS, count), otherwise)
        for share, otherwise in ((0.14, SCHOOL_YEARS[0]), (0.09, SCHOOL_YEARS[-1]))
    )
    noise = generator.normal(size=(4, count))
    spread = np.where(level >= 2, 0.9, 0.5)
    return schools.assign(
        school_id=fips + district + serial.astype(str).str.zfill(5),
        # Neighbouring rows are in one town, so pairs of them share a tract.
        tract=fips
        + "001"
        + (serial - (schools.groupby("town").cumcount() % 2)).astype(str).str.zfill(6),
        level=level,
        name=names,
        latest_name=np.where(renamed, new_names, names),
        opened=np.minimum(opened, closed),
        closed=np.maximum(opened, closed),
        virtual=(level == 3) & (generator.random(count) < 0.1),
        enrolment=_MEDIAN_ENROLMENT[level]
        * np.exp(spread * noise[0])
        * (schools["size"] / 3) ** 0.15,
        male=np.clip(0.513 + np.where(level == 3, 0.08, 0.02) * noise[1], 0.05, 0.95),
        whiteness=schools["whiteness"] + 0.8 * noise[2],
        poverty=schools["poverty"] + 0.6 * noise[3] - 0.15 * noise[2],
    )


def yearly_counts(
    schools: pd.DataFrame, year: int, generator: np.random.Generator
) -> dict[str, np.ndarray]:
    """One school year's counts: NaN while a school is shut, and faulty in 1% of records."""
    count = len(schools)
    total = 1 + generator.poisson(schools["enrolment"] * np.exp(generator.normal(0, 0.05, count)))
    males = generator.binomial(total, schools["male"])
    whites = generator.binomial(total, expit(schools["whiteness"] - 0.03 * (year - 1999)))
    fault = generator.random(count)
    counts = {
        "total": np.where(fault < 0.003, 0, total),
        "males": np.where((fault > 0.003) & (fault < 0.007), np.nan, males),
        "females": total - males,
        "whites": np.where(fault > 0.997, total + 20, whites),
    }
    is_open = (schools["opened"] <= year) & (year <= schools["closed"])
    return {name: np.where(is_open, values, np.nan) for name, values in counts.items()}


def invent_tracts(schools: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
    """Each tract's centre, and an ADI (mean 100, standard deviation 20) for three years."""
    tracts = schools.drop_duplicates("tract")
    adi = {
        f"ADI_{year}": (100 + 20 * tracts["poverty"] + generator.normal(0, 4, len(tracts))).round(2)
        for year in (2010, 2015, 2020)
    }
    places = {"GEOID": tracts["tract"], "LONGITUDE": tracts["lon"], "LATITUDE": tracts["lat"]}
    return pd.DataFrame(places | adi)
