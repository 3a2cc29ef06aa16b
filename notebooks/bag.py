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

from kernrisk.bags.bag import Bag, choose_bandwidth, fit_and_refit
from kernrisk.bags.bagset import describe_bag, explaining_failure
from kernrisk.pipeline import open_run, parse_bags

indices = parse_bags(bags)
run = open_run(
    study, results, replicates=replicates, null=null, pixels=pixels, time_slices=time_slices
)
print(run.study.title, "(synthetic data)" if run.study.synthetic else "")

# %% [markdown]
# ## The steps
#
# 1. **Draw** the controls: in each year, a fixed number of schools for each case.
# 2. **Choose the bandwidth** in space by leave-one-out likelihood. In space-time, the study fixes
#    both bandwidths.
# 3. **Fit and refit** each model. JAX runs the refits: one function, vmapped over the replicates
#    and compiled once for all the bags of this run. [The model](02_model.ipynb#sec-fast) shows it.
# 4. **Save** the fits, their maps and the counts of replicates below them.

# %%
bag_set = run.plan.bag_set

for index in bag_set.missing(indices):
    with explaining_failure(index):
        drawn = bag_set.task(index)

        in_space = choose_bandwidth(drawn, "spatial")
        in_space_time = choose_bandwidth(drawn, "spacetime")

        analyses = {
            "spatial": fit_and_refit(drawn, "spatial", in_space),
            "spacetime": fit_and_refit(drawn, "spacetime", in_space_time),
        }

    bag_set.save(Bag(index, drawn.key, in_space, analyses))

# %% [markdown]
# ## What was saved
#
# Each row gives a bag's bandwidth in km, whether that lies at a limit of the search and whether the
# search settled; for each model, the observed fit's convergence and the refits that failed; and the
# engine that ran the refits.

# %%
pd.DataFrame(map(describe_bag, bag_set.stored(indices, "spatial", "spacetime")))
