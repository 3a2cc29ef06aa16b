"""School and city names, reduced to the words that tell one from another."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple


def _table(entries: str) -> dict[str, str]:
    """Read "full form: short short; ..." as a map from each short form to the full one."""
    pairs = (entry.split(":") for entry in entries.split(";"))
    return {short: full.strip() for full, shorts in pairs for short in shorts.split()}


_PLACE_WORDS = _table(
    """saint: st ste sainte; mount: mt; mountain: mtn; fort: ft; point: pt; heights: hts hgts;
    township: twp twnshp; county: co cnty cty; north: no; south: so; springs: spgs sprgs;
    beach: bch; valley: vly; park: prk; lake: lk; creek: crk"""
)
_SCHOOL_WORDS = _PLACE_WORDS | _table(
    """high: hs hi highschool shs chs hgh; elementary: el elem es ele elementry grammar;
    middle: ms mid mdl middl; junior high: jhs jh; junior senior high: jshs; junior: jr;
    senior: sr; intermediate: int inter interm intrmd intermed; primary: pri prim;
    school: sch schl scho schoo schools; academy: acad aca academies; center: ctr cntr centre;
    alternative: alt alter altern; technical: tech technology technological;
    vocational: voc vo; vocational technical: votech; preparatory: prep; community: comm cmty;
    regional: reg regl; education: ed educ educational; charter: cs pcs chtr; memorial: mem meml;
    international: intl; institute: inst; consolidated: cons consol; science: sci sciences;
    math: mathematics; arts: art; avenue: ave av; road: rd; boulevard: blvd; william: wm;
    george: geo; charles: chas; thomas: thos; benjamin: benj; magnet: mag; program: prog;
    martin luther king: mlk; john f kennedy: jfk; lyndon b johnson: lbj;
    franklin d roosevelt: fdr; freshman: freshmen; ninth: 9th; sixth: 6th; 1: one; 2: two ii"""
)
_FILLER = re.compile(r"the|of|and|at|for|in|school|dr|inc|senior|junior|iii|grades?")
_LEVEL_PHRASES = [
    (re.compile(rf"\b(?:{pattern})\b"), grades)
    for pattern, grades in [
        (r"(?:pre ?k|pk|k) ?12", (0, 12)),
        (r"(?:pre ?k|pk|k) ?8", (0, 8)),
        (r"(?:junior|middle) (?:and )?(?:senior(?: high)?)|middle (?:and )?high|[67] 12", (7, 12)),
        (r"junior high", (7, 8)),
        (r"middle(?! college| creek| township| river)", (6, 8)),
        (r"intermediate", (4, 7)),
        (r"elementary|grade school", (0, 5)),
        (r"primary", (0, 3)),
        (r"(?<=. )high(?! point| plains)|^high(?= school)|secondary|senior(?: school)?$", (9, 12)),
    ]
]
_SPELLED_OUT = re.compile(r"\b(j s h|s h|j h|h|m|e) s\b(?=$| \d| for | of | at )|\bj h$|^[pim] s\b")
# A name that goes on in one of these ways is also known by its first part alone.
_SUBTITLE = re.compile(r" (?:at|@) | - |: ", re.IGNORECASE)
_SUBTITLE_DOUBT = 0.1


Grades = tuple[float, float]


class Name(NamedTuple):
    """A name's distinguishing words, and its words for a level with the grades they suggest.

    `doubt` is the cost of reading the name in this way.
    """

    words: tuple[str, ...]
    grades: Grades | None
    levels: tuple[Grades, ...] = ()
    doubt: float = 0.0


def plain(text: str) -> str:
    """Lower-case letters and digits, without accents or punctuation."""
    unaccented = unicodedata.normalize("NFKD", re.sub("[–—]", " ", text)).encode("ascii", "ignore")
    joined = re.sub(r"['`]", "", unaccented.decode().lower())
    return re.sub(r"[^a-z0-9]+", " ", joined).strip()


@lru_cache(maxsize=2**18)
def parse_name(name: str) -> Name:
    text = _SPELLED_OUT.sub(lambda letters: letters[0].replace(" ", ""), plain(name))
    text = re.sub(r"\b(ps|is|ms|jhs|hs|no)(?=\d)", r"\1 ", text)
    text = re.sub(r"\b(?:no|number) (?=\d)|\b0+(?=\d)", "", text)
    # "St" opens a saint's name and closes a street's.
    text = re.sub(r"(?<=\w) st\b(?= (?:el|elem|es|sch|school|elementary)\b|$)", " street", text)
    text = re.sub(r"\bmc ", "mc", text)
    text = " ".join(_SCHOOL_WORDS.get(word, word) for word in text.split())
    # The "Jr" of a person's name is not the "Jr" of a junior high school.
    text = re.sub(r"(?<=king) junior(?= high)", "", text)
    spans = []
    for phrase, grades in _LEVEL_PHRASES:
        text, found = phrase.subn("", text)
        if found:
            spans.append(grades)
    words = tuple(dict.fromkeys(word for word in text.split() if not _FILLER.fullmatch(word)))
    lows, highs = zip(*spans, strict=True) if spans else ((), ())
    return Name(words, (min(lows), max(highs)) if spans else None, tuple(spans))


@lru_cache(maxsize=2**18)
def readings(name: str) -> list[Name]:
    """The name as written, and each school that it names in brackets or after "formerly"."""
    found = [whole := parse_name(name)]
    parts = re.split(r"[()]|\b(?:formerly|now|aka)\b", name, flags=re.IGNORECASE)
    if len(parts) > 1:
        first, *others = (parse_name(part) for part in parts)
        found += [first, *(other for other in others if other.words and other.grades)]
    if subtitle := _SUBTITLE.search(name):
        title = parse_name(name[: subtitle.start()])
        if len(title.words) > 1:
            found.append(whole._replace(words=title.words, doubt=_SUBTITLE_DOUBT))
    return found


@lru_cache(maxsize=2**16)
def city_words(city: str) -> tuple[str, ...]:
    """A city's name without abbreviations, a state, or words such as "township"."""
    text = plain(re.split(r"[,(]", city)[0])
    text = re.sub(r"^[nsew] ", lambda letter: _COMPASS[letter[0][0]] + " ", text)
    text = " ".join(_PLACE_WORDS.get(word, word) for word in text.split())
    text = re.sub(r"^(?:the|city of|town of) | (?:township|borough|d ?c)$", "", text)
    return tuple(re.sub(r"^(?:new york city|nyc)$", "new york", text).split())


@lru_cache(maxsize=2**16)
def city_key(city: str) -> str:
    return "".join(city_words(city))


_COMPASS = {"n": "north", "s": "south", "e": "east", "w": "west"}
