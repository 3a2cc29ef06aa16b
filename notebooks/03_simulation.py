# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Simulation
#
# *What the coefficients estimate, and how often the map's tests raise a false alarm.*

# %% tags=["parameters"]
study = None
results = None

# %% [markdown]
# Real data never say whether an estimate was right. This page uses synthetic data, where the truth
# is known, to ask two questions. When a predictor and the residual risk share a spatial pattern,
# what does the predictor's coefficient mean? That is the simulation of @davies, section 4, which we
# repeat here. And where there is no hot spot, how often does a map show one? That is our addition
# (@sec-calibration). Nothing on this page depends on the school data.

# %%
import numpy as np
import pandas as pd

from kernrisk import simulation
from kernrisk.base.workers import available_cores
from kernrisk.model import Bandwidth, Sample, fit_kernel, fit_logistic
from kernrisk.pipeline import results_root
from kernrisk.report import calibration
from kernrisk.report import simulation as report
from kernrisk.report.display import number, say, show, show_table
from kernrisk.simulation import design, thin_plate

root = results_root(results)
if not (root / "simulation" / "summary.csv").exists():
    simulation.run_simulation(root / "simulation", jobs=available_cores())
if not (root / "calibration" / "summary.csv").exists():
    simulation.run_calibration(root / "calibration", jobs=available_cores())

simulated = report.load_simulation(root / "simulation")
calibrated = calibration.load_calibration(root / "calibration")
say(report.summary_text(simulated))

# %% [markdown]
# ## The design {#sec-design}
#
# Each data set has locations $s = (u, v)$ spread uniformly over the unit square, and two
# predictors of variance one. The first, $x_{\mathrm{sp}}$, follows a spatial trend $T$; the second,
# $x_{\mathrm{nsp}}$, is standard normal noise. With another standard normal $\varepsilon$,
#
# $$x_{\mathrm{sp}} = \sqrt{1 - \sigma^2}\, T(s) + \sigma \varepsilon.$$ {#eq-predictor}
#
# A record is a case with probability $p$, where
#
# $$
# \operatorname{logit} p = \beta_0 + 0.80\, x_{\mathrm{sp}} - 0.45\, x_{\mathrm{nsp}} + g(s).
# $$ {#eq-generate}
#
# The paper's generating functions are in a supplement that we do not have, so these are ours,
# written from its description. Let $b(s; c)$ be a Gaussian hill of height one and standard
# deviation 0.15 at $c$. Three patterns make up every scenario (@fig-ingredients):
#
# $$
# \begin{aligned}
# T &\propto \sin \pi (u - 0.5) + \sin 0.75 \pi v \\
# L &\propto b(s; 0.4, 0.75) - b(s; 0.6, 0.2) \\
# O &= 0.8\, T + 0.6\, V, \quad V \propto \sin 2 \pi (u - v).
# \end{aligned}
# $$ {#eq-patterns}
#
# Each is shifted and scaled to mean zero and variance one, after $L$ and $V$ have lost any part
# that is correlated with $T$. The residual field is $g = 0.5\,L + aT$ in scenarios S1 and S2. In
# S3A and S3B it is $g = 0.5\,L + aO$, where $O$ stands for a cause that nobody measured
# (@fig-fields).

# %%
say(f"""
    There are {design.RECORDS:,} records in a data set, and $\\beta_0$ is solved for in each one so
    that the expected share of cases is 1 in {1 / design.PREVALENCE:.0f}. This page shows
    **{simulated.datasets:,} data sets a scenario**; the paper's size, which `make full` runs, is
    1,000.
""")
show(
    report.ingredients_figure(),
    label="fig-ingredients",
    caption="The three patterns of @eq-patterns on the unit square, in standard deviations.",
    alt="Three maps: a trend rising to the north-east, a hill beside a hollow, and the trend "
    "crossed by diagonal waves.",
)
show(
    report.fields_figure(),
    label="fig-fields",
    caption="The true residual field $g$ of each scenario, in log-odds.",
    alt="Four maps of the true residual field, which follows the trend more and more strongly "
    "from S1 to S3B.",
)

# %% [markdown]
# ## Two things a coefficient can mean {#sec-targets}
#
# Where $g$ rises with $x_{\mathrm{sp}}$, the shared part can be credited to either. The *original*
# coefficient, 0.80, leaves it in the field. The *Fisher-orthogonal* coefficient moves it to the
# predictor. With design matrix $X$ and the true weights $p(1 - p)$ on the diagonal of $W$,
#
# $$
# \begin{aligned}
# \beta_\perp &= \beta + (X^\top W X)^{-1} X^\top W g \\
# g_\perp &= g - X (\beta_\perp - \beta).
# \end{aligned}
# $$ {#eq-targets}
#
# Both give the same probabilities, since $X\beta_\perp + g_\perp = X\beta + g$. The original is the
# effect of changing the predictor while staying in one place. The orthogonal one is an association:
# it includes whatever else varies over the map along with the predictor. The
# [kernel model](02_model.ipynb) aims at the second.
#
# The gap between the two involves no estimator, and the paper's table implies its mean in each
# scenario. We set the one free number of a scenario, $a$, to match that gap (@tbl-design). The
# design was fixed before any estimator ran on it, and nothing was adjusted toward the paper's bias
# or coverage.

# %%
show_table(
    report.design_table(simulated),
    label="tbl-design",
    caption="The four scenarios. The gap is the mean of the Fisher-orthogonal minus the original "
    "coefficient of the spatial predictor.",
)

# %% [markdown]
# ## Five estimators {#sec-estimators}
#
# 1. The **orthogonal kernel** is the paper's method, with a bandwidth of 0.12.
# 2. The **unrestricted kernel** is the backfitting of @kelsall1998, at the same bandwidth. It
#    alternates smoothing and regression, and leaves the smooth free to take the shared pattern.
# 3. The **spatial GAM** adds to the logistic regression a thin-plate spline of rank 100
#    [@wood2003], whose smoothness is chosen by restricted maximum likelihood.
# 4. **Spatial+** [@dupont2022] removes from $x_{\mathrm{sp}}$ its own thin-plate smooth, fitted
#    under the GAM's Fisher weights, and then fits the GAM again.
# 5. **Covariates only** is plain logistic regression, which ignores location.
#
# The two spline methods have Bayesian standard errors [@wood2017]. The two kernel methods treat
# the fitted smooth as known. Every interval is a 95% Wald interval.
#
# ## One data set, five fits {#sec-one}
#
# Before any averages, here is the first data set of scenario S3A. Since we made it, we know both
# targets, and can compute the second from @eq-targets.

# %% tags=["show-input"]
data = design.simulate(design.SCENARIOS["S3A"], index=0)
X, y = data.design, data.outcome  # the columns of X are 1, x_sp and x_nsp

p = 1 / (1 + np.exp(-data.linear_predictor))
XtW = X.T * (p * (1 - p))
original = data.coefficients
orthogonal = original + np.linalg.solve(XtW @ X, XtW @ data.field)
assert np.allclose(orthogonal, data.orthogonal_coefficients)

sample, h = Sample(y, X, data.points), Bandwidth(design.BANDWIDTH)
basis = thin_plate.thin_plate_basis(data.points)
gam = thin_plate.fit_gam(y, X, basis)
fits = {
    "Orthogonal kernel": fit_kernel(sample, h, method="orthogonal"),
    "Unrestricted kernel": fit_kernel(sample, h, method="unrestricted"),
    "Spatial GAM": gam,
    "Spatial+": thin_plate.fit_spatial_plus(y, X, basis, gam, 1),
    "Covariates only": fit_logistic(sample),
}
estimates = pd.DataFrame(
    [(fit.coefficients[1], np.sqrt(fit.covariance[1, 1])) for fit in fits.values()],
    index=list(fits),
    columns=["estimate", "se"],
)
fields = {name: fit.log_odds - X @ fit.coefficients for name, fit in fits.items()}

# %%
say(f"""
    It has {y.sum():.0f} cases among {len(y):,} records. The original coefficient of
    $x_{{\\mathrm{{sp}}}}$ is {number(original[1], 2)}, and the Fisher-orthogonal one is
    {number(orthogonal[1], 2)}. {report.nearer_text(estimates, orthogonal[1], original[1])}
    @tbl-one has the estimates. What a method does not credit to the predictor, it leaves in its
    field (@fig-one).
""")
show_table(
    report.one_dataset_table(estimates, orthogonal[1], original[1]),
    label="tbl-one",
    caption="The coefficient of the spatial predictor in one synthetic data set, and which "
    "targets its 95% interval covers.",
)
del fields["Covariates only"]  # it has no field
show(
    report.record_fields_figure(
        data.points,
        {"True field, original": data.field, "True field, orthogonal": data.orthogonal_field}
        | fields,
    ),
    label="fig-one",
    caption="The two true fields and four fitted ones, centred, in log-odds. Each pixel takes the "
    "value at its nearest record. The orthogonal field is grainy because it takes away a multiple "
    "of a noisy predictor.",
    alt="Six maps of the unit square on one colour scale: the true field in both representations, "
    "and the field fitted by each of the four spatial methods.",
)

# %% [markdown]
# ## Results {#sec-results}
#
# One data set can mislead, so the same five fits are made to many in each scenario.
# In @fig-estimands, each scenario has two vertical lines, one for each meaning of the
# coefficient. A method whose estimates centre on one line is biased for the other by the gap
# between them, however good it is.

# %%
show(
    report.estimands_figure(simulated),
    label="fig-estimands",
    caption="Estimates of the spatial predictor's coefficient: their mean, and the range that "
    "holds the middle 80% of data sets. The solid line is the mean Fisher-orthogonal target and "
    "the dashed line is the original coefficient.",
    alt="For each scenario and method, the spread of estimates against two vertical lines that "
    "mark the two targets. The lines move apart from S1 to S3B.",
)

# %% [markdown]
# ### Beside the paper {#sec-beside}
#
# @tbl-orthogonal and @tbl-original set our bias and coverage above the paper's, and @fig-coverage
# draws the coverage. Only the gaps were matched, so the rest need not agree. How much of the shared
# pattern a smoother takes depends on the shape and scale of the fields, and ours are not the
# paper's.

# %%
TARGETS = {"orthogonal": "the Fisher-orthogonal target", "original": "the original coefficient"}
for target, name in TARGETS.items():
    show_table(
        report.comparison_table(simulated, target),
        label=f"tbl-{target}",
        caption=f"Bias (coverage) for {name}, here and in the paper.",
    )
show(
    report.coverage_figure(simulated),
    label="fig-coverage",
    caption="Coverage of each target by 95% intervals. Filled marks are ours and hollow marks are "
    "the paper's. The dotted line is at 0.95.",
    alt="Coverage for each scenario, method and target, with the paper's value beside ours.",
)

# %% [markdown]
# ### Which of the paper's findings hold {#sec-findings}
#
# The paper states its findings in words such as "small" and "similar". @tbl-findings gives each a
# numerical reading, chosen so that the paper's own table passes it wherever the paper prints the
# figures. A finding *holds* if each of our figures is inside the limit by two Monte Carlo standard
# errors. It *does not hold* if any is outside by as much. Otherwise it is too close to call.

# %%
show_table(
    report.findings_table(simulated),
    label="tbl-findings",
    caption="The paper's findings, judged on our results.",
)

# %% [markdown]
# ### Every measure {#sec-measures}
#
# @tbl-all-orthogonal and @tbl-all-original add the root mean squared error (RMSE) and the mean
# standard error (SE). @tbl-recovery turns from the coefficient to the rest of the model. A method's
# field is whatever its fitted log-odds hold beyond $X\hat\beta$. Fields are centred before they are
# compared, since a constant passes freely between the field and the intercept.

# %%
for target, name in TARGETS.items():
    show_table(
        report.performance_table(simulated, target),
        label=f"tbl-all-{target}",
        caption=f"Performance for {name}, ± one Monte Carlo standard error.",
    )
show_table(
    report.recovery_table(simulated),
    label="tbl-recovery",
    caption="Mean RMSE at the records in log-odds, ± one Monte Carlo standard error, and the "
    f"number of fits that converged out of {simulated.datasets:,}. A fit that fails is left out "
    "of every other figure.",
)

# %% [markdown]
# ## Calibration of the map's test [Our addition]{.ours} {#sec-calibration}
#
# A pointwise contour is a test at one place, and a map holds many places. The *family-wise error*
# is the chance that a map with no residual risk shows something *somewhere*. The
# [test of the whole map](02_model.ipynb#sec-whole-map) is built to keep it at the stated level.
# Here we measure whether it does, and whether it can still find a real hot spot.

# %%
settings = calibrated.settings
say(f"""
    Each synthetic study is sampled as the application is. Its sites lie in a few dense towns and
    a countryside that empties to the west. Two predictors have spatial patterns, so cases cluster
    even with no residual risk. There are {settings["cases"]} cases, rising in number over
    {settings["years"]} years. The test sees either the whole population, or one bag of
    {settings["controls_per_case"]} controls a case from the same year. Three other designs share
    the geography: counts by area, as many controls as cases, and matched sets. All tests are at
    the {settings["level"]} level.

    This page shows **{calibrated.studies("no_effect"):,} studies with no residual risk**; `make
    full` runs 400.
""")

# %% [markdown]
# ### False alarms {#sec-false-alarms}

# %%
say(calibration.summary_text(calibrated) + " @fig-errors and @tbl-errors have every design.")
show(
    calibration.errors_figure(calibrated),
    label="fig-errors",
    caption="The share of studies with no residual risk in which each rule flags something, with "
    "exact binomial 95% intervals. The dotted line is the level of the test.",
    alt="False alarm rates of the pointwise contours and of the test for raised and for lowered "
    "risk, in each design.",
)
show_table(
    calibration.rates_table(calibrated, "no_effect"),
    label="tbl-errors",
    caption="Error rates with no residual risk, with 95% intervals. The first two are of the "
    "paper's pointwise contours, in at most 100 studies, and the last two of our test.",
)
say(calibration.verdict_text(calibrated, "no_effect"))

# %% [markdown]
# ### Power {#sec-power}

# %%
say(f"""
    A test that never rejects would pass the check above, so we also plant a hot spot between the
    towns. The *lasting* one multiplies the odds at its centre by {settings["hot_spot_odds"]} in
    every year. The *emerging* one multiplies them by {settings["emerging_odds"]}, in the last
    {settings["emerging_years"]} years only. Both partly overlap the pattern of a predictor,
    which takes some of the credit. @tbl-power gives the power at the usual level, and @fig-levels
    at other levels.
""")
show_table(
    calibration.power_table(calibrated),
    label="tbl-power",
    caption=f"Power, from {calibrated.studies('hot_spot'):,} studies of the lasting hot spot and "
    f"{calibrated.studies('emerging'):,} of the emerging one. It is found in place if a region "
    "that passes covers its centre.",
)
show(
    calibration.p_values_figure(calibrated),
    label="fig-levels",
    caption="How often the test rejects at each level, on the whole population (solid) and on one "
    "bag (dotted). With no effect, a valid test follows the edge of the shaded triangle, up to "
    "Monte Carlo error.",
    alt="Rates of rejection against the level of the test, with no effect and with each hot spot, "
    "in space and in space-time.",
)

# %% [markdown]
# ### When cases repeat {#sec-repeats}
#
# The null gives out cases one record at a time. If one site can have several cases for reasons of
# its own, the observed map has small knots that the draws lack, and the test can mistake them for
# geography. Some schools do have more than one incident. Told each record's `unit`, the test moves
# a unit's cases together.

# %%
say(f"""
    The studies of @tbl-repeats have no residual risk, but some of their {settings["cases"]} cases
    are moved to the site of another case.
""")
for truth, count in settings["repeats"].items():
    say(f"**With {count} repeats.** {calibration.verdict_text(calibrated, truth)}")
show_table(
    calibration.repeats_table(calibrated),
    label="tbl-repeats",
    caption="False alarms when cases repeat at a site, with exact binomial 95% intervals.",
)

# %% [markdown]
# ## Limits {#sec-limits}
#
# These are four shapes of confounding and one small geography, not a proof. The calibration
# studies have far fewer cases than the paper's application, and their predictors enter the model
# in the right form. A predictor that is missing or wrongly shaped leaves a real residual pattern,
# which the test will report as such.
