"""What the readers of a study's files share."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from kernrisk.base.errors import InputError, on_command_line
from kernrisk.inputs.names import name_rows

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
def reading(path: Path, section: str) -> Iterator[None]:
    """Make each message name the file, and the setting in [section] that settles it."""
    try:
        with on_command_line():
            yield
    except InputError as error:
        message = str(error)
        for option, setting in _SETTINGS.items():
            message = re.sub(option, f"{setting} under [{section}] in the study file", message)
        raise InputError(message if path.name in message else f"{path.name}: {message}") from None
