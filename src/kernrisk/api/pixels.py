"""The pixels and times at which a fit is mapped."""

import numpy as np

from kernrisk.base.errors import Option
from kernrisk.geo.surfaces import make_lattice
from kernrisk.inputs.records import Records
from kernrisk.model.sample import Bandwidth, Lattice


def lattice_for(records: Records, pixels: int, time_slices: int) -> Lattice:
    points = records.sample.points
    times = mapped_times(np.unique(points[:, 2]), time_slices) if points.shape[1] == 3 else None
    return make_lattice(records.window, pixels, times)


def mapped_times(recorded: np.ndarray, most: int) -> np.ndarray:
    """Evenly spaced times. A few regular ones, such as survey years, are mapped as they are."""
    steps = (recorded - recorded[0]) / np.diff(recorded).min()
    regular = steps[-1] < most and np.allclose(steps, steps.round(), rtol=0, atol=1e-6)
    return np.linspace(
        recorded[0], recorded[-1], min(most, round(steps[-1]) + 1) if regular else most
    )


def coarseness_cautions(records: Records, lattice: Lattice, bandwidth: Bandwidth) -> list[str]:
    too_coarse = {"pixels": lattice.steps[-1] > 2 * bandwidth.space}
    if lattice.times is not None and bandwidth.time is not None:
        skips = len(lattice.times) < len(np.unique(records.sample.points[:, 2]))
        too_coarse["time_slices"] = skips and lattice.steps[0] > 2 * bandwidth.time
    return [
        "The map is too coarse for so small a bandwidth, and can miss features. Raise "
        f"{Option(name)} or the bandwidth."
        for name, coarse in too_coarse.items()
        if coarse
    ]
