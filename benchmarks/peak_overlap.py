"""Whether the map's interval at a passing region's peak overlaps the region's own.

Usage: python benchmarks/peak_overlap.py [DATASETS]
"""

import sys
from collections.abc import Iterator

import numpy as np
import shapely
from accuracy import FIRST_SEED
from landscapes import populate
from scipy.special import expit, logit

from kernrisk.geo.risk import risk_layer
from kernrisk.geo.surfaces import make_lattice
from kernrisk.model import Sample

SQUARE = shapely.box(0, 0, 100, 100)
# Records in the spot, its odds ratio, all records, and the chance of a case elsewhere.
SPOTS = [(5, 400, 1000, 0.05), (8, 25, 600, 0.15), (60, 3.5, 600, 0.15), (300, 2, 3000, 0.2)]
SPOTS += [(30, 50, 20_000, 0.0025)]


def overlaps(inside: int, ratio: float, records: int, chance: float, seed: int) -> Iterator[bool]:
    rng = np.random.default_rng([seed, inside])
    points, log_odds = populate("towns", rng, records), np.full(records, logit(chance))
    log_odds[np.argsort(np.hypot(*(points - points[0]).T))[:inside]] += np.log(ratio)
    sample = Sample(rng.random(records) < expit(log_odds), np.ones((records, 1)), points)
    layer = risk_layer(sample, make_lattice(SQUARE, 16, None), SQUARE, replicates=99)
    for number, region in enumerate(layer.regions.itertuples(), start=1):
        if len(held := points[layer.region_of_record == number]):
            risk, low, high = layer.field.at(held).values()
            peak = risk.argmax()
            yield low[peak] < region.relative_risk_high and region.relative_risk_low < high[peak]


def main(datasets: int) -> None:
    for spot in SPOTS:
        seeds = range(FIRST_SEED, FIRST_SEED + datasets)
        found = [one for seed in seeds for one in overlaps(*spot, seed)]
        print(f"{spot[0]} of {spot[2]} records, odds × {spot[1]}: {sum(found)} of {len(found)}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 25)
