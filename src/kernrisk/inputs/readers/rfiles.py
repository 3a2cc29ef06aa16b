"""Data frames from R's .rds and .rda files: also tibbles, data.tables and sf layers."""

import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import shapely

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.names import listing, name_key
from kernrisk.inputs.readers.archives import decompress
from kernrisk.inputs.readers.cells import TEXT
from kernrisk.inputs.readers.layout import count_expected
from kernrisk.inputs.readers.rstream import (
    COMPACT_FORM,
    INTEGER,
    LIST,
    LOGICAL,
    Vector,
    unserialize,
)
from kernrisk.inputs.readers.value_labels import apply_labels

_SIGNATURE = re.compile(rb"(RD[XAB][23]\n)?(X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n|B\n[\2\3]\0)")
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}


def is_r_file(data: bytes) -> bool:
    return _SIGNATURE.match(data) is not None


def read_r_frame(
    data: bytes, source: str, expect: Sequence[str], name: str | None, encoding: str | None
) -> pd.DataFrame:
    """The data frame called `name`, or else the one with the most `expect` columns."""
    if b"X\n" not in data[:7]:
        raise InputError(f"{source} was saved with ascii = TRUE. Save it again in R without that.")
    try:
        table = _choose(unserialize(data, encoding), source, expect, name)
        frame = _Converter(encoding).frame(table)
        frame.attrs["cautions"] = _unread_cautions(table, source, expect)
        return frame
    except InputError:
        raise
    except (struct.error, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{source} is an R file that is cut short or damaged ({error}). Save it again."
        ) from error
    except RecursionError:
        raise InputError(f"{source} is too deeply nested. Save the table with saveRDS.") from None


def _unread_cautions(table: Vector, source: str, expect: Sequence[str]) -> list[str]:
    """A column in a package's own compact form is refused, unless the fit can do without it."""
    cautions = []
    for name, vector in _members(table).items():
        if isinstance(vector, Vector) and (form := vector.attributes.get(COMPACT_FORM)):
            problem = (
                f"Column {name!r} of {source} is stored as the ALTREP class {_decode(form)!r}, "
                "which is not read. In R, use saveRDS(x, ..., version = 2)."
            )
            if not expect or count_expected([name], expect):
                raise InputError(problem)
            cautions.append(problem)
    return cautions


def read_r_table(path: Path, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Columns of the data frame in an R file: numbers as floats, and factors as text."""
    content = unserialize(decompress(path.read_bytes(), path.name))
    vectors, convert = _members(_choose(content, path.name, columns or (), None)), _Converter(None)

    def column(vector: Vector) -> pd.Series:
        is_factor = b"levels" in vector.attributes
        return convert.column(vector).astype("str") if is_factor else convert.plain(vector)

    return pd.DataFrame({name: column(vectors[name]) for name in columns or vectors})


def _decode(cell: bytes, encoding: str | None = None) -> str:
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell.decode(encoding or "latin-1", errors="replace")


def _words(thing: Any, attribute: bytes) -> list[str]:
    found = thing.attributes.get(attribute) if isinstance(thing, Vector) else None
    return [_decode(cell or b"") for cell in found.values] if found else []


def _members(vector: Vector) -> dict[str, Any]:
    return dict(zip(_words(vector, b"names"), vector.values, strict=False))


def _frames(thing: Any, name: str) -> Iterator[tuple[str, Vector]]:
    """The data frames in a workspace or a list, by the names that R would use."""
    if isinstance(thing, dict):
        for key, member in thing.items():
            yield from _frames(member, _decode(key) if isinstance(key, bytes) else str(key))
    elif "data.frame" in (classes := _words(thing, b"class")):
        yield name, thing
    elif isinstance(thing, Vector) and thing.kind == LIST and classes in ([], ["list"]):
        keys = _words(thing, b"names") or [""] * len(thing.values)
        for number, (key, member) in enumerate(zip(keys, thing.values, strict=True), start=1):
            yield from _frames(member, f"{name}${key or number}".lstrip("$"))


def _choose(content: Any, source: str, expect: Sequence[str], name: str | None) -> Vector:
    frames = dict(_frames(content, ""))
    if not frames:
        things = content.values() if isinstance(content, dict) else [content]
        classes = sorted({kind for thing in things for kind in _words(thing, b"class")[:1]})
        found = f", only objects of class {listing(classes)}" if classes else ""
        raise InputError(
            f"{source} holds no data frame{found}. In R, use saveRDS(as.data.frame(x), ...)."
        )
    if name is None or "" in frames:
        merits = {key: count_expected(_words(frames[key], b"names"), expect) for key in frames}
        best = [key for key in frames if merits[key] == max(merits.values())]
    elif name in frames:
        best = [name]
    else:
        best = [key for key in frames if name_key(name) == name_key(key.split("$")[-1])]
    if len(best) != 1:
        raise InputError(
            f"{source} holds the data frames {listing(frames, 12)}. Choose one with ",
            Option("sheet"),
            ".",
        )
    return frames[best[0]]


class _Converter:
    def __init__(self, encoding: str | None) -> None:
        self.encoding = encoding

    def frame(self, table: Vector) -> pd.DataFrame:
        names, columns, labels, shapes = _words(table, b"names"), {}, {}, None
        for position, (name, vector) in enumerate(zip(names, table.values, strict=True), start=1):
            name = name if name not in columns else f"{name} ({position})"
            if "sfc" in _words(vector, b"class"):
                shapes = vector if name in _words(table, b"sf_column") else shapes or vector
            elif "POSIXlt" in _words(vector, b"class"):
                columns[name] = _broken_down_times(_members(vector))
            elif isinstance(vector, Vector) and vector.kind != LIST and vector.values is not None:
                columns |= _side_by_side(name, self.column(vector), vector)
                if (named := vector.attributes.get(b"labels")) and name in columns:
                    labels[name] = dict(
                        zip(self.plain(named), _words(named, b"names"), strict=False)
                    )
        frame = pd.DataFrame(columns)
        if shapes:
            import geopandas

            crs = _members(shapes.attributes[b"crs"])
            stated = [self.plain(crs[key])[0] for key in ("wkt", "proj4string") if key in crs]
            geometry = [_shape(shape) for shape in shapes.values]
            known = stated[0] if stated and pd.notna(stated[0]) else None
            frame = geopandas.GeoDataFrame(frame, geometry=geometry, crs=known)
        frame.attrs["repeated"] = [name for name in set(names) if names.count(name) > 1]
        frame = apply_labels(frame, labels)
        for name, vector in _members(table).items():
            if "POSIXct" in _words(vector, b"class") and not any(_words(vector, b"tzone")):
                frame.attrs["column_cautions"] |= _midnight_caution(frame.get(name))
        return frame

    def plain(self, vector: Vector) -> pd.Series:
        if isinstance(vector.values, np.ndarray):
            return pd.Series(vector.values)
        cells = [cell if cell is None else _decode(cell, self.encoding) for cell in vector.values]
        return pd.Series(cells, dtype=TEXT)

    def column(self, vector: Vector) -> pd.Series:
        values, classes, about = self.plain(vector), _words(vector, b"class"), vector.attributes
        if "factor" in classes:
            codes, levels = pd.factorize(self.plain(about[b"levels"]))
            positions = np.append(-1, codes)[values.fillna(0).to_numpy(int)]
            return pd.Series(pd.Categorical.from_codes(positions, levels, "ordered" in classes))
        if "Date" in classes or "POSIXct" in classes:
            seconds = values * (86400 if "Date" in classes else 1)
            times = _duration(seconds) + np.datetime64("1970-01-01", "us")
            return _on_local_clock(times, "".join(_words(vector, b"tzone")[:1]))
        if "difftime" in classes:
            return _duration(values * _SECONDS[_words(vector, b"units")[0]])
        if "integer64" in classes:
            whole = pd.Series(vector.values.view("i8"), dtype="Int64")
            return whole.mask(whole == -(2**63))
        if b"na_values" in about:
            values = values.mask(values.isin(self.plain(about[b"na_values"])))
        if b"na_range" in about:
            values = values.mask(values.between(*about[b"na_range"].values))
        if vector.kind == LOGICAL:
            return values.astype("boolean" if values.hasnans else bool)
        return values.astype(int) if vector.kind == INTEGER and not values.hasnans else values


def _duration(seconds: pd.Series) -> pd.Series:
    microseconds = (seconds.where(seconds.abs() < 1e12) * 1e6).round()
    return pd.Series(microseconds.to_numpy().astype("timedelta64[us]"))


def _on_local_clock(times: pd.Series, zone: str) -> pd.Series:
    """As R shows them. Times in no named zone, or an unknown one, stay in UTC."""
    try:
        return times.dt.tz_localize("UTC").dt.tz_convert(ZoneInfo(zone)).dt.tz_localize(None)
    except (LookupError, ValueError, OSError):
        return times


def _midnight_caution(times: pd.Series | None) -> dict[str, str]:
    """Midnights east of Greenwich fall on the day before in UTC, at one or two times of day."""
    if times is None:
        return {}
    clock = (times - times.dt.normalize()).dropna()
    if not 0 < clock.nunique() <= 2 or clock.min() < pd.Timedelta(hours=11):
        return {}
    return {
        str(times.name): f"Column {times.name!r} names no time zone, and was read in UTC. If its "
        "times were local midnights, each date is a day early: save them in R as class Date."
    }


def _broken_down_times(parts: dict[str, Vector]) -> pd.Series:
    fields = {"year": "year", "month": "mon", "day": "mday", "h": "hour", "m": "min", "s": "sec"}
    table = pd.DataFrame({unit: parts[field].values for unit, field in fields.items()})
    table[["year", "month"]] += [1900, 1]
    return pd.to_datetime(table, errors="coerce")


def _side_by_side(name: str, values: pd.Series, vector: Vector) -> dict[str, pd.Series]:
    """A matrix in a column, as scale() and cbind() leave, is named as write.csv names it."""
    shape = vector.attributes.get(b"dim")
    if shape is None or (rows := int(shape.values[0])) == len(values):
        return {name: values}
    headers = vector.attributes.get(b"dimnames")
    headers = headers.values[1] if headers else None
    keys = map(_decode, headers.values) if headers else range(1, len(values) // rows + 1)
    return {
        f"{name}.{key}": values[j * rows : (j + 1) * rows].reset_index(drop=True)
        for j, key in enumerate(keys)
    }


def _shape(shape: Vector) -> shapely.Geometry | None:
    def polygon(rings: Vector) -> shapely.Polygon:
        corners = [r.values.reshape(int(r.attributes[b"dim"].values[1]), -1) for r in rings.values]
        outer, *holes = [ring[:2].T for ring in corners] or [None]
        return shapely.Polygon(outer, holes)

    kind = _words(shape, b"class")[1]
    if kind == "POINT":
        return None if np.isnan(shape.values[:2]).any() else shapely.Point(shape.values[:2])
    if kind == "POLYGON":
        return polygon(shape)
    if kind == "MULTIPOLYGON":
        return shapely.MultiPolygon([polygon(part) for part in shape.values])
    raise InputError(f"The sf layer holds a {kind}. Use st_cast to make it points or polygons.")
