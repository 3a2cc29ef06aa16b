"""What a default fit concludes when areas have independent noise, and no pattern among them.

python benchmarks/overdispersion.py [tables]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import kernrisk

AREAS, SLOPE = 100, 0.2


def conclusions(seed: int, sd: float) -> dict[str, float]:
    rng = np.random.default_rng([seed, int(sd * 100)])
    x, y = rng.uniform(0, 100, (2, AREAS))
    expected, z = rng.lognormal(3, 1.2, AREAS), rng.normal(size=AREAS)
    noise, mean = np.exp(rng.normal(0, sd, AREAS)), expected * np.exp(SLOPE * z)
    columns = {"x": x, "y": y, "E": expected, "z": z, "cases": rng.poisson(mean * noise)}
    result = kernrisk.fit(
        pd.DataFrame(columns).assign(area=range(AREAS)), "cases ~ z", expected="E", area="area",
        replicates=39, pixels=16, bandwidth=30,
    )  # fmt: skip
    slope, areas = result.coefficients.iloc[1], result.areas
    risk = noise / np.average(noise, weights=mean)
    covered = (areas["relative_risk_low"] < risk) & (risk < areas["relative_risk_high"])
    return {
        "called overdispersed": result.summary["overdispersed"],
        "first test": result.summary["global_p"] <= 0.05,
        "second test": result.summary["global_p_overdispersed"] <= 0.05,
        "a region": result.records["region"].notna().any(),
        "slope covered": slope["ci_low"] < SLOPE < slope["ci_high"],
        "areas covered": covered.mean(),
    }


def main(tables: int) -> None:
    warnings.simplefilter("ignore", kernrisk.KernriskWarning)
    for sd in (0, 0.1, 0.25, 0.4):
        shares = pd.DataFrame([conclusions(seed, sd) for seed in range(tables)]).mean()
        print(f"SD {sd}:", ", ".join(f"{name} {share:.0%}" for name, share in shares.items()))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 80)
