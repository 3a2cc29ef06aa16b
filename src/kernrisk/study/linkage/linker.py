"""Scoring the candidates for each incident, and linking it only where one clearly wins."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kernrisk.study.geography import lies_in_state, project
from kernrisk.study.linkage.directory import Entry, StateDirectory
from kernrisk.study.linkage.levels import level_cost, stages, stated_stages
from kernrisk.study.linkage.names import Name, city_words, readings
from kernrisk.study.linkage.places import FAR_KM, NEARBY_COST, place_costs
from kernrisk.study.linkage.similarity import DESCRIPTIONS, name_similarity
from kernrisk.study.linkage.statuses import LINKED

# A link needs this score, and this lead over every other school.
LEAST_SCORE = 0.68
LEAST_LEAD = 0.08
# A school that agrees in every respect needs only this lead.
_LEAST_PERFECT_LEAD = 0.03
# A school on the very spot of the incident's coordinates needs only this score.
_ON_THE_SPOT_KM = 0.3
_LEAST_SCORE_ON_THE_SPOT = 0.55
_LEAST_SHOWN = 0.4
_MOST_SHOWN = 3
_CLOSED_COST = 0.2
_OTHER_NAME_COST = 0.05
_UNCOUNTED_COST = 0.04
_OTHER_LEVEL_WORD_COST = 0.03
# "Lark Academy" is more often a private or a special school than another name for "Lark Middle".
_STANDALONE = {"academy", "center", "institute"}
_STANDALONE_COST = 0.3
_CANDIDATE_COLUMNS = ["incident_id", "school", "status", "school_id", "name", "city", "score"]


class Candidate(NamedTuple):
    score: float
    entry: Entry
    level_fits: bool
    name_fits: bool
    could_be_namesake: bool
    km: float

    @property
    def convincing(self) -> bool:
        on_the_spot = self.km <= _ON_THE_SPOT_KM
        return self.score >= (_LEAST_SCORE_ON_THE_SPOT if on_the_spot else LEAST_SCORE)


class Linker:
    """Links incidents to the schools of a directory. Each incident is judged on its own."""

    def __init__(self, directory: pd.DataFrame) -> None:
        x, y = project(directory["lon"], directory["lat"])
        rows = directory.assign(x=x, y=y).dropna(subset="name").fillna({"city": ""})
        rows.loc[~lies_in_state(rows), ["x", "y"]] = np.nan
        self._rows = dict(list(rows.groupby("state", observed=True)))
        self._states: dict[str, StateDirectory] = {}

    def link(self, incidents: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The incidents with `school_id`, `score` and `status`, and each one's best candidates.

        `incidents` has `incident_id, date, school, city, state, level, zip, lon, lat`.
        """
        x, y = project(incidents["lon"], incidents["lat"])
        placed = incidents.assign(x=x, y=y).fillna({"school": "", "city": "", "level": ""})
        located = placed["lon"].notna() & placed["lat"].notna()
        placed["misplaced"] = located & ~lies_in_state(placed)
        placed.loc[placed["misplaced"], ["x", "y"]] = np.nan
        outcomes, shown = [], []
        for incident in placed.itertuples():
            ranked = self._rank(incident)
            status, best = _decide(ranked, incident.misplaced)
            school_id = best.entry.school_id if best and status == LINKED else None
            outcomes.append((school_id, best.score if best else np.nan, status))
            shown += [
                (incident.incident_id, incident.school, status, *other.entry[:3], other.score)
                for other in ranked[:_MOST_SHOWN]
            ]
        found = pd.DataFrame(outcomes, incidents.index, ["school_id", "score", "status"])
        found = found.astype({"school_id": "str", "score": float, "status": "str"})
        return incidents.assign(**found), pd.DataFrame(shown, columns=_CANDIDATE_COLUMNS)

    def _rank(self, incident: Any) -> list[Candidate]:
        """Each school that could be meant, under its best name, the best first."""
        if incident.state not in self._rows:
            return []
        if incident.state not in self._states:
            self._states[incident.state] = StateDirectory(self._rows[incident.state])
        directory = self._states[incident.state]
        positions = directory.sharing_a_word(readings(incident.school))
        costs, distances = place_costs(incident, directory, positions)
        candidates = [
            _weigh(incident, directory, directory.entries[position], cost, km)
            for position, cost, km in zip(positions, costs, distances, strict=True)
            if 1 - cost >= _LEAST_SHOWN
        ]
        best: dict[str, Candidate] = {}
        for candidate in sorted(
            candidates, key=lambda c: (not c.level_fits, -c.score, c.entry[:2])
        ):
            if candidate.score >= _LEAST_SHOWN:
                best.setdefault(candidate.entry.school_id, candidate)
        return list(best.values())


def _weigh(
    incident: Any, directory: StateDirectory, entry: Entry, place_cost: float, km: float
) -> Candidate:
    towns = {*city_words(incident.city), *city_words(entry.city)}
    similarity, ours, theirs = max(
        (
            (_compare(ours, theirs, towns), ours, theirs)
            for ours in readings(incident.school)
            for theirs in readings(entry.name)
        ),
        key=lambda scored: scored[0],
    )
    named, taught = stages(ours.grades), stages((entry.low_grade, entry.high_grade))
    level = level_cost(named, stated_stages(incident.level), stages(theirs.grades), taught)
    name_fits = level_cost(named, frozenset(), stages(theirs.grades), taught) is not None
    cost = place_cost + (level or 0) + _UNCOUNTED_COST * (not entry.enrolment > 0)
    if not directory.was_open(entry.school_id, incident.date.year):
        cost += _CLOSED_COST
    elif not entry.first_year <= incident.date.year <= entry.last_year:
        cost += _OTHER_NAME_COST
    namesake = place_cost > NEARBY_COST and directory.is_common(ours)
    return Candidate(round(similarity - cost, 3), entry, level is not None, name_fits, namesake, km)


def _compare(ours: Name, theirs: Name, towns: set[str]) -> float:
    """How well the incident's name for a school agrees with one of the school's own."""
    cost = ours.doubt + theirs.doubt
    if ours.levels != theirs.levels and stages(ours.grades) == stages(theirs.grades):
        cost += _OTHER_LEVEL_WORD_COST
    standalone = not ours.grades and _STANDALONE.intersection(ours.words)
    if standalone and theirs.grades and DESCRIPTIONS.isdisjoint(theirs.words):
        cost += _STANDALONE_COST
    return name_similarity(ours.words, theirs.words, towns) - cost


def _decide(ranked: list[Candidate], misplaced: bool) -> tuple[str, Candidate | None]:
    fitting = [candidate for candidate in ranked if candidate.level_fits]
    conflicts = [c for c in ranked if not c.level_fits and c.convincing]
    if not fitting or not fitting[0].convincing:
        return ("level conflict", conflicts[0]) if conflicts else ("no candidate", None)
    best, *others = fitting
    # The stated level may be the mistake, so it cannot hand the link to a much poorer name.
    for conflict in conflicts:
        if conflict.name_fits and conflict.score - best.score > 2 * LEAST_LEAD:
            return "level conflict", conflict
    lead = _LEAST_PERFECT_LEAD if best.score == 1 else LEAST_LEAD
    if others and round(best.score - others[0].score, 3) < lead:
        return "ambiguous", best
    if misplaced or best.km > FAR_KM:
        return "bad coordinates", best
    return ("ambiguous" if best.could_be_namesake else LINKED), best
