# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Counts by area
#
# *Leukaemia in upstate New York, from cases and populations by census tract.*
#
# Registers often release only a count of cases and a population for each small area. That is
# enough, and there is no need to invent a row for each person. These data are from Waller and
# Gotway, *Applied Spatial Statistics for Public Health Data*, by way of the R package smerc. They
# have a published cluster at Binghamton. The analysis finds associations, and names no cause.
#
# ## The table
#
# `example_file` downloads the file once, and checks its hash. Where it cannot, it stops and says
# how to supply the file by hand.

# %%
from IPython.display import Image, Markdown

import kernrisk

table = kernrisk.read_table(kernrisk.example_file("ny_leukaemia.rda"))
table[["population", "cases"]].describe().round(1)

# %% [markdown]
# Some counts are fractions, because a case with an uncertain address was shared among tracts. They
# can stay as they are.
#
# ## The fit
#
# `population` makes the outcome a count among that many people. Do not leave it out, or a crowded
# place will look like a dangerous one. `~ 1` says that there are no covariates. With a `crs`,
# distances are in km and the map has coasts and borders.

# %%
where = {"x": "longitude", "y": "latitude", "crs": "EPSG:4326"}
result = kernrisk.fit(table, "cases ~ 1", population="population", **where)
print(result)

# %% tags=["remove-input"]
cases, people = result.summary["cases"], result.summary["people"]
Markdown(
    f"There are {cases:,.0f} cases among {people:,.0f} people, or {1e5 * cases / people:,.0f} in "
    "100,000. A relative risk of 1 is that rate"
    + (", adjusted for the covariates" if len(result.odds_ratios) else "")
    + f". The test for raised risk anywhere gives *p* = {result.global_p:.3g}, so "
    + (
        "the rate is not the same everywhere."
        if result.global_p <= 0.05
        else "the differences on the map could be chance."
    )
)

# %% [markdown]
# ## Raised and lowered risk
#
# A region passes if its `cluster_p` is 0.05 or less. That allows for having searched every place
# at every scale. `low_regions` is the same for fewer cases than expected, and is a separate test.

# %%
columns = ["centre_x", "centre_y", "area", "observed", "expected", "cluster_p"]
result.regions[columns].head(3).round(3)

# %%
result.low_regions[columns].head(3).round(3)

# %% tags=["remove-input"]
Markdown(
    "\n\n".join(
        f"**{kind} risk.** "
        + (
            " ".join(
                f"Around ({row.centre_x:.4g}, {row.centre_y:.4g}) there are {row.observed:.0f} "
                f"cases against {row.expected:.1f} expected, a ratio of "
                f"{row.observed / row.expected:.2f} (*p* = {row.cluster_p:.3g})."
                for row in regions.query("cluster_p <= 0.05").head(3).itertuples()
            )
            or "No region passes."
        )
        for kind, regions in {"Raised": result.regions, "Lowered": result.low_regions}.items()
    )
)

# %% [markdown]
# ## Why not map the rates?
#
# An area's own rate rests on a handful of cases, so the highest and lowest rates tend to belong to
# the smallest areas. The relative risk borrows from the neighbours, by more where there is less to
# go on. `records` has it for each row, under the table's own index.

# %%
areas = table[["cases", "population"]].join(result.records.filter(like="relative_risk"))
rate = areas["cases"] / areas["population"]
areas.insert(2, "raw_ratio", rate / (areas["cases"].sum() / areas["population"].sum()))
areas.nlargest(3, "raw_ratio").round(2)

# %% tags=["remove-input"]
top = areas.loc[areas["raw_ratio"].idxmax()]
Markdown(
    f"The highest raw ratio is {top.raw_ratio:.1f}, in a row of {top.population:,.0f} people; "
    f"the median row has {areas['population'].median():,.0f}. Its relative risk is "
    f"{top.relative_risk:.2f} ({top.relative_risk_low:.2f} to {top.relative_risk_high:.2f}). Over "
    f"all rows, relative risks run from {areas['relative_risk'].min():.2f} to "
    f"{areas['relative_risk'].max():.2f}."
)

# %% [markdown]
# ## The figure
#
# `landmarks` are in the table's coordinates. `limits=2` colours from ½ to 2, which helps when
# several maps must share a scale.

# %%
towns = {"Binghamton": (-75.91, 42.10), "Syracuse": (-76.15, 43.05)}
path = result.save_figure("counts.png", width=140, landmarks=towns, limits=2)
Image(path, alt="The saved map of relative risk, with its 95% limits and its regions.")

# %% [markdown]
# An outline says that there is an excess, or a deficit, somewhere within it. Its edge is not exact.
# Each area counts as one point, so the map says nothing of differences within an area. Nor does it
# allow for age: a town of older people would show as raised risk.
#
# ## Your own table
#
# | You have | Write |
# |---|---|
# | Another file | `pandas.read_csv("areas.csv")`, with your own column names and `towns` |
# | Person-years | `population="person_years"` |
# | Counts of cases and of controls | `"cbind(cases, controls) ~ 1"`, and no `population` |
# | A row for each area and age group | `"cases ~ C(age_group)"`, and `leave_out="location"` |
# | A layer of polygons | No `x`, `y` or `crs`. A point inside each polygon is used. |
# | The outline of the study area | `window="outline.geojson"` |
#
# The [next tutorial](space_time.ipynb) adds covariates and time.
