"""Noticing when coordinates are not what they are said to be."""

import numpy as np
import pandas as pd
from pyproj import CRS

from kernrisk.base.errors import InputError, Option
from kernrisk.geo.projection import PLANAR, WGS84, transform
from kernrisk.inputs.names import name_rows
from kernrisk.inputs.options import Reading
from kernrisk.inputs.space.coordinate_columns import LATITUDE, LONGITUDE, far_from_origin
from kernrisk.inputs.space.coordinates import (
    Coordinates,
    could_be_degrees,
    fit_degrees,
    swap_advice,
    swapped,
)

# Data often reach a little past the official area of a CRS.
_AREA_MARGIN_DEGREES = 5.0
_ANTARCTIC, _HIGH_ARCTIC = -60.0, 71.5
_CRS, _DEGREES = Option("crs"), Option("crs", "EPSG:4326")


def at_origin(coordinates: Coordinates) -> pd.Series:
    """The records at (0, 0), where that can only be a stand-in for an unknown place."""
    zero = (coordinates.values == 0).all(axis=1)
    others = coordinates.values[~zero & np.isfinite(coordinates.values).all(axis=1)].to_numpy()
    if not zero.any() or not len(others) or (coordinates.crs and coordinates.crs.is_geographic):
        return zero
    low, high = others.min(axis=0), others.max(axis=0)
    gap = np.hypot(*np.clip(0, low, high))
    return zero & (gap > 0.25 * np.hypot(*(high - low)))


def check_coordinates(coordinates: Coordinates, reading: Reading, cautions: list[str]) -> None:
    cautions.extend(coordinates.notes)
    if coordinates.crs is None:
        if reading.crs is None and not coordinates.stated_planar:
            _check_planar(coordinates, cautions)
        return
    if coordinates.crs.is_geographic:
        _check_geographic(coordinates)
        _check_polar(coordinates, cautions)
    _check_area_of_use(coordinates, coordinates.crs, cautions)


def _check_planar(coordinates: Coordinates, cautions: list[str]) -> None:
    if not could_be_degrees(coordinates.values):
        return
    advice = (
        f"Columns {coordinates.label} look like longitude and latitude, and a degree east is "
        "shorter than a degree north. If they are, add ",
        *(
            _DEGREES,
            " and give any bandwidth in km. If they are not, say ",
            Option("crs", PLANAR),
            ".",
        ),
    )
    names = " ".join(map(str, coordinates.values.columns))
    if LONGITUDE.search(names) and LATITUDE.search(names):
        raise InputError(*advice)
    if far_from_origin(coordinates.values.to_numpy()):
        cautions.append("".join(map(str, advice)))


def _check_geographic(coordinates: Coordinates) -> None:
    values = coordinates.values
    x, y = map(str, values.columns)
    valid = fit_degrees(values.to_numpy())
    if (LATITUDE.search(x) and LONGITUDE.search(y)) or (
        valid.mean() < 0.9 and fit_degrees(values.to_numpy()[:, ::-1]).all()
    ):
        raise swapped(coordinates)
    if not valid.all():
        example = "({:g}, {:g})".format(*values[~valid].iloc[0])
        fix: tuple[object, ...] = ("Correct those rows; the two may be swapped there.",)
        if valid.mean() < 0.5:
            fix = ("Give ", _CRS, " the projected system that they are in, or leave it out.")
        raise InputError(
            f"Columns {coordinates.label} are not a longitude and a latitude in "
            f"{name_rows(pd.Series(~valid, values.index))}, such as {example}. ",
            *fix,
        )


def _check_polar(coordinates: Coordinates, cautions: list[str]) -> None:
    """Swapped, the eastern Americas are valid degrees in Antarctica, and India in the Arctic."""
    points = coordinates.values.to_numpy()
    if not fit_degrees(points[:, ::-1]).all():
        return
    latitude = np.median(points[:, 1])
    if latitude < _ANTARCTIC:
        raise InputError(
            *swap_advice(coordinates),
            " As given they lie in Antarctica; if they really do, project them to EPSG:3031 first.",
        )
    if latitude > _HIGH_ARCTIC:
        cautions.append(f"{swapped(coordinates)} As given they lie in the high Arctic.")


def _check_area_of_use(coordinates: Coordinates, crs: CRS, cautions: list[str]) -> None:
    points = coordinates.values.to_numpy()
    if crs.is_projected and fit_degrees(points).all():
        raise InputError(
            f"Columns {coordinates.label} look like degrees, but {crs.name} is in "
            f"{crs.axis_info[0].unit_name}s. For longitude and latitude, use ",
            _DEGREES,
            ".",
        )
    degrees = transform(points, crs, WGS84)
    lost = pd.Series(~np.isfinite(degrees).all(axis=1), coordinates.values.index)
    if lost.any():
        raise InputError(
            f"Columns {coordinates.label} lie off the map of {crs.name} in {name_rows(lost)}. "
            "Correct those rows, or check ",
            _CRS,
            ".",
        )
    if _share_in_area(degrees, crs) < 0.5:
        if _share_in_area(transform(points[:, ::-1], crs, WGS84), crs) > 0.9:
            raise swapped(coordinates)
        cautions.append(
            f"Columns {coordinates.label} lie outside the area that {crs.name} is meant for. "
            f"Check {_CRS}, and that the coordinates are in its unit."
        )
    elif crs.is_projected and np.abs(points).max() * crs.axis_info[0].unit_conversion_factor < 5e3:
        cautions.append(
            f"Columns {coordinates.label} all lie within 5 km of the origin of {crs.name}. "
            f"If they are in km, convert them to {crs.axis_info[0].unit_name}s or leave "
            f"{_CRS} out."
        )


def _share_in_area(degrees: np.ndarray, crs: CRS) -> float:
    if crs.area_of_use is None:
        return 1.0
    west, south, east, north = crs.area_of_use.bounds
    margin, (lon, lat) = _AREA_MARGIN_DEGREES, np.nan_to_num(degrees, posinf=999, neginf=999).T
    width = (east - west) % 360 or 360
    across = (lon - west + margin) % 360 <= width + 2 * margin
    return float((across & (lat >= south - margin) & (lat <= north + margin)).mean())
