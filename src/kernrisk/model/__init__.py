"""The method: arrays in, arrays out. It knows nothing of files or schools.

Names load on first use, so that a table can be checked without waiting for JAX.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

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


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    if find_spec(f"{__name__}.{name}") is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.{name}")


def __dir__() -> list[str]:
    return __all__
