"""The paper's simulation results, and a test of each of its findings against ours.

The paper states its findings in words such as "small" and "similar". Each is given a numerical
reading here, one that the paper's own table satisfies wherever it prints the figures.
"""

from dataclasses import dataclass
from math import hypot, inf, sqrt

import pandas as pd

from kernrisk.simulation.design import SCENARIOS

HOLDS, FAILS, UNCLEAR = "holds", "does not hold", "too close to call"
_FEWEST_DATASETS = 20  # below this, Monte Carlo errors are themselves too rough to judge by

# (bias, coverage) in S1, S2, S3A and S3B, from the simulation table of Davies et al.
_PAPER = {
    "orthogonal": {
        "orthogonal": [(0.020, 0.951), (0.038, 0.945), (0.035, 0.966), (0.020, 0.961)],
        "unrestricted": [(0.001, 0.895), (-0.006, 0.903), (-0.179, 0.658), (-0.066, 0.850)],
        "gam": [(-0.027, 0.967), (-0.093, 0.922), (-0.290, 0.544), (-0.260, 0.775)],
        "spatial_plus": [(-0.016, 0.953), (-0.241, 0.712), (-0.427, 0.362), (-0.561, 0.873)],
        "glm": [(0.052, 0.933), (0.057, 0.931), (0.091, 0.905), (0.089, 0.913)],
    },
    "original": {
        "orthogonal": [(0.049, 0.932), (0.297, 0.215), (0.479, 0.010), (0.628, 0.000)],
        "unrestricted": [(0.030, 0.891), (0.253, 0.411), (0.264, 0.416), (0.542, 0.021)],
        "gam": [(0.002, 0.973), (0.166, 0.827), (0.153, 0.855), (0.347, 0.681)],
        "spatial_plus": [(0.013, 0.954), (0.018, 0.957), (0.017, 0.951), (0.047, 0.957)],
        "glm": [(0.081, 0.887), (0.316, 0.160), (0.535, 0.001), (0.697, 0.000)],
    },
}


def paper_summary() -> pd.DataFrame:
    """The paper's bias and coverage, laid out as our summary is."""
    return pd.DataFrame(
        [
            (scenario, method, target, *cell)
            for target, methods in _PAPER.items()
            for method, cells in methods.items()
            for scenario, cell in zip(SCENARIOS, cells, strict=True)
        ],
        columns=["scenario", "method", "target", "bias", "coverage"],
    )


@dataclass(frozen=True)
class Measure:
    """A simulated figure with its Monte Carlo error.

    Errors combine as if independent. Methods share data sets, so this overstates them, if anything.
    """

    value: float
    mcse: float

    def __sub__(self, other: "Measure") -> "Measure":
        return Measure(self.value - other.value, hypot(self.mcse, other.mcse))

    def __truediv__(self, other: "Measure") -> "Measure":
        ratio = self.value / other.value
        return Measure(ratio, hypot(self.mcse, ratio * other.mcse) / abs(other.value))

    def __abs__(self) -> "Measure":
        return Measure(abs(self.value), self.mcse)

    def verdict(self, low: float, high: float) -> str:
        """Whether the figure is between the limits, allowing two Monte Carlo errors either way."""
        least, most = self.value - 2 * self.mcse, self.value + 2 * self.mcse
        if low <= least and most <= high:
            return HOLDS
        return FAILS if most < low or least > high else UNCLEAR


@dataclass(frozen=True)
class _Claim:
    finding: str
    reading: str
    limits: tuple[float, float]
    measures: dict[str, Measure]


def _claims(summary: pd.DataFrame, recovery: pd.DataFrame) -> list[_Claim]:
    rows = summary.merge(recovery, on=["scenario", "method"])
    by_key = {(r["scenario"], r["method"], r["target"]): r for r in rows.to_dict("records")}

    def get(name: str, scenario: str, method: str, target: str = "orthogonal") -> Measure:
        row = by_key[scenario, method, target]
        if name != "coverage":
            return Measure(row[name], row[f"{name}_mcse"])
        # Agresti and Coull's adjustment, so that covering every time does not look exact.
        trials = row["replicates"] + 4
        share = (row[name] * row["replicates"] + 2) / trials
        return Measure(row[name], sqrt(share * (1 - share) / trials))

    def spread(scenario: str) -> Measure:
        methods = ("orthogonal", "unrestricted", "gam", "spatial_plus")
        errors = [get("linear_predictor", scenario, method) for method in methods]
        return max(errors, key=lambda m: m.value) / min(errors, key=lambda m: m.value)

    def ratio(name: str, scenario: str, method: str, other: str) -> Measure:
        return get(name, scenario, method) / get(name, scenario, other)

    plain, omitted, shared = ("S1", "S2"), ("S3A", "S3B"), ("S2", "S3A")
    return [
        _Claim(
            "The orthogonal kernel has little bias for the orthogonal target",
            "bias within ±0.05",
            (-0.05, 0.05),
            {s: get("bias", s, "orthogonal") for s in SCENARIOS},
        ),
        _Claim(
            "The orthogonal kernel covers the orthogonal target at about the nominal rate",
            "coverage from 0.925 to 0.975",
            (0.925, 0.975),
            {s: get("coverage", s, "orthogonal") for s in SCENARIOS},
        ),
        _Claim(
            "The two kernel methods give similar estimates when no field is omitted",
            "mean difference within ±0.05",
            (-0.05, 0.05),
            {s: get("bias", s, "unrestricted") - get("bias", s, "orthogonal") for s in plain},
        ),
        _Claim(
            "Unrestricted backfitting undercovers the orthogonal target",
            "coverage under 0.925",
            (-inf, 0.925),
            {s: get("coverage", s, "unrestricted") for s in SCENARIOS},
        ),
        _Claim(
            "An omitted field adds to the bias of unrestricted backfitting",
            "absolute bias minus that in S2, over 0",
            (0, inf),
            {
                s: abs(get("bias", s, "unrestricted")) - abs(get("bias", "S2", "unrestricted"))
                for s in omitted
            },
        ),
        _Claim(
            "An omitted field worsens the coverage of unrestricted backfitting",
            "coverage minus that in S2, under 0",
            (-inf, 0),
            {
                s: get("coverage", s, "unrestricted") - get("coverage", "S2", "unrestricted")
                for s in omitted
            },
        ),
        _Claim(
            "With an omitted field, the GAM and Spatial+ are far from the orthogonal target",
            "absolute bias over 0.1",
            (0.1, inf),
            {
                f"{s} {label}": abs(get("bias", s, method))
                for method, label in [("gam", "GAM"), ("spatial_plus", "Spatial+")]
                for s in omitted
            },
        ),
        _Claim(
            "Spatial+ recovers the original coefficient in S2 and S3A",
            "bias within ±0.05",
            (-0.05, 0.05),
            {s: get("bias", s, "spatial_plus", "original") for s in shared},
        ),
        _Claim(
            "For the orthogonal target, the orthogonal kernel is more accurate than Spatial+",
            "ratio of RMSEs under 1",
            (-inf, 1),
            {s: ratio("rmse", s, "orthogonal", "spatial_plus") for s in shared},
        ),
        _Claim(
            "Spatial+ is imprecise when the predictor has little non-spatial variation",
            "standard error over twice the orthogonal kernel's",
            (2, inf),
            {"S3B": ratio("mean_se", "S3B", "spatial_plus", "orthogonal")},
        ),
        _Claim(
            "Orthogonalising does not harm recovery of the orthogonal field",
            "error under 1.1 times that of unrestricted backfitting",
            (-inf, 1.1),
            {s: ratio("orthogonal_field", s, "orthogonal", "unrestricted") for s in SCENARIOS},
        ),
        _Claim(
            "The four spatial methods recover the linear predictor about equally well",
            "largest error under 1.25 times the smallest",
            (-inf, 1.25),
            {s: spread(s) for s in SCENARIOS},
        ),
    ]


def judge_findings(summary: pd.DataFrame, recovery: pd.DataFrame) -> pd.DataFrame:
    """Each finding of the paper, with our `reading` of it, our `figures` and a `verdict`."""
    converged, fits = recovery["converged"].sum(), recovery["datasets"].sum()
    rows = [
        (
            "Every method converges on every data set",
            "no failure",
            f"{converged:,} of {fits:,} fits",
            HOLDS if converged == fits else FAILS,
        )
    ]
    enough = recovery["converged"].min() >= _FEWEST_DATASETS
    for claim in _claims(summary, recovery):
        verdicts = {
            m.verdict(*claim.limits) if enough else UNCLEAR for m in claim.measures.values()
        }
        figures = "; ".join(
            f"{label}\N{NO-BREAK SPACE}{m.value:.3f}" for label, m in claim.measures.items()
        )
        worst = next(verdict for verdict in (FAILS, UNCLEAR, HOLDS) if verdict in verdicts)
        rows.append((claim.finding, claim.reading, figures.replace("-", "−"), worst))
    return pd.DataFrame(rows, columns=["finding", "reading", "figures", "verdict"])
