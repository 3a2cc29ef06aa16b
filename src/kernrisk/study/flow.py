"""Exclusions applied in turn, with a count after each."""

from collections.abc import Mapping
from typing import TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


class Step(TypedDict):
    step: str
    removed: int
    remaining: int


def first_failure(exclusions: Mapping[str, ArrayLike]) -> pd.Categorical:
    """For each row, the name of the first exclusion that applies; missing where none does."""
    masks = [np.asarray(mask, dtype=bool) for mask in exclusions.values()]
    codes = np.select(masks, np.arange(len(masks), dtype=np.int8), default=np.int8(-1))
    return pd.Categorical.from_codes(codes, categories=list(exclusions))


def count_steps(reasons: pd.Categorical, opening: str) -> list[Step]:
    steps = [Step(step=opening, removed=0, remaining=len(reasons))]
    for step, removed in reasons.value_counts().items():
        steps.append(Step(step=step, removed=removed, remaining=steps[-1]["remaining"] - removed))
    return steps
