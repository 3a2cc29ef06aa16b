"""Small pieces of English that computed prose is made from."""

from collections.abc import Iterable
from typing import Any

from kernrisk.geo.states import state_names
from kernrisk.plot import text
from kernrisk.plot.findings import excess as excess
from kernrisk.plot.text import count as count
from kernrisk.plot.text import number

_NAMED_STATES = 5


def joined(items: Iterable[str], word: str = "and") -> str:
    *others, last = items
    return f"{', '.join(others)} {word} {last}" if others else last


def percent(share: float) -> str:
    """A share that is neither nothing nor everything never reads as 0% or 100%."""
    if 0 < share < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def p_equals(p: float) -> str:
    return text.p_equals(p, "*p*")


def interval(low: float, high: float) -> str:
    return f"{number(low)} to {number(high)}"


def _with_dc(codes: list[str]) -> str:
    """DC is no state, so it is never counted as one."""
    return count(len(codes) - ("DC" in codes), "state") + " and DC" * ("DC" in codes)


def states_in_brief(states: str) -> str:
    """Postal codes for a table: all of a few, or else their number and the first."""
    codes = states.split()
    if len(codes) <= _NAMED_STATES:
        return ", ".join(codes)
    return f"{_with_dc(codes)}: {', '.join(codes[: _NAMED_STATES - 2])}…"


def place(region: Any) -> str:
    """The states that a region lies in, largest share first, and its years if it has any."""
    known = state_names()
    codes = region.states.split()
    states = [known[code] for code in codes if code != "DC"]
    if len(states) > _NAMED_STATES:
        where = f"in {_with_dc(codes)}, including {joined(states[: _NAMED_STATES - 1])}"
    else:
        where = f"in {joined(known[code] for code in codes)}" if codes else "at the edge of the map"
    if region.model == "spatial":
        return where
    first, last = region.start.year, region.end.year
    return f"{where}, during {first}" if first == last else f"{where}, from {first} to {last}"
