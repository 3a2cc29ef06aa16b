"""Warnings that are gathered for the summary, and given at the user's own line."""

import inspect
import warnings
from pathlib import Path

from kernrisk.base.errors import KernriskWarning

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]


class Cautions(list[str]):
    _told = 0

    def tell(self) -> None:
        """Warn of those added since the last time."""
        frame, level = inspect.currentframe(), 1
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        untold, self._told = self[self._told :], len(self)
        for caution in untold:
            warnings.warn(caution, KernriskWarning, stacklevel=level)
