# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The application in detail
#
# *Our estimates beside the paper's, the regions that survive a search of the whole map, and how
# much the answer depends on the choices made.*
#
# The [report](../index.qmd) presents the analysis of @davies. This notebook examines it. It reads
# the pooled results and fits nothing itself. @sec-paper follows the paper's procedure, and the
# sections marked as our additions go beyond it.

# %% tags=["parameters"]
study = None
results = None

# %%
from kernrisk.pipeline import ensure_prepared, ensure_results
from kernrisk.plot import charts, maps, scenes
from kernrisk.plot.contours import split_by_cluster_test
from kernrisk.report import additions, beside_paper, narrative, tables
from kernrisk.report.display import say, show, show_table
from kernrisk.study import states
from kernrisk.study.demo import TRUE_COEFFICIENTS

fitted, prepared = ensure_results(study, results), ensure_prepared(study, results)
summary, supplement = fitted.summary, fitted.supplement
labels, outlines = prepared.term_labels, states()

# %% [markdown]
# ## Beside the paper {#sec-paper}
#
# ### How the data differ {#sec-differences}
#
# The method is the paper's, but the data set is not. Agreement below is therefore no exact
# reproduction, and a difference need not be an error on either side. Nothing was tuned toward the
# paper's numbers.

# %%
say(narrative.data_differences(prepared, summary))

# %%
show_table(
    tables.design_beside_paper(fitted),
    label="tbl-design",
    caption="The size and bandwidths of this run and of the paper's.",
)

# %% [markdown]
# ### Coefficients and bandwidth {#sec-coefficients}

# %%
say(f"""
    @fig-beside and @tbl-beside set the two analyses side by side.
    {narrative.against_paper(fitted, labels)} {narrative.convergence(fitted)}
""")

# %%
show(
    beside_paper.beside_paper(fitted.coefficients, labels),
    label="fig-beside",
    caption="Odds ratios of the spatial model with 95% intervals, here and in the paper. Each "
    "study standardises its numeric predictors on its own pool of schools.",
    alt="Forest plot of our odds ratios and the paper's. The table that follows has the values.",
)

# %%
caption = "Pooled estimates (standard errors) on the log-odds scale, here and in the paper."
if summary["synthetic"]:
    caption += " These data are synthetic, so the planted values are the ones to compare with."
show_table(
    tables.beside_paper(fitted, labels, TRUE_COEFFICIENTS if summary["synthetic"] else None),
    label="tbl-beside",
    caption=caption,
)

# %% [markdown]
# ### Pointwise exceedance {#sec-pointwise}
#
# The paper's contours compare the observed surface with the null surfaces at one place, and one
# date, at a time. @fig-pointwise and @fig-pointwise-volumes are the starting point for the
# stricter tests of @sec-survives. On its own data, the paper reports raised odds from the lower
# Midwest through Kentucky and Tennessee to Appalachia, clear from the mid-2010s, with smaller areas
# in the Pacific Northwest and the northern Rockies. Ours are as follows.

# %%
say(f"**In space.** {narrative.pattern(fitted, 'spatial')}")
say(f"**In space and time.** {narrative.pattern(fitted, 'spacetime')}")

# %%
show(
    maps.odds_map(fitted.spatial, outlines),
    label="fig-pointwise",
    caption="The residual odds multiplier of the spatial model, with pointwise exceedances of "
    "0.95 (dashed) and 0.995 (solid). Less than one case is expected near a hatched place.",
    alt=f"Map of the residual odds multiplier. {narrative.pattern(fitted, 'spatial')}",
)
show(
    scenes.iso_surfaces(fitted.spacetime, outlines),
    label="fig-pointwise-volumes",
    caption="The same two levels in the space-time model. Drag to rotate.",
    alt=f"Rotatable iso-surfaces of exceedance. {narrative.pattern(fitted, 'spacetime')}",
)

# %% [markdown]
# ## What survives a search of the whole map [Our addition]{.ours} {#sec-survives}
#
# Every null surface has a highest point somewhere. A feature of the observed map is convincing
# only if it outdoes most of those, wherever they fell [@westfall1993]. Each surface is first put
# on a common scale of evidence, so that thinly settled places, where it swings widely, do not
# dominate. Three tests for raised odds follow from the refits already made:
#
# - The **global test** asks whether the map's highest peak is too high for chance.
# - The **peak test** asks the same of each place, and so says where. One minus its *p*-value is
#   the *family-wise exceedance*.
# - The **cluster test** weighs a region by its height and extent together, against the heaviest
#   cluster of each null map. It suits broad, low features. It speaks for the region as a whole,
#   and not for each place in it.
#
# Each test allows for the search on its own; taking the best of several does not. Bags share their
# cases, so their *p*-values are pooled as twice their mean, which is valid under any dependence
# [@vovk2020] and errs on the side of caution. The
# [simulation notebook](03_simulation.ipynb#sec-calibration) measures the error rates and the power.

# %%
say(additions.resolution(fitted))

# %% [markdown]
# ### In space {#sec-regions-space}

# %%
say(f"{additions.verdict(fitted, 'spatial')} {additions.without_repeats(fitted)}")

# %%
regions = narrative.regions_of(fitted, "spatial")
figure = maps.odds_map(split_by_cluster_test(fitted.spatial, regions), outlines, familywise=True)
show(
    maps.number_regions(figure, regions.head(tables.LISTED_REGIONS)),
    label="fig-survives",
    caption="The regions, which are the connected areas with a pointwise exceedance of 0.95, and "
    f"what survives. {additions.survivors_caption(fitted, 'spatial')}",
    alt=f"Map of the residual odds multiplier with numbered regions. {additions.headline(fitted)}",
)


# %%
def show_regions(model: str) -> None:
    found = len(narrative.regions_of(fitted, model))
    if not found:
        say("No place reaches a pointwise exceedance of 0.95, so there is no region to list.")
        return
    show_table(
        tables.regions(fitted, model),
        label=f"tbl-regions-{model}",
        caption=f"{charts.MODEL_NAMES[model]} regions in order of evidence "
        f"({min(found, tables.LISTED_REGIONS)} of {found} shown). Expected cases come from the "
        "predictors alone. Both *p*-values allow for the search; the counts and the peak do not, "
        "and so overstate the excess. Smoothing can also raise a region beside its cases, with "
        "none inside. Download all as [CSV](../downloads/regions.csv) or "
        "[GeoJSON](../downloads/regions.geojson).",
    )


show_regions("spatial")

# %% [markdown]
# ### In space and time {#sec-regions-time}

# %%
say(additions.verdict(fitted, "spacetime"))

# %%
volumes = split_by_cluster_test(fitted.spacetime, narrative.regions_of(fitted, "spacetime"))
show(
    scenes.iso_surfaces(volumes, outlines, familywise=True),
    label="fig-survives-volumes",
    caption=f"What survives in space and time. {additions.survivors_caption(fitted, 'spacetime')}",
    alt=f"Rotatable iso-surfaces of the regions. {additions.headline(fitted, 'spacetime')}",
)
show_regions("spacetime")

# %% [markdown]
# ## Choosing both bandwidths [Our addition]{.ours} {#sec-joint}
#
# The paper fixes the two bandwidths of its space-time model, because searching for both was too
# costly. A gridded smoother makes the search affordable. @fig-joint shows the leave-one-out
# likelihood over pairs of a spatial bandwidth $h$ and a temporal one $q$.

# %%
say(additions.joint_choice(fitted))

# %%
show(
    charts.joint_criterion(supplement.joint_cv, additions.joint_pairs(fitted)),
    label="fig-joint",
    caption="Joint cross-validation of the space-time model. Lighter pairs predict better.",
    alt=f"Contour plot of the criterion over both bandwidths. {additions.joint_choice(fitted)}",
)

# %% [markdown]
# ## The whole pool, without sampling [Our addition]{.ours} {#sec-whole-pool}
#
# Controls are sampled only to save computation. One fit to every eligible school-year shows what
# the bags approximate. An offset for each year takes the place of matching, and the bandwidths
# are those of the main analysis.


# %%
def show_maps(analyses: list[str], label: str, caption: str) -> None:
    surfaces = {
        tables.ANALYSES[name]: supplement.surface(name, "spatial")
        for name in analyses
        if additions.is_fitted(fitted, name, "spatial")
    }
    if "one_per_school" in analyses:  # It has null refits, so its contours can be compared too.
        surfaces[tables.ANALYSES["baseline"]] = fitted.spatial
    if surfaces:
        alt = f"Small maps of the residual odds multiplier: {'; '.join(surfaces)}."
        show(maps.panels(surfaces, outlines), label=label, caption=caption, alt=alt)


def show_beside_main(analysis: str, how: str) -> None:
    if additions.is_fitted(fitted, analysis, "spatial"):
        label = analysis.replace("_", "-")
        caption = f"The spatial surface in the main analysis and {how}."
        show_maps(["baseline", analysis], f"fig-{label}", caption)
        show_table(
            tables.varied_coefficients(fitted, labels, analysis),
            label=f"tbl-{label}",
            caption=f"Estimates (standard errors) in the main analysis and {how}.",
        )


say(additions.whole_pool(fitted))
show_beside_main("whole_pool", "from the whole pool")

# %% [markdown]
# ## Supplementary analyses [Our addition]{.ours} {#sec-supplement}
#
# The paper mentions several checks whose details are in a supplement that we have not seen. These
# are our own versions, with one further check on repeated incidents. Each changes one thing and
# refits the same bags. @tbl-sensitivity sums them up.

# %%
show_table(
    tables.sensitivity(fitted),
    label="tbl-sensitivity",
    caption="Each analysis against the main one. The maps are compared pixel by pixel, by "
    "correlation and by root-mean-square (RMS) difference in log-odds. The largest shift is that "
    "of any slope, in standard errors of the main analysis.",
)

# %% [markdown]
# ### Narrower and wider bandwidths {#sec-scaled}

# %%
say(f"""
    First we multiply every bandwidth by 0.75. {additions.movement(fitted, "bandwidth_0.75")}
    Then we multiply them by 1.5. {additions.movement(fitted, "bandwidth_1.5")}
""")

# %%
show_maps(
    ["bandwidth_0.75", "baseline", "bandwidth_1.5"],
    "fig-scaled",
    "The spatial surface at three bandwidths, on one colour scale.",
)

# %% [markdown]
# ### Without the orthogonality constraint {#sec-unrestricted}
#
# The backfitting of @kelsall1998 leaves the smooth free to take up variation that the predictors
# could also explain. We fit it at the same bandwidths. The two fits aim at different
# coefficients, so a shift measures how much depends on the rule, and is no sign of a fault.

# %%
say(additions.unrestricted(fitted, labels))

# %%
show_beside_main("unrestricted", "without the constraint")

# %% [markdown]
# ### One incident a school {#sec-repeats}
#
# The model treats incidents as independent, yet one school can have several, and these alone
# could raise a peak. Here each school keeps only its first incident, and each year's controls are
# thinned to match.

# %%
say(additions.one_per_school(fitted))

# %%
show_beside_main("one_per_school", "with one incident a school")

# %% [markdown]
# ### Time in periods {#sec-grouped}

# %%
say(f"""
    The paper mentions a model with grouped time. Our reading of it gives each period of
    {supplement.summary["period_years"]} calendar years a spatial smooth of its own, at the
    space-time model's spatial bandwidth. The periods share their coefficients and one centring
    constant. We compare each with the continuous surface averaged over the same years.
    {additions.movement(fitted, "grouped_time")}
""")

# %%
if additions.is_fitted(fitted, "grouped_time", "spacetime"):
    periods = maps.by_period(supplement.surface("grouped_time", "spacetime"), prepared.end)
    show(
        maps.panels(periods, outlines),
        label="fig-grouped",
        caption="The grouped-time model, on one colour scale.",
        alt=f"Small maps of the residual odds multiplier for {', '.join(periods)}.",
    )

# %% [markdown]
# ### Marginal effects {#sec-curves}
#
# The curves combine each predictor's linear and squared terms, with intervals from their pooled
# covariance. They are associations. Racial make-up and deprivation stand for wider conditions
# that the model does not measure, and say nothing about a school's pupils.

# %%
titles = narrative.curve_titles(prepared)
show(
    [charts.marginal_effect(fitted.marginal_effects, *named) for named in titles.items()],
    label="fig-curves",
    caption="Odds ratios against a school at the pool's mean, with pointwise 95% bands.",
    alt=f"Two line charts with confidence bands. {narrative.curves(fitted, titles)}",
)

# %% [markdown]
# ## Record of this run {#sec-record}

# %%
show_table(
    tables.provenance(fitted),
    label="tbl-record",
    caption="What made these results. [summary.json](../downloads/summary.json) has it in full.",
)
