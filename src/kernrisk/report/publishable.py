"""What the site may show of a study: nothing that points to one school (docs/publishing.md)."""

import geopandas as gpd
import numpy as np
import pandas as pd
import xarray as xr

from kernrisk.geo.surfaces import METRES_PER_KM
from kernrisk.results.coarsening import in_cells
from kernrisk.results.public import MIN_CASES

CELL_KM = 100
_DIGITS = {"exceedance": 3, "exceedance_lower": 3}


def counted(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that hold enough cases to be shown."""
    return table[table["observed"] >= MIN_CASES] if len(table) else table


def regions(table: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The regions that hold enough cases. One smaller than a cell is drawn as whole cells."""
    kept, side = counted(table), CELL_KM * METRES_PER_KM
    if kept.crs is None or kept.empty:
        return kept
    return kept.set_geometry([in_cells(s, side) if s.area < side**2 else s for s in kept.geometry])


def maps(surface: xr.Dataset) -> xr.Dataset:
    """Rounded, since an exact kernel sum could be unpicked, and without marks of any region."""
    hidden = [name for name in surface if name == "support" or "familywise" in str(name)]
    kept = surface.drop_vars(hidden)
    rounded = {
        name: values.copy(data=values.to_numpy().round(_DIGITS.get(str(name), 2)))
        for name, values in kept.items()
        if values.ndim
    }
    return kept.assign(rounded)


def cell_centres(records: pd.DataFrame) -> pd.DataFrame:
    """The middle of the cell that holds each record's `x` and `y`, in km."""
    return (records[["x", "y"]] // CELL_KM + 0.5) * CELL_KM


def blurred(records: pd.DataFrame) -> pd.DataFrame:
    """`case`, with a random place in each record's cell and a random `date` in its year."""
    generator = np.random.default_rng(0)
    # In another order, since that of the cases is by date.
    records = records.sample(frac=1, random_state=generator)
    places = cell_centres(records) + generator.uniform(-0.5, 0.5, (len(records), 2)) * CELL_KM
    years = records["date"].dt.to_period("Y").dt
    last = years.end_time.clip(upper=records["date"].max())
    dates = years.start_time + (last - years.start_time) * generator.random(len(records))
    return places.assign(case=records["case"], date=dates)
