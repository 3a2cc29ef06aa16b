"""What a fit tells its user as it runs: warnings, and whether to show progress."""

import inspect
import sys
import warnings
from pathlib import Path

from kernrisk.base.errors import KernriskWarning

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]


def shows_bars(progress: bool | None) -> bool:
    """Unless the user has said, bars show in a terminal and in Jupyter."""
    if progress is not None:
        return bool(progress)
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class Cautions(list[str]):
    """Warnings that are gathered for the summary, and given at the user's own line."""

    _told = 0

    def tell(self) -> None:
        """Warn of those added since the last time."""
        frame, level = inspect.currentframe(), 1
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        untold, self._told = self[self._told :], len(self)
        for caution in untold:
            warnings.warn(caution, KernriskWarning, stacklevel=level)
