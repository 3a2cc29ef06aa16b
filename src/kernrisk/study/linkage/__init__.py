"""Linking incidents to NCES school ids (paper section 2.1). docs/linkage.md gives the rules."""

from kernrisk.study.linkage.linker import Linker
from kernrisk.study.linkage.statuses import LINKED, STATUSES

__all__ = ["LINKED", "STATUSES", "Linker"]
