"""How an error reaches the caller. Its `Option`s have already spelt themselves for them."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from kernrisk.base.errors import InputError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def errors_for_caller(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Spare the caller of `function` the frames inside this package when their input is refused."""

    @wraps(function)
    def trimmed(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        try:
            return function(*args, **kwargs)
        except InputError as error:
            raise error.with_traceback(None) from None

    return trimmed
