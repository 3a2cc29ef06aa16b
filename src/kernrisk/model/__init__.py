"""The method: arrays in, arrays out. It knows nothing of files or schools."""

from kernrisk.model.bandwidth import Selection, select_bandwidth
from kernrisk.model.clusters import Clusters, find_clusters
from kernrisk.model.fitting import KernelFit, fit_kernel
from kernrisk.model.local_score import log_density_ratio, solve_local_score
from kernrisk.model.logistic import LogisticFit, fit_logistic
from kernrisk.model.montecarlo import Analysis, analyse
from kernrisk.model.pooling import Estimates, Summary, pool, summarise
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
    "Sample",
    "Selection",
    "Summary",
    "analyse",
    "find_clusters",
    "fit_kernel",
    "fit_logistic",
    "log_density_ratio",
    "pool",
    "select_bandwidth",
    "solve_local_score",
    "summarise",
]
