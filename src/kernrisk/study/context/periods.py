"""A region's relative risk by period, and whether it changed.

Each function takes cases with their `school_id`, whether they are `inside` the region, and the
`chance` of that under the covariates alone.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, chdtrc, logit

from kernrisk.model import Sample, fit_logistic
from kernrisk.model.robust import cluster_robust
from kernrisk.study.context.files import LeftOut

PERIOD_YEARS = 5
# Our reading of the paper's "mid-2010s".
TURNING_YEAR = 2015


def relative_risk(cases: pd.DataFrame) -> dict[str, Any]:
    """Observed over expected, with an exact interval that is widened for schools' repeats."""
    count, observed, expected = len(cases), int(cases["inside"].sum()), cases["chance"].sum()
    repeats = (cases["school_id"].value_counts() ** 2).sum() / count
    inside, outside = observed / repeats, (count - observed) / repeats
    low = betaincinv(inside, outside + 1, 0.025) if inside else 0
    high = betaincinv(inside + 1, outside, 0.975) if outside else 1
    ratios = np.array([observed, count * low, count * high]) / expected
    counts = {"incidents": count, "observed": observed, "expected": expected}
    return counts | dict(zip(("relative_risk", "ci_low", "ci_high"), ratios, strict=True))


def _period_starts(cases: pd.DataFrame, first_year: int) -> pd.Series:
    return cases["year"] - (cases["year"] - first_year) % PERIOD_YEARS


def by_period(cases: pd.DataFrame, first_year: int, last_year: int) -> pd.DataFrame:
    periods = cases.groupby(_period_starts(cases, first_year).to_numpy())
    return pd.DataFrame(
        {"first_year": first, "last_year": min(first + PERIOD_YEARS - 1, last_year)}
        | relative_risk(rows)
        for first, rows in periods
    )


def by_half(cases: pd.DataFrame) -> pd.DataFrame:
    """Before the turning year, and from it on, which is `late`."""
    halves = cases.groupby(cases["year"] >= TURNING_YEAR)
    return pd.DataFrame({"late": late} | relative_risk(rows) for late, rows in halves)


def _where_cases_fell(cases: pd.DataFrame, *terms: pd.Series) -> Sample:
    """A model of being inside, given the year. Its intercept is the region's log odds ratio."""
    design = np.column_stack([np.ones(len(cases)), *terms])
    return Sample(cases["inside"], design, np.zeros((len(cases), 2)), logit(cases["chance"]))


def score_test(cases: pd.DataFrame, contrasts: pd.DataFrame | pd.Series) -> float:
    """The p-value for one odds ratio at all values of `contrasts`, with schools as clusters.

    The common odds ratio is fitted first, so the test does not use the region's total.
    """
    sample = _where_cases_fell(cases)
    fitted = fit_logistic(sample).fitted
    terms = pd.DataFrame(contrasts).astype(float)
    terms -= np.average(terms, axis=0, weights=fitted * (1 - fitted))
    scores = terms.mul(sample.outcome - fitted, axis=0).groupby(cases["school_id"]).sum()
    total, spread = scores.sum().to_numpy(), (scores.T @ scores).to_numpy()
    return float(chdtrc(np.linalg.matrix_rank(spread), total @ np.linalg.pinv(spread) @ total))


def tests_of_change(cases: pd.DataFrame, first_year: int) -> pd.DataFrame:
    """`test` (step, trend or periods) and `p`, and for the step its `ratio` of odds ratios."""
    if cases["inside"].nunique() < 2 or cases["year"].nunique() < 2:
        raise LeftOut("it needs cases inside and outside the region, in more than one year")
    late, starts = cases["year"] >= TURNING_YEAR, _period_starts(cases, first_year)
    rows: list[dict[str, Any]] = []
    if late.nunique() > 1:
        rows.append({"test": "step", "p": score_test(cases, late)})
        if (pd.crosstab(late, cases["inside"]) > 0).all(axis=None):
            sample = _where_cases_fell(cases, late)
            step = cluster_robust(sample, fit_logistic(sample), cases["school_id"].to_numpy())
            ratio, low, high = np.exp([step.estimate, *step.interval])[:, 1]
            rows[0] |= {"ratio": ratio, "ci_low": low, "ci_high": high}
    rows.append({"test": "trend", "p": score_test(cases, cases["year"])})
    if starts.nunique() > 1:
        indicators = pd.get_dummies(starts, drop_first=True)
        rows.append({"test": "periods", "p": score_test(cases, indicators)})
    return pd.DataFrame(rows, columns=["test", "ratio", "ci_low", "ci_high", "p"])
