# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The model
#
# *From a ratio of two densities to a tested map of residual risk, one step at a time.*

# %% tags=["parameters"]
study = None
results = None

# %% [markdown]
# This page derives the method of @davies, section 3, and runs each step on a small synthetic
# example whose truth we know. It assumes that you know logistic regression. The core of the
# algorithm is written out in a few lines of NumPy, and the JAX code that runs the study's refits is
# checked against it in @sec-fast. Open the folded code to follow along. Nothing here depends on the
# school data.
#
# ## The example {#sec-example}
#
# Record $i$ has a label $y_i$, which is 1 for a case and 0 for a control, a location $s_i$, and a
# row of predictors $x_i$ that starts with a 1. We want to know where cases are more common than
# their predictors explain. The model adds a smooth function of location, $g$, to a logistic
# regression for the probability $p_i$ of being a case:
#
# $$\operatorname{logit} p_i = x_i^\top \beta + g(s_i).$$ {#eq-model}

# %%
from dataclasses import replace
from inspect import getsource

import jax
import numpy as np
import pandas as pd
from scipy.interpolate import interpn
from scipy.spatial.distance import cdist
from scipy.special import expit, logit, logsumexp, rel_entr

from kernrisk import model
from kernrisk.model import refits, risk
from kernrisk.model.compiled import shared_by_refits
from kernrisk.model.fitting import Problem
from kernrisk.model.montecarlo import replicate_labels
from kernrisk.model.nulls import conditional_bernoulli, weighted_reassignment
from kernrisk.model.scan.regions import find_patches
from kernrisk.model.scan.statistic import RAISED, Scan
from kernrisk.plot import charts
from kernrisk.report import derivation
from kernrisk.report.display import number, p_value, say, show, show_table
from kernrisk.report.unit_square import outline, records_map, square_maps
from kernrisk.simulation import design
from kernrisk.simulation import worked_example as example

SIDE, BAGS, REPLICATES = 48, 4, 199
COLOUR_LIMIT = 1.5
SEARCH = (0.04, 0.5)
TERMS = ["Intercept", "First predictor", "Second predictor"]

timed = example.draw_bags(BAGS)
bags = [replace(bag, points=bag.points[:, :2]) for bag in timed]
sample = bags[0]
y, X, s = sample.outcome, sample.design, sample.points

pixels = design.square_lattice(SIDE)
lattice = model.Lattice(pixels[:SIDE, 0], pixels[:SIDE, 0])


def square(values):
    return values.reshape(SIDE, SIDE)


say(f"""
    Our example has {y.sum():.0f} cases and {(1 - y).sum():,.0f} controls on the unit square, over
    {example.YEARS} years (@fig-example). Cases gather for three reasons. There are more people in
    two towns. The first of two predictors raises the odds, and is higher in the east. And in the
    last {example.YEARS - example.ONSET} years a hot spot multiplies the odds by up to
    {example.HOT_SPOT_ODDS}. Only the last is residual risk, and the task is to tell it from the
    other two. We ignore time until @sec-time.
""")
predictors = design.SLOPES[0] * example.predictor_mean(pixels)
hot_spot = example.residual_field(pixels, example.ONSET)
show(
    [
        records_map(s, y),
        *square_maps(
            {"Due to the predictors": square(predictors), "Hot spot": square(hot_spot)}, row=3
        ),
    ],
    label="fig-example",
    caption="The synthetic example. Cases are orange and controls grey. The two maps show the true "
    "log-odds: the mean effect of the predictors, and the hot spot after its onset.",
    alt="Cases and controls scattered over a square, a broad pattern due to the predictors, and "
    "one round hot spot below and left of the centre.",
)

# %% [markdown]
# ## Comparing cases with controls nearby {#sec-ratio}
#
# Start without predictors. Say the $n_1$ cases have spatial density $f_1$, and the $n_0$ controls
# $f_0$. By Bayes' rule, the odds that a record at $s$ is a case are
#
# $$\frac{p(s)}{1 - p(s)} = \frac{n_1}{n_0} \cdot \frac{f_1(s)}{f_0(s)}.$$ {#eq-odds}
#
# The first factor is only our choice of how many controls to draw. The second, the *density
# ratio*, is the geography. Towns cancel out of it, because they raise both densities alike. To
# estimate it, give each record a weight that falls with its distance from $s$,
#
# $$\kappa_i(s) = \exp\left(-\frac{\lVert s - s_i \rVert^2}{2h^2}\right),$$ {#eq-kernel}
#
# where the *bandwidth* $h$ says what counts as nearby. The mean weight of the cases estimates $f_1$
# and that of the controls $f_0$, up to a constant that cancels [@bithell1991; @kelsall1995]:
#
# $$
# \frac{\hat f_1(s)}{\hat f_0(s)}
# = \frac{n_0}{n_1} \cdot \frac{\sum_i \kappa_i(s)\, y_i}{\sum_i \kappa_i(s)\,(1 - y_i)}.
# $$ {#eq-ratio}
#
# ## Adjusting for predictors {#sec-score}
#
# The ratio cannot tell a hot spot from a region where the predictors are high. To adjust, hold
# $\beta$ fixed and ask which single number $\gamma$, added to every record's log-odds, best
# explains the labels near $s$. That is, maximise a log-likelihood in which each record counts by
# its weight:
#
# $$
# \sum_i \kappa_i(s) \left[ y_i \gamma - \log\left(1 + e^{x_i^\top \beta + \gamma}\right) \right].
# $$ {#eq-local-likelihood}
#
# Call the best value $\tilde g(s)$. Setting the derivative to zero gives the *local score
# equation*, in which $\operatorname{expit}$ is the inverse of the logit:
#
# $$
# \sum_i \kappa_i(s) \left[ y_i - \operatorname{expit}\{x_i^\top \beta + \tilde g(s)\} \right] = 0.
# $$ {#eq-score}
#
# In words: shift the log-odds until the cases expected near $s$ equal the cases seen there. The
# left side falls steadily as $\tilde g$ rises, so there is one root. With an intercept $\beta_0$
# alone, the $\operatorname{expit}$ is the same for every record and comes out of the sum. Solving
# for it and comparing with @eq-ratio,
#
# $$
# \beta_0 + \tilde g(s) = \log \frac{\hat f_1(s)}{\hat f_0(s)} + \log \frac{n_1}{n_0}.
# $$ {#eq-link}
#
# So @eq-score is the density ratio, extended to allow for predictors.

# %%
selection = model.select_bandwidth(sample, space=SEARCH)
bandwidth = selection.bandwidth
plain = model.fit_logistic(sample)

ratio = model.log_density_ratio(sample, bandwidth, pixels)
adjusted = model.solve_local_score(sample, plain.coefficients, bandwidth, pixels)

intercept_only = replace(sample, design=X[:, :1])
unadjusted = model.solve_local_score(intercept_only, logit([y.mean()]), bandwidth, pixels[::7])
say(f"""
    @fig-adjust shows both at $h = {bandwidth.space:.3f}$, a choice that @sec-bandwidth explains.
    The log density ratio has a correlation of {number(np.corrcoef(ratio, predictors)[0, 1])} with
    the pattern due to the predictors. After adjustment it is
    {number(np.corrcoef(adjusted, predictors)[0, 1])}, while the correlation with the hot spot goes
    from {number(np.corrcoef(ratio, hot_spot)[0, 1])} to
    {number(np.corrcoef(adjusted, hot_spot)[0, 1])}. With an intercept alone, the two sides of
    @eq-link differ by less than {derivation.bound(unadjusted - ratio[::7])}.
""")
show(
    square_maps(
        {"Log density ratio": square(ratio), "Adjusted": square(adjusted)}, limit=COLOUR_LIMIT
    ),
    label="fig-adjust",
    caption="The log of @eq-ratio, and the root of @eq-score with $\\beta$ from plain logistic "
    "regression. Both are in log-odds.",
    alt="Two maps. The density ratio mixes the predictors' pattern with the hot spot; the adjusted "
    "map has less of the former.",
)

# %% [markdown]
# ## From a root to a weighted average {#sec-smoother}
#
# Finding a root at every record, again for each new $\beta$, is slow. Ordinary logistic regression
# meets the same difficulty by iteratively reweighted least squares (IRLS), and so can we. Suppose
# we have a current guess $g_i$ at each record. It gives log-odds, probabilities and *Fisher
# weights*
#
# $$
# \begin{aligned}
# \eta_i &= x_i^\top \beta + g_i, \\
# p_i &= \operatorname{expit} \eta_i, \\
# w_i &= p_i (1 - p_i).
# \end{aligned}
# $$ {#eq-weights}
#
# The slope of $\operatorname{expit}$ at $\eta_i$ is $w_i$. So to first order, the expected value
# in @eq-score is $p_i + w_i \{\tilde g(s) - g_i\}$, and the equation becomes linear:
#
# $$\sum_i \kappa_i(s)\, w_i \{u_i - \tilde g(s)\} = 0,$$ {#eq-linear}
#
# $$u_i = g_i + \frac{y_i - p_i}{w_i}.$$ {#eq-working}
#
# The *partial working residual* $u_i$ is record $i$'s own, very noisy, opinion of what $g$ should
# be. The solution of @eq-linear averages these opinions, trusting each by its nearness and by its
# Fisher weight. It is the Nadaraya–Watson smoother:
#
# $$\tilde g(s) = \frac{\sum_i \kappa_i(s)\, w_i u_i}{\sum_i \kappa_i(s)\, w_i}.$$ {#eq-smoother}
#
# ## Dividing the credit {#sec-orthogonal}
#
# @eq-model has an ambiguity. If a predictor rises to the east, a steeper coefficient with a smooth
# that falls to the east fits nearly as well. Some rule must divide the credit, and this method's
# rule is that the predictors get all they can. Regress $\tilde g$ at the records on the design
# matrix $X$, with the weights $w_i$ on the diagonal of $W$, and keep only what is left:
#
# $$g_\perp = \tilde g - X (X^\top W X)^{-1} X^\top W \tilde g.$$ {#eq-projection}
#
# Multiplying by $X^\top W$ shows that this remainder is *Fisher-orthogonal* to the predictors:
#
# $$X^\top W g_\perp = 0.$$ {#eq-orthogonal}
#
# It is $g_\perp$ that enters the model. The coefficients then take the usual IRLS step, a weighted
# regression of the *working response* $z = X\beta + u$ with the smooth taken off:
#
# $$\beta \leftarrow (X^\top W X)^{-1} X^\top W (z - g_\perp).$$ {#eq-update}
#
# By @eq-orthogonal, $g_\perp$ drops out of this step. So the smooth and the coefficients need no
# inner loop to agree with each other, as they do in the unrestricted backfitting of @kelsall1998.
# The whole algorithm is:
#
# 1. Start from plain logistic regression, with $g_\perp = 0$.
# 2. Form the weights and working residuals (@eq-weights, @eq-working).
# 3. Smooth (@eq-smoother), project (@eq-projection) and update (@eq-update).
# 4. Go back to step 2 until the log-odds stop changing.


# %% tags=["show-input"]
def kernel(at):
    return np.exp(-cdist(at, s, "sqeuclidean") / (2 * bandwidth.space**2))


kappa = kernel(s)


def plain_loop(y):
    beta, g, changes = plain.coefficients, np.zeros(len(y)), []
    for _ in range(50):
        eta = X @ beta + g
        p = expit(eta)
        w = p * (1 - p)
        u = g + (y - p) / w
        z = X @ beta + u

        regress = np.linalg.solve((X.T * w) @ X, X.T * w)
        provisional = (kappa @ (w * u)) / (kappa @ w)
        g = provisional - X @ (regress @ provisional)
        beta = regress @ (z - g)

        changes.append(np.abs(X @ beta + g - eta).max())
        if changes[-1] < 1e-10:
            break
    return beta, g, provisional, w, u, changes


beta, g, provisional, w, u, changes = plain_loop(y)

# %%
exact = model.fit_kernel(sample, bandwidth, exact=True)
root = model.solve_local_score(sample, beta, bandwidth)
say(f"""
    Written out in NumPy, this takes {len(changes)} iterations (@fig-iterations). At the end, no
    element of $X^\\top W g_\\perp$ reaches {derivation.bound(X.T @ (w * g))}, and the
    coefficients are within
    {derivation.bound(beta - exact.coefficients)} of the library's. The weighted average is a
    first-order stand-in for the root of @eq-score, so the two are not equal. Here they differ by
    at most {number(np.abs(provisional - root).max())} in log-odds.
""")
show(
    [
        derivation.convergence_figure(changes),
        derivation.agreement_figure(root, provisional),
    ],
    label="fig-iterations",
    caption="The iteration's progress, and its final smooth (@eq-smoother) against the exact root "
    "of @eq-score at each record.",
    alt="The change in log-odds falls steadily on a log scale. The smooth and the exact root are "
    "plotted about the line of equality.",
)

# %% [markdown]
# The library adds one safeguard. An isolated case with a tiny $p_i$ has a huge $u_i$, which can
# make the smooth overshoot and the iteration go round in circles. So no step may move the smooth
# by more than 2, and a slow fit takes shorter steps. That changes the path but not where it ends.
#
# For standard errors, the fitted smooth is treated as known, which leaves the covariance of a
# logistic regression:
#
# $$\operatorname{Cov}(\hat\beta) = (X^\top \hat W X)^{-1}.$$ {#eq-covariance}
#
# The projection is a convention, close to restricted spatial regression [@hodges2010; @khan2022].
# It does not remove confounding: a coefficient includes whatever unmeasured pattern lines up with
# its predictor. @tbl-coefficients compares three fits of this one sample, and the
# [simulation](03_simulation.ipynb#sec-targets) shows what each estimates in the long run.

# %%
fits = {
    "Predictors only": plain,
    "Orthogonal kernel": exact,
    "Unrestricted kernel": model.fit_kernel(sample, bandwidth, method="unrestricted"),
}
cells = {
    name: [
        f"{number(estimate)} ({number(variance**0.5)})"
        for estimate, variance in zip(fit.coefficients, np.diag(fit.covariance), strict=True)
    ][1:]
    for name, fit in fits.items()
}
show_table(
    pd.DataFrame({"Term": TERMS[1:], "Generating value": map(number, design.SLOPES), **cells}),
    label="tbl-coefficients",
    caption="Coefficients (standard errors) in the example. The intercept reflects only the number "
    "of controls, and is left out.",
)

# %% [markdown]
# ## Choosing the bandwidth {#sec-bandwidth}
#
# The likelihood of the fit cannot choose $h$: it is best when $h$ is so small that each record
# predicts itself. So predict each record from the others. Let $\tilde g_{-i}$ be @eq-smoother with
# record $i$ left out of both sums, and
#
# $$p_{-i} = \operatorname{expit}\{x_i^\top \beta + \tilde g_{-i}(s_i)\}.$$ {#eq-left-out}
#
# The chosen $h$ maximises the log-likelihood of these predictions:
#
# $$\ell(h) = \sum_i \left[ y_i \log p_{-i} + (1 - y_i) \log (1 - p_{-i}) \right].$$ {#eq-cv}
#
# The weights and residuals in this criterion change as the fit proceeds. So $h$ is chosen again
# after each iteration until it settles, and is then held fixed.

# %%
history = ", ".join(f"{choice.space:.3f}" for choice in selection.history)
say(f"Here the successive choices are {history} (@fig-cv). {selection.caution or ''}")
curve = pd.DataFrame(
    {"bandwidth": selection.space, "log_likelihood": selection.log_likelihood[:, 0]}
)
show(
    charts.bandwidth_curves(curve, unit=None).add_vline(
        bandwidth.space, line_dash="dot", line_width=1
    ),
    label="fig-cv",
    caption="The criterion of @eq-cv at the last choice, which is dotted. Too small a bandwidth "
    "follows noise, and too large a one blurs the hot spot.",
    alt="A curve of leave-one-out log-likelihood against the bandwidth, with its peak marked.",
)

# %% [markdown]
# ## Drawing the map {#sec-map}
#
# The fitted $g_\perp$ exists only at the records, because @eq-projection needs predictors and most
# places have no record. But @eq-smoother can be evaluated anywhere. The map is that smoother, with
# the final weights and residuals, less its weighted mean over the records:
#
# $$\hat r(s) = \tilde g(s) - \frac{\sum_i w_i\, \tilde g(s_i)}{\sum_i w_i}.$$ {#eq-map}
#
# So $\exp \hat r(s)$ is an *odds multiplier*: a value of 2 means twice the odds that the predictors
# give, relative to the study as a whole. It is a summary of residuals, and is not exactly $g_\perp$
# at the records.
#
# ## Could it be chance? {#sec-reassignment}
#
# Any smoothed map has hills, and they are highest where records are few. To judge them, we make
# maps in which we know that location adds nothing:
#
# 1. Fit the predictors alone, giving each record a probability $p_i^{(0)}$.
# 2. Draw $n_1$ records without replacement, with weights $p_i^{(0)}$, and call them the cases.
# 3. Fit and map the whole model again, at the same bandwidth.
#
# The weights matter. A plain shuffle of the labels would erase the effect of the predictors too,
# and so test a hypothesis that we already know is false. From $B$ such replicate maps
# $\hat r^{(b)}$, the *exceedance* at $s$ is the share that lie below the observed map:
#
# $$\hat\pi(s) = \frac{1}{B} \sum_{b=1}^{B} I\{\hat r^{(b)}(s) < \hat r(s)\}.$$ {#eq-exceedance}
#
# A value of 0.95 or more is a one-sided test at about the 5% level, at that one place. Reversing
# the inequality finds unusually low risk.

# %%
first = model.analyse(sample, bandwidth, lattice, replicates=REPLICATES, seed=0)
alone = model.summarise(first)

by_hand = (kernel(pixels) @ (w * u)) / (kernel(pixels) @ w) - np.average(provisional, weights=w)
draw = weighted_reassignment(y, plain.log_odds)
maps = {"Observed": first.log_odds}
for index in range(2):
    relabelled = replace(sample, outcome=replicate_labels(draw, 0, index))
    maps[f"Replicate {index + 1}"] = model.analyse(
        relabelled, bandwidth, lattice, replicates=0
    ).log_odds


def with_contours(panel, exceedance):
    return outline(outline(panel, exceedance, 0.95, "dot"), exceedance, 0.995)


panels = square_maps(maps, limit=COLOUR_LIMIT)
with_contours(panels[0], alone.exceedance)
elsewhere = square(hot_spot) < 0.01
say(f"""
    @fig-replicates shows the observed map beside the first two of {REPLICATES} replicates. The
    exceedance reaches 0.95 over {np.mean(alone.exceedance >= 0.95):.0%} of the square. Of that
    area, {np.mean(elsewhere[alone.exceedance >= 0.95]):.0%} is out of the true hot spot's reach.
    Such false alarms are the subject of @sec-whole-map.
""")
show(
    panels,
    label="fig-replicates",
    caption="The map of @eq-map in log-odds, with dotted 0.95 and solid 0.995 exceedance contours, "
    "and two maps in which location adds nothing.",
    alt="The observed map with contours round its high ground, and two replicate maps with hills "
    "and hollows of their own.",
)

# %% [markdown]
# ## Many samples of controls {#sec-bags}
#
# The controls are a small random sample from a large pool, and another sample would give another
# map. So the analysis is repeated on $K$ *bags*, each with the same cases, fresh controls and its
# own bandwidth. The maps $\hat r_k$ are averaged. The exceedance pools the counts $c_k(s)$ of
# replicates that lie below their own bag's map:
#
# $$\bar r(s) = \frac{1}{K} \sum_k \hat r_k(s),$$ {#eq-mean-map}
#
# $$\bar\pi(s) = \frac{1 + \sum_k c_k(s)}{1 + KB}.$$ {#eq-pooled-exceedance}
#
# A coefficient is estimated by its mean $\bar\beta$ over the bags. Its variance has two parts, as
# in multiple imputation [@rubin1987]: the mean $\bar U$ of the variances within bags
# (@eq-covariance), and the sample variance $D$ of the estimates between bags.
#
# $$T = \bar U + \left(1 + \frac{1}{K}\right) D.$$ {#eq-pooled-variance}
#
# The 95% interval is $\bar\beta \pm 1.96 \sqrt T$. More bags steady the estimate but do not shrink
# $\bar U$, since they bring no new cases. The rule is on the cautious side, because $\bar U$
# already allows for the sampling of controls.

# %%
bandwidths = [model.select_bandwidth(bag, space=SEARCH).bandwidth for bag in bags[1:]]
analyses = [first] + [
    model.analyse(bag, h, lattice, replicates=REPLICATES, seed=seed)
    for seed, (bag, h) in enumerate(zip(bags[1:], bandwidths, strict=True), start=1)
]
pooled = model.pool(analyses)

within = np.mean([np.diag(one.fit.covariance) for one in analyses], axis=0)
between = np.var([one.fit.coefficients for one in analyses], axis=0, ddof=1)
say(f"@tbl-pooled takes @eq-pooled-variance apart for {BAGS} bags, and @fig-bags shows their map.")
show_table(
    pd.DataFrame(
        {
            "Term": TERMS,
            "Mean estimate": pooled.coefficients.estimate,
            "Within, √U": np.sqrt(within),
            "Between, √D": np.sqrt(between),
            "Pooled, √T": pooled.coefficients.se,
        }
    ),
    label="tbl-pooled",
    caption="Pooled coefficients and the parts of their standard errors.",
)
maps = {"Bag 2": analyses[1].log_odds, "Bag 3": analyses[2].log_odds, "Pooled": pooled.log_odds}
panels = square_maps(maps, limit=COLOUR_LIMIT)
with_contours(panels[-1], pooled.exceedance)
show(
    panels,
    label="fig-bags",
    caption="Two more bags, and the mean of all (@eq-mean-map) in log-odds, with the contours of "
    "@eq-pooled-exceedance at 0.95 (dotted) and 0.995 (solid).",
    alt="Two maps from different samples of controls, and the mean map with contours.",
)

# %% [markdown]
# ## Adding time {#sec-time}
#
# One map for the whole period blends a hot spot's active years with its quiet ones. To let the map
# change, give each record a time $t_i$, and let its weight fall with distance in time as well,
# with a second bandwidth $q$:
#
# $$\kappa_i(s, t) = \kappa_i(s)\, \exp\left(-\frac{(t - t_i)^2}{2q^2}\right).$$ {#eq-space-time}
#
# Every other step is as before. Three points need care. A control has no event date, so it gets a
# random one within its year. Each year has the same number of controls a case, so a rise in cases
# everywhere cancels, and the map shows only *where* risk is high at a given time. And the mean in
# @eq-map is one constant for all times, so that slices can be compared.
#
# The paper fixes $h$ and $q$ in advance, as we do here. The library can also maximise @eq-cv over
# both.

# %%
both = model.Bandwidth(0.1, 1.0)
times = np.linspace(1, example.YEARS - 1, 3)
in_time = model.summarise(
    model.analyse(timed[0], both, replace(lattice, times=times), replicates=REPLICATES)
)
slices = {f"t = {t:g}": values for t, values in zip(times, in_time.log_odds, strict=True)}
say(f"""
    @fig-time uses the first bag, with $h = {both.space:g}$ and $q = {both.time:g}$ year. The true
    hot spot begins at $t = {example.ONSET}$. Each slice rests on fewer cases than the spatial map
    does, and is noisier for it.
""")
show(
    list(map(with_contours, square_maps(slices, limit=COLOUR_LIMIT), in_time.exceedance)),
    label="fig-time",
    caption="Three slices of the space-time map in log-odds, with dotted 0.95 and solid 0.995 "
    "exceedance contours.",
    alt="Maps of residual log-odds early, midway and late in the period, with contours.",
)

# %% [markdown]
# ## A map with no bandwidth [Our addition]{.ours} {#sec-risk}
#
# One bandwidth must serve town and country alike, so it blurs the first or leaves the second
# noisy. Our map takes the predictors-only fit, $p^{(0)}$, as given, and asks by what factor $R$
# the odds differ from it:
#
# $$\operatorname{logit} p_i = \operatorname{logit} p_i^{(0)} + \log R(s_i).$$ {#eq-risk}
#
# It is built from grids at several *scales*, each spaced half as widely as the last. Every node $j$
# of scale $r$ carries a small smooth hump $b_{rj}$, a quadratic B-spline:
#
# $$
# \log R(s) = \sum_r \sum_j a_{rj}\, b_{rj}(s) + H(s), \quad a_{rj} \sim N(0, \tau_r^2).
# $$ {#eq-scales}
#
# A coefficient leaves zero only as far as the records under its hump allow. So the fine scales add
# detail in the towns and little in the country, where the wide ones carry the map. Each $\tau_r$ is
# estimated from the data.
#
# A normal prior alone would flatten a small, strong hot spot. So the term $H$ allows a few *hot
# spots* of uncertain place, size and height, and the map averages over each one's rival shapes and
# over its not being there at all. The map is the posterior mean of $\log R$, and its interval comes
# from the same posterior. The [manual](../docs/method.md) states the prior in full.

# %%
baseline = risk.Baseline.of(sample)
mapped = risk.estimate_risk(sample).at(pixels)
log_risk, low, high = (
    square(np.log(mapped[f"relative_risk{end}"])) for end in ("", "_low", "_high")
)
say(f"""
    @fig-risk shows the first bag's map. The 95% interval of $R$ lies wholly above 1 on
    {np.mean(low > 0):.0%} of the square, and wholly below 1 on {np.mean(high < 0):.0%}.
""")
show(
    square_maps(
        {"Lower limit": low, "Estimate": log_risk, "Upper limit": high}, limit=COLOUR_LIMIT
    ),
    label="fig-risk",
    caption="The log relative risk of @eq-scales, and the limits of its pointwise 95% interval.",
    alt="Three maps of the log relative risk: its lower limit, its estimate and its upper limit.",
)

# %% [markdown]
# ## Searching the whole map [Our addition]{.ours} {#sec-whole-map}
#
# @eq-exceedance tests each place apart. With no residual risk at all, about a twentieth of the map
# still passes 0.95, and the eye goes straight to it. The fair question is whether the observed
# cases are more clustered than the replicates' are *anywhere*, at any scale [@westfall1993].
#
# A *window* is the $k$ records nearest to some place, so it is small in a town and large in the
# country. Say it holds $O$ cases, where the predictors expect $E = \sum_i p_i^{(0)}$. Judged as one
# binomial count, its log likelihood ratio for raised risk is
#
# $$L = O \log \frac{O}{E} + (k - O) \log \frac{k - O}{k - E}$$ {#eq-excess}
#
# if $O > E$, and otherwise zero. The classical scan takes the largest ratio. Our statistic is their
# average, over windows $j$ of every place and size, with weights $c_j$ that sum to one:
#
# $$T = \log \sum_j c_j\, e^{L_j}.$$ {#eq-statistic}
#
# A pin-point cluster raises $T$ by one huge ratio, and a broad low one by many modest ones. The
# cases are then drawn afresh $B$ times, and $T_b$ is computed for each draw:
#
# $$P = \frac{1 + \sum_b I\{T_b \ge T\}}{1 + B}.$$ {#eq-familywise}

# %%
nearest = np.argsort(cdist(s, s), axis=1)
sizes = np.geomspace(4, len(y) / 2, 16).astype(int)


def in_windows(values):
    return np.cumsum(values[nearest], axis=1)[:, sizes - 1]


def log_ratios(labels, expected):
    observed = in_windows(labels)
    ratios = rel_entr(observed, expected) + rel_entr(sizes - observed, sizes - expected)
    return np.where(observed > expected, ratios, 0)


def statistic(labels, expected):
    ratios = log_ratios(labels, expected)
    return logsumexp(ratios) - np.log(ratios.size)


E = in_windows(plain.fitted)
T = statistic(y, E)
redraw = conditional_bernoulli(y, plain.log_odds)
drawn = np.array([statistic(replicate_labels(redraw, 0, b), E) for b in range(REPLICATES)])
P = (1 + np.sum(drawn >= T)) / (1 + REPLICATES)

centre, size = np.unravel_index(log_ratios(y, E).argmax(), E.shape)
say(f"""
    Written out for round windows of {len(sizes)} sizes about every record, this gives
    $T = {T:.1f}$, and $P$ is {p_value(P)}. The best window is the {sizes[size]} records nearest to
    ({s[centre, 0]:.2f}, {s[centre, 1]:.2f}), with {in_windows(y)[centre, size]:.0f} cases where
    {E[centre, size]:.1f} were expected.
""")

# %% [markdown]
# The library goes further in three ways. It adds long windows at several angles, and with times it
# tries each round window in periods of every length. It refits the coefficients in each draw, and
# allows in $L$ for the variance that they absorb. And it traces *regions*: the ground that the
# likeliest windows share is one, its excess is set aside, and the search goes on. No region can
# hold more evidence than the whole map, so their $p$-values are valid all at once. Lowered risk is
# tested in the same way, with $O < E$.

# %%
scan = Scan(baseline, REPLICATES, seed=0)
say(f"""
    Over the library's {scan.window_count:,} windows, $T = {scan.observed[RAISED]:.1f}$, and $P$ is
    {p_value(scan.p_value(scan.observed[RAISED], RAISED))} (@fig-peaks).
""")
(surviving,) = square_maps({"Regions that pass": log_risk}, limit=COLOUR_LIMIT)
for finding in find_patches(scan, RAISED):
    if scan.p_value(finding.statistic, RAISED) <= 0.05:
        patch = finding.patch
        height = interpn((patch.x, patch.y), patch.height, pixels, bounds_error=False, fill_value=0)
        outline(surviving, square(height), 1)
show(
    [derivation.peaks_figure(scan.null[RAISED], scan.observed[RAISED]), surviving],
    label="fig-peaks",
    caption="The statistic of @eq-statistic in the first bag and in its replicates, and the log "
    "relative risk with the regions that pass at 0.05.",
    alt="A histogram of the replicates' statistics with the observed one marked, and the map with "
    "an outline round its hot spot.",
)

# %% [markdown]
# Bags share their cases, so testing each adds no evidence. Where there is a whole population, the
# library maps and tests that instead, once.
#
# The draws matter too. The paper's, without replacement, flatten the effect of the predictors and
# let each year's number of cases vary. Our test uses the *exact null*, which draws a set $A$ of
# cases with the probability that the logistic model itself gives, once each stratum's count is
# known [@chen1997]:
#
# $$\Pr(A) \propto \prod_{i \in A} \frac{p_i^{(0)}}{1 - p_i^{(0)}}.$$ {#eq-exact-null}


# %%
def mean_slope(draw):
    relabelled = (replace(sample, outcome=replicate_labels(draw, 0, b)) for b in range(REPLICATES))
    return np.mean([model.fit_logistic(one).coefficients[1] for one in relabelled])


years = timed[0].points[:, 2].astype(int)
exact_draw = conditional_bernoulli(y, plain.log_odds, strata=years)
say(f"""
    To see the flattening, refit the predictors alone to {REPLICATES} sets of labels. The first
    coefficient, which is {number(plain.coefficients[1])} in the data, averages
    {number(mean_slope(draw))} under the paper's null and {number(mean_slope(exact_draw))} under
    the exact one. The loss shrinks as cases become rarer: they are 1 in {1 / y.mean():.0f} records
    here, and 1 in 11 in the paper. The [calibration study](03_simulation.ipynb#sec-calibration)
    measures the test's error rates.
""")

# %% [markdown]
# ## The refits in JAX {#sec-fast}
#
# The plain loop holds a weight for every pair of records, so its cost grows as $n^2$, and the
# paper's analysis needs 40,000 fits. Two facts make that affordable.
#
# First, a Gaussian kernel can be applied on a grid: spread each record over a few nearby nodes,
# blur along one axis at a time, and read the result back. That costs time in proportion to $n$.
# Every weight stays positive, so @eq-smoother remains a true average even where records are sparse.
#
# Second, the replicates share everything but their labels. So the library writes the refit once,
# for one replicate. `irls.iterate` is steps 2 and 3 of the algorithm in @sec-orthogonal,
# `irls.coast` hurries a fit that creeps, and `irls.centred` is @eq-map at the records:

# %%
say(f"```python\n{getsource(refits.refit)}```")

# %% [markdown]
# `jax.vmap` turns that into a function of many replicates, which pass through the smoother
# together. `jax.jit` compiles the result, loop and all, into one program:

# %% tags=["show-input"]
problem = Problem(sample, bandwidth, "orthogonal", exact=False)
shared = shared_by_refits(problem)
labels = np.array([replicate_labels(draw, 0, b) for b in range(REPLICATES)], np.float32)

refit_all = jax.jit(jax.vmap(refits.refit, in_axes=(None, 0)))
refitted = refit_all(shared, labels[:, problem.order])

# %%
CHECKED = 20
# The library sorts the records by place, and works in an orthonormal basis of the design.
surfaces = np.asarray(refitted.residual_log_odds)[:, np.argsort(problem.order)]
coefficients = np.asarray(refitted.solution.state.beta) @ problem.covariates.design.basis.T

coefficient_gaps, surface_gaps = [], []
for b in range(CHECKED):
    its_beta, _, its_smooth, its_weights, _, _ = plain_loop(labels[b])
    coefficient_gaps.append(coefficients[b] - its_beta)
    surface_gaps.append(surfaces[b] - (its_smooth - np.average(its_smooth, weights=its_weights)))
np.testing.assert_allclose(coefficient_gaps, 0, atol=1e-3)
np.testing.assert_allclose(surface_gaps, 0, atol=2e-2)

below = np.sum(surfaces < first.fit.residual_log_odds, axis=0)
say(f"""
    That one call made all {REPLICATES} refits of @sec-reassignment, of which
    {refitted.solution.converged.sum()} converged, in at most {refitted.solution.iterations.max()}
    iterations. We ran the first {CHECKED} through the plain loop as well. The coefficients agree
    within {derivation.bound(np.array(coefficient_gaps))}, and @eq-map at the records within
    {derivation.bound(np.array(surface_gaps))} in log-odds. The counts of @eq-exceedance are the
    same as those behind @fig-replicates at {np.sum(below == first.records_below):,} of the
    {len(y):,} records. The observed map there is everywhere within
    {derivation.bound(first.log_odds - square(by_hand))} of @eq-map computed pair by pair.
""")

# %% [markdown]
# In the study, `refits.tally` does the same to a block of replicates at a time. It also maps each
# one and counts where it lies below the observed map, so no replicate's map is ever stored. A
# process compiles it once for each model, and then uses it for all its bags. One small table, such
# as this page's, is refitted in NumPy by default, since compiling would take longer than the work.
