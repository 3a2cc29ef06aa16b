"""Tract deprivation (paper section 2.3): each tract's mean over the years that are given."""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs.names import find_column, listing, name_key
from kernrisk.inputs.readers.cells import as_text
from kernrisk.inputs.readers.rfiles import read_r_table
from kernrisk.inputs.readers.tables import read_table
from kernrisk.inputs.readers.values import to_numbers
from kernrisk.study import sources
from kernrisk.study.config import DeprivationSettings
from kernrisk.study.reading import reading
from kernrisk.study.tracts import TRACT_COLUMNS, read_area_codes

_VALUE = re.compile(r"(\d{4})?(adi(natrank|score|value)?|deprivation(index)?|depindex)\d{0,8}")
_YEAR_ALONE = re.compile(r"(19|20)\d\d")
# The Neighborhood Atlas writes these in place of a value that it suppresses.
_SUPPRESSED = ("GQ", "PH", "GQ-PH", "PH-GQ", "QDI", "NONE")


def read_deprivation(settings: DeprivationSettings, files: Mapping[str, Path]) -> pd.Series:
    """Deprivation, indexed by 11-digit tract code."""
    if settings.source:
        tables = (read_r_table(files[name]) for name in sources.DEPRIVATION)
        years = [table.set_index("census_tract_fips")["dep_index"] for table in tables]
    else:
        years = [year for path in settings.files for year in _read_years(path, settings)]
    # Sorting first makes the mean the same to the last bit whatever the order of rows and files.
    return pd.concat(years).dropna().sort_values().groupby(level=0).mean()


def _read_years(path: Path, settings: DeprivationSettings) -> list[pd.Series]:
    """The tract values of each year in a table, which may have a row or a column a year."""
    with reading(path, "deprivation"):
        expect = (settings.tract_column or "year", *TRACT_COLUMNS, *settings.value_columns)
        table = read_table(path, expect=expect, sheet=settings.sheet, encoding=settings.encoding)
        areas = read_area_codes(table, settings.tract_column)
        year_column = find_column(table, "year", required=False)
        year = as_text(table[year_column]).fillna("") if year_column else ""
        years = []
        for column in _value_columns(table, settings):
            cells = table[column].mask(as_text(table[column]).str.upper().isin(_SUPPRESSED))
            values = to_numbers(cells, decimal=settings.decimal)
            rows = pd.DataFrame({"area": areas, "year": year, "value": values}).drop_duplicates()
            means = rows.groupby([rows["area"].str[:11], "year"])["value"].mean()
            years.append(means.droplevel("year"))
        return years


def _value_columns(table: pd.DataFrame, settings: DeprivationSettings) -> list[str]:
    if settings.value_columns:
        named = [find_column(table, name, required=False) for name in settings.value_columns]
        found = [name for name in named if name]
        if len(settings.files) == 1 or not found:
            return [find_column(table, name) for name in settings.value_columns]
        return found
    for pattern in (_VALUE, _YEAR_ALONE):
        if found := [name for name in table.columns if pattern.fullmatch(name_key(name))]:
            return found
    raise InputError(
        f"No column is called ADI or the like; the columns are {listing(table.columns, 12)}. "
        'Name the right ones with value_columns = ["..."] under [deprivation].'
    )
