"""NCES ElSi exports, joined on the school id into a record for each school and year."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs.names import listing
from kernrisk.study.config import SchoolSettings
from kernrisk.study.elsi_columns import LATEST, Key, read_export
from kernrisk.study.geography import STATE_OF_FIPS, check_axis_order
from kernrisk.study.schools import LEVELS, Schools, among, level_of_span, school_year_label

_COUNTS = ("enrolment", "males", "females", "whites", "hispanics", "blacks")
_YEARLY = {
    "enrolment": "Total Students All Grades (Excludes AE)",
    "males": "Male Students",
    "whites": "White Students",
}
_AT_LEAST_ONCE = {
    "name": "School Name",
    "city": "Location City",
    "lat": "Latitude",
    "lon": "Longitude",
    "level": "School Level",
}


class _Panel:
    """Columns of several exports, aligned on their sorted school ids."""

    def __init__(self, settings: SchoolSettings) -> None:
        self.conflicts = 0
        self.ids = pd.Index([], dtype="str")
        self.columns: dict[Key, pd.Series] = {}
        for path in settings.elsi:
            self._add(read_export(path, settings))

    def _add(self, export: Mapping[Key, pd.Series]) -> None:
        if not export:
            return
        rows = next(iter(export.values())).index
        if not among(rows, self.ids).all():
            self.ids = self.ids.union(rows.unique()).sort_values()
            self.columns = {key: cells.reindex(self.ids) for key, cells in self.columns.items()}
        # An id that a file repeats takes the first value that any of its rows has.
        table = pd.DataFrame({number: cells.array for number, cells in enumerate(export.values())})
        table = table.set_axis(rows) if rows.is_unique else table.groupby(rows).first()
        for key, (_, cells) in zip(export, table.reindex(self.ids).items(), strict=True):
            if (known := self.columns.get(key)) is not None:
                if key[0] in _COUNTS:
                    self.conflicts += int(((known - cells).abs() > 0).sum())
                cells = known.fillna(cells)
            self.columns[key] = cells

    def years(self, field: str) -> list[int]:
        return sorted(year for name, year in self.columns if name == field)

    def exact(self, field: str, year: int) -> pd.Series:
        return self.columns.get((field, year), pd.Series(np.nan, self.ids))

    def nearest(self, field: str, year: int) -> pd.Series:
        """Each school's value in the nearest year that has one: for what seldom changes."""
        order = sorted(self.years(field), key=lambda other: (abs(other - year), other))
        values = self.exact(field, order[0] if order else year)
        for other in order[1:]:
            values = values.where(values.notna(), self.columns[field, other])
        return values


def read_elsi(settings: SchoolSettings, years: range) -> Schools:
    panel = _Panel(settings)
    lag = int(settings.school_year == "ending")
    # One more year, for an incident in the other school year that its calendar year touches.
    counted = _counted_years(panel, range(years.start - 1, years.stop), settings)
    _clean_coordinates(panel)
    _fill_levels(panel)
    state = panel.nearest("state", LATEST).astype("str")
    state = state.fillna(panel.ids.to_series().str[:2].map(STATE_OF_FIPS))
    constant = pd.DataFrame({"school_id": panel.ids, "state": state}).astype("category")
    records = pd.concat(
        [_records(panel, constant, opening).assign(year=opening + lag) for opening in counted],
        ignore_index=True,
    )
    example = school_year_label(years[-1] - lag)
    notes = [
        f"Each calendar year has the counts of the school year {settings.school_year} in it: "
        f"{years[-1]} has those of {example}."
    ]
    if not panel.years("virtual"):
        notes.append("The exports have no Virtual School Status, so virtual schools are kept.")
    if panel.conflicts:
        notes.append(
            f"The exports disagree on {panel.conflicts:,} counts; the file listed first was used."
        )
    return Schools(records, _directory(panel, state, records, counted), tuple(notes), lag)


def _counted_years(panel: _Panel, wanted: range, settings: SchoolSettings) -> list[int]:
    """The school years that have every count, after checking that no column is lacking."""
    missing = [
        label for field, label in _YEARLY.items() if panel.years(field)[:1] in ([], [LATEST])
    ]
    has_grades = panel.years("low_grade") and panel.years("high_grade")
    missing += [
        label
        for field, label in _AT_LEAST_ONCE.items()
        if not (panel.years(field) or (field == "level" and has_grades))
    ]
    files = listing(path.name for path in settings.elsi)
    if missing:
        raise InputError(
            f"The ElSi exports ({files}) lack the columns {listing(missing, 9)}. "
            "Tick those in ElSi for each school year, and add the export to elsi = [...]."
        )
    counted = [year for year in wanted if all(year in panel.years(field) for field in _YEARLY)]
    if not counted:
        held = "; ".join(
            f"{label}: {listing(map(school_year_label, panel.years(field)), quote=False)}"
            for field, label in _YEARLY.items()
        )
        raise InputError(
            f"The ElSi exports ({files}) have no school year in the study's period with all "
            f"three counts ({held}). Export the same years of each, or change start and end."
        )
    return counted


def _clean_coordinates(panel: _Panel) -> None:
    """Keep coordinates only as pairs, and not the zeros that stand for missing ones."""
    for year in {*panel.years("lon"), *panel.years("lat")}:
        lon, lat = panel.exact("lon", year), panel.exact("lat", year)
        given = (lon.fillna(0) != 0) & (lat.fillna(0) != 0)
        lon, lat = lon.where(given), lat.where(given)
        check_axis_order(lon, lat, "Longitude", "Latitude")
        panel.columns["lon", year], panel.columns["lat", year] = lon, lat


def _fill_levels(panel: _Panel) -> None:
    for year in panel.years("low_grade"):
        spanned = level_of_span(panel.exact("low_grade", year), panel.exact("high_grade", year))
        codes = spanned.cat.codes.where(spanned.notna())
        panel.columns["level", year] = panel.exact("level", year).fillna(codes)


def _records(panel: _Panel, constant: pd.DataFrame, year: int) -> pd.DataFrame:
    """The schools that ElSi shows any sign of in a school year."""
    counts = {field: panel.exact(field, year) for field in _COUNTS}
    existed = pd.DataFrame(counts).assign(level=panel.exact("level", year)).notna().any(axis=1)
    level = panel.nearest("level", year).fillna(-1).astype(int)
    return constant.assign(
        **counts,
        lon=panel.nearest("lon", year),
        lat=panel.nearest("lat", year),
        level=pd.Categorical.from_codes(level, dtype=LEVELS),
        virtual=panel.nearest("virtual", year) == 1,
    )[existed]


def _directory(
    panel: _Panel, state: pd.Series, records: pd.DataFrame, counted: list[int]
) -> pd.DataFrame:
    """A row for each name, town, level and place that a school has had, with its years."""
    named = sorted({*counted, *panel.years("name")} - {LATEST})
    # Names and towns are compared as numbers: two million rows of text would be slow.
    labels = {}
    for field in ("name", "city", "zip"):
        keys = [(field, year) for year in panel.years(field)]
        cells = pd.concat([panel.columns[key] for key in keys] or [pd.Series(dtype="str")])
        codes, labels[field] = pd.factorize(cells.astype("str"))
        for key, column in zip(keys, codes.reshape(len(keys), len(panel.ids)), strict=True):
            panel.columns[key] = pd.Series(column, panel.ids).mask(column < 0)
    spells = []
    is_recorded = np.isin(np.arange(len(panel.ids)), records["school_id"].cat.codes)
    for year in named:
        fields = ("name", "city", "zip", "level", "low_grade", "high_grade", "lon", "lat")
        rows = pd.DataFrame({field: panel.nearest(field, year).to_numpy() for field in fields})
        rows["enrolment"] = panel.exact("enrolment", year).to_numpy()
        shown = panel.exact("name", year).notna() | panel.exact("level", year).notna()
        existed = shown.to_numpy() | rows["enrolment"].notna() | ~is_recorded
        spells.append(rows[existed].reset_index(names="school").assign(year=year))
    yearly = pd.concat(spells, ignore_index=True)
    place = [(yearly[axis] * 10).round().rename(f"near_{axis}") for axis in ("lon", "lat")]
    rows = yearly.groupby(["school", "name", "city", "level", *place], dropna=False).agg(
        **{field: (field, "last") for field in ("zip", "low_grade", "high_grade", "lon", "lat")},
        enrolment=("enrolment", "max"),
        first_year=("year", "min"),
        last_year=("year", "max"),
    )
    rows = rows.reset_index().assign(last_year=rows["last_year"].to_numpy() + 1)
    # The latest name stands for the whole life of a school whose earlier names were not exported.
    latest = rows.sort_values("last_year").drop_duplicates("school", keep="last")
    names = panel.nearest("name", LATEST).to_numpy()[latest["school"]]
    rows = pd.concat([rows, latest.assign(name=names)[names != latest["name"]]], ignore_index=True)
    usual = pd.DataFrame(_USUAL_GRADES, columns=["low_grade", "high_grade"])
    usual = usual.reindex(rows["level"]).set_axis(rows.index)
    return rows[["lon", "lat", "enrolment", "first_year", "last_year"]].assign(
        school_id=panel.ids[rows["school"]],
        state=state.array[rows["school"]],
        **{field: pd.Series(labels[field]).reindex(rows[field]).array for field in labels},
        **rows[["low_grade", "high_grade"]].fillna(usual),
    )


_USUAL_GRADES = [(0, 5), (6, 8), (9, 12), (np.nan, np.nan)]
