"""How a fit read its table, kept as plain JSON so that new records can be read the same way."""

from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyproj import CRS
from pyproj.exceptions import CRSError

from kernrisk.base.errors import InputError
from kernrisk.geo.projection import PLANAR, Plane
from kernrisk.inputs import frames, variables
from kernrisk.inputs.areas.ids import as_ids, match_ids
from kernrisk.inputs.checks.coordinates import check_coordinates
from kernrisk.inputs.formula.matrices import plain
from kernrisk.inputs.formula.parsing import Design, parse_formula
from kernrisk.inputs.names import find_column, listing, refuse_values
from kernrisk.inputs.options import Reading
from kernrisk.inputs.readers.cells import as_text
from kernrisk.inputs.readers.value_labels import codes_of
from kernrisk.inputs.readers.values import to_dates
from kernrisk.inputs.space.coordinates import Coordinates, read_coordinates
from kernrisk.inputs.time.times import read_times

_DAY = pd.Timedelta(days=1)
_DAMAGED = "The fit's recipe for new records is damaged. Fit the table again."


class NewRecords(NamedTuple):
    """One row for each of the table's, in its order. What a gap affects is NaN."""

    design: np.ndarray
    points: np.ndarray
    index: pd.Index


@dataclass(frozen=True)
class Recipe:
    """It holds no record, and no code but the formula, which is checked again at each use.

    `levels` has an entry for each column of the formula's terms: None for numbers. `codes` has
    any value labels, and `learned` the design's own state. `reading` holds the options of a
    `Reading`, with what the fit's table settled, such as the order of day and month. The two
    systems are WKT, or None if planar. Where rows were placed by the column `area`, `places` has
    each area's centre.
    """

    formula: str
    terms: list[str]
    levels: dict[str, list[Any] | None]
    ordered: list[str]
    codes: dict[str, dict[str, Any]]
    learned: dict[str, Any]
    reading: dict[str, Any]
    decimal: str | None
    source_crs: str | None
    map_crs: str | None
    epoch: str | None
    area: str | None = None
    places: dict[str, list[float]] | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Recipe":
        try:
            return cls(**stored)
        except TypeError as error:
            raise InputError(_DAMAGED) from error

    def apply(self, table: Any, cautions: list[str] | None = None) -> NewRecords:
        """The design and points of a DataFrame, GeoDataFrame or file, which needs no outcome."""
        cautions = [] if cautions is None else cautions
        try:
            design = Design.recall(parse_formula(self.formula, designs=True), self.learned)
            reading = Reading(**self.reading)
            plane = Plane(*(wkt and CRS(wkt) for wkt in (self.source_crs, self.map_crs)))  # type: ignore[arg-type]
            levels = {name: self.levels[name] for name in design.formula.columns}
        except (TypeError, KeyError, AttributeError, CRSError) as error:
            raise InputError(_DAMAGED) from error
        names = [*levels, *filter(None, [self.area])]
        frame, index = frames.load_frame(table, names, reading, cautions)
        frame.attrs["decimal"] = frame.attrs.get("decimal") or self.decimal
        predictors = pd.DataFrame(index=frame.index)
        for name, known in levels.items():
            column = frame[find_column(frame, name)]
            values = variables.read_as_fitted(column, known, reading.decimal, self.codes.get(name))
            predictors[column.name] = values.cat.as_ordered() if name in self.ordered else values
        coordinates = self._places(frame, reading, plane, cautions)
        times = [] if reading.time is None else [self._times(frame, reading)]
        columns = [column for _, column in predictors.items()]
        # On a plane the origin may be asked about. On the Earth it stands for no location.
        unplaced = (coordinates.values == 0).all(axis=1) & (plane.source is not None)
        if found := frames.find_gaps([*columns, *times], coordinates, unplaced)[1]:
            cautions.append(f"Some predictions are missing, since {found}.")

        points = np.full((len(frame), 2 + len(times)), np.nan)
        placed = ~frames.find_gaps(times, coordinates, unplaced)[0]
        if placed.any():
            coordinates = replace(coordinates, values=coordinates.values[placed])
            check_coordinates(coordinates, replace(reading, crs=plane.source or PLANAR), [])
            projected = plane.project(coordinates.values.to_numpy(), coordinates.crs)
            points[placed] = np.column_stack([projected, *(time[placed] for time in times)])
        matrix = np.full((len(frame), len(self.terms)), np.nan)
        described = predictors.replace([np.inf, -np.inf], np.nan).notna().all(axis=1)
        if described.any():
            rows = design.matrix(predictors[described])
            if list(rows.columns) != self.terms:
                raise InputError(_DAMAGED)
            matrix[described] = rows.to_numpy()
        return NewRecords(matrix, points, index)

    def _places(
        self, frame: pd.DataFrame, reading: Reading, plane: Plane, cautions: list[str]
    ) -> Coordinates:
        column = self.area and find_column(frame, self.area, required=False)
        if not column or self.places is None:
            return _coordinates(frame, reading, plane)
        centres = pd.DataFrame.from_dict(self.places, "index", columns=["area x", "area y"])
        given = as_ids(frame[column])
        ids = match_ids(given, centres.index)
        if len(new := given[ids.isna()].dropna().unique()):
            cautions.append(f"The fit has no area {listing(new)} in column {column!r}.")
        return Coordinates(centres.reindex(ids).set_axis(frame.index), plane.source)

    def _times(self, frame: pd.DataFrame, reading: Reading) -> pd.Series:
        column = frame[find_column(frame, str(reading.time))]
        if self.epoch is None:
            if column.dtype.kind == "M":
                raise InputError(f"Column {column.name!r} holds dates, but the fit had numbers.")
            return variables.read_as_fitted(column, None, reading.decimal)
        if isinstance(reading.date_origin, str) and _are_written_dates(column):
            reading = replace(reading, date_origin=None)
        times = read_times(column, reading, [])
        if times.dtype.kind != "M":
            fix = "The fit had dates: write them as 2024-01-31."
            refuse_values(times, times.notna(), "is not a date", fix)
            return times
        return (times - pd.Timestamp(self.epoch)) / _DAY


def _are_written_dates(column: pd.Series) -> bool:
    return bool(as_text(column.head(50)).str.match(r"\d{4}-\d\d-\d\d").any())


def _coordinates(frame: pd.DataFrame, reading: Reading, plane: Plane) -> Coordinates:
    """From the fit's own columns, or else a layer in any system, or else the usual names."""
    named = [name for name in (reading.x, reading.y) if name is not None]
    described = replace(reading, crs=plane.source or PLANAR)
    if named and all(find_column(frame, name, required=False) is not None for name in named):
        return read_coordinates(frame, described)
    unnamed = replace(described, x=None, y=None)
    if getattr(frame, "active_geometry_name", None) is not None:
        own = plane.source is not None and frame.crs is not None
        if own and (found := read_coordinates(frame, replace(unnamed, crs=None))).crs is not None:
            return found
        return read_coordinates(frame, unnamed)
    # Columns called otherwise than the fit's may well be in another system.
    if named:
        return read_coordinates(frame, described)
    try:
        return read_coordinates(frame, unnamed)
    except InputError as error:
        if not str(error).startswith("Name the"):
            raise
        raise InputError("The new table needs a geometry, or columns x and y.") from None


def write_recipe(
    design: Design,
    frame: pd.DataFrame,
    predictors: pd.DataFrame,
    coordinates: Coordinates,
    reading: Reading,
    plane: Plane,
    times: pd.Series | None,
    epoch: pd.Timestamp | None,
) -> Recipe:
    x, y = reading.x, reading.y
    if x is None and set(coordinates.values.columns) <= set(frame.columns):
        x, y = coordinates.values.columns
    kept = {
        name: getattr(reading, name) for name in ("time", "decimal", "day_first", "date_origin")
    }
    if times is not None and epoch is not None:
        kept |= _settled(frame[times.name], times, reading)
    columns = {name: predictors[find_column(predictors, name)] for name in design.formula.columns}
    categories = {name: column.cat for name, column in columns.items() if hasattr(column, "cat")}
    return Recipe(
        formula=design.formula.text,
        terms=list(design.labels),
        levels=dict.fromkeys(columns)
        | {n: plain(list(c.categories)) for n, c in categories.items()},
        ordered=[name for name, column in categories.items() if column.ordered],
        codes={n: plain(c) for n in columns if (c := codes_of(frame[find_column(frame, n)]))},
        learned=design.learned,
        reading=plain(kept | {"x": x, "y": y}),
        decimal=frame.attrs.get("decimal"),
        source_crs=None if plane.source is None else plane.source.to_wkt(),
        map_crs=None if plane.crs is None else plane.crs.to_wkt(),
        epoch=None if epoch is None else epoch.isoformat(),
    )


def _settled(column: pd.Series, times: pd.Series, reading: Reading) -> dict[str, Any]:
    """The options that give the dates which a whole column showed, but a few rows may not."""
    if column.dtype.kind == "M":
        return {}
    telling = times[(times.dt.day > 12)].index[:20]
    if reading.day_first is None:
        cells = column.loc[telling]
        read = [to_dates(cells, day_first=o, strict=False).count() for o in (False, True)]
        if read[0] != read[1]:
            return {"day_first": read[1] > read[0]}
    cells = column.loc[times.dropna().index[:: 1 + len(times) // 200]]
    if reading.date_origin is None and as_text(cells).str.fullmatch(r"\d{4}\W?[^\W\d]*\d\d?").all():
        weekdays = set(times.loc[cells.index].dt.day_of_week)
        if system := {(0,): "iso", (6,): "mmwr"}.get(tuple(weekdays)):
            return {"date_origin": system}
    return {}
