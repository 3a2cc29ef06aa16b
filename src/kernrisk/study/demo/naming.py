"""Invented names, and the ways in which clerks and reporters write them."""

from itertools import product

import numpy as np

_OPENINGS = """Alder Amber Ash Aspen Bay Birch Black Bram Briar Bright Brook Cald Cedar Clay Clear
Cold Copper Crane Dun Eagle Elder Elm Ember Fair Fallow Fern Flint Fox Glen Gold Gran Gray Green
Hart Haw Hazel Heron Holly Iron Ivy Juni Kestrel Lark Laurel Linden Long Maple Marsh Mead Mill
Moss Oak Otter Pine Quarry Raven Red Rook Rose Rowan Rush Sage Silver Sorrel Stone Swan Thorn
Umber Wheat Willow Wren Yarrow"""
_TOWN_ENDINGS = (
    """ton ville burg ford bridge field haven mouth port stead wick worth bury chester"""
)
_LAND_ENDINGS = """wood dale crest view ridge side hollow grove"""
_SURNAME_ENDINGS = """man son ley ington ard well by ett"""
_GIVEN_NAMES = """Ada Alma Amos Anna Clara Cyrus Edith Elias Emma Ezra Flora Grace Harriet Henry Ida
Isaac Josiah Lena Louis Mabel Marcus Nora Otis Pearl Rufus Ruth Silas Thomas Vera William"""
_TOWN_FORMS = ("{}", "{}", "{}", "Mount {}", "Saint {}", "Fort {}", "{} Heights", "{} Springs")
_QUARTERS = ("North", "South", "East", "West", "Central")

LEVEL_WORDS = ("Elementary School", "Middle School", "High School", "Academy")
_CLERKS: tuple[dict[str, str], ...] = (
    {" School": ""},
    {"Elementary School": "ELEM", "Middle School": "MS", "High School": "H S", "Academy": "ACAD"},
    {"Elementary School": "EL", "Middle School": "JR HIGH", "High School": "SR HIGH"},
    {"School": "SCH", "Mount ": "MT ", "Saint ": "ST ", "Heights": "HTS"},
    {},
)


def _compounds(endings: str) -> list[str]:
    return [opening + ending for opening, ending in product(_OPENINGS.split(), endings.split())]


def town_names(count: int, generator: np.random.Generator) -> list[str]:
    """Names for the towns of one state, which repeat only in the largest."""
    stems = np.resize(generator.permutation(_compounds(_TOWN_ENDINGS)), count)
    forms = generator.choice(_TOWN_FORMS, count)
    return [form.format(stem) for form, stem in zip(forms, stems, strict=True)]


def school_names(towns: np.ndarray, rank: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Names without a level. A town's first school of each level takes the town's name."""
    count = len(towns)
    given, surname, land, quarter, initial = (
        generator.choice(words, count).astype(object)
        for words in (
            _GIVEN_NAMES.split(),
            _compounds(_SURNAME_ENDINGS),
            _compounds(_LAND_ENDINGS),
            _QUARTERS,
            list("ABCDFGHJKLPRT"),
        )
    )
    style = generator.random(count)
    return np.select(
        [rank == 0, rank == 1, style < 0.25, style < 0.45, style < 0.6],
        [
            towns,
            towns + " " + quarter,
            given + " " + surname,
            given + " " + initial + ". " + surname,
            surname,
        ],
        default=land,
    )


def as_a_clerk_writes(name: str, habit: int) -> str:
    for full, short in _CLERKS[habit % len(_CLERKS)].items():
        name = name.replace(full, short)
    return name.replace(".", "").upper()


def as_a_reporter_writes(name: str, generator: np.random.Generator) -> str:
    """The name with, now and then, given names dropped, words shortened or a letter lost."""
    words = name.split()
    habit = generator.random()
    if words[0] in _GIVEN_NAMES.split() and habit < 0.5:
        words = (
            words[1 + words[1].endswith(".") :] if habit < 0.3 else [f"{words[0][0]}.", *words[1:]]
        )
    elif habit > 0.95 and len(words[0]) > 6:
        words[0] = words[0][:4] + words[0][5:]
    name = " ".join(words)
    if generator.random() < 0.25:
        for full, short in {"High School": "HS", " School": "", "Saint ": "St. "}.items():
            name = name.replace(full, short)
    return name
