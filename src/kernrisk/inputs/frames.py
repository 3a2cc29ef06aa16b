"""The user's table as a frame, and the rows of it that are complete."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.checks.coordinates import at_origin
from kernrisk.inputs.checks.totals import without_totals
from kernrisk.inputs.names import listing, name_key, name_rows
from kernrisk.inputs.options import Reading
from kernrisk.inputs.readers.cells import LARGEST_NUMBER
from kernrisk.inputs.readers.tables import read_table
from kernrisk.inputs.readers.values import find_decimal_mark
from kernrisk.inputs.space.coordinates import X_NAMES, Y_NAMES, Coordinates

_ORIGIN = "(0, 0), a stand-in for no location,"


def load_frame(
    data: Any,
    names: Iterable[str],
    reading: Reading,
    cautions: list[str],
    counts: Sequence[str] = (),
) -> tuple[pd.DataFrame, pd.Index]:
    """The table with its rows numbered from 0, and its own index. `names` are the columns used.

    Rows that total the others in the columns `counts` are left out, and leave gaps in the numbers.
    """
    frame = _open(data, names, reading, cautions)
    numbered = frame.reset_index(drop=True)
    return without_totals(numbered, counts, reading, cautions), frame.index


def _open(data: Any, names: Iterable[str], reading: Reading, cautions: list[str]) -> pd.DataFrame:
    names = [*names, *reading.columns, *(X_NAMES + Y_NAMES if reading.x is None else ())]
    if isinstance(data, pd.DataFrame):
        if data.empty:
            raise InputError("The table has no records.")
        frame = data.copy(deep=False)
        frame.attrs = data.attrs | {"decimal": data.attrs.get("decimal") or find_decimal_mark(data)}
        return frame
    if not isinstance(data, str | Path):
        raise InputError(f"Give a DataFrame or the path of a table, not a {type(data).__name__}.")
    timed = reading.time is not None
    frame = read_table(
        data, expect=names, sheet=reading.sheet, encoding=reading.encoding, timed=timed
    )
    if footer := frame.attrs.get("footer"):
        cautions.append(
            f"{len(footer)} line(s) under the table were taken as totals or remarks, not "
            f"records. The first begins {footer[0][:40]!r}."
        )
    cautions += frame.attrs.get("cautions", [])
    for column, caution in frame.attrs.get("column_cautions", {}).items():
        if name_key(column) in map(name_key, names):
            cautions.append(caution)
    return frame


def find_gaps(
    columns: list[pd.Series], coordinates: Coordinates, unplaced: pd.Series
) -> tuple[pd.Series, str]:
    """Which rows have a missing or infinite value or are `unplaced`, and that in words."""
    columns = [*columns, *(column for _, column in coordinates.values.items())]
    faults = [(column.name, "missing", column.isna()) for column in columns]
    faults += [
        (c.name, "infinite", c.abs() >= LARGEST_NUMBER) for c in columns if c.dtype.kind == "f"
    ]
    faults += [(name, _ORIGIN, unplaced) for name in coordinates.values]
    incomplete = pd.Series(False, coordinates.values.index)
    # Columns with the same gaps are named together.
    alike: dict[tuple[str, str], dict[Any, None]] = {}
    for name, fault, rows in faults:
        if rows.any():
            incomplete |= rows
            alike.setdefault((fault, name_rows(rows)), {})[name] = None
    return incomplete, "; ".join(
        f"column {next(iter(names))!r} is {fault} in {rows}"
        if len(names) == 1
        else f"columns {listing(names, 8)} are {fault} in {rows}"
        for (fault, rows), names in alike.items()
    )


def complete_rows(
    columns: list[pd.Series], coordinates: Coordinates, reading: Reading, cautions: list[str]
) -> pd.Series:
    incomplete, found = find_gaps(columns, coordinates, at_origin(coordinates))
    if incomplete.all():
        raise InputError(f"No row is complete: {found}. Check the columns that you named.")
    if found and reading.missing == "error":
        raise InputError(
            f"Some records are incomplete: {found}. Fill them in, or leave those rows out with ",
            Option("missing", "drop"),
            ".",
        )
    if found:
        cautions.append(f"Left out {incomplete.sum():,} incomplete record(s): {found}.")
    return ~incomplete
