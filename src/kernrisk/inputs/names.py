"""Matching column names as people type them, and naming rows and values in messages."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError


def name_key(name: object) -> str:
    """A name without its case, spacing and word separators."""
    return re.sub(r"[\s_.\-–—]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def listing(items: Iterable[Any], most: int = 5, *, quote: bool = True) -> str:
    """The first few items, and a count of the rest."""
    items = items if isinstance(items, np.ndarray) else list(items)
    shown = ", ".join(repr(str(item)[:60]) if quote else str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def name_rows(flagged: pd.Series | np.ndarray) -> str:
    """The rows where `flagged` is true. Row 1 is the first record under the header."""
    positions = np.flatnonzero(flagged)
    if isinstance(flagged, pd.Series) and pd.api.types.is_integer_dtype(flagged.index):
        positions = flagged.index.to_numpy()[positions]
    return f"row{'s' if len(positions) > 1 else ''} {listing(positions + 1, quote=False)}"


def bad_values(values: pd.Series, bad: pd.Series, problem: str, *fix: object) -> InputError:
    """An error that names the column, the rows and the values. `fix` is text and `Option`s."""
    found = listing(values[bad].unique(), 3)
    return InputError(f"Column {values.name!r} {problem} in {name_rows(bad)}: {found}. ", *fix)


def refuse_values(
    values: pd.Series, bad: pd.Series, problem: str, fix: object, *more: object
) -> None:
    """Raise `bad_values` if any value is `bad`."""
    if bad.any():
        raise bad_values(values, bad, problem, fix, *more)


@overload
def find_column(frame: pd.DataFrame, *names: str, required: Literal[True] = True) -> str: ...
@overload
def find_column(frame: pd.DataFrame, *names: str, required: bool) -> str | None: ...
def find_column(frame: pd.DataFrame, *names: str, required: bool = True) -> str | None:
    """The column called by the first of `names` that is present, whatever its case or spacing."""
    for name in names:
        found = [column for column in frame.columns if column == name] or [
            column for column in frame.columns if name_key(column) == name_key(name)
        ]
        if len(found) > 1 or (found and found[0] in frame.attrs.get("repeated", ())):
            raise InputError(f"More than one column is called {name!r}. Rename all but one.")
        if found:
            return found[0]
    if not required:
        return None
    columns = [str(column) for column in frame.columns]
    close = difflib.get_close_matches(names[0], columns, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(
        f"There is no column {names[0]!r}.{hint} The columns are {listing(columns, 12)}."
    )
