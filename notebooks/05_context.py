# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Beyond the paper: replication and context
#
# *Does the region hold on incidents that it has never seen? What goes with it, did it change, and
# why do some slopes differ from the paper's?*
#
# All of this notebook is [Our addition]{.ours}. Our tests were developed on the data that they
# then judged, so the region needs a check on new data. And @davies end by naming regional context
# as the next step. [The plan](../docs/context.md#the-plan) for what follows was committed before it
# was run. The central steps are computed here in view, and checked against the stored results.

# %% tags=["parameters"]
study = None
results = None

# %%
import numpy as np
from scipy.stats import binomtest

from kernrisk.pipeline import ensure_prepared, ensure_results
from kernrisk.pipeline.extension import ensure_extension
from kernrisk.report import extension as words
from kernrisk.report import extension_figures as figures
from kernrisk.report.display import number, say, show, show_table
from kernrisk.report.phrases import count, p_equals
from kernrisk.study import sources
from kernrisk.study.context import coverage, replication
from kernrisk.study.context.files import locate
from kernrisk.study.context.panel import Panel, fit_pool

fitted, prepared = ensure_results(study, results), ensure_prepared(study, results)
added = ensure_extension(study, results)
labels = prepared.term_labels

# %% [markdown]
# ## What the covariates expect {#sec-expected}
#
# Everything here is measured against one model, which has the study's predictors and no map. It
# needs no sample of controls: every incident is a case, every eligible school-year is a control,
# and each year has a level of its own. School $i$ then holds the share
#
# $$
# w_{it} = \frac{\exp(\mathbf x_i^\top \boldsymbol\beta)}
#               {\sum_{k \in \text{pool}_t} \exp(\mathbf x_k^\top \boldsymbol\beta)}
# $$ {#eq-share}
#
# of the risk in year $t$, and a region holds the sum of its schools' shares.

# %%
panel = Panel.of(prepared)
say(f"""
    A record that stays the same from year to year is kept once, with the years that it stands for.
    The pool of {count(prepared.pool_size, "school-year")} takes
    {count(int((~panel.is_case).sum()), "row")} in this form.
""")

# %% [markdown]
# ## Does the region replicate? {#sec-replication}
#
# The *released region* is the one that passed our whole-map test in an earlier release, on the
# open study's incidents to 10 June 2022. Its outline is committed and is never redrawn. The
# Washington Post keeps a list of its own, which runs on after that date.
#
# The rule has no setting to tune. Take the Post's later incidents at public schools in the study
# area, by their own coordinates, and count those inside. If location adds nothing to the
# covariates, that count is binomial, with the region's share of @eq-share in the last year's pool.

# %%
tested = added.table("replication")
post = locate(sources.POST) if "washington_post" in set(tested.get("source", ())) else None
if post:
    baseline, region = fit_pool(panel), replication.released_region()
    listed = replication.read_public_incidents(post)
    later = replication.after(listed, replication.DRAWN_TO, baseline)
    inside = replication.place_in(later, region, baseline)["inside"].sum()

    risk = baseline.odds * panel.in_pool(panel.years[-1])
    share = risk[panel.inside(region)].sum() / risk.sum()
    p = binomtest(int(inside), len(later), share, alternative="greater").pvalue

    np.testing.assert_allclose(p, tested["p"][0], rtol=1e-6)
    say(f"""
        The region holds {share:.1%} of the risk in the pool of {panel.years[-1]}, and
        {inside / len(later):.1%} of the later incidents ({p_equals(p)}).
    """)

# %%
say(f"{words.replication(added)}\n\n{words.replication_caveats(added)}")

# %% [markdown]
# ## Which map predicts best? {#sec-scores}
#
# A region is a small part of a map. To judge a whole map $m$, we let it reweight the shares, and
# ask what probability it gave to each school $i$ that later had an incident:
#
# $$
# \text{score} = \operatorname{mean} \log \frac{w_i\, m(\mathbf s_i)}{\sum_k w_k\, m(\mathbf s_k)}.
# $$ {#eq-score}
#
# A map loses by raising the wrong places as surely as it gains by raising the right ones. A gain of
# 0.05 means that it gave these schools about 5% more probability, on geometric average.

# %%
say(words.scores(added))
scored = added.table("scores")
if len(scored):
    show_table(
        figures.scores_table(added),
        label="tbl-scores",
        caption="Held-out log-likelihood for each incident, with 95% intervals clustered by "
        "school. Higher is better. Gains are paired, so their intervals are the narrower. The "
        f"Post's id gave the school for {scored['found_by_id'][0]} of {scored['incidents'][0]} "
        "incidents, and the others took the nearest in the pool.",
    )

# %% [markdown]
# ## What goes with it? {#sec-context}
#
# A smoothed map is no set of independent observations, so we do not regress it on anything. Each
# measure of context $\mathbf z_i$ enters the model of cases and schools instead, as
# $\mathbf x_i^\top \boldsymbol\beta + \mathbf z_i^\top \boldsymbol\gamma$: first alone, and then
# with all the others.
#
# - **County homicide rate**, logged, from CDC WONDER for 1999–2019. Suppressed counties share one
#   rate.
# - **State violent crime rate**, from the FBI: the log of its mean over the study's years.
# - **Household firearm ownership**, from RAND (Schell et al. 2020, TL-354, under the ODbL): its
#   mean over those years, with 2016 carried forward.
# - **Count of state firearm laws**, from Michael Siegel's State Firearm Law Database at Tufts: its
#   mean over those years.
# - **Urbanicity**, as the six classes of county that the NCHS drew up in 2013.
#
# DC has no value for ownership or laws, and is left out of the models that have either. Those two
# are not independent measures: the model behind RAND's estimates uses two indicators of law. The
# count gives every provision the same weight, whatever it says.

# %%
say(f"{words.context(added)}\n\n{words.context_caveats(added)}")
has_context = len(added.table("context")) > 0
if has_context:
    show(
        figures.context_forest(added),
        label="fig-context",
        caption="Odds ratios of the measures of context, beside the study's own terms, with "
        "clustered 95% intervals. Numbers are per standard deviation over schools, and classes of "
        "county are against the most urban.",
        alt="Forest plot of each measure's odds ratio, alone and together. The table that follows "
        "has the values.",
    )
    show_table(
        figures.context_table(added),
        label="tbl-context",
        caption="The same odds ratios and intervals. No *p*-value is adjusted for the number of "
        "terms. [Download all coefficients](../downloads/context.csv).",
    )

# %% [markdown]
# ### How far to trust the intervals {#sec-coverage}
#
# A state's term has one value for each state, however many schools there are, and whatever else
# the states differ in stays in the residuals. So we measure how far the estimates move as each
# state is left out in turn, and use a $t$ distribution that allows for the few large states.
#
# To check this, we keep the schools' places and invent the rest: two terms with a known slope, a
# residual field that the model is not told of, and the cases.

# %%
if has_context:
    say(words.errors(added))
if has_context and added.summary["clustered_by"] == "state":
    datasets, fields = 200, {0: "A level for each state", 150: "Range 150 km", 600: "Range 600 km"}
    covered = coverage.state_coverage(panel, list(fields), datasets)
    show_table(
        covered.map("{:.0%}".format).rename(index=fields).rename_axis("Residual field"),
        label="tbl-coverage",
        caption=f"The share of {datasets} synthetic data sets in which the 95% interval held the "
        "planted slope. Chance alone moves such a share by a few points.",
    )
    clustered, plain = (covered.xs(kind, axis=1, level=1) for kind in ("Clustered", "Plain"))
    say(f"""
        The plain intervals cover in {plain.min(axis=None):.0%} to {plain.max(axis=None):.0%} of
        data sets, and the clustered ones in {clustered.min(axis=None):.0%} to
        {clustered.max(axis=None):.0%}. Clustering takes the states as independent. A field that
        spans several breaks that assumption, so an interval that only just excludes 1 is weak
        evidence.
    """)

# %% [markdown]
# ### The map before and after {#sec-after}
#
# Our map compares cases with what a model expects. Given the model with context, it shows what
# those measures leave.

# %%
say(words.excess(added) or "Without context there is no second map to show.")
if has_context:
    show(
        figures.before_and_after(added),
        label="fig-after",
        caption="Relative risk against the study's own terms, and against those with every measure "
        "of context, on the same schools and one colour scale. Each map chooses its own smoothing.",
        alt=f"Two maps of relative risk. {words.excess(added)}",
    )

# %% [markdown]
# ## Did the region change? {#sec-periods}
#
# The paper finds its region established by the mid-2010s. But cases are far more numerous from
# then on, and more cases make the same excess easier to see. So we ask about its size: the cases
# inside, over those that @eq-share expects there from the same years' totals.

# %%
say(words.change(added))
if len(periods := added.table("periods")):
    overall = periods["observed"].sum() / periods["expected"].sum()
    say(f"Over all years it is {number(overall)}.")
    show(
        figures.periods_chart(added),
        label="fig-periods",
        caption=f"The relative risk of {words.region_name(added)} by period, with 95% intervals "
        "that allow for repeated incidents at a school.",
        alt="Relative risks with intervals by period. The table that follows has the values.",
    )
    show_table(figures.periods_table(added), label="tbl-periods", caption="The counts behind them.")

# %% [markdown]
# A region is chosen for its excess, so its relative risk is overstated in the years from which it
# was drawn. Only later incidents are free of that. The tests of change suffer much less: the choice
# used no dates, and they take the region's total as given and ask only how it is spread over time.
# They are score tests of one odds ratio between the region and the rest, clustered by school. The
# date of the main test is the paper's, which came from many of the same incidents.
#
# ## What moves the slopes? {#sec-slopes}
#
# The data are not the paper's, and some plain choices had to be made without its guidance. We
# change them one at a time. The reference is the *average bag*: the covariate-only fit to every
# possible control, weighted as bags sample them, so that no luck of the draw enters. We say that a
# slope *moves* when it shifts by more than the reference's standard error. An analysis that keeps
# few cases can do that by chance. No default was changed in the light of this table.

# %%
for paragraph in words.slopes(added, fitted, labels):
    say(paragraph)
if len(varied := added.table("sensitivity")):
    terms = list(words.differing_slopes(fitted).index[:4]) or list(varied["term"].unique()[:4])
    show_table(
        figures.sensitivity_table(added, terms, labels),
        label="tbl-slopes",
        caption="Slopes (standard errors) on the log-odds scale. `extension/sensitivity.csv` in "
        "the study's results has every term.",
    )

# %% [markdown]
# Leaving out the cases whose two levels disagree removes no control, so it must lower the slope of
# the level that they held. The paper also excludes "incompatible school classifications", so this
# shows what such a rule can do, and not which coding is right.
#
# Two candidates are beyond these analyses. A filter can only be made stricter, since incidents
# that it refused were never linked. And a study that has one year's counts, or a stand-in for the
# paper's deprivation index, cannot show what the paper's own sources would give.
