# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Beyond the paper: replication, composition and context
#
# *Does the region hold on incidents that it has never seen? How much of it is the coding of one
# predictor? What goes with it, did it change, and why do some slopes differ from the paper's?*
#
# All of this notebook is [Our addition]{.ours}. A region is drawn around its own cases, so it
# needs a check on new data. And @davies end by naming regional context as the next
# step. [The plan](../docs/context.md#the-plan) for what follows was committed before it
# was run, with [exceptions](../docs/disclosures.md). The replication is computed here in view, and
# checked against the stored results.

# %% tags=["parameters"]
study = None
results = None

# %%
import numpy as np
from scipy.stats import binomtest

from kernrisk.pipeline import ensure_extension, ensure_prepared, ensure_results
from kernrisk.report import claims, composition
from kernrisk.report import extension as words
from kernrisk.report import extension_figures as figures
from kernrisk.report.display import say, show, show_table
from kernrisk.report.evidence import Excess
from kernrisk.report.phrases import count, p_equals, percent
from kernrisk.study import sources
from kernrisk.study.context import replication
from kernrisk.study.context.composition import MODELS
from kernrisk.study.context.files import locate
from kernrisk.study.context.panel import Panel, fit_pool

fitted, prepared = ensure_results(study, results), ensure_prepared(study, results)
added = ensure_extension(study, results)
labels = prepared.term_labels
# Each claim in words is said only if `found.holds` it: report/claims.py has the checks.
found = claims.Claims(fitted, added, prepared)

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
# The *fixed outline* is that of the region which an earlier version of our test found in the open
# study's incidents to 10 June 2022. It is committed and is never redrawn, so it is not the region
# of today's map. The Washington Post [-@washingtonpost] keeps a list of its own, which runs on
# after that date.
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
        The outline holds {share:.1%} of the risk in the pool of {panel.years[-1]}, and
        {inside / len(later):.1%} of the later incidents ({p_equals(p)}).
    """)

# %%
if found.holds("replicates"):
    say(f"""
        So the excess recurs: {found.later()["observed"]} of the Post's {found.later()["incidents"]}
        incidents fell inside, a relative risk of {Excess.of(found.later()).ratio:95}. These
        incidents played no part in drawing the outline, so this ratio is not inflated by the
        search.
    """)
else:
    say(words.replication(added))
say(words.replication_caveats(added))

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
if found.holds("both_maps_predict"):
    over_paper = found.score("ours", "paper")
    closing = "ours does a little better" if over_paper.low > 0 else "@tbl-scores compares them"
    say(f"Both maps predict the later incidents better than the covariates alone, and {closing}.")
else:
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
# ## How much is the coding of composition? {#sec-composition}
#
# The paper's terms describe a school's enrolment by its share of White pupils alone. We fit three
# more models, which add the share Hispanic, the share Black, and both, each as a straight line in
# the log-odds. Each gets the map and test that a user's table would, with a row for each school:
#
# ```python
# options = dict(expected="school_years", unit="school_id", crs="EPSG:5070", window=states)
# kernrisk.fit(schools, "cases ~ log_enrolment + … + hispanic + black", **options)
# ```

# %%
if not composition.is_made(added):
    say(words.left_out(added, "composition"))
elif found.holds("composition_removes_most", "composition_fills_southwest", "clusters_remain"):
    say(f"""
        {composition.EXPLORATORY} Under each of the three, most of the excess in the corridor goes,
        and so does most of the deficit in the Southwest (@tbl-composition). Cases still cluster
        (@tbl-composition-tests), and @fig-composition and @tbl-composition-regions show where.

        {composition.CARE}
    """)
else:
    say(composition.summary(added, fitted))

# %%
if composition.is_made(added):
    if len(ratios := composition.ratios_table(added, fitted)):
        caption = f"{composition.RATIOS_NOTE} [Download](../downloads/composition.csv)."
        show_table(ratios, label="tbl-composition", caption=caption)
    show(
        composition.map_panels(added, fitted, list(MODELS)),
        label="fig-composition",
        caption="The relative risk against each model, on the same schools and one colour scale. "
        "The outlines are those of the main analysis.",
        alt=f"Four maps of relative risk. {composition.summary(added, fitted)}",
    )
    show_table(
        composition.tests_table(added),
        label="tbl-composition-tests",
        caption="Each model's tests of the whole map, and how it fares on any later incidents, "
        "with 95% intervals. The gains are in the score of @eq-score.",
    )
    if len(passing := composition.regions_table(added)):
        caption = "The regions that pass once a share is added, but for any with very few cases."
        show_table(passing, label="tbl-composition-regions", caption=caption)

# %%
if found.holds("slopes_hold_within_states"):
    say("""
        A share could fit well only because it labels a region. If so, its slope would vanish when
        each state has a level of its own. It does not (@tbl-composition-slopes).
    """)

# %%
if len(added.table("composition_slopes")):
    show_table(
        composition.slopes_table(added),
        label="tbl-composition-slopes",
        caption="Odds ratios for ten percentage points of a school's enrolment, with 95% intervals "
        "clustered by state. The share White is held fixed, so each compares schools whose other "
        "pupils differ. They describe where incidents were recorded, and not who was involved.",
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
if found.holds("homicide_and_ownership", "context_overlaps"):
    say(f"""
        Alone, two measures go clearly with higher odds: the county's homicide rate, at
        {found.context("county_homicide"):95} for each standard deviation, and the state's ownership
        of firearms, at {found.context("firearm_ownership")}. The measures overlap, and with all
        five in one model the interval for ownership takes in 1. The count of laws is high in only a
        few states, so these data say little about it either way.
    """)
else:
    say(words.context(added))
say(words.context_caveats(added))

# %%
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
# Clustering takes the states as independent. A residual field that spans several breaks that
# assumption, as [a simulation on these schools' places](../docs/context.md#robust-errors) shows. So
# an interval that only just excludes 1 is weak evidence.

# %%
if has_context:
    say(words.errors(added))

# %% [markdown]
# ### The map before and after {#sec-after}
#
# Our map compares cases with what a model expects. Given the model with context, it shows what
# those measures leave.

# %%
if found.holds("context_removes_less"):
    say(f"""
        They leave most of it. All five together remove {percent(found.removed_by_context)} of the
        fixed outline's excess, which is less than the shares of @sec-composition do. Part of that
        excess is chance, since the outline was drawn around it, and no measure could remove that.
    """)
else:
    say(words.excess(added) or "Without context there is no second map to show.")

# %%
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
if found.holds("excess_grew", "excess_was_there_before"):
    say(f"""
        It did grow. From 2015 on, the outline's odds ratio against the rest of the country is
        {found.step:95} times what it was before. But the earlier years already show an excess, of
        {found.half(late=False).ratio}, so the mid-2010s look more like a rise than a beginning.
    """)
else:
    say(words.change(added))

# %%
if len(added.table("periods")):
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
# possible control, weighted as bags sample them, so that no luck of the draw enters. An analysis
# that keeps few cases can move a slope by chance. No default was changed in the light of this
# table.

# %%
if found.holds("other_level_is_coding", "indoors_differs"):
    say("""
        Two choices matter most (@tbl-slopes). One is the coding of level. Our slope for schools of
        other levels is far above the paper's, and all but vanishes when cases whose two levels
        disagree are left out. The other is what counts as an incident. With only those inside a
        building, the slope for high schools is steeper, and most of that for the share of White
        pupils goes. So a filter that differs a little from the paper's could account for some of
        the gaps between us.
    """)
else:
    say(" ".join(words.slopes(added, fitted, labels)))

# %%
if len(varied := added.table("sensitivity")):
    # Level and composition, so far as the formula has them.
    wanted = ["level_high", "level_other", "white", "white_squared"]
    terms = [term for term in wanted if term in labels] or list(varied["term"].unique()[:4])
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
