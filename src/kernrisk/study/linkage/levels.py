"""Whether a school teaches the grades that an incident's record implies."""

from math import isnan

from kernrisk.study.linkage.names import Grades, parse_name

Stages = frozenset[str]

_PARTLY = 0.07
_UNKNOWN = 0.05
_BY_GRADES_ALONE = 0.03


def stages(grades: Grades | None) -> Stages:
    """Which of the elementary, middle and high stages a grade span reaches; none if unknown."""
    if grades is None or isnan(grades[0] + grades[1]):
        return frozenset()
    low, high = grades
    reached = {
        "elementary": low <= 4 or high <= 6,
        "middle": (low <= 8 and high >= 7) or (4 <= low <= 6 and high >= 5),
        "high": high >= 10 or low >= 9,
    }
    return frozenset(stage for stage, is_reached in reached.items() if is_reached)


def stated_stages(level: str) -> Stages:
    """The stages of a level as the incident database writes it: High, K-8, Other and so on."""
    return stages(parse_name(f"a {level}").grades)


def level_cost(named: Stages, stated: Stages, its_name: Stages, its_grades: Stages) -> float | None:
    """The cost of linking an incident to a school, by their stages. None is a conflict.

    `named` and `stated` come from the incident's school name and level, the rest from the school.
    """
    wanted, taught = named or stated, its_name | its_grades
    if not wanted:
        return 0.0
    if not taught:
        return _UNKNOWN
    if not wanted & taught or (stated and not stated & taught):
        return None
    if wanted == its_name:
        return 0.0
    if wanted == its_grades:
        return _BY_GRADES_ALONE if named else 0.0
    return _PARTLY if wanted & (its_name or its_grades) else 2 * _PARTLY
