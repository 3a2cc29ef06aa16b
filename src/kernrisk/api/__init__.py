"""Fitting the model to any table: cases and controls, counts, matched sets or a population."""

from kernrisk.api.fitting import fit, select_bandwidth

__all__ = ["fit", "select_bandwidth"]
