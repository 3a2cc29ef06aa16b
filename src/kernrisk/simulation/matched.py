"""Small synthetic case-control studies, sampled as the application is: year-matched, in bags."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from kernrisk.model import Sample
from kernrisk.simulation.design import SLOPES, bump, local, trend

SEED = 6002
SITES = 20_000
CASES_BY_YEAR = (8, 10, 14, 16, 22, 30)
CONTROLS_PER_CASE = 10
HOT_SPOT_CENTRE = (0.6, 0.35)
HOT_SPOT_WIDTH = 0.12
# Odds multipliers at its centre: in every year, or only from the year of onset, counted from 0.
HOT_SPOT_ODDS = 5
EMERGING_ODDS, ONSET = 30, 3
# Cases that strike the site of another case. The first is about the open study's share.
REPEATS = {"repeats": 5, "many_repeats": 15}
TRUTHS = ("no_effect", "hot_spot", "emerging", *REPEATS)

_TOWNS = np.array([(0.15, 0.2), (0.45, 0.8), (0.8, 0.65), (0.85, 0.15)])
_TOWN_SHARE = 0.3
_TOWN_WIDTH = 0.04


@dataclass(frozen=True)
class MatchedStudy:
    """A population of sites and its cases, which every bag shares."""

    points: np.ndarray
    design: np.ndarray
    case_sites: np.ndarray
    case_times: np.ndarray
    seed: tuple[int, ...]

    def bag(self, index: int) -> Sample:
        """The cases and fresh controls from the same years, with times in years and year strata."""
        rng = np.random.default_rng([*self.seed, 1 + index])
        eligible = np.setdiff1d(np.arange(SITES), self.case_sites)
        counts = CONTROLS_PER_CASE * np.array(CASES_BY_YEAR)
        controls = [rng.choice(eligible, count, replace=False) for count in counts]
        sites = np.concatenate([self.case_sites, *controls])
        times = np.concatenate([self.case_times, _times(counts, rng)])
        return Sample(
            outcome=np.arange(len(sites)) < len(self.case_sites),
            design=self.design[sites],
            points=np.column_stack([self.points[sites], times]),
            strata=times.astype(int),
        )

    def register(self) -> Sample:
        """Every site's cases over all years, as counts. Its units are the sites."""
        cases = np.bincount(self.case_sites, minlength=SITES)
        years = np.full(SITES, len(CASES_BY_YEAR))
        return Sample(cases, self.design, self.points, trials=years, units=np.arange(SITES))


def one_to_one(seed: Sequence[int], records: int = 600) -> Sample:
    """As many controls as cases, with no residual risk and predictors 2.5 times as strong."""
    rng = np.random.default_rng(seed)
    points, design, odds = _strong_predictors(rng)
    drawn = [rng.choice(SITES, records // 2, p=softmax(odds * kind)) for kind in (1, 0)]
    rows = np.concatenate(drawn)
    return Sample(np.arange(records) < records // 2, design[rows], points[rows])


def neighbour_sets(seed: Sequence[int], sets: int = 200) -> Sample:
    """Sets of a case and two controls from one district, with no residual risk."""
    rng = np.random.default_rng(seed)
    points, design, odds = _strong_predictors(rng)
    by_district = np.argsort(_cells(points, 3), kind="stable")
    rows = by_district[
        rng.integers(0, SITES - 600, (sets, 1)) + rng.choice(200, (sets, 3)) * 3 + [0, 1, 2]
    ]
    case = (odds[rows] + rng.gumbel(size=rows.shape)).argmax(axis=1)
    outcome = (np.arange(3) == case[:, None]).ravel()
    rows = rows.ravel()
    return Sample(outcome, design[rows], points[rows], strata=np.repeat(np.arange(sets), 3))


def area_counts(seed: Sequence[int], areas: int = 400) -> Sample:
    """Cases among populations of very unequal size, with no residual risk."""
    rng = np.random.default_rng(seed)
    points, design, _ = (part[:areas] for part in _strong_predictors(rng))
    people = np.ceil(rng.lognormal(6, 1.2, areas)).astype(int)
    cases = rng.binomial(people, expit(design @ [-6.5, *SLOPES]))
    return Sample(cases, design, points, trials=people)


def _cells(points: np.ndarray, across: int) -> np.ndarray:
    return np.minimum(points * across, across - 1).astype(int) @ [1, across]


def _strong_predictors(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sites, their design and their log-odds."""
    points = _locations(rng)
    predictors = predictor_patterns(points) + 0.6 * rng.standard_normal((SITES, 2))
    return points, np.column_stack([np.ones(SITES), predictors]), 2.5 * predictors @ SLOPES


def _times(count_by_year: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    years = np.repeat(np.arange(len(count_by_year)), count_by_year)
    return years + rng.random(len(years))


def _locations(rng: np.random.Generator) -> np.ndarray:
    """Four dense towns in a countryside that empties towards the west."""
    country = np.column_stack([np.sqrt(rng.random(SITES)), rng.random(SITES)])
    town = rng.normal(rng.choice(_TOWNS, SITES), _TOWN_WIDTH).clip(0, 1)
    return np.where(rng.random((SITES, 1)) < _TOWN_SHARE, town, country)


def predictor_patterns(points: np.ndarray) -> np.ndarray:
    """The mean of each of the two predictors at each point."""
    return 0.8 * np.column_stack([trend(points), local(points)])


def residual_field(truth: str, points: np.ndarray, year: int) -> np.ndarray:
    """The true residual log-odds in one year."""
    odds = {"hot_spot": HOT_SPOT_ODDS, "emerging": EMERGING_ODDS if year >= ONSET else 1}
    return np.log(odds.get(truth, 1)) * bump(points, HOT_SPOT_CENTRE, HOT_SPOT_WIDTH)


def simulate_study(truth: str, index: int) -> MatchedStudy:
    """Study number `index` under one of `TRUTHS`. It depends on nothing else.

    Two predictors are spatially patterned, so cases cluster even where there is no residual risk.
    """
    seed = (SEED, TRUTHS.index(truth), index)
    rng = np.random.default_rng([*seed, 0])
    points = _locations(rng)
    predictors = predictor_patterns(points) + 0.6 * rng.standard_normal((SITES, 2))

    def cases_of(year: int, count: int) -> np.ndarray:
        # Cases are rare among sites, so drawing in proportion to the odds is the logistic model.
        chance = softmax(predictors @ SLOPES + residual_field(truth, points, year))
        return rng.choice(SITES, count, replace=False, p=chance)

    cases = np.concatenate([cases_of(year, count) for year, count in enumerate(CASES_BY_YEAR)])
    if truth in REPEATS:
        moved, kept = np.split(rng.permutation(len(cases)), [REPEATS[truth]])
        cases[moved] = cases[rng.choice(kept, len(moved))]
    return MatchedStudy(
        points=points,
        design=np.column_stack([np.ones(SITES), predictors]),
        case_sites=cases,
        case_times=_times(np.array(CASES_BY_YEAR), rng),
        seed=seed,
    )
