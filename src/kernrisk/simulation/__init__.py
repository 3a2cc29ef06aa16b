"""Simulation studies on synthetic data: the estimators of paper section 4, and error rates."""

from typing import TYPE_CHECKING

from kernrisk.base.exports import lazy_exports

if TYPE_CHECKING:
    from kernrisk.simulation.runs import run_calibration, run_simulation
    from kernrisk.simulation.store import FORMAT_VERSION, MAX_DATASETS

__all__ = ["FORMAT_VERSION", "MAX_DATASETS", "run_calibration", "run_simulation"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {"runs": ("run_calibration", "run_simulation"), "store": ("FORMAT_VERSION", "MAX_DATASETS")},
)
