"""Simulation studies on synthetic data: the estimators of paper section 4, and error rates."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kernrisk.simulation.runs import run_calibration, run_simulation

__all__ = ["run_calibration", "run_simulation"]

FORMAT_VERSION = 1
MAX_DATASETS = 100_000


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that pages which only read results do not wait for JAX.
    if name in __all__:
        return getattr(import_module(f"{__name__}.runs"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
