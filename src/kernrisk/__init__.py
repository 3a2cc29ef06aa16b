"""Kernel logistic regression for residual risk in space and time.

`fit` takes a case-control table and returns a `FitResult`. The heavy libraries load on first
use, so importing this package is quick and leaves JAX's settings alone.
"""

from importlib import import_module, metadata
from typing import TYPE_CHECKING, Any

from kernrisk import _released
from kernrisk.base.errors import InputError, KernriskWarning

if TYPE_CHECKING:
    from kernrisk.api import fit, select_bandwidth
    from kernrisk.inputs.example import example_data
    from kernrisk.inputs.readers.tables import read_table
    from kernrisk.results.fit import BandwidthChoice, FitResult
    from kernrisk.results.loading import load_fit
    from kernrisk.study.sources import example_file

_released.keep_importable()

__version__ = metadata.version("kernrisk")
__all__ = [
    "BandwidthChoice",
    "FitResult",
    "InputError",
    "KernriskWarning",
    "example_data",
    "example_file",
    "fit",
    "load_fit",
    "read_table",
    "select_bandwidth",
]

_HOMES = {
    "BandwidthChoice": "results.fit",
    "FitResult": "results.fit",
    "example_data": "inputs.example",
    "example_file": "study.sources",
    "read_table": "inputs.tables",
    "fit": "api",
    "load_fit": "results.loading",
    "select_bandwidth": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kernrisk' has no attribute {name!r}")
    return getattr(import_module(f"kernrisk.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
