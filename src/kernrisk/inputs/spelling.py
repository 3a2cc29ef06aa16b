"""Messages name options as the command line does. Python callers read them as arguments."""

import re
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from kernrisk.base.errors import _ON_COMMAND_LINE, InputError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_OPTION = re.compile(
    r"""(?<![\w'"-])--(?P<name>[a-z]+(?:-[a-z]+)*)
    (?:\ (?:(?P<word>(?:drop|keep|location|exact|planar|cv|EPSG:\d+)\b)
    |(?P<literal>'[^']*'|\d[\d.]*(?:e[-+]\d+)?(?<!\.))))?""",
    re.VERBOSE,
)
_FLAGS = {"day-first": "day_first=True", "month-first": "day_first=False", "exact": "exact=True"}


def for_caller(message: str) -> str:
    """
    >>> for_caller("Leave them out with --missing drop, or set --time-bandwidth.")
    "Leave them out with missing='drop', or set `time_bandwidth`."
    """
    return message if _ON_COMMAND_LINE.get() else _OPTION.sub(_as_argument, message)


def _as_argument(option: re.Match[str]) -> str:
    name = option["name"].replace("-", "_")
    if value := option["literal"] or (option["word"] and repr(option["word"])):
        return f"{name}={value}"
    return _FLAGS.get(option["name"], f"`{name}`")


def errors_for_caller(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Reword an InputError for the caller, and spare them the frames inside this package."""

    @wraps(function)
    def reworded(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        try:
            return function(*args, **kwargs)
        except InputError as error:
            error.args = (for_caller(str(error)),)
            raise error.with_traceback(None) from None

    return reworded
