# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Fit your own table
#
# This notebook maps the risk that your covariates leave unexplained, and tests it. Edit the
# parameters below, or set them with papermill:
#
# ```sh
# papermill notebooks/fit.ipynb my-fit.ipynb -p table cases.xlsx -p crs EPSG:4326 \
#     -p formula "case ~ age + C(level)" -p out my-fit
# ```
#
# With no `table` it fits synthetic records. `docs/own-data.md` describes the files and options.

# %% tags=["parameters"]
table = None  # a table or a GIS layer, in any format of docs/files.md
formula = "case ~ age + smoker"
x = None  # coordinate columns; by default the geometry, or names such as x and y, or lon and lat
y = None
crs = None  # "EPSG:4326" for longitude and latitude; None for planar coordinates
window = None  # a file of polygons that bound the map; by default, an outline round the records
time = None  # a column of dates or numbers, for a space-time model
bandwidth = "cv"  # in km with a CRS, else in the coordinates' unit
time_bandwidth = None  # in days for dates; by default, "cv"
replicates = None  # by default 199, and more if the p-value is near 0.05
seed = 0
options = {}  # any other argument of kernrisk.fit, such as {"expected": "E", "area": "fips"}
out = None  # a folder for the tables, GIS files and report.html

# %%
import kernrisk
from kernrisk.report.display import show

if table is None:
    print("These records are synthetic, with a hot spot planted at (70, 25).")

result = kernrisk.fit(
    kernrisk.example_data() if table is None else table,
    formula,
    x=x,
    y=y,
    crs=crs,
    window=window,
    time=time,
    bandwidth=bandwidth,
    time_bandwidth=time_bandwidth,
    replicates=replicates,
    seed=seed,
    **options,
)
print(result)

# %% [markdown]
# ## The map
#
# The relative risk sets the cases near a place against what their covariates predict, so 1 means
# as predicted. An outlined region passes a test over the whole map and all scales.

# %%
show(
    result.plot(layer="risk"),
    caption="The relative risk: red is above what the covariates predict, and blue below it.",
    alt="Map of the relative risk, with the outlines of the regions that pass the test.",
)

# %% [markdown]
# The paper's model has one bandwidth, and its odds multiplier is against the average of its own
# smooth. Its contours are pointwise, and some often appear by chance.

# %%
show(
    result.plot(layer="paper"),
    caption="The residual odds multiplier: red is above the average, and blue below it.",
    alt="Map of the residual odds multiplier, with its exceedance contours.",
)

# %% [markdown]
# ## Keeping the results
#
# `result.odds_ratios`, `.records` and `.regions` are tables, and `result.surface` is an xarray
# Dataset. A saved folder opens again with `kernrisk.load_fit`.

# %%
if out is not None:
    print(f"Open {result.save(str(out)) / 'report.html'}")
