"""Our addition to the paper: cases against what the covariates predict, at every scale."""

from collections.abc import Sequence

import numpy as np

from kernrisk.model.baseline import Baseline
from kernrisk.model.risk.estimate import fit_field
from kernrisk.model.risk.field import RiskField
from kernrisk.model.sample import Lattice, Sample
from kernrisk.model.scan.regions import find_patches
from kernrisk.model.scan.statistic import RAISED, Scan

__all__ = ["Baseline", "RiskField", "estimate_risk", "pixel_centres", "scan_map"]


def estimate_risk(sample: Sample) -> RiskField:
    """The relative risk, against the covariates and a level for each stratum or matched set."""
    return fit_field(Baseline.of(sample))


def pixel_centres(lattice: Lattice) -> np.ndarray:
    """Every pixel as a point (x, y[, t]), in the order of a flattened map."""
    return np.column_stack([a.ravel() for a in np.meshgrid(*lattice.axes, indexing="ij")[::-1]])


def scan_map(
    sample: Sample, lattice: Lattice, *, replicates: int, seed: int | Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The statistic for raised risk in each patch's pixels, and its null draws.

    Pixels in no patch get a value below every draw.
    """
    scan = Scan(Baseline.of(sample), replicates, seed)
    centres = pixel_centres(lattice)
    statistic = np.full(len(centres), scan.null[RAISED].min(initial=scan.observed[RAISED]))
    for finding in find_patches(scan, RAISED):
        inside = finding.patch.contains(centres)
        if not inside.any():
            inside[np.linalg.norm(centres[:, :2] - finding.patch.top, axis=1).argmin()] = True
        statistic[inside] = np.maximum(statistic[inside], finding.statistic)
    return statistic.reshape(lattice.shape), scan.null[RAISED]
