"""How alike two school names are: their words are paired, and each word left over has a cost."""

from collections.abc import Collection, Sequence
from functools import lru_cache

from rapidfuzz.distance import OSA

Words = tuple[str, ...]


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Words for a kind of school. Beside a person's name they come and go, but they are all that
# tells a town's technical school from its high school.
_KINDS = _words(
    """academy center magnet charter international preparatory arts science math technical
    vocational career education learning college leadership traditional classical institute
    performing visual fine creative engineering stem steam studies program ps is continuation"""
)
# Words that one source gives and another leaves out.
DESCRIPTIONS = _KINDS | _words(
    """community public regional area county township city district campus comprehensive
    consolidated union unified independent memorial complex attendance isd usd csd sd municipal
    local joint site main village town parish avenue street road boulevard"""
)
# Words that tell a school from its neighbour of the same name, or a private school from a public.
_DISTINCTIONS = _words(
    """north south east west northeast northwest southeast southwest northern southern eastern
    western northeastern northwestern southeastern southwestern central new old upper lower
    freshman ninth sixth annex alternative virtual online evening night adult early summer saint
    holy bishop catholic christian lutheran baptist episcopal methodist adventist hebrew islamic
    amish"""
)

_COST = {
    "spelling": 0.08,
    "initial": 0.02,
    "description": 0.04,
    "place": 0.06,
    "given name": 0.12,
    "kind": 0.1,
    "other": 0.2,
    "distinction": 0.4,
    "disagreement": 0.3,
}


def is_misspelling(first: str, second: str) -> bool:
    """One slip in a word of five letters or more, or two in a word of nine."""
    if first.isdigit() or second.isdigit() or {first, second} <= _DISTINCTIONS:
        return False
    longer = max(len(first), len(second))
    return longer >= 5 and OSA.distance(first, second) <= (2 if longer >= 9 else 1)


@lru_cache(maxsize=2**16)
def _pairing_cost(first: str, second: str) -> float | None:
    """What it costs to read two different words as one; None if they cannot be."""
    short, long = sorted((first, second), key=len)
    if short.isdigit():
        return 0.0 if long[:-2] == short and long[-2:] in ("st", "nd", "rd", "th") else None
    if len(short) == 1:
        return _COST["initial"] if long[0] == short else None
    shortened = len(short) >= 3 and long.startswith(short) and not {short, long} <= _DISTINCTIONS
    return _COST["spelling"] if shortened or is_misspelling(short, long) else None


def _join_compounds(words: Words, other: Words) -> Words:
    """Write "north side" as "northside", or "j e b" as "jeb", where the other name does."""
    for length in (4, 3, 2):
        for start in range(len(words) - length + 1):
            run = words[start : start + length]
            for joined in ("".join(run), "".join(word[0] for word in run) if length > 2 else ""):
                if joined in other and joined not in words:
                    return _join_compounds(
                        (*words[:start], joined, *words[start + length :]), other
                    )
    return words


def _pair(first: Words, second: Words) -> tuple[dict[str, str], float]:
    pairs = {word: word for word in first if word in second}
    options = sorted(
        (min(len(ours), len(theirs)) == 1, cost, ours, theirs)
        for ours in first
        for theirs in second
        if ours not in pairs
        and theirs not in pairs
        and (cost := _pairing_cost(ours, theirs)) is not None
    )
    total = 0.0
    for _, cost, ours, theirs in options:
        if ours not in pairs and theirs not in pairs.values():
            pairs[ours] = theirs
            total += cost
    return pairs, total


def _leftovers(words: Words, paired: Collection[str], places: Collection[str]) -> list[str]:
    """The kind of each word that found no partner."""
    anchors = [i for i, word in enumerate(words) if word in paired and _is_telling(word)]
    last = max(anchors, default=-1)
    only_place = all(words[i] in places for i in anchors)
    # Many schools share a town's name, a point of the compass or a number.
    common = all(words[i] in places or words[i] in _DISTINCTIONS for i in anchors)
    numbered = all(words[i].isdigit() for i in anchors)
    kinds = []
    for position, word in enumerate(words):
        if word in paired:
            continue
        if word in places and not only_place:
            kinds.append("place")
        elif word in _DISTINCTIONS:
            kinds.append("distinction")
        elif word in DESCRIPTIONS:
            kinds.append("kind" if word in _KINDS and (common or numbered) else "description")
        elif len(word) == 1 and not word.isdigit():
            kinds.append("initial")
        elif common:
            kinds.append("distinction")
        else:
            kinds.append("given name" if position < last else "other")
    return kinds


def _is_telling(word: str) -> bool:
    return word not in DESCRIPTIONS and (len(word) > 1 or word.isdigit())


def _leftover_cost(kinds: Sequence[str]) -> float:
    """Further words of one kind cost less: a long subtitle is one difference, not many."""
    return sum(_COST[kind] * (1 + 0.25 * (kinds.count(kind) - 1)) for kind in sorted(set(kinds)))


def name_similarity(first: Words, second: Words, places: Collection[str] = ()) -> float:
    """1 for the same words, falling to 0. `places` are the words of the towns concerned.

    `first` is a reporter's name, who may put the town before it, and `second` is the school's own.
    """
    first = _join_compounds(first, second)
    second = _join_compounds(second, first)
    pairs, cost = _pair(first, second)
    if not any(_is_telling(ours) and _is_telling(theirs) for ours, theirs in pairs.items()):
        # A name such as "Memorial" must agree in full, apart from its town.
        if not pairs or not {*first}.symmetric_difference(second) <= {*places}:
            return 0.0
        return 1 - _COST["place"] * ({*first} != {*second})
    ours, theirs = _leftovers(first, pairs, places), _leftovers(second, pairs.values(), places)
    cost += _leftover_cost(ours) + _leftover_cost(theirs)
    telling = ("given name", "other", "distinction")

    def both_have(*kinds: str) -> bool:
        return all(set(kinds).intersection(side) for side in (ours, theirs))

    if both_have(*telling) or both_have("place"):
        cost += _COST["disagreement"]
    elif both_have("initial", "given name") or ("place" in theirs and {*telling} & {*ours}):
        cost += _COST["disagreement"] / 2
    return max(0.0, 1 - cost)
