"""Axes that belong to the records, so that no result depends on where north is."""

import numpy as np


def principal_frame(points: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted centre, and the principal axes as columns: `(points - centre) @ axes`.

    The longer axis comes first, and each points towards its longer tail.
    """
    centre = weight @ points / weight.sum()
    centred = points - centre
    axes = np.linalg.eigh((centred.T * weight) @ centred)[1][:, ::-1]
    along = centred @ axes
    return centre, axes * np.where(weight @ (along * along * along) < 0, -1, 1)
