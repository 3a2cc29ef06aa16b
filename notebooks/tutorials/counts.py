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
# *Lip cancer in Scotland against expected counts, and lung cancer in Pennsylvania by age.*
#
# Registers mostly release counts by area. This tutorial takes one such table from its file to a
# choropleth and a list of districts, and asks what a covariate explains. It then joins a second
# table to its polygons, and standardises it by age. The analyses find associations among areas.
# They name no cause, and say nothing of any one person's risk.
#
# ## The tables
#
# The Scottish counts are from Kemp and others (1985) and Clayton and Kaldor (1987). Both files come
# from the R package SpatialEpi. `example_file` downloads each once and checks its hash. If it
# cannot, the tutorial goes on with synthetic tables of the same form, and says so.

# %%
import pandas as pd
from IPython.display import Image, Markdown

import kernrisk

try:
    scotland = kernrisk.read_table(kernrisk.example_file("scotland_lip_cancer.rda"))
    pennsylvania = kernrisk.read_table(kernrisk.example_file("pennsylvania_lung_cancer.rda"))
    lip, lung = "Lip cancer in Scotland", "Lung cancer in Pennsylvania"
except kernrisk.InputError:
    print("The files could not be had. EVERY TABLE, NUMBER AND MAP BELOW IS SYNTHETIC.")
    scotland = kernrisk.example_areas().eval("AFF = (deprivation + 1) / 10")
    young, old = (kernrisk.example_areas(seed=1).rename(columns={"district": "county"}),) * 2
    young = young.assign(age="young", cases=young["cases"] // 5)
    old = old.assign(age="old", population=(old.eval("population * (2 + deprivation)") // 8))
    pennsylvania = pd.concat([young, old], ignore_index=True)
    lip = lung = "Synthetic districts"

scotland.drop(columns="geometry").head(3)

# %% [markdown]
# Each row is a district, with its polygon. `expected` is the number of cases that its ages would
# give at the national rates. `AFF` is its share of workers in agriculture, fishing and forestry.
#
# ## The fit
#
# `expected` makes the outcome a Poisson count. `"cases ~ offset(log(expected))"` says the same.
# The polygons place the rows, so no coordinates are named. This file's are in km, under a stored
# system that is wrong, and `crs="planar"` sets that aside.

# %%
crude = kernrisk.fit(scotland, "cases ~ 1", expected="expected", crs="planar")
print(crude)

# %%
path = crude.save_figure("counts.png", width=150, title=lip)
Image(path, alt="A choropleth of the smoothed relative risk, beside its limits and the raw ratios.")

# %% [markdown]
# A relative risk of 1 is the study's own average. `crude.summary["overall_ratio"]` sets that
# against the standard from which the expected counts came.
#
# ## Which districts?
#
# `areas` has a row for each district. Its `region` is filled where the district belongs to a region
# that passes the test, which allows for having searched the whole map.

# %%
columns = ["area", "observed", "expected", "ratio", "relative_risk", "relative_risk_low"]
columns += ["relative_risk_high", "probability_raised", "region"]
crude.areas.dropna(subset="region")[columns].round(2)

# %% tags=["remove-input"]
top = crude.areas.loc[crude.areas["ratio"].idxmax()]
Markdown(
    f"The highest raw ratio is {top.ratio:.1f}, from {top.observed} cases against "
    f"{top.expected:.1f} expected. Ratios of few cases are mostly chance, so the relative risk "
    f"borrows from the neighbours. There it is {top.relative_risk:.1f} "
    f"({top.relative_risk_low:.1f} to {top.relative_risk_high:.1f}). A region says that there is "
    "an excess among its districts, not that each of them is raised."
)

# %% [markdown]
# ## What is left after a covariate?
#
# Sunlight is a risk for lip cancer, and this work is outdoors. Given `AFF`, each district
# is set against what its share of such work predicts. Times 10, the rate ratio is for ten points of
# that share.

# %%
adjusted = kernrisk.fit(scotland, "cases ~ I(10 * AFF)", expected="expected", crs="planar")
adjusted.odds_ratios.round(3)

# %%
crude.compare(adjusted).round(3)

# %% tags=["remove-input"]
slope, left = adjusted.odds_ratios.iloc[0], adjusted.areas.dropna(subset="region")
Markdown(
    f"Ten points of `AFF` go with {slope.rate_ratio:.2f} times the rate. The highest relative risk "
    f"goes from {crude.areas['relative_risk'].max():.1f} to "
    f"{adjusted.areas['relative_risk'].max():.1f}. "
    + (
        f"These districts are still in a region of raised risk: {', '.join(left['area'])}. So "
        "`AFF` does not explain the whole pattern."
        if len(left)
        else "No region passes any longer."
    )
    + " The covariate is given credit for all the geography that it shares with the cases, so its "
    "ratio may stand in part for other things that vary in the same way."
)

# %%
path = adjusted.save_figure("counts_adjusted.png", width=150, title=f"{lip}, given AFF")
Image(path, alt="The choropleth of the relative risk that is left after the covariate.")

# %% [markdown]
# ## Polygons from another file
#
# Counts and boundaries usually come apart. Here we part them ourselves, and spell the names
# otherwise in each, as two offices would. `area` names the table's column, and `areas` is a
# GeoDataFrame or the path of a GIS file. Case, stray spaces and lost leading zeros do not matter.
# A row with no polygon stops the fit, and a polygon with no row is named.

# %%
counts = pd.DataFrame(pennsylvania.drop(columns="geometry"))
counties = pennsylvania[["county", "geometry"]].drop_duplicates("county")
counties["county"] = counties["county"].str.title()
counts.head(3)

# %% [markdown]
# ## Standardising by age
#
# This table has a row for each county and stratum, with its `population`. A county of older people
# has more cancer for that reason alone. With `age` in the formula, each county is set against the
# whole state's rate at each age, which is indirect standardisation.

# %%
joined = {"population": "population", "area": "county", "areas": counties}
unadjusted = kernrisk.fit(counts, "cases ~ 1", **joined)
standardised = kernrisk.fit(counts, "cases ~ age", **joined)
print(standardised)

# %% [markdown]
# The same expected counts, worked out by hand:

# %%
by_age = counts.groupby("age", observed=True)[["cases", "population"]].transform("sum")
expected = counts["population"] * by_age["cases"] / by_age["population"]
both = standardised.areas.set_index("area")[["observed", "expected", "ratio"]]
both.insert(2, "by_hand", expected.groupby(counts["county"].str.title()).sum())
both["crude_ratio"] = unadjusted.areas.set_index("area")["ratio"]
both.nlargest(4, "observed").round(2)

# %%
path = standardised.save_figure("counts_standardised.png", width=150, title=f"{lung}, given age")
Image(path, alt="The choropleth of the relative risk by county, standardised by age.")

# %% [markdown]
# Areas often differ for reasons of their own, more than chance allows. The fit measures that
# overdispersion, and warns of it. The regions, intervals and errors then allow for it. A region
# then needs neighbours that are raised together, so one county can be clearly high and in none.
#
# ## Your own table
#
# | You have | Write |
# |---|---|
# | Files | `kernrisk.fit("deaths.csv", ..., area="fips", areas="counties.gpkg")` |
# | Centres, and no polygons | `x="lon", y="lat", crs="EPSG:4326", area="tract"` |
# | Person-years | `expected="person_years"` |
# | Counts of cases and of controls | `"cbind(cases, controls) ~ 1"`, and no `population` |
# | Cells such as `<5` | Nothing: they are taken as censored. For empty ones, `suppressed="1-4"`. |
# | A row for each area and year | `time="year"`, and perhaps `time_trend="removed"` |
#
# [Counts by area](../../docs/counts.md) has the details. The [next tutorial](space_time.ipynb) adds
# covariates and time to records of single cases.
