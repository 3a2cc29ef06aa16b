"""The benchmark's records: schools as the default study places them, with synthetic labels."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from kernrisk.geo.surfaces import METRES_PER_KM
from kernrisk.model import fit_logistic
from kernrisk.pipeline.stages import Run, default_study
from kernrisk.study import states

SIZES = {"paper": 10_549, "10x": 105_490, "2m": 2_000_000}
HOT_SPOT_KM, HOT_SPOT_RADIUS_KM, HOT_SPOT_LOG_ODDS = (900, 1600), 350, 0.7


def write_bags(folder: Path, results: Path) -> dict:
    """Write a bag of each size for Python, and the paper-size one for R. Returns a description."""
    plan = Run(default_study(), results).plan
    pool, lattice = plan.prepared.whole_pool(), plan.lattice
    beta = fit_logistic(plan.task(0).sample).coefficients
    generator = np.random.default_rng(0)
    for name, size in SIZES.items():
        records = pool.sample(size, replace=size > len(pool), random_state=generator)
        sample = plan.sample(records.assign(case=np.arange(size) % 2))
        distance = np.linalg.norm(sample.points[:, :2] - HOT_SPOT_KM, axis=1) / HOT_SPOT_RADIUS_KM
        latent = sample.design @ beta + HOT_SPOT_LOG_ODDS * np.exp(-(distance**2) / 2)
        latent += generator.logistic(size=size)
        outcome = latent >= np.sort(latent)[-(size // 11)]
        np.savez(folder / name, outcome=outcome, design=sample.design, points=sample.points)
        if name == "paper":
            table = pd.DataFrame(sample.design[:, 1:]).add_prefix("v").assign(case=outcome * 1)
            table[["x", "y", "t"]] = sample.points
            table.to_csv(folder / "paper.csv", index=False)
    np.savez(folder / "lattice", **vars(lattice))

    # sparr wants one polygon, anticlockwise, that holds every record.
    outline = states().simplify(10_000).buffer(60_000).union_all().simplify(10_000)
    ring = shapely.get_coordinates(shapely.orient_polygons(outline).exterior)[:-1] / METRES_PER_KM
    pd.DataFrame(ring, columns=["x", "y"]).to_csv(folder / "window.csv", index=False)
    return {
        "locations": plan.prepared.study.name,
        "labels": "synthetic",
        "records": SIZES["paper"],
        "columns": len(beta),
        "map": list(lattice.shape),
    }
