"""Compare our thin-plate GAM and Spatial+ with mgcv on simulated data sets.

Needs Rscript with mgcv (Debian: r-cran-mgcv). Exits with 1 unless, for both methods, coefficients
agree within 0.1 standard errors on average and every standard error agrees within 5%.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from kernrisk.results.export import write_csv
from kernrisk.simulation.design import SCENARIOS, simulate
from kernrisk.simulation.thin_plate import fit_gam, fit_spatial_plus, thin_plate_basis


def compare(datasets: int) -> pd.DataFrame:
    """Our estimate and standard error of the coefficient of x_sp, beside mgcv's."""
    records, ours = [], []
    for name, scenario in SCENARIOS.items():
        for index in range(datasets):
            data = simulate(scenario, index)
            label = {"scenario": name, "dataset": index}
            columns = zip(
                ["case", "x_sp", "x_nsp", "u", "v"],
                [data.outcome, *data.design.T[1:], *data.points.T],
                strict=True,
            )
            records.append(pd.DataFrame(label | dict(columns)))
            basis = thin_plate_basis(data.points)
            gam = fit_gam(data.outcome, data.design, basis)
            plus = fit_spatial_plus(data.outcome, data.design, basis, gam, column=1)
            for method, fit in {"gam": gam, "spatial_plus": plus}.items():
                estimate = {"estimate": fit.coefficients[1], "se": fit.covariance[1, 1] ** 0.5}
                ours.append(label | {"method": method} | estimate)

    with tempfile.TemporaryDirectory() as scratch:
        given, fitted = Path(scratch, "records.csv"), Path(scratch, "mgcv.csv")
        pd.concat(records).to_csv(given, index=False)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), given, fitted], check=True)
        return pd.DataFrame(ours).merge(pd.read_csv(fitted), validate="one_to_one")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=6, help="data sets a scenario")
    parser.add_argument("--out", type=Path, default=Path("results/mgcv_agreement.csv"))
    options = parser.parse_args()
    if options.datasets < 1:
        parser.error("--datasets must be at least 1")
    if shutil.which("Rscript") is None:
        sys.exit("Rscript was not found. Install R with mgcv (Debian: r-cran-mgcv).")

    table = compare(options.datasets)
    write_csv(table, options.out)
    gaps = table.assign(
        estimate_gap=(table["estimate"] - table["mgcv_estimate"]).abs() / table["mgcv_se"],
        se_gap=(table["se"] / table["mgcv_se"] - 1).abs(),
    )
    summary = gaps.groupby("method")[["estimate_gap", "se_gap"]].agg(["mean", "max"])
    print("Gaps, as fractions of mgcv's standard error:", summary.round(4), sep="\n")
    if (summary["estimate_gap", "mean"] > 0.1).any() or (summary["se_gap", "max"] > 0.05).any():
        sys.exit("The agreement with mgcv is outside its limits.")


if __name__ == "__main__":
    main()
