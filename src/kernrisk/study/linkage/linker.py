"""Scoring the candidates for each incident, and linking it only where one clearly wins."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kernrisk.study.geography import lies_in_state, project
from kernrisk.study.linkage.directory import Entry, StateDirectory
from kernrisk.study.linkage.levels import level_cost, stages, stated_stages
from kernrisk.study.linkage.names import city_words, readings
from kernrisk.study.linkage.places import FAR_KM, place_costs
from kernrisk.study.linkage.similarity import name_similarity
from kernrisk.study.linkage.statuses import LINKED

# A link needs this score, and this lead over every other school.
LEAST_SCORE = 0.68
LEAST_LEAD = 0.08
_LEAST_SHOWN = 0.4
_MOST_SHOWN = 3
_CLOSED_COST = 0.2
_OTHER_NAME_COST = 0.05
_UNCOUNTED_COST = 0.04
_CANDIDATE_COLUMNS = ["incident_id", "school", "status", "school_id", "name", "city", "score"]


class Candidate(NamedTuple):
    score: float
    entry: Entry
    level_fits: bool
    km: float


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
            (
                name_similarity(ours.words, theirs.words, towns) - ours.doubt - theirs.doubt,
                ours,
                theirs,
            )
            for ours in readings(incident.school)
            for theirs in readings(entry.name)
        ),
        key=lambda scored: scored[0],
    )
    level = level_cost(
        stages(ours.grades),
        stated_stages(incident.level),
        stages(theirs.grades),
        stages((entry.low_grade, entry.high_grade)),
    )
    cost = place_cost + (level or 0) + _UNCOUNTED_COST * (not entry.enrolment > 0)
    if not directory.was_open(entry.school_id, incident.date.year):
        cost += _CLOSED_COST
    elif not entry.first_year <= incident.date.year <= entry.last_year:
        cost += _OTHER_NAME_COST
    return Candidate(round(similarity - cost, 3), entry, level is not None, km)


def _decide(ranked: list[Candidate], misplaced: bool) -> tuple[str, Candidate | None]:
    fitting = [candidate for candidate in ranked if candidate.level_fits]
    if not fitting or fitting[0].score < LEAST_SCORE:
        conflicts = [c for c in ranked if not c.level_fits and c.score >= LEAST_SCORE]
        return ("level conflict", conflicts[0]) if conflicts else ("no candidate", None)
    best, *others = fitting
    if others and round(best.score - others[0].score, 3) < LEAST_LEAD:
        return "ambiguous", best
    return ("bad coordinates" if misplaced or best.km > FAR_KM else LINKED), best
