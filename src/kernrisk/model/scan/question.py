"""What a scan is asked: which null it draws from, and which windows it looks through."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Question:
    """By default: is risk raised anywhere, at any time, beyond what the covariates predict?

    With `cases_alone`, the null shuffles the cases' dates. With `recent`, only periods of at most
    that length that reach `end` are searched. `step` is the unit in which periods grow. With
    `sources` (x, y), only circles about them are. No window reaches farther than `within`, or
    holds more than `max_share` of the expected cases. `lasting` admits windows with no period.
    """

    cases_alone: bool = False
    recent: float | None = None
    end: float | None = None
    step: float | None = None
    sources: np.ndarray | None = None
    within: float = np.inf
    max_share: float = 0.5
    min_duration: float = 0.0
    max_duration: float = np.inf
    long_windows: bool = True
    lasting: bool = True

    @property
    def only_timed(self) -> bool:
        """Whether every window has a period."""
        return self.cases_alone or self.recent is not None or not self.lasting
