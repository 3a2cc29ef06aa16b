"""The synthetic study: files in the real layouts, from a known risk field."""

from kernrisk.study.demo.generator import generate
from kernrisk.study.demo.truth import HOT_SPOT, TRUE_COEFFICIENTS

__all__ = ["HOT_SPOT", "TRUE_COEFFICIENTS", "generate"]
