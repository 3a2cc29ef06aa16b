# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Covariates, time and repeats
#
# *Where and when Chicago's food inspections found critical violations.*
#
# The City of Chicago has published dated, geocoded records of its routine inspections. An
# inspection is a *case* here if it found a critical violation. We add three things to
# the [first tutorial](first_fit.ipynb): a choice of covariates, dates, and premises that appear
# more than once. The analysis concerns what inspectors recorded, and names no business.
#
# ## The table
#
# `example_file` downloads each file once, and checks its hash. Where it cannot, it stops and says
# how to supply the file by hand. We join the two, and keep only the columns that we need.

# %%
import pandas as pd
from IPython.display import Image, Markdown

import kernrisk

pd.options.display.float_format = "{:.5g}".format

places = kernrisk.read_table(kernrisk.example_file("chicago_food_inspections.Rds"))
details = kernrisk.read_table(kernrisk.example_file("chicago_food_covariates.Rds"))
names = {
    "criticalFound": "critical",
    "Longitude": "lon",
    "Latitude": "lat",
    "Inspection_Date": "date",
    "License": "premises",
    "Facility_Type": "kind",
    "ageAtInspection": "years_open",
    "pastCritical": "earlier_critical",
    "temperatureMax": "temperature",
}
joined = details.merge(places[["Inspection_ID", "Longitude", "Latitude"]])
table = joined[list(names)].rename(columns=names)

# %% tags=["remove-input"]
first, last = table["date"].min(), table["date"].max()
when = "%B %Y" if table["date"].dtype.kind == "M" else ".4g"
text = f"There are {len(table):,} records from {first:{when}} to {last:{when}}."
if "premises" in table:
    visits = table["premises"].value_counts()
    text += f" Of their {len(visits):,} premises, {(visits > 1).mean():.0%} appear more than once."
Markdown(text)

# %% [markdown]
# A covariate must be known *before* the outcome, as an earlier visit's violations are. The files
# also hold this visit's violations, the pass and fail flags and a model's score. Those come from
# the outcome itself, and would explain away the very thing that we want to map.
#
# ## Choosing the covariates
#
# Premises that fail once may well fail again, for reasons of their own. A test that took the
# records as independent would read those repeats as tiny hot spots. Two options allow for them:
#
# - `unit` keeps the cases of one premises together in the map's tests.
# - `cluster` makes the coefficients' standard errors robust to the same dependence.
#
# While trying formulas, `replicates=0` skips the tests. To be quick we also fix the `bandwidth` of
# the paper's model, in km. The risk map and its tests do not use it: they try many scales.

# %%
options = {"x": "lon", "y": "lat", "crs": "EPSG:4326", "bandwidth": 2}
options |= {"unit": "premises", "cluster": "premises"}
short = "critical ~ C(kind) + years_open"
formula = short + " + I(earlier_critical > 0) + I(temperature / 10)"

spatial = kernrisk.fit(table, formula, replicates=0, **options)
spatial.odds_ratios

# %% [markdown]
# A factor has a row for each level but its reference, so `joint_test` asks whether it matters at
# all. `compare` asks whether the longer formula improves on the shorter.

# %%
tests = spatial.joint_test()
tests

# %%
comparison = kernrisk.fit(table, short, replicates=0, **options).compare(spatial)
comparison[["slopes", "aic", "chi_square", "df", "p"]]

# %% tags=["remove-input"]
matter = ", ".join(f"`{term}`" for term in tests.query("p <= 0.05")["term"]) or "no term"
added = comparison["p"].min()
Markdown(
    f"At the 5% level, the outcome is associated with {matter}."
    + (
        f" The added terms {'do' if added <= 0.05 else 'do not clearly'} improve the formula "
        f"(*p* {'< 0.001' if added < 0.001 else f'= {added:.3f}'})."
        if pd.notna(added)
        else ""
    )
)

# %% [markdown]
# ## The fit in space and time
#
# Name the date column as `time`. Its bandwidth is in days. Fixing it, and mapping few time slices,
# keeps this page quick.

# %%
quick = {"time_bandwidth": 120, "time_slices": 16}
timed = kernrisk.fit(table, formula, time="date", **quick, **options)
episodes = timed.regions.query("cluster_p <= 0.05")
episodes[["start", "end", "area", "observed", "expected", "cluster_p", "overall_trend"]].head()

# %% tags=["remove-input"]
Markdown(
    f"The test for raised risk at any place or time gives *p* = {timed.global_p:.3g}. A region is "
    f"now an area over a period, and {len(episodes)} passed."
    + "".join(
        f" The strongest runs from {row.start:{when}} to {row.end:{when}}, with "
        f"{row.observed:,.0f} cases against {row.expected:,.1f} expected."
        for row in episodes.head(1).itertuples()
    )
    + f" With {timed.summary['test_replicates']} replicates no *p*-value can be under "
    f"{1 / (timed.summary['test_replicates'] + 1):.3g}."
)

# %% [markdown]
# A period's ends are no more exact than an outline's edge. Violations are common, so observed over
# expected is a ratio of odds, and lies further from 1 than the ratio of risks does.
#
# ## The figure
#
# `timed.plot()` is an animation. On paper it becomes six panels, one of them at the height of the
# strongest region. To choose your own, pass `times`. The colours are smoothed, and so
# [understate](../../docs/calibration.md) a brief, sharp outbreak. Read the labels too.

# %%
path = timed.save_figure("space-time.png", width=180, layer="risk", close_ups=False)
Image(path, alt="The saved maps of relative risk at six dates, with the regions that pass.")

# %% [markdown]
# A raised area is one where more violations were *recorded* than the covariates predict. A stricter
# inspector on that beat would give the same map as dirtier kitchens, and nothing here tells the two
# apart.
#
# ## Your own table
#
# | Change | To |
# |---|---|
# | The first cell | `table = pd.read_csv("visits.csv", parse_dates=["date"])` |
# | `"date"` | Your own column. If it holds numbers, leave out `parse_dates`. |
# | The formulas, `options` | Your own columns. Drop `unit` and `cluster` if nothing repeats. |
# | `bandwidth`, `time_bandwidth` | Your own scales, or leave them out to have them chosen |
#
# A rise over time in all places shows on the map too, and a region that is only that has
# `overall_trend` set. To take it out, pass `time_trend="removed"`.
# [Your own table](../../docs/own-data.md) covers controls that have no dates, and the
# [next tutorial](outbreak.ipynb) watches for an outbreak among cases alone.
