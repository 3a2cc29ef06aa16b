# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A first fit
#
# *From a table of cases and controls to a figure for a paper.*
#
# This tutorial uses a **synthetic** table, so we know the right answer. The odds of being a case
# rise with age and double for smokers, and there is one hot spot, at (70, 25). We will see how
# much of that the fit finds. The sentences that report results are computed, so they stay true
# when you run the notebook on [your own table](#your-own-table).
#
# ## The table
#
# It needs one row a person, with an outcome and a place. The controls matter as much as the cases:
# they show where people live, and so where cases could have been.

# %%
import pandas as pd
from IPython.display import Image, Markdown

import kernrisk

pd.options.display.float_format = "{:.4g}".format

table = kernrisk.example_data()
table.head()

# %% [markdown]
# ## The fit
#
# The formula has the outcome on the left, and on the right whatever should be allowed for before
# anything is mapped. Place is not a term, since the smooth is built in.

# %%
result = kernrisk.fit(table, "case ~ age + smoker", x="x", y="y")
print(result)

# %% [markdown]
# That summary holds the whole analysis. The next three sections take it a part at a time.
#
# ## What the covariates do

# %%
result.odds_ratios

# %% tags=["remove-input"]
Markdown(
    "An odds ratio is for one unit of a number, or for a level against its reference.\n\n"
    + "\n".join(
        f"- **{row.term}** multiplies the odds by {row.odds_ratio:.2f} (95% interval "
        f"{row.ci_low:.2f} to {row.ci_high:.2f})"
        + (", which chance could explain." if row.ci_low <= 1 <= row.ci_high else ".")
        for row in result.odds_ratios.itertuples()
    )
)

# %% [markdown]
# ## Is there anything left to map?
#
# Ask this before looking at a map, because every map has a highest point. The test deals the cases
# out afresh many times, as the covariates alone would have them. It weighs the evidence of an
# excess over all places and scales, in the real table and in each of those replicates.

# %%
result.plot_test()

# %% tags=["remove-input"]
replicates = result.summary["test_replicates"]
Markdown(
    f"Of {replicates} replicates, {round(result.global_p * (replicates + 1)) - 1} had as much "
    f"evidence of raised risk as the real table, so `global_p` is {result.global_p:.3g}. "
    + (
        "Somewhere there are more cases than the covariates explain."
        if result.global_p <= 0.05
        else "The map may show nothing but chance."
    )
    + f" The least that it can be is 1/{replicates + 1}, which is printed with ≤. Where it is near "
    "0.05, more replicates are drawn unless you fix their number."
)

# %% [markdown]
# ## Where it is
#
# `regions` lists areas of raised risk, strongest first. Each has its own `cluster_p`, which allows
# for the search of the whole map. Report only those of 0.05 or less. If the whole map passes and
# no region does, the evidence is *diffuse*. A sharp core and the ground around it can be two
# regions, and then each record counts only in the stronger.

# %%
passing = result.regions.query("cluster_p <= 0.05")
passing[["centre_x", "centre_y", "observed", "expected", "relative_risk", "cluster_p"]]

# %% tags=["remove-input"]
Markdown(
    " ".join(
        f"The region around ({row.centre_x:.4g}, {row.centre_y:.4g}) has {row.observed:.0f} cases "
        f"against {row.expected:.1f} expected."
        for row in passing.head(3).itertuples()
    )
    or "No region passes."
)

# %% [markdown]
# `expected` comes from the controls in the region: it is the number of cases that would go with
# them, given the covariates. So observed over expected is an odds ratio, which for a rare outcome
# is a ratio of risks. A region is picked because it is extreme, so its ratio and interval are too
# high. `low_regions` lists the deficits. An excess lifts the average, and a region that is low for
# no other reason has `mirrors_excess` set.
#
# The map shows the smoothed [ratio](../../docs/glossary.md#what-is-estimated): 1 is what the
# covariates predict. Hover to read a value. Colour outside an outlined region may be chance. Two
# small panels give the 95% limits, from the map's own posterior. The last is the model of Davies
# et al., which kernrisk calls *the paper's model*. It has one bandwidth for town and country, and
# its contours do not allow for the search.

# %%
result.plot()

# %% [markdown]
# ## The risk at a new address
#
# `predict` takes rows like those of the table, without an outcome. Here is the same person at the
# planted hot spot, and far from it.

# %%
new = pd.DataFrame({"x": [70, 20], "y": [25, 60], "age": 50, "smoker": 0})
risks = result.predict(new)
new.join(risks)

# %% tags=["remove-input"]
Markdown(
    "The odds ratio, in the column `relative_risk`, is "
    + ", and ".join(
        f"{row.relative_risk:.2f} ({row.relative_risk_low:.2f} to {row.relative_risk_high:.2f}) "
        f"in row {row.Index}"
        for row in risks.itertuples()
    )
    + ". Smoothing flattens a peak, so at the top of a small hot spot even the upper limit may be "
    "too low: quote the region's own ratio too. `fitted` is the paper's chance of being a case *in "
    "this table*. Where controls were sampled, it is not anyone's risk of disease."
)

# %% [markdown]
# ## Save it
#
# `save` writes a report, tables and GIS files, and `kernrisk.load_fit("first-fit")` opens them
# again. The report ends with a methods paragraph, made from this fit's settings. The folder is as
# confidential as the table: to [publish](../../docs/publishing.md) it, pass `public=True`.
#
# `save_figure` draws a static map, as PDF, SVG or PNG by the suffix. Its `width` is in mm, and
# `layer="risk"` leaves out the small panels.

# %%
result.save("first-fit")
path = result.save_figure("first-fit.png", width=140, landmarks={"Planted": (70, 25)})
Image(path, alt="The saved map of relative risk, with its 95% limits and its regions.")

# %% [markdown]
# ## Your own table
#
# | Change | To |
# |---|---|
# | `table` | `pd.read_csv("cases.csv")`. `fit` also takes [a file's](../../docs/files.md) path. |
# | The formula | Your outcome and covariates, or `"case ~ 1"` for none |
# | `x`, `y` | Your columns, east then north. For longitude and latitude, add `crs="EPSG:4326"`. |
# | `new`, `landmarks` | Your own places. Only `fitted` needs the covariates to be filled in. |
#
# A fault in the table stops the fit, with a message that names the rows and the remedy.
# [Your own table](../../docs/own-data.md) covers matched sets and the other designs, and the
# [next tutorial](counts.ipynb) starts from counts.
