"""Running each study into a folder of results."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from kernrisk.export import write_csv
from kernrisk.files import write_json
from kernrisk.simulation import calibration, matched
from kernrisk.simulation.design import SCENARIOS
from kernrisk.simulation.estimators import score_dataset
from kernrisk.simulation.store import FORMAT_VERSION, code_key, run_trials
from kernrisk.simulation.summaries import summarise_coefficients, summarise_recovery


def _publish(
    folder: Path, summary: pd.DataFrame, tables: dict[str, pd.DataFrame], facts: dict[str, Any]
) -> pd.DataFrame:
    """summary.csv goes first and returns last, so it never stands beside another run's tables."""
    (folder / "summary.csv").unlink(missing_ok=True)
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    write_json({"format_version": FORMAT_VERSION, "synthetic": True} | facts, folder / "run.json")
    write_csv(summary, folder / "summary.csv")
    return summary


def run_simulation(folder: Path | str, *, datasets: int = 100, jobs: int = 1) -> pd.DataFrame:
    """Apply the five estimators to `datasets` data sets a scenario, and return the summary.

    Data sets already finished in `folder` are reused. The paper's size is 1,000.
    """
    folder = Path(folder)
    key = code_key("design", "estimators", "thin_plate")
    estimates = run_trials(score_dataset, SCENARIOS, folder, key=key, datasets=datasets, jobs=jobs)
    tables = {"estimates": estimates, "recovery": summarise_recovery(estimates)}
    facts = {"datasets": int(datasets), "key": key}
    return _publish(folder, summarise_coefficients(estimates), tables, facts)


def run_calibration(folder: Path | str, *, datasets: int = 40, jobs: int = 1) -> pd.DataFrame:
    """Measure the error rates of the map's tests, and their power, and return the summary.

    There are `datasets` studies with no residual risk, and a quarter as many with a hot spot.
    Those already finished in `folder` are reused. The full size is 400.
    """
    folder = Path(folder)
    key = code_key("design", "matched", "calibration")
    run = partial(run_trials, calibration.score_study, folder=folder, key=key, jobs=jobs)
    no_effect = run(["no_effect"], datasets=datasets)
    hot_spot = run(["hot_spot"], datasets=max(2, datasets // 4))
    decisions = pd.concat([no_effect, hot_spot])
    facts = {
        "datasets": int(datasets),
        "key": key,
        "cases": sum(matched.CASES_BY_YEAR),
        "years": len(matched.CASES_BY_YEAR),
        "controls_per_case": matched.CONTROLS_PER_CASE,
        "hot_spot_odds": matched.TRUTHS["hot_spot"],
        "bags": calibration.BAGS,
        "replicates": calibration.REPLICATES,
        "level": calibration.LEVEL,
    }
    summary = calibration.summarise_decisions(decisions)
    return _publish(folder, summary, {"decisions": decisions}, facts)
