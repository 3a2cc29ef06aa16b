"""P-values that allow for a search of the whole map."""

import numpy as np


def monte_carlo_p(observed: np.ndarray | float, null: np.ndarray) -> np.ndarray:
    """(1 + the number of null values at least as large) / (1 + B); NaN stays NaN."""
    as_large = len(null) - np.searchsorted(np.sort(null), observed)
    return np.where(np.isnan(observed), np.nan, (1 + as_large) / (1 + len(null)))
