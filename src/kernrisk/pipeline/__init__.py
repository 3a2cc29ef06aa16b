"""A study's stages: sources → cases and pool → bags → pooled results → pages.

Each stage knows what its outputs were made from, and does nothing while they are current.
"""

from kernrisk.bags.indices import parse_bags
from kernrisk.pipeline.stages import (
    ensure_extension,
    ensure_prepared,
    ensure_results,
    open_run,
    results_root,
)

__all__ = [
    "ensure_extension",
    "ensure_prepared",
    "ensure_results",
    "open_run",
    "parse_bags",
    "results_root",
]
