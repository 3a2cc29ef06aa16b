"""Kernel logistic regression for residual risk in space and time.

`fit` maps and tests a table of cases and controls or of counts, and `scan` only tests it. The heavy
libraries load on first use, so importing this package is quick and leaves JAX's settings alone.
"""

import kernrisk.base.interrupts as _interrupts  # noqa: F401  (first: imports are interrupted too)

# isort: split
from importlib import metadata
from typing import TYPE_CHECKING

from kernrisk import _released
from kernrisk.base.errors import InputError, KernriskWarning
from kernrisk.base.exports import lazy_exports

if TYPE_CHECKING:
    from kernrisk.api import fit, select_bandwidth
    from kernrisk.api.scanning import scan
    from kernrisk.inputs.example import example_areas, example_data
    from kernrisk.inputs.readers.tables import read_table
    from kernrisk.results.fit import BandwidthChoice, FitResult
    from kernrisk.results.loading import load_fit
    from kernrisk.results.scan_result import ScanResult
    from kernrisk.study.sources import example_file

_released.keep_importable()

__version__ = metadata.version("kernrisk")
__all__ = [
    "BandwidthChoice",
    "FitResult",
    "InputError",
    "KernriskWarning",
    "ScanResult",
    "example_areas",
    "example_data",
    "example_file",
    "fit",
    "load_fit",
    "read_table",
    "scan",
    "select_bandwidth",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "api": ("fit", "select_bandwidth"),
        "api.scanning": ("scan",),
        "inputs.example": ("example_areas", "example_data"),
        "inputs.readers.tables": ("read_table",),
        "results.fit": ("BandwidthChoice", "FitResult"),
        "results.loading": ("load_fit",),
        "results.scan_result": ("ScanResult",),
        "study.sources": ("example_file",),
    },
    [*__all__, "__version__"],
)
