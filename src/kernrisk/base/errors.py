"""The errors and warnings that users are meant to read."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


@contextmanager
def on_command_line() -> Iterator[None]:
    """Within this block, messages spell options as flags."""
    token = _ON_COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(token)


@dataclass(frozen=True)
class Option:
    """An option in a message, by its keyword. It prints as the caller would type it.

    >>> str(Option("time_bandwidth", 30))
    'time_bandwidth=30'
    >>> with on_command_line():
    ...     str(Option("time_bandwidth", 30))
    '--time-bandwidth 30'
    """

    name: str
    value: str | float | bool | None = None

    def __str__(self) -> str:
        if not _ON_COMMAND_LINE.get():
            return f"`{self.name}`" if self.value is None else f"{self.name}={self.value!r}"
        if self == Option("day_first", False):
            return "--month-first"
        flag = "--" + self.name.replace("_", "-")
        if self.value is None or self.value is True:
            return flag
        needs_no_quotes = re.fullmatch(r"[-.]?\w[\w.:+-]*", str(self.value))
        return f"{flag} {self.value}" if needs_no_quotes else f"{flag} {self.value!r}"


class InputError(ValueError):
    """Something the user supplied is wrong. The message names the cause and the fix.

    It is made of text and `Option`s. `options` holds the keywords of those that it names.
    """

    def __init__(self, *parts: object) -> None:
        super().__init__("".join(map(str, parts)))
        self.options = tuple(part.name for part in parts if isinstance(part, Option))


class KernriskWarning(UserWarning):
    """The result stands, but needs the user's attention."""


class BuildError(RuntimeError):
    """A notebook, a worker or a renderer failed. Finished results are left as they were."""
