"""The manuscript's table of the paper's claims, each with our verdict on it."""

from collections.abc import Callable

import pandas as pd

from kernrisk.report.claims import SIZE_AND_LEVEL, Claims, differs, includes
from kernrisk.report.display import MISSING, number
from kernrisk.study.context.periods import TURNING_YEAR


def _verdict(whole: bool, part: bool) -> str:
    return "Holds" if whole else "Holds in part" if part else "Not confirmed"


def _with_both_shares(found: Claims, place: str) -> str:
    try:
        return f"{found.place(place, 'both').ratio}"
    except LookupError:
        return MISSING


def _slope_rows(found: Claims) -> list[list[str]]:
    ratios = {term: found.odds_ratio(term) for term in (*SIZE_AND_LEVEL, "white", "deprivation")}
    shown = {term: number(ratio.value) for term, ratio in ratios.items()}
    curved = [not includes(found.odds_ratio(f"{t}_squared")) for t in ("white", "deprivation")]
    directions = found.is_true("same_directions")
    return [
        [
            "Odds are higher at larger, middle and high schools",
            _verdict(
                found.is_true("size_and_level"), any(ratios[t].low > 1 for t in SIZE_AND_LEVEL)
            ),
            "Odds ratios of {log_enrolment}, {level_middle} and {level_high}".format(**shown),
        ],
        [
            "Odds fall with the share White and rise with deprivation, each along a curve",
            _verdict(directions and all(curved), directions),
            "Odds ratios of {white} and {deprivation}, ".format(**shown)
            + ("with no clear curve", "with one clear curve", "both curved")[sum(curved)],
        ],
    ]


def _place_row(found: Claims, place: str, claim: str) -> list[list[str]]:
    apart, passing = differs(found, place), len(found.regions_in(place)) > 0
    region = "no region passes"
    if passing:
        region = f"in a {'far wider ' * found.is_in_wider_region(place)}region that passes"
    here = f"Relative risk {found.place(place).ratio}; {region}"
    return [[claim, _verdict(apart and passing, apart), here, _with_both_shares(found, place)]]


def _onset_row(found: Claims) -> list[list[str]]:
    if found.extension.summary["region"] != "released":
        return []
    grew, early = found.is_true("excess_grew"), found.is_true("excess_was_there_before")
    before, after = (number(found.half(late).ratio.value) for late in (False, True))
    here = f"In the fixed outline, {before} before {TURNING_YEAR} and {after} from then on"
    return [["The corridor emerges in the mid-2010s", _verdict(grew and not early, grew), here]]


VERDICTS_NOTE = (
    "A place is a group of whole states, and its relative risk is its cases over those expected, "
    "with a 95% interval. Its claim holds if that interval excludes 1 and a region there passes "
    "our test of the whole map, and holds in part with the interval alone. The last column adds "
    "the shares of Hispanic and Black pupils to the paper's terms."
)


def verdicts(found: Claims) -> pd.DataFrame:
    """The paper's claims one by one, so far as the study has the results to judge them."""
    makers: list[Callable[[], list[list[str]]]] = [
        lambda: _slope_rows(found),
        lambda: _place_row(found, "corridor", "Risk is raised in a central-eastern corridor"),
        lambda: _onset_row(found),
        lambda: _place_row(found, "northwest", "Risk is raised in the Northwest"),
        lambda: _place_row(found, "southwest", "Risk is low in the Southwest"),
    ]
    rows = []
    for make in () if found.prepared.study.synthetic else makers:
        try:
            rows += make()
        except LookupError:
            continue
    columns = ["The paper's claim", "Verdict", "Here", "With both shares"]
    return pd.DataFrame([dict(zip(columns, row, strict=False)) for row in rows])
