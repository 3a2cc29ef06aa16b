"""SaTScan's coordinates file."""

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.names import refuse_values
from kernrisk.inputs.readers.satscan.files import FileSet
from kernrisk.inputs.readers.satscan.lines import read_lines
from kernrisk.inputs.readers.values import to_numbers
from kernrisk.inputs.space.coordinate_columns import far_from_origin


def read_places(files: FileSet, wanted: pd.Series, encoding: str | None) -> pd.DataFrame:
    """`attrs` has the two `axes` in SaTScan's order, their `crs`, and any `crs_caution`."""
    lines, source = read_lines(files.places, encoding, files.source("places")), files.places.name
    if lines.shape[1] != 3:
        raise InputError(
            f"{source} has {lines.shape[1] - 1} coordinates a location, and a map takes two."
        )
    places = pd.DataFrame({j: to_numbers(lines[j].rename(f"{j + 1} of {source}")) for j in (1, 2)})
    places = places.assign(location=lines[0])[lines[0].isin(wanted)].dropna().drop_duplicates()
    twice = places["location"].duplicated(keep=False)
    ids = places["location"].rename(f"1 of {source}")
    refuse_values(ids, twice, "gives one location two places", "Keep one line for each.")
    places = places.set_index("location")
    if places.empty:
        return places
    points, stated = places.to_numpy(), files.settings.get("coordinatestype")
    possible = (np.abs(points) <= [90, 180]).all(axis=1).mean() > 0.9
    if "shape_crs" in lines.attrs:
        own = lines.attrs["shape_crs"]
        degrees = own.startswith("GEOG") if own else stated != "0"
        places, crs = places[[2, 1] if degrees else [1, 2]], own
    else:
        likely = possible and (points % 1).any() and far_from_origin(points)
        degrees, crs = stated == "1" if stated else bool(likely), None
    places.columns = pd.Index(["latitude", "longitude"] if degrees else ["x", "y"])
    crs = crs or ("EPSG:4326" if degrees else "planar")
    places.attrs = {"axes": list(places.columns), "crs": crs}
    if possible and not stated:
        readings = ["Cartesian x and y", "latitude, then longitude"]
        other = Option("crs", "planar" if degrees else "EPSG:4326")
        places.attrs["crs_caution"] = (
            f"No parameter file gives the type of coordinates in {source}. They were read as "
            f"{readings[degrees]}. For {readings[not degrees]}, give {other}."
        )
    return places
