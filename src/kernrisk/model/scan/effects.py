"""A region's cases against those expected, with an interval that takes the region as given."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from kernrisk.model.baseline import Baseline

_TAIL = 0.025
# So many standard errors set a region apart from the rest of its period, although it was chosen.
APART = 3.0
# A region with this share of its period's expected cases is the map itself.
_NEARLY_ALL = 0.9


class Effect(NamedTuple):
    observed: float
    expected: float
    relative_risk: float
    relative_risk_low: float
    relative_risk_high: float


def _exact_limits(cases: float, others: float) -> np.ndarray:
    """Clopper and Pearson's limits for the share of cases."""
    low = betaincinv(cases, others + 1, _TAIL) if cases > 0 else 0.0
    return np.array([low, betaincinv(cases + 1, others, 1 - _TAIL) if others > 0 else 1.0])


def ratio_of_risks(cases: float, people: float, expected: float, dispersion: float = 1) -> Effect:
    """Counts that vary `dispersion` times as much as binomial ones tell as much as fewer would."""
    if expected <= 0:
        return Effect(cases, 0.0, np.nan, np.nan, np.nan)
    limits = _exact_limits(cases / dispersion, (people - cases) / dispersion) * people / expected
    return Effect(cases, expected, cases / expected, *limits)


def _ratio_of_odds(baseline: Baseline, rows: np.ndarray, dispersion: float) -> Effect:
    """Each of Mantel and Haenszel's two sums counts as the records that would be as precise."""
    observed, expected = baseline.observed_and_expected(rows)
    sample, chance = baseline.sample, baseline.chance[rows]
    if expected <= 0:
        return Effect(observed, 0.0, np.nan, np.nan, np.nan)
    cases, controls = (
        (counts @ weight) ** 2 / (counts @ weight**2 + 1e-300) / dispersion
        for counts, weight in ((sample.outcome[rows], 1 - chance), (sample.controls[rows], chance))
    )
    controls = max(controls, 0.5)
    limits = _exact_limits(cases, controls)
    per_case = observed / cases if cases else dispersion
    return Effect(
        observed, expected, observed / expected,
        *(limits / (1 - limits) * controls * per_case / expected),
    )  # fmt: skip


def dispersion_in(baseline: Baseline, rows: np.ndarray, area_sd: float) -> float:
    """How many times more the cases in `rows` vary than independent ones would."""
    if not area_sd or baseline.area is None or not baseline.weight[rows].any():
        return baseline.dispersion
    by_area = np.bincount(baseline.area[rows], baseline.weight[rows])
    # The noise multiplies the region's own risk, whereas a count's own variance only follows it.
    ratio = max(baseline.sample.outcome[rows].sum(), 1) / baseline.expected[rows].sum()
    return 1 + area_sd**2 * ratio * (by_area @ by_area) / by_area.sum()


def effect_in(baseline: Baseline, rows: np.ndarray, area_sd: float = 0.0) -> Effect:
    """A ratio of risks in a whole population, and of odds where controls were sampled."""
    sample, dispersion = baseline.sample, dispersion_in(baseline, rows, area_sd)
    if not sample.whole_population:
        return _ratio_of_odds(baseline, rows, dispersion)
    totals = (part[rows].sum() for part in (sample.outcome, sample.sizes, baseline.expected))
    cases, people, expected = totals
    return ratio_of_risks(cases, people, expected, dispersion)


def expected_by_date(baseline: Baseline, in_space: np.ndarray, cases_alone: bool) -> np.ndarray:
    """What each record adds, at its own time, to the cases expected at the places `in_space`.

    With cases alone, a case anywhere adds the share of its stratum's cases that those places have.
    """
    if not cases_alone:
        return baseline.expected * in_space
    cases, stratum = baseline.sample.outcome, baseline.stratum
    held = np.bincount(stratum, cases * in_space) / np.maximum(np.bincount(stratum, cases), 1e-300)
    return cases * held[stratum]


def is_overall_trend(baseline: Baseline, rows: np.ndarray, during: np.ndarray) -> bool:
    """Whether the whole map leans the same way `during` the period, and about as far.

    A region that is most of the map leaves out just the places that lean least, so those alone
    cannot say which way the map leans.
    """
    elsewhere = during.copy()
    elsewhere[rows] = False
    excess, parts = baseline.sample.outcome - baseline.expected, (rows, elsewhere, during)
    weights = np.array([baseline.weight[part].sum() for part in parts])
    if during.all() or not weights[0]:
        return False
    if weights[0] >= _NEARLY_ALL * weights[2]:
        return True
    here, there, overall = np.array([excess[part].sum() for part in parts]) / weights
    error = np.sqrt(baseline.dispersion * max(1 + overall, 0.1) * (1 / weights[:2]).sum())
    shared = there / here > 1 / 2 or overall / here > 3 / 4
    return bool(shared and abs(here - there) < APART * error)
