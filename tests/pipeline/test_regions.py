import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from kernrisk.geo.regions import region_table
from kernrisk.geo.surfaces import make_lattice, to_dataset
from kernrisk.model import Clusters, Summary


def test_pixels_are_square_and_cover_the_window():
    lattice = make_lattice(shapely.Polygon([(0, 0), (80, 0), (0, 39)]), pixels=8)
    assert lattice.shape == (4, 8)
    assert lattice.steps.tolist() == [10, 10]
    assert lattice.inside.sum(axis=1).tolist() == [8, 7, 5, 2]


def test_a_region_has_its_ground_states_period_and_peak():
    lattice = make_lattice(shapely.box(0, 0, 80, 40), pixels=8, times=np.arange(3))
    labels, log_odds = np.zeros(lattice.shape, int), np.zeros(lattice.shape)
    labels[1, 0, 2:5] = labels[2, 0:2, 2] = 1
    log_odds[2, 1, 2], log_odds[2, 1, 3] = np.log(3), np.log(9)
    dates = pd.to_datetime(["2001-01-01", "2002-01-01", "2003-01-01"])
    surface = to_dataset(Summary(None, log_odds, log_odds, 1, 0, 0), lattice, crs=5070, times=dates)
    halves = [shapely.box(left, 0, left + 40_000, 40_000) for left in (40_000, 0, -40_000)]
    states = gpd.GeoDataFrame({"state": ["EA", "MI", "WE"]}, geometry=halves, crs=5070)
    clusters = Clusters(labels, *np.array([[7.0], [2.5], [0.01], [0.02]]))

    (region,) = region_table(clusters, surface, states).itertuples()
    assert region.geometry.bounds == (20_000, 0, 50_000, 20_000)
    assert (region.states, region.area) == ("MI EA", 400)
    assert (region.start, region.end) == (dates[1], dates[2])
    assert region.peak_odds_multiplier == pytest.approx(3)
    assert (region.observed, region.expected, region.cluster_p) == (7, 2.5, 0.01)
