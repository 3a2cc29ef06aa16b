"""Eastings and northings in several UTM zones or other systems, brought into one."""

import re

import numpy as np
import pandas as pd
from pyproj import CRS
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import UTMConversion

from kernrisk.base.errors import InputError, Option
from kernrisk.geo.projection import parse_crs, transform
from kernrisk.inputs.names import listing, name_key, refuse_values
from kernrisk.inputs.readers.cells import as_text

_PLAIN_NAME = re.compile(r".*(utm|mga).*(zon[ea]|huso|fuseau|fuso).*|.*(zon[ea]|huso|fuso).*utm.*")
_VAGUE_NAME = re.compile(r"(grid|gps|map)?(zon[ea]|huso|fuseau|fuso)(n|no|num|number)?|utmz?|gzd")
_CRS_NAME = re.compile(r"(epsg|srid|crs)(code|id)?")
_ZONE = r"^(?:UTM)?[ _]?(?:ZONE)?[ _]?(\d\d?)(?:\.0)? ?([C-HJ-NP-X]?)(?:ORTH|OUTH)?$"
_EPSG = r"^(?:EPSG:)?32([67])(\d\d)(?:\.0)?$"
_FALSE_NORTHING = 1e7
# An S is the south, or the band of latitude from 32° to 40° north, which has these northings.
_BAND_S = (3.53e6, 4.44e6)


def join_zones(
    frame: pd.DataFrame, values: pd.DataFrame, crs: CRS | None
) -> tuple[pd.DataFrame, str] | None:
    """`values` with every row in the zone of `crs`, and a note; None if they all are already."""
    if joined := _join_systems(frame, values, crs):
        return joined
    own = crs and crs.is_projected and _own_zone(crs)
    if (crs and not own) or not 1e5 < values.iloc[:, 0].median() < 9e5:
        return None
    # Just south of the equator, northings count down from ten million.
    below, above = (values.iloc[:, 1].between(*ends) for ends in ((8e6, 1e7), (0, 2e6)))
    straddles = min(below.sum(), above.sum()) > 2 and (below | above).mean() > 0.9
    if (found := _find_zones(frame, own[0] if own else None)) is None:
        if not (own and straddles):
            return None
        shift = (above if own[1] else -below.astype(int)) * _FALSE_NORTHING
        return values.add(np.outer(shift, [0, 1])), (
            f"The records were taken to lie on both sides of the equator: where column "
            f"{values.columns[1]!r} is near 10,000,000, just south of it."
        )
    text, numbers, letters = found
    in_band_s = values.iloc[:, 1][letters == "S"].between(*_BAND_S).all()
    northern = own and not own[1] and "N" not in set(letters)
    bands = not letters.isin(["", "N", "S"]).all() or (northern and in_band_s)
    south = (letters < "N") if bands else letters == "S"
    south = south.where(letters != "", below if straddles else bool(own and own[1]))
    zones = pd.DataFrame({"number": numbers, "south": south}).groupby(["number", "south"]).groups
    if crs is None or not own:
        if len(zones) < 2:
            return None
        number, is_south = max(zones, key=lambda zone: len(zones[zone]))
        raise InputError(
            f"Column {text.name!r} gives several UTM zones: {listing(text.dropna().unique())}. "
            "Name one of them with its datum, and the others will be converted to it. For WGS 84, ",
            *("give ", Option("crs", f"EPSG:{32600 + 100 * is_south + int(number)}"), "."),
        )
    if set(zones) <= {own}:
        return None
    joined = pd.DataFrame(np.nan, values.index, values.columns)
    for (number, is_south), rows in zones.items():
        conversion = UTMConversion(f"{number:.0f}", "S" if is_south else "N")
        source = ProjectedCRS(conversion, geodetic_crs=crs.geodetic_crs)
        points = values.loc[rows].to_numpy()
        moved = points if (number, is_south) == own else transform(points, source, crs)
        joined.loc[rows] = np.where(np.isnan(points), np.nan, moved)
    names = (f"{number:.0f} {'south' if is_south else 'north'}" for number, is_south in zones)
    return joined, (
        f"Column {text.name!r} was taken as each row's UTM zone: {listing(names, 8, quote=False)}. "
        f"All were converted to {crs.name}."
    )


def _join_systems(
    frame: pd.DataFrame, values: pd.DataFrame, crs: CRS | None
) -> tuple[pd.DataFrame, str] | None:
    """Where a column gives each row's EPSG code, and there are several."""
    for name in (name for name in frame if _CRS_NAME.fullmatch(name_key(name))):
        codes = as_text(frame[name]).str.extract(r"(?i)^(?:EPSG: ?)?(\d{4,5})(?:\.0)?$")[0]
        if codes.nunique() < 2:
            continue
        if crs is None:
            raise InputError(
                f"Column {name!r} gives several coordinate systems: "
                f"{listing(codes.dropna().unique())}. Name one, and the others will be converted "
                "to it: ", Option("crs", f"EPSG:{codes.mode()[0]}"), ".",
            )  # fmt: skip
        joined = pd.DataFrame(np.nan, values.index, values.columns)
        for code, rows in values.dropna().groupby(codes):
            joined.loc[rows.index] = transform(rows.to_numpy(), parse_crs(f"EPSG:{code}"), crs)
        return joined, (
            f"Column {name!r} was taken as each row's coordinate system. All were converted to "
            f"{crs.name}."
        )
    return None


def _own_zone(crs: CRS) -> tuple[int, bool] | None:
    """The zone, and whether it is southern, also for UTM under another name, such as MGA."""
    operation = crs.coordinate_operation
    if operation is None or operation.method_name != "Transverse Mercator":
        return None
    known = {parameter.name: float(parameter.value) for parameter in operation.params}
    if (known.get("False easting"), known.get("Scale factor at natural origin")) != (5e5, 0.9996):
        return None
    zone = (known["Longitude of natural origin"] + 183) / 6
    return (int(zone), known["False northing"] > 0) if zone % 1 == 0 else None


def _are_lettered_zones(column: pd.Series) -> bool:
    head = column.head(20).dropna()
    return len(head) > 0 and all(re.fullmatch(r"\d\d? ?[NS]", str(cell)) for cell in head)


def _find_zones(
    frame: pd.DataFrame, own: int | None
) -> tuple[pd.Series, pd.Series, pd.Series] | None:
    """The column of zones, with their numbers and their letters."""
    for name, column in frame.items():
        plain = _PLAIN_NAME.fullmatch(name_key(name))
        named = _VAGUE_NAME.fullmatch(name_key(name)) or _CRS_NAME.fullmatch(name_key(name))
        if not (plain or named or (own and _are_lettered_zones(column))):
            continue
        text = as_text(column)
        spelt = text.str.upper().str.replace(_EPSG, lambda m: m[2] + "NS"[m[1] == "7"], regex=True)
        parts = spelt.str.extract(_ZONE)
        numbers = parts[0].astype(float)
        unread = text.notna() & ~numbers.between(1, 60)
        if plain:
            refuse_values(text, unread, "is not a UTM zone", "Write zones as 36N.")
        # The zones of a city or a survey count from 1.
        near = numbers.min() > 1 and numbers.max() - numbers.min() < 8
        near &= own is None or numbers.min() - 1 <= own <= numbers.max() + 1
        if numbers.count() and (plain or (near and not unread.any())):
            return text, numbers, parts[1].fillna("")
    return None
