# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # One bag, or several
#
# A bag is every case with one year-matched sample of controls. For each bag this notebook chooses
# the spatial bandwidth, fits the spatial and the space-time model, and refits both under random
# reassignment of the cases. It saves the outcome in `results/<study>/bags/`.
#
# `make` runs it through papermill, and so can you:
#
# ```sh
# papermill notebooks/bag.ipynb out.ipynb -p study open -p bags 0-24
# ```
#
# A bag depends only on the study, the parameters below and its own index, so bags can run in any
# order and on any machine. A finished bag is not fitted again.

# %% tags=["parameters"]
study = None  # open, demo or a study file; by default, the study that `make` last ran
bags = 0  # an index, a range such as "0-24", or a list such as "0-4,7"
replicates = 199
null = "paper"  # or "exact", which keeps the number of cases in each year
pixels = 128
time_slices = 100
results = None  # the folder above <study>/; by default, results/

# %%
from kernrisk.base.workers import cache_compiled_code

cache_compiled_code()

import pandas as pd

from kernrisk.bags.bagset import describe_bag
from kernrisk.pipeline import open_run, parse_bags

indices = parse_bags(bags)
run = open_run(
    study, results, replicates=replicates, null=null, pixels=pixels, time_slices=time_slices
)
print(run.study.title, "(synthetic data)" if run.study.synthetic else "")

# %% [markdown]
# Each row gives a bag's bandwidth in km, whether that lies at a limit of the search and whether the
# search settled; and for each model the observed fit's convergence and the refits that failed.

# %%
pd.DataFrame(describe_bag(run.plan.ensure_bag(index)) for index in indices)
