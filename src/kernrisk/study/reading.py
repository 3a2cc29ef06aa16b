"""What the readers of a study's files share."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import pandas as pd

from kernrisk.base.errors import InputError, KernriskWarning, on_command_line
from kernrisk.inputs.names import name_rows
from kernrisk.inputs.readers.tables import encoding_caution

# The table readers name options of `kernrisk fit`. A study has settings in their place.
_SETTINGS = {
    r"--day-first.*?(?=\.$|\. )": "day_first = true or false",
    r"--decimal.*(?=\.$)": 'decimal = "," or "."',
    r"--sheet\b": 'sheet = "..."',
    r"--encoding\b": 'encoding = "..."',
}


def refuse_gaps(values: pd.Series, fix: str) -> None:
    if values.isna().any():
        raise InputError(f"Column {values.name!r} is empty in {name_rows(values.isna())}. {fix}")


@contextmanager
def reading(path: Path, section: str) -> Iterator[list[str]]:
    """Make each message name the file, and the setting in [section] that settles it.

    What is added to the list that this yields is given as warnings at the end.
    """

    def reworded(message: str) -> str:
        for option, setting in _SETTINGS.items():
            message = re.sub(option, f"{setting} under [{section}] in the study file", message)
        return message if path.name in message else f"{path.name}: {message}"

    cautions: list[str] = []
    try:
        with on_command_line():
            yield cautions
    except InputError as error:
        raise InputError(reworded(str(error))) from None
    for caution in cautions:
        warnings.warn(reworded(caution), KernriskWarning, stacklevel=3)


def doubts_of_encoding(table: pd.DataFrame, columns: Iterable[pd.Series]) -> list[str]:
    """At most one caution, if names in `columns` rest on a guess at the file's code page."""
    return list(islice(filter(None, (encoding_caution(table, cells) for cells in columns)), 1))
