"""One state's schools, indexed by the words of their names and by their towns."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from rapidfuzz import process
from rapidfuzz.distance import OSA

from kernrisk.study.linkage.names import Name, city_key, city_words, parse_name, readings
from kernrisk.study.linkage.similarity import DESCRIPTIONS, is_misspelling

_MOST_OF_A_FAMILY = 3


class Entry(NamedTuple):
    """A name that a school has had, and what is known of the school."""

    school_id: str
    name: str
    city: str
    zip: str
    x: float
    y: float
    low_grade: float
    high_grade: float
    first_year: int
    last_year: int
    enrolment: float


class StateDirectory:
    def __init__(self, rows: pd.DataFrame) -> None:
        self.entries = list(map(Entry, *(rows[field].tolist() for field in Entry._fields)))
        self.points = rows[["x", "y"]].to_numpy()
        self._by_word: dict[str, list[int]] = defaultdict(list)
        self._by_town: dict[str, list[int]] = defaultdict(list)
        self._bearers: dict[tuple[str, ...], set[str]] = defaultdict(set)
        self._open: dict[str, tuple[int, int]] = {}
        for position, entry in enumerate(self.entries):
            for word in _index_words(readings(entry.name)):
                self._by_word[word].append(position)
            self._by_town[city_key(entry.city)].append(position)
            self._bearers[parse_name(entry.name).words].add(entry.school_id)
            first, last = self._open.get(entry.school_id, (entry.first_year, entry.last_year))
            self._open[entry.school_id] = min(first, entry.first_year), max(last, entry.last_year)
        self._by_town.pop("", None)
        self._misspelt = cache(partial(_misspellings, vocabulary=list(self._by_word)))

    def was_open(self, school_id: str, year: int) -> bool:
        first, last = self._open[school_id]
        return first <= year <= last

    def is_common(self, name: Name) -> bool:
        """Whether more schools have this name than one town's own run of levels would explain."""
        return len(self._bearers.get(name.words, ())) > _MOST_OF_A_FAMILY

    def sharing_a_word(self, names: Sequence[Name]) -> np.ndarray:
        """Positions of the entries with one of the names' words, or a misspelling of one."""
        # A school called only "Memorial" is indexed under that word, though it tells little.
        found = {at for name in names for word in name.words for at in self._by_word.get(word, ())}
        for word in _index_words(names):
            for spelling in (word, *self._misspelt(word)):
                found.update(self._by_word.get(spelling, ()))
        return np.array(sorted(found), dtype=int)

    def in_town(self, city: str) -> list[int]:
        """Positions of the entries with this postal city, allowing for a slip in its spelling."""
        key = city_key(city)
        keys = [key] if key in self._by_town else _misspellings(key, list(self._by_town))
        return self._by_town[keys[0]] if len(keys) == 1 else []

    def in_related_towns(self, city: str) -> list[int]:
        """Positions of the entries in towns whose name is this one's, lengthened or cut."""
        words = city_words(city)
        return [
            position
            for positions in self._by_town.values()
            if words and _share_an_end(words, city_words(self.entries[positions[0]].city))
            for position in positions
        ]


def _share_an_end(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    short, long = sorted((first, second), key=len)
    return short in (long[: len(short)], long[-len(short) :])


def _misspellings(word: str, vocabulary: list[str]) -> list[str]:
    close = process.extract(word, vocabulary, scorer=OSA.distance, score_cutoff=2, limit=None)
    return [other for other, _, _ in close if is_misspelling(word, other)]


def _index_words(names: Iterable[Name]) -> set[str]:
    """The telling words, and the first two run together, as "northside" for "North Side"."""
    words: set[str] = set()
    for name in names:
        telling = [w for w in name.words if w not in DESCRIPTIONS and (len(w) > 1 or w.isdigit())]
        words.update(telling or name.words, ["".join(name.words[:2])])
    return words - {""}
