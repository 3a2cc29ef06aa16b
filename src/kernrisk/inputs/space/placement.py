"""Putting records on a plane and in a window, and dealing with those that fall outside."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from kernrisk.base.errors import InputError, Option
from kernrisk.geo.projection import Plane, check_extent, equal_area_plane
from kernrisk.inputs.checks.coordinates import check_coordinates
from kernrisk.inputs.checks.diagnosis import check_places
from kernrisk.inputs.names import name_rows
from kernrisk.inputs.options import Reading
from kernrisk.inputs.space import study_area
from kernrisk.inputs.space.coordinates import Coordinates, swapped
from kernrisk.inputs.space.outliers import find_slips

_DROP = Option("outside", "drop")


class Placement(NamedTuple):
    """`points` holds the records kept, in units of distance, indexed by their rows."""

    plane: Plane
    window: shapely.Geometry
    points: pd.DataFrame
    in_window: np.ndarray


def place(coordinates: Coordinates, reading: Reading, cautions: list[str]) -> Placement:
    check_coordinates(coordinates, reading, cautions)
    of_plane: list[str] = []
    placed = _project(coordinates, reading, of_plane)
    if reading.window is None:
        given, in_km = coordinates.values.to_numpy(), coordinates.crs is not None
        outside = find_slips(placed.points.to_numpy(), given, in_km)
        where = "very far from all the other records"
    else:
        outside, where = ~placed.in_window, "outside the window"
        if outside.mean() > 0.5:
            _explain_misfit(coordinates, placed, reading)
        if (
            np.hypot(*np.ptp(placed.points.to_numpy(), axis=0))
            < study_area.diameter(placed.window) / 50
        ):
            cautions.append(
                f"Columns {coordinates.label} fill only a speck of the window. Check that the two "
                "share a unit: one may be in km and the other in metres."
            )
    if outside.any():
        rows = name_rows(pd.Series(outside, placed.points.index))
        found = f"Columns {coordinates.label} lie {where} in {rows}."
        if reading.outside == "error":
            raise InputError(
                f"{found} Correct them, leave them out with ",
                *(_DROP, ", or fit them too with ", Option("outside", "keep"), "."),
            )
        cautions.append(f"{found} They were {'kept' if reading.outside == 'keep' else 'left out'}.")
        if reading.outside == "drop":
            # Projected afresh, so that the rows left out leave no trace.
            rest = replace(coordinates, values=coordinates.values[~outside])
            of_plane.clear()
            placed = _project(rest, reading, of_plane)
    check_extent(placed.plane, placed.points.to_numpy())
    cautions.extend(of_plane)
    return placed


def _project(coordinates: Coordinates, reading: Reading, cautions: list[str]) -> Placement:
    given, crs = coordinates.values.to_numpy(), coordinates.crs
    check_places(given, coordinates.label)
    plane = Plane() if crs is None else equal_area_plane(given, crs, cautions)
    points = plane.project(given)
    if reading.window is None:
        window = study_area.default_window(coordinates, plane, points)
        in_window = np.ones(len(points), bool)
    else:
        window = study_area.read_window(reading.window, plane)
        in_window = ~study_area.outside_window(window, points)
    return Placement(plane, window, pd.DataFrame(points, coordinates.values.index), in_window)


def _explain_misfit(coordinates: Coordinates, placed: Placement, reading: Reading) -> None:
    """Most records miss the window: more likely a wrong system than a wrong record."""
    reversed_points = placed.plane.project(coordinates.values.to_numpy()[:, ::-1])
    if study_area.outside_window(placed.window, reversed_points).mean() < 0.1:
        raise swapped(coordinates)
    inside = placed.in_window
    if reading.outside == "error" or not inside.any():
        part = (" To study only those inside, use ", _DROP, ".") if inside.any() else ()
        raise InputError(
            f"Columns {coordinates.label} lie outside the window in {(~inside).sum():,} of "
            f"{len(inside):,} rows. Check ",
            Option("crs"),
            ", and that the window has its own CRS or shares the records' unit.",
            *part,
        )
