"""What the coefficients say: odds ratios, joint tests, and one formula against another."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from kernrisk.base.errors import InputError
from kernrisk.inputs.names import listing

_INTERCEPT = "Intercept"


class Fitted(Protocol):
    """The parts of a `FitResult` that these tables are made from."""

    @property
    def coefficients(self) -> pd.DataFrame: ...
    @property
    def covariance(self) -> pd.DataFrame: ...
    @property
    def summary(self) -> Mapping[str, Any]: ...


def odds_ratios(
    coefficients: pd.DataFrame, labels: Mapping[str, str], measure: str | None = None
) -> pd.DataFrame:
    """Against expected counts the model is Poisson's, and its ratios are of rates."""
    name = "rate_ratio" if measure == "standardised" else "odds_ratio"
    slopes = coefficients[coefficients["term"] != _INTERCEPT]
    with np.errstate(over="ignore"):
        ratios = np.exp(slopes[["estimate", "ci_low", "ci_high"]])
    ratios.insert(0, "term", [labels.get(term, term) for term in slopes["term"]])
    return ratios.rename(columns={"estimate": name}).assign(p=slopes["p"])


def joint_tests(result: Fitted, names: Sequence[str]) -> pd.DataFrame:
    factors = _factors(result)
    groups = {name: _coefficients_of(name, factors) for name in names} or factors
    rows = [{"term": name} | _wald(result, terms) for name, terms in groups.items()]
    return pd.DataFrame(rows, columns=["term", "chi_square", "df", "p"])


def _factors(result: Fitted) -> dict[str, list[str]]:
    """The coefficients of each term of the formula. In format 1, only their names tell."""
    factors = dict(result.summary.get("factors") or {})
    for term in () if factors else result.coefficients["term"]:
        factors.setdefault(re.sub(r"\[(T\..*?|\d+)\](?=:|$)", "", term), []).append(term)
    return {name: terms for name, terms in factors.items() if terms != [_INTERCEPT]}


def _coefficients_of(name: str, factors: Mapping[str, list[str]]) -> list[str]:
    """Those of every term that holds `name`, which may be a column or a whole term."""
    word = re.compile(rf"(?<![\w.'\"]){re.escape(_bare(str(name)))}(?![\w.'\"(=])")
    found = [t for factor, terms in factors.items() if word.search(_bare(factor)) for t in terms]
    if not found:
        known = f"Its terms are {listing(list(factors), 12)}." if factors else "It has none."
        raise InputError(f"No term of the formula uses {name!r}. {known}")
    return found


def _bare(term: str) -> str:
    return re.sub(r"\s*([^\w\s])\s*", r"\1", term.replace("`", "").replace('"', "'"))


def _wald(result: Fitted, terms: Sequence[str]) -> dict[str, Any]:
    """The test that all of `terms` are zero. With few clusters, it is Hotelling's."""
    estimate = result.coefficients.set_index("term")["estimate"][list(terms)].to_numpy()
    covariance = result.covariance.loc[terms, terms].to_numpy()
    df, se, clusters = len(terms), np.sqrt(covariance.diagonal()), result.summary.get("clusters")
    if freedom := result.summary.get("degrees_of_freedom"):
        # Unequal areas count as fewer clusters than they are.
        clusters = np.mean([freedom[term] or np.nan for term in terms]) + 1
    if np.isnan(se).any() or (clusters is not None and clusters <= df):
        return {"chi_square": np.nan, "df": df, "p": np.nan}
    statistic = estimate / se @ np.linalg.solve(covariance / np.outer(se, se), estimate / se)
    p = chdtrc(df, statistic)
    if clusters is not None:
        p = fdtrc(df, clusters - df, statistic * (clusters - df) / (df * (clusters - 1)))
    return {"chi_square": float(statistic), "df": df, "p": float(p)}


def compare(first: Fitted, second: Fitted) -> pd.DataFrame:
    fits = (first, second)
    if any("records_key" not in fit.summary for fit in fits):
        raise InputError("A fit of format 1 does not hold its likelihood. Fit it again to compare.")
    if first.summary["records_key"] != second.summary["records_key"]:
        raise InputError(
            f"The fits are not of the same records ({first.summary['n']:,} and "
            f"{second.summary['n']:,} rows), so their likelihoods cannot be compared. Give both "
            "the same outcome, places, times and strata, and first drop the rows that either lacks."
        )
    return pd.DataFrame([_comparison(fit, other) for fit, other in (fits, fits[::-1])])


def _comparison(fit: Fitted, other: Fitted) -> dict[str, Any]:
    terms, others = list(fit.coefficients["term"]), set(other.coefficients["term"])
    added = [term for term in terms if term not in others]
    test = {"chi_square": np.nan, "df": np.nan, "p": np.nan}
    likelihood, slopes = fit.summary["log_likelihood"], len(set(terms) - {_INTERCEPT})
    global_p, penalty = fit.summary["global_p"], fit.summary.get("effective_slopes") or slopes
    counted = ("dispersion", "global_p_overdispersed") if fit.summary.get("dispersion") else ()
    return {
        "formula": fit.summary["parameters"]["formula"],
        "slopes": slopes,
        "log_likelihood": likelihood,
        "aic": 2 * (penalty - likelihood),
        "global_p": np.nan if global_p is None else global_p,
        **{name: fit.summary.get(name) or np.nan for name in counted},
    } | (_wald(fit, added) if added and others <= set(terms) else test)
