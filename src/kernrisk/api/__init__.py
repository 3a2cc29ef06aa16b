"""Fitting the model to any table: cases and controls, counts, matched sets or a population."""

from kernrisk.api.fitting import fit, select_bandwidth
from kernrisk.results.fit import BandwidthChoice, FitResult

__all__ = ["BandwidthChoice", "FitResult", "fit", "select_bandwidth"]
