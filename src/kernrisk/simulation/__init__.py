"""Simulation studies on synthetic data: the estimators of paper section 4, and error rates."""

from kernrisk.simulation.runs import run_calibration, run_simulation

__all__ = ["run_calibration", "run_simulation"]
