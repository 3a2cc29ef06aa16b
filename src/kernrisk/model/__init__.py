"""The method: arrays in, arrays out. It knows nothing of files or schools.

Names load on first use, so that a table can be checked without waiting for SciPy or JAX.
"""

from typing import TYPE_CHECKING

from kernrisk.base.exports import lazy_exports

if TYPE_CHECKING:
    from kernrisk.model.bandwidth import Selection, select_bandwidth
    from kernrisk.model.clusters import Clusters, find_clusters
    from kernrisk.model.fitting import KernelFit, fit_kernel
    from kernrisk.model.local_score import log_density_ratio, solve_local_score
    from kernrisk.model.logistic import LogisticFit, fit_logistic
    from kernrisk.model.matched import fit_conditional
    from kernrisk.model.montecarlo import Analysis, analyse
    from kernrisk.model.pooling import Estimates, Summary, pool, summarise
    from kernrisk.model.robust import RobustEstimates, cluster_robust
    from kernrisk.model.sample import Bandwidth, Lattice, Sample

# Stored runs are keyed on this. Raise it with any change that moves results beyond rounding.
REVISION = 2

__all__ = [
    "REVISION",
    "Analysis",
    "Bandwidth",
    "Clusters",
    "Estimates",
    "KernelFit",
    "Lattice",
    "LogisticFit",
    "RobustEstimates",
    "Sample",
    "Selection",
    "Summary",
    "analyse",
    "cluster_robust",
    "find_clusters",
    "fit_conditional",
    "fit_kernel",
    "fit_logistic",
    "log_density_ratio",
    "pool",
    "select_bandwidth",
    "solve_local_score",
    "summarise",
]

_HOMES = {
    "bandwidth": ("Selection", "select_bandwidth"),
    "clusters": ("Clusters", "find_clusters"),
    "fitting": ("KernelFit", "fit_kernel"),
    "local_score": ("log_density_ratio", "solve_local_score"),
    "logistic": ("LogisticFit", "fit_logistic"),
    "montecarlo": ("Analysis", "analyse"),
    "pooling": ("Estimates", "Summary", "pool", "summarise"),
    "matched": ("fit_conditional",),
    "robust": ("RobustEstimates", "cluster_robust"),
    "sample": ("Bandwidth", "Lattice", "Sample"),
}
__getattr__, __dir__ = lazy_exports(__name__, _HOMES, __all__)
