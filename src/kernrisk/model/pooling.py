"""Summaries of one analysis, or of many bags pooled (paper, 3.1.4)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from kernrisk.model.familywise import monte_carlo_p
from kernrisk.model.montecarlo import Analysis


@dataclass(frozen=True, eq=False)
class Estimates:
    """Coefficients, or combinations of them, with Wald inference."""

    estimate: np.ndarray
    covariance: np.ndarray

    @property
    def se(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    @property
    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """The 95% Wald interval."""
        return self.estimate - ndtri(0.975) * self.se, self.estimate + ndtri(0.975) * self.se

    @property
    def p(self) -> np.ndarray:
        return 2 * ndtr(-np.abs(self.estimate) / self.se)

    def combine(self, contrasts: np.ndarray) -> "Estimates":
        """The linear combinations given by the rows of `contrasts`."""
        return Estimates(contrasts @ self.estimate, contrasts @ self.covariance @ contrasts.T)


@dataclass(frozen=True, eq=False)
class Summary:
    """Coefficients and maps. Without replicates, the Monte Carlo members are None.

    `familywise_p` and `global_p` are those of the first bag, if it was tested. Bags share their
    cases, so more of them add no evidence; `kernrisk.fit` tests the whole population instead.
    """

    coefficients: Estimates
    log_odds: np.ndarray
    support: np.ndarray
    bags: int
    replicates: int
    nonconverged: int
    exceedance: np.ndarray | None = None
    exceedance_lower: np.ndarray | None = None
    familywise_p: np.ndarray | None = None
    global_p: float | None = None


def pool_coefficients(estimates: np.ndarray, covariances: np.ndarray) -> Estimates:
    """eq:M1_beta_var_pool: T = Ū + (1 + 1/K)D, from one row of `estimates` a bag."""
    bags = len(estimates)
    deviations = estimates - estimates.mean(axis=0)
    between = deviations.T @ deviations / max(1, bags - 1)
    return Estimates(estimates.mean(axis=0), covariances.mean(axis=0) + (1 + 1 / bags) * between)


def exceedance(count: np.ndarray, replicates: int, *, plus_one: bool) -> np.ndarray:
    """eq:M1_exceed for one sample; with `plus_one`, eq:M1_ppool over all bags' replicates."""
    return (plus_one + count) / (plus_one + replicates)


def summarise(analysis: Analysis) -> Summary:
    """One sample on its own."""
    return _summary([analysis], plus_one=False)


def pool(analyses: Iterable[Analysis]) -> Summary:
    """Pool bags, holding one at a time. The surface is their mean, eq:M1_surface_pool."""
    return _summary(analyses, plus_one=True)


def _summary(analyses: Iterable[Analysis], *, plus_one: bool) -> Summary:
    estimates, covariances, adjusted = [], [], None
    replicates = nonconverged = 0
    totals: dict[str, np.ndarray] = {}
    for analysis in analyses:
        estimates.append(analysis.fit.coefficients)
        covariances.append(analysis.fit.covariance)
        replicates += analysis.replicates
        nonconverged += analysis.nonconverged
        if adjusted is None:
            adjusted = monte_carlo_p(analysis.studentised, analysis.null_peaks)
        for name in ("log_odds", "support", "below", "above"):
            totals[name] = np.add(totals.get(name, 0), getattr(analysis, name), dtype=float)
    bags = len(estimates)
    if adjusted is None:
        raise ValueError("there are no bags to pool")

    coefficients = pool_coefficients(np.array(estimates), np.array(covariances))
    log_odds, support = totals["log_odds"] / bags, totals["support"] / bags
    if not replicates:
        return Summary(coefficients, log_odds, support, bags, replicates, nonconverged)
    tested = not np.isnan(adjusted).all()
    upper, lower = (
        np.where(np.isnan(log_odds), np.nan, exceedance(count, replicates, plus_one=plus_one))
        for count in (totals["below"], totals["above"])
    )
    return Summary(
        coefficients,
        log_odds,
        support,
        bags,
        replicates,
        nonconverged,
        exceedance=upper,
        exceedance_lower=lower,
        familywise_p=np.where(np.isnan(log_odds), np.nan, adjusted) if tested else None,
        global_p=float(np.nanmin(adjusted)) if tested else None,
    )
