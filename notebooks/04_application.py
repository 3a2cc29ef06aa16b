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
# *One bag fitted in view, our estimates beside the paper's, the regions that pass a test of the
# whole map, and how much the answer depends on the choices made.*
#
# The [report](../index.qmd) presents the analysis of @davies. This notebook examines it.
# @sec-bag and @sec-paper follow the paper's procedure, and the sections marked as our additions
# go beyond it.

# %% tags=["parameters"]
study = None
results = None

# %%
import numpy as np
import pandas as pd

from kernrisk import model
from kernrisk.geo.surfaces import coefficient_table
from kernrisk.pipeline import ensure_extension, ensure_prepared, ensure_results
from kernrisk.plot import charts, maps
from kernrisk.plot.scale import colour_limit
from kernrisk.report import additions, beside_paper, claims, narrative, study_maps, tables
from kernrisk.report.display import number, say, show, show_table
from kernrisk.report.phrases import percent
from kernrisk.study import states

fitted, prepared = ensure_results(study, results), ensure_prepared(study, results)
# Each claim in words is said only if `found.holds` it: report/claims.py has the checks.
found = claims.Claims(fitted, ensure_extension(study, results), prepared)
summary, supplement = fitted.summary, fitted.supplement
labels, outlines = prepared.term_labels, states()
timed = study_maps.atlas(fitted, "spacetime")

# %% [markdown]
# ## One bag, before pooling {#sec-bag}
#
# A bag is the cases and one draw of controls, matched on year. We draw the first one, choose its
# bandwidth by cross-validation, and fit and map the spatial model. The run does this for every
# bag, and adds the Monte Carlo refits that we leave out here.

# %% tags=["show-input"]
bag = prepared.draw_bag(0)
design = prepared.design(bag)
sample = model.Sample(
    outcome=bag["case"].to_numpy(float),
    design=design.to_numpy(float),
    points=bag[["x", "y"]].to_numpy(float),
)
bandwidth = model.select_bandwidth(sample).bandwidth
pixels = model.Lattice(fitted.spatial["x"].values / 1000, fitted.spatial["y"].values / 1000)
one = model.summarise(model.analyse(sample, bandwidth, pixels, replicates=0))

# %%
own = coefficient_table(one.coefficients, list(design)).assign(model="The first bag")
pooled = fitted.coefficients.query("model == 'spatial'").assign(model="Pooled")
shift = np.abs((own["estimate"].values - pooled["estimate"].values) / pooled["se"].values)
say(f"""
    This bag holds {bag["case"].sum():,} cases and {(bag["case"] == 0).sum():,} controls. It chose a
    bandwidth of {bandwidth.space:,.0f} km here, and {fitted.bags["bandwidth"].iloc[0]:,.0f} km in
    the run. Its coefficients lie within {number(shift.max(), 1)} standard errors of the pooled ones
    (@fig-bag-slopes). Pooling averages the bags' coefficients and maps (@fig-bag-map), and adds the
    variance between bags to that within them.
""")
show(
    charts.forest_plot(pd.concat([own, pooled]), labels),
    label="fig-bag-slopes",
    caption="Odds ratios with 95% intervals, from the bag fitted above and from all bags pooled.",
    alt="Forest plot of each term's odds ratio in the first bag and after pooling.",
)
both = fitted.spatial[["residual_log_odds", "support"]]
first = both.copy(data={"residual_log_odds": one.log_odds, "support": one.support})
show(
    maps.panels({"The first bag": first, "Pooled": both}, outlines),
    label="fig-bag-map",
    caption="The residual odds multiplier of the bag fitted above, and of all bags pooled.",
    alt="Two small maps of the residual odds multiplier, from one bag and from all.",
)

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
if found.holds("size_and_level", "same_directions", "no_clear_curve", "other_level_is_coding"):
    say("""
        The two analyses agree on the direction of every slope that the paper leans on: size, middle
        and high schools, the share of White pupils and deprivation (@fig-beside and @tbl-beside).
        They part in two ways. The paper finds that the last two associations bend, and we do not.
        And we find higher odds at schools of other levels, where it finds none. The
        [context notebook](05_context.ipynb#sec-slopes) asks which choices about the data move them.
    """)
else:
    say(f"""
        @fig-beside and @tbl-beside set the two analyses side by side.
        {narrative.against_paper(fitted, labels)}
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
if planted := tables.planted(prepared.study):
    caption += " These data are synthetic, so the planted values are the ones to compare with."
show_table(
    tables.beside_paper(fitted, labels, planted),
    label="tbl-beside",
    caption=caption,
)

# %%
say(f"{narrative.bandwidth(fitted)} @fig-bandwidths has each choice.")
say(narrative.convergence(fitted))
show(
    [charts.bandwidth_curves(fitted.bandwidth_curves), beside_paper.chosen_bandwidths(fitted.bags)],
    label="fig-bandwidths",
    caption="The leave-one-out criterion in each bag, and the bandwidth that each bag chose. "
    "A flat top means that a range of bandwidths predicts about equally well.",
    alt="Cross-validation curves against bandwidth, and the chosen bandwidths, which average "
    f"{summary['bandwidth_mean']:,.0f} km, beside the paper's range.",
)

# %% [markdown]
# ### Pointwise exceedance {#sec-pointwise}
#
# The paper's contours compare the observed surface with the null surfaces at one place, and one
# date, at a time. The report draws them [in space](../index.qmd#fig-map) and
# [as solids in space and time](../index.qmd#fig-volumes).

# %%
if found.holds("papers_contours_agree", "papers_contours_in_the_west", "papers_contours_grow"):
    say(f"""
        Ours fall where the paper's do. The 0.95 contour covers
        {percent(found.contoured("corridor"))} of the corridor's states and
        {percent(found.contoured("northwest"))} of the Northwest, but
        {percent(found.contoured("southwest"))} of the Southwest. In space and time, its share of
        the corridor rises from {percent(found.contoured("corridor", late=False))} before 2015 to
        {percent(found.contoured("corridor", late=True))} after. A contour is no test of the whole
        map, and small ones arise by chance.
    """)
say(f"**In space.** {narrative.pattern(fitted, 'spatial')}")
say(f"**In space and time.** {narrative.pattern(fitted, 'spacetime')}")

# %% [markdown]
# ## Relative risk, and the test of the whole map [Our addition]{.ours} {#sec-survives}
#
# This layer sets the cases against every eligible school-year, so it needs no bag. Some place
# stands out on every null map. The observed map is convincing only if its evidence, gathered over
# all places and scales, outdoes that of most null maps [@westfall1993]; @fig-null shows both. A
# region's part of the evidence is held to the same standard. The
# [simulation notebook](03_simulation.ipynb#sec-calibration) measures the error rates and the power.

# %%
say(additions.resolution(fitted))
show(
    [study_maps.null_draws(fitted, name) for name in charts.MODEL_NAMES],
    label="fig-null",
    caption="The global tests. Grey bars count the null replicates, and the line marks the data. "
    "Further right is more extreme.",
    alt="Histograms of the test statistic under the null, with the observed value marked.",
)

# %% [markdown]
# ### In space {#sec-regions-space}
#
# The [first figure of the report](../index.qmd#fig-survives) maps these regions.


# %%
def show_regions(name: str) -> None:
    if len(regions := tables.regions(fitted, name)):
        caption = (
            f"{charts.MODEL_NAMES[name]} regions. {tables.REGIONS_NOTE} Download the raised ones "
            "as [CSV](../downloads/regions.csv) or [GeoJSON](../downloads/regions.geojson)."
        )
        show_table(regions, label=f"tbl-regions-{name}", caption=caption)


say(f"{additions.verdict(fitted, 'spatial')} {additions.without_repeats(fitted)}")
show_regions("spatial")

# %% [markdown]
# ### In space and time {#sec-regions-time}

# %%
say(f"{additions.verdict(fitted, 'spacetime')} {narrative.risk_range(fitted, 'spacetime')}")
show(
    study_maps.volumes(fitted),
    label="fig-survives-volumes",
    caption=f"{additions.survivors_caption(fitted, 'spacetime')} Each is drawn as its outline "
    "over its period. Drag to rotate.",
    alt=f"Rotatable view of the regions. {additions.headline(fitted, 'spacetime')}",
)
show_regions("spacetime")

# %% [markdown]
# ## Choosing both bandwidths [Our addition]{.ours} {#sec-joint}
#
# The paper fixes the two bandwidths of its space-time model, because searching for both was too
# costly. A gridded smoother makes the search affordable. @fig-joint shows the leave-one-out
# likelihood over pairs of a spatial bandwidth $h$ and a temporal one $q$.

# %%
if found.holds("slow_change_is_preferred"):
    say(f"""
        The data prefer a map that changes far more slowly than the paper's does. Neighbours over
        about {found.best_years:.0f} years predict a record best, where the paper uses
        {found.used_years:.1f}. We keep the paper's value for the maps, so that they can be
        compared.
    """)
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
if found.holds("bandwidth_matters_little"):
    say("""
        As the paper reports, the bandwidth changes the grain of the map and little else. With every
        bandwidth a quarter narrower, or half as wide again, each map keeps a correlation of over
        0.8 with the main one, and no slope moves by half a standard error (@tbl-sensitivity).
    """)
else:
    say(f"""
        First we multiply every bandwidth by 0.75. {additions.movement(fitted, "bandwidth_0.75")}
        Then we multiply them by 1.5. {additions.movement(fitted, "bandwidth_1.5")}
    """)

# %%
scaled = ["bandwidth_0.75", "baseline", "bandwidth_1.5"]
show_maps(scaled, "fig-scaled", "The spatial surface at three bandwidths, on one colour scale.")

# %%
volumes = {
    tables.ANALYSES[name]: supplement.surface(name, "spacetime")
    for name in scaled
    if additions.is_fitted(fitted, name, "spacetime")
}
for share, when in ((0.2, "early"), (0.9, "late")) if volumes else ():
    index = round(share * (len(timed.time_labels) - 1))
    show(
        maps.panels(
            {name: volume.isel(time=index) for name, volume in volumes.items()},
            outlines,
            colour_limit(*volumes.values()),
        ),
        label=f"fig-scaled-{when}",
        caption=f"The space-time surface in {timed.time_labels[index]}, with both of its "
        "bandwidths scaled together.",
        alt=f"Small maps of the space-time surface {when} in the study: {'; '.join(volumes)}.",
    )

# %% [markdown]
# ### Without the orthogonality constraint {#sec-unrestricted}
#
# The backfitting of @kelsall1998 leaves the smooth free to take up variation that the predictors
# could also explain. We fit it at the same bandwidths. The two fits aim at different
# coefficients, so a shift measures how much depends on the rule, and is no sign of a fault.

# %%
if found.holds("constraint_moves_slopes"):
    say("""
        We find what the paper finds. The map keeps its shape, but a slope moves by more than its
        standard error, because part of the free smooth lines up with the predictors.
    """)
say(additions.unrestricted(fitted, labels))

# %%
show_beside_main("unrestricted", "without the constraint")

# %% [markdown]
# ### One incident a school {#sec-repeats}
#
# The paper's model treats incidents as independent, yet one school can have several, and these
# could raise a peak. Here each school keeps only its first incident, and each year's controls are
# thinned to match.

# %%
if found.holds("repeats_matter_little"):
    say("The findings do not rest on repeats: the map hardly changes, and the test still rejects.")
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
# ## Record of this run {#sec-record}

# %%
show_table(
    tables.provenance(fitted),
    label="tbl-record",
    caption="What made these results. [summary.json](../downloads/summary.json) has it in full.",
)
