"""Bags by number, as users write them, and the limits of a run."""

import re
from collections.abc import Iterable
from itertools import groupby

from kernrisk.base.errors import InputError

MAX_BAGS = 10_000
MAX_JOBS = 1024


def parse_bags(bags: int | str) -> list[int]:
    """The indices in `7`, `"0-24"` or `"0-4,7"`. A range includes both ends."""
    indices: set[int] = set()
    for part in str(bags).split(","):
        found = re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", part)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (1, 0)
        if not first <= last < MAX_BAGS:
            raise InputError(
                f"bags is {bags!r}. Give an index from 0 to {MAX_BAGS - 1:,}, "
                "a range such as 0-24, or a list such as 0-4,7."
            )
        indices.update(range(first, last + 1))
    return sorted(indices)


def format_bags(indices: Iterable[int]) -> str:
    """The shortest text that `parse_bags` reads as these indices."""
    runs = groupby(enumerate(sorted(indices)), lambda pair: pair[1] - pair[0])
    spans = [[index for _, index in run] for _, run in runs]
    return ",".join(f"{span[0]}-{span[-1]}" if span[1:] else str(span[0]) for span in spans)
