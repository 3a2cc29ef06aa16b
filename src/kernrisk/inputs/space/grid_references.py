"""References to Great Britain's National Grid, such as SD 6993 2497."""

import re

import numpy as np
import pandas as pd

from kernrisk.inputs.names import refuse_values
from kernrisk.inputs.readers.cells import as_text

NATIONAL_GRID = "EPSG:27700"
_REFERENCE = re.compile(r"([HJNOST][A-HJ-Z]) ?(\d+)(?:[ ,]+(\d+))? ?([A-NP-Z]|[NS][EW])?")
# Both letters count across and then down a square of five by five. S is at the origin.
_SQUARES = "ABCDEFGHJKLMNOPQRSTUVWXYZ"
# A 10 km square's 2 km tetrads count up and then across.
_TETRADS = "ABCDEFGHIJKLMNPQRSTUVWXYZ"


def holds_grid_references(column: pd.Series) -> bool:
    head = as_text(column).dropna().head(50)
    return 2 * sum(np.isfinite(_centre(cell)[0]) for cell in head) > len(head)


def read_grid_references(column: pd.Series) -> pd.DataFrame:
    """The easting and northing of each square's centre, in metres."""
    text = as_text(column)
    codes, distinct = pd.factorize(text)
    centres = np.array([*map(_centre, distinct), (np.nan, np.nan)])[codes]
    unread = text.notna() & np.isnan(centres[:, 0])
    fix = "Write two letters, and as many digits east as north: SD 6993 2497."
    refuse_values(text, unread, "is not a British grid reference", fix)
    return pd.DataFrame(centres, column.index, [f"{column.name} x", f"{column.name} y"])


def _centre(cell: str) -> tuple[float, float]:
    found = _REFERENCE.fullmatch(" ".join(cell.upper().split()))
    if not found:
        return np.nan, np.nan
    letters, digits, part = found[1], found[2] + (found[3] or ""), found[4] or ""
    n = len(digits) // 2
    uneven = len(digits) % 2 or (found[3] and len(found[3]) != n)
    if uneven or n > 5 or (len(part) == 1 and n != 1):
        return np.nan, np.nan
    (down, across), (row, place) = (divmod(_SQUARES.index(letter), 5) for letter in letters)
    size = 10 ** (5 - n)
    corner = 100_000 * np.array([5 * (across - 2) + place, 5 * (3 - down) + 4 - row])
    corner += size * np.array([int(digits[:n]), int(digits[n:])])
    if part:
        size //= 5 if len(part) == 1 else 2
        steps = (
            divmod(_TETRADS.index(part), 5) if len(part) == 1 else (part[1] == "E", part[0] == "N")
        )
        corner += size * np.array(steps)
    east, north = corner + size // 2
    return east, north
