"""The paper's design for any population: all cases, repeated matched samples of controls, pooled.

`run_bags` does it whole. `BagSet` is the part beneath it, for bags that are drawn in another way.
"""

from kernrisk.bags.bag import Bag, BagModel
from kernrisk.bags.bagset import BagSet
from kernrisk.bags.population import PooledBags, check_sampling, run_bags

__all__ = ["Bag", "BagModel", "BagSet", "PooledBags", "check_sampling", "run_bags"]
